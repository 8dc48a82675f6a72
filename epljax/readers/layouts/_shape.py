"""Bring a table to one ranking a row: turn it if it lies on its side, and cut off summaries."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from epljax._text import quote
from epljax.data._limits import LIMITS
from epljax.readers import _cells
from epljax.readers._grid import grid_of, text_array
from epljax.readers.layouts import _headings
from epljax.readers.layouts._header import Table

_SUMMARY = re.compile(
    r"((grand |rank )?(totals?|sum)|mean|median|mode|average|avg|overall|consensus|sd|summe|"
    r"gesamt|mittelwert|moyenne)( (of )?rank(s|ing)?)?:?"
)


def without_summaries(table: Table) -> Table:
    """A last row labelled "Median" can be a perfect ranking, but nobody gave it."""
    body = table.body
    cautions: list[str] = []
    while table.header and len(body) > 1:
        code = body.codes[-1, (body.codes[-1] > 0).argmax()]
        # A label that recurs is an item or an answer.
        if not _SUMMARY.fullmatch(body.words[code].casefold()) or (body.codes == code).sum() > 1:
            break
        cautions.insert(0, f"Left out {body.where(-1)}, {quote(body.words[code])}, as a summary.")
        body = body.rows(slice(-1))
    return replace(table, body=body, cautions=[*table.cautions, *cautions])


def upright(table: Table) -> Table:
    """Turn a table that has one ranking a column, with the items or positions down the side."""
    body = table.body
    if not 2 < len(body) <= LIMITS["items"] or body.width < 3:
        return table
    filled = np.flatnonzero(body.codes.any(axis=0))
    side, cells = body.codes[:, filled[0]], body.codes[:, filled[1:]]
    if cells.shape[1] < 2 or len(np.unique(side)) < len(side):
        return table
    role = table.role(int(filled[0]))
    names = [body.words[code] for code in side.tolist()]
    down, usual = _agreement(cells.T)
    across, _ = _agreement(cells)
    # A Latin square is a set of rankings both ways. Only the corner and the side can say which.
    labelled = role in ("item", "rank") or _headings.are_positions(names)
    if labelled:
        others = (body.words[code] for code in np.setdiff1d(cells, usual).tolist())
        turn = down >= max(0.5, across) and all(map(_cells.is_missing, others))
    else:
        turn = down == 1 > across
    if not turn or (np.isin(side, cells).all() and role != "rank"):
        return table
    if role == "rank" and all(map(str.isdigit, names)):
        names = [f"Rank {name}" for name in names]
    turned = grid_of(([body.words[code] for code in column] for column in cells.T), "column")
    note = f"Each column holds one ranking, and {table.title(int(filled[0]))} labels the rows."
    headings = text_array([(table.names(j) or [""])[-1] for j in filled[1:].tolist()])
    labels = ("heading", headings) if table.header else None
    turned = replace(turned, lines=filled[1:] + 1)
    return Table(turned, [names], labels=labels, notes=[*table.notes, note])


def _agreement(codes: Int[np.ndarray, "row column"]) -> tuple[float, Int[np.ndarray, " label"]]:
    """The share of rows that hold the commonest set of codes, each once, and that set."""
    ordered = np.sort(codes, axis=1)
    whole = ordered[(np.diff(ordered, axis=1, prepend=0) > 0).all(axis=1)]
    sets = Counter(row.tobytes() for row in whole)
    labels, times = sets.most_common(1)[0] if sets else (b"", 0)
    return times / len(codes), np.frombuffer(labels, codes.dtype)
