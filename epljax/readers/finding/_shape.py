"""Bring a table to one ranking a row: turn it if it lies on its side, and leave out summaries."""

from collections import Counter
from dataclasses import replace
from itertools import takewhile

import numpy as np
from jaxtyping import Int

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._covariates import text_array
from epljax.data._limits import LIMITS, check_limit
from epljax.readers import _cells
from epljax.readers._covariates import read_columns
from epljax.readers._grid import Grid
from epljax.readers._options import AS_RANKS, BY_COLUMN, IF_NO_SUMMARY, Options
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns, prefix_share
from epljax.readers.finding._header import Table


def without_summaries(table: Table, options: Options, most: float | None = None) -> Table:
    """A first or last row labelled "Median" can be a perfect ranking, but nobody gave it.

    With `most`, such a row must also hold a fraction or a larger number, as no item's row would.
    """
    body = table.body
    if not (table.header and options.summaries) or table.upright:
        return table

    def label(i: int) -> str | None:
        first = int((body.codes[i] > 0).argmax())
        word, numbers = body.words[body.codes[i, first]], map(_cells.number, body.row(i))
        if not _headings.is_summary(word) or any(map(_headings.position, table.names(first))):
            return None
        odd = most is None or any(x > most or x % 1 > 0 for x in numbers)
        # A label that recurs is an item or an answer.
        return word if odd and (body.codes == body.codes[i, first]).sum() == 1 else None

    rows = range(len(body))
    found = sorted({*takewhile(label, rows), *takewhile(label, reversed(rows))})
    if len(found) in (0, len(body)):
        return table
    cautions = [
        (f"Left out {body.where(i)}, {quote(label(i))}, as a summary.", *IF_NO_SUMMARY)
        for i in found
    ]
    return replace(
        table, body=body.rows(np.delete(rows, found)), cautions=[*table.cautions, *cautions]
    )


def upright(table: Table, options: Options, chosen: tuple[int, ...] | None) -> Table:
    """Turn a table that has one ranking a column, with the items or positions down the side.

    `chosen` are the columns that the caller says hold rankings.
    """
    told = options.layout == "columns"
    # Down the side, "Total" may be an item. Its numbers tell.
    trimmed = without_summaries(table, options, None if options.best else len(table.body))
    body = trimmed.body
    if told:
        check_limit("items", len(body))
    elif not 1 + (not options.best) < len(body) <= LIMITS["items"] or body.width < 3:
        return table
    sample = Columns(body, options)
    filled = [j for j in range(body.width) if body.codes[:, j].any()]
    side = table.ids
    if options.ids is None:
        side = _side(table, sample, [j for j in filled if j not in (chosen or ())], told)
    rest = [j for j in filled if j != side]
    numbers = sum(sample.numeric[j] for j in rest) >= len(rest) / 2
    others = [j for j in rest if not (sample.numeric[j] if numbers else sample.cells[j])]
    summaries = [
        j
        for j in rest
        if options.summaries and numbers and j not in others and _is_beside(table, sample, j)
    ]
    columns = list(chosen or (j for j in rest if j not in others + summaries))
    if told and not columns:
        raise InputError("No column holds a ranking. Name them with ", Argument("columns"), ".")
    if not told and (
        side is None or len(columns) < 2 or not _lies_on_side(table, sample, side, columns, options)
    ):
        return table
    names = [] if side is None else [body.words[code] for code in body.codes[:, side].tolist()]
    if (
        side is not None
        and all(map(str.isdigit, names))
        and (not numbers or table.role(side) == "rank")
    ):
        names = [f"Rank {name}" for name in names]
    turned = Grid(
        np.ascontiguousarray(body.codes[:, columns].T), body.words, np.array(columns) + 1, "column"
    )
    headings = [(table.names(j) or [""])[-1] for j in columns]
    label = "" if side is None else f", and {table.title(side)} labels the rows"
    notes = [*table.notes, f"Each column holds one ranking{label}."]
    cautions = list(trimmed.cautions)
    if ignored := [table.title(j) for j in rest if j not in columns]:
        notes.append(f"Columns that hold no ranking: {in_words(ignored, ', ')}.")
    if not chosen:
        cautions += _doubts([table.title(j) for j in summaries], headings)
    labels = ("heading", text_array(headings)) if table.header else None
    header = [names] if names else []
    detected = (*table.detected, "ids")
    rest = [j for j in rest if j not in columns]
    of_rows, doubts = read_columns(body, table.header, rest, options)
    return Table(
        turned,
        header,
        labels=labels,
        upright=True,
        detected=detected,
        turned={"layout": "columns", "columns": table.keys(columns)},
        of_rows=of_rows,
        notes=[*notes, *doubts],
        cautions=cautions,
    )


def _side(table: Table, sample: Columns, filled: list[int], told: bool) -> int | None:
    """The column that labels the rows: the names beside columns of numbers, or else the first."""
    distinct = [j for j in filled if sample.body.is_distinct(j)]
    words = [j for j in distinct if not sample.numeric[j] and sample.cells[j]]
    if (
        words
        and sum(sample.numeric) > len(filled) / 2 - 1
        and (sample.numeric[filled[-1]] or len(words) == 1)
    ):
        return min(words, key=lambda j: table.label_roles(words)[j] != "item")
    if not distinct or distinct[0] != filled[0]:
        return None
    first = distinct[0]
    # With no side, the first column is a ranking like the others.
    is_ranking = table.role(first) not in ("item", "rank") and bool(
        table.names(first) or not table.header
    )
    shares = first in sample.linked(range(sample.body.width))
    return None if told and is_ranking and shares else first


def _is_beside(table: Table, sample: Columns, column: int) -> bool:
    """Whether a column of numbers is a result, a running order or the items' own numbers."""
    names = table.names(column)
    numbers = sample.numbers_the_rows(column) or sample.values[:, column].max() > len(sample.body)
    if any(map(_headings.is_summary, names)):
        return any(map(_headings.is_running_order, names)) or _follows_the_rest(
            table, sample, column
        )
    return numbers and any(map(_headings.is_id, names))


def _follows_the_rest(table: Table, sample: Columns, column: int) -> bool:
    """Whether a column may sum up the others. One that is unrelated to their mean does not."""
    others = [
        j
        for j, numeric in enumerate(sample.numeric)
        if numeric
        and not any(_headings.is_summary(x) or _headings.is_id(x) for x in table.names(j))
    ]
    values = sample.values[:, [column, *others]]
    if len(others) < 2 or len(values) < 4 or np.isnan(values).any():
        return True
    own, mean = values[:, 0], values[:, 1:].mean(axis=1)
    return not (own.std() and mean.std()) or abs(np.corrcoef(own, mean)[0, 1]) > 0.5


def _doubts(summaries: list[str], headings: list[str]) -> list[Message]:
    advice = (" To choose the columns, pass ", BY_COLUMN, " and ", Argument("columns"), ".")
    doubts: list[Message] = [(f"Left out {x} as a summary.", *IF_NO_SUMMARY) for x in summaries]
    keys = [(_headings.serial(name) or [None])[0] for name in headings]
    usual, times = Counter(keys).most_common(1)[0]
    if usual is not None and len(keys) / 2 < times < len(keys):
        odd = in_words(
            [quote(x) for x, key in zip(headings, keys, strict=True) if key != usual], ", "
        )
        doubts.append((f"Counted {odd} as a ranking, though it is named unlike the rest.", *advice))
    return doubts


def _lies_on_side(
    table: Table, sample: Columns, side: int, columns: list[int], options: Options
) -> bool:
    body, role = sample.body, table.label_roles([side])[side]
    role = table.role(side) if sample.numeric[side] else role
    if options.best:  # Scores look the same both ways.
        return role == "item"
    if table.header and any(len(x) == 2 for x in _headings.ends(table.header[-1]).values()):
        return False
    cells = body.codes[:, columns]
    names = [body.words[code] for code in body.codes[:, side].tolist()]
    if np.isin(body.codes[:, side], cells).all() and role != "rank":
        return False
    down, usual = _agreement(cells.T)
    across, _ = _agreement(cells)
    # A Latin square is a set of rankings both ways. Only the corner and the side can say which.
    labelled = role in ("item", "rank") or _headings.are_positions(names)
    others = (body.words[code] for code in np.setdiff1d(cells, usual).tolist())
    if labelled and down >= max(0.5, across) and all(map(_cells.is_no_rank, others)):
        return True
    if down == 1 > across:
        return True
    if not all(sample.numeric[j] for j in columns):
        distinct = all(len(set(own[own > 0].tolist())) == (own > 0).sum() for own in cells.T)
        return labelled and distinct and (role == "rank" or role is None)
    values = sample.values_of(body.columns(columns))
    # A long column of 1s and 2s is a ranking too, of a kind that nobody gives.
    if np.median([len(np.unique(x[x > 0])) / max(1, (x > 0).sum()) for x in values.T]) < 0.5:
        return False
    whole, down, across = down, prefix_share(values.T), prefix_share(values)
    if labelled:
        return (down >= 0.5 and (down > across or options.keeps)) or (
            options.keeps and role == "item" and across < 1
        )
    # What looked like summaries may be items that complete the rows.
    across = max(across, sample.ranking_share(np.flatnonzero(sample.numeric).tolist()))
    if down < 0.5 or across == 1 or role == "ranker" or options.layout == "ranks":
        return False
    too_high = (values > len(columns)).any(axis=0).mean() > 0.5  # For a ranking of the columns.
    if (down == 1 and whole >= 0.5) or (too_high and across < 0.5):
        return True
    if down == 1 and options.keeps and not any(map(_headings.is_id, table.names(side))):
        raise InputError(
            "Cannot tell whether each row or each column holds a ranking. For rows, pass ",
            AS_RANKS,
            "; for columns, pass ",
            BY_COLUMN,
            ".",
        )
    return False


def _agreement(codes: Int[np.ndarray, "row column"]) -> tuple[float, Int[np.ndarray, " label"]]:
    """The share of rows that hold the commonest set of codes, each once, and that set."""
    ordered = np.sort(codes, axis=1)
    whole = ordered[(np.diff(ordered, axis=1, prepend=0) > 0).all(axis=1)]
    sets = Counter(row.tobytes() for row in whole)
    labels, times = sets.most_common(1)[0] if sets else (b"", 0)
    return times / len(codes), np.frombuffer(labels, codes.dtype)
