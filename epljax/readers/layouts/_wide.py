"""One ranking in each row, or in each column: orderings, ballots, ranks and scores."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.data._limits import check_limit
from epljax.data.tables import _cells, _positions
from epljax.data.tables._draft import Draft
from epljax.data.tables._grid import grid_of
from epljax.data.tables._orderings import from_positions
from epljax.data.tables._packed import unpack
from epljax.data.tables._ranks import from_ranks
from epljax.readers import _words
from epljax.readers._covariates import read_columns
from epljax.readers._options import Options
from epljax.readers._table import Table


def from_wide(table: Table, columns: Sequence[int], options: Options, stated: bool) -> Draft:
    """`stated` says that the layout is the caller's, so that no heading marks ballots."""
    headings = [table.headings[j] for j in columns]
    of_items = any(map(table.holds_numbers, columns)) and _words.name_items(headings)
    if options.layout == "orderings" or (options.layout == "ballots" and not of_items):
        draft = from_positions(
            table.body.columns(columns),
            headings,
            options,
            ballots=not stated and any(name in _words.MAY_BE_BALLOTS for name in table.headings),
            ballots_if_repeats=any(
                x in _words.MAY_BE_BALLOTS or "rank" in x.lower() for x in headings
            ),
        )
        if not options.items and (name := next((x for x in draft.items if " > " in x), "")):
            raise InputError(
                f"The list {quote(name)} would become one item. If it is a tie, pass the "
                "ranking's columns to Rankings.from_orderings."
            )
        for j in {columns[0], columns[-1]} if not table.header and len(table.body) > 4 else ():
            if len(set(table.cells(j))) == 1:
                same = f"Column {j + 1} is the same in every row. If it is no position, use "
                draft.notes.append((same, Argument("columns"), "."))
        draft.layout += ", with one column for each position" * (len(columns) > 1)
        return draft
    if len(columns) == 1:
        return from_ranks(unpack(table.body.columns(columns))[0], None, options)
    if any(headings) and not all(headings) and not options.items:
        raise InputError(f"Put an item's name above each of {table.titles(columns)}.")
    names = _words.split_question(headings)[1] if all(headings) else []
    draft = from_ranks(table.as_numbers(columns), names, options)
    order = [
        names.index(x) if x in names else k for k, x in enumerate(draft.items) if table.of_columns
    ]
    draft.of_items = {name: x.take(np.array(order)) for name, x in table.of_columns.items()}
    return draft


def turned(
    table: Table, side: int | None, columns: Sequence[int], options: Options
) -> tuple[Table, Options]:
    """A table with a ranking in each of `columns`, as one with a ranking in each row.

    The column `side` names the items or the positions.
    """
    if options.counts or options.weights:
        raise InputError("A table with a ranking in each column has no counts or weights.")
    body, size = table.body, len(table.body)
    check_limit("columns", size)
    corner = "" if side is None else table.headings[side]
    labels = [""] * size if side is None else body.texts(side).tolist()
    places = [(_positions.position(x) or ("", _cells.rank(x)))[1] for x in labels]
    of_positions = corner in _words.RANK or all(map(_positions.position, labels))
    if of_positions and sorted(places) == list(range(1, size + 1)):
        body, labels = body.rows(np.argsort(places)), [f"Place {k + 1}" for k in range(size)]
    cells = body.columns(columns)
    answers = [word for word in cells.used_words() if not _cells.is_no_answer(word)]
    numeric = sum(_cells.rank(word) >= 0 for word in answers) > len(answers) / 2
    layout = "scores" if options.best else "ranks" if numeric and not of_positions else "orderings"
    rankers = grid_of(zip(table.headings[j] or str(j + 1) for j in columns), "column")
    grid = replace(rankers.beside(replace(cells, codes=cells.codes.T)), lines=np.array(columns) + 1)
    others = [
        j for j in range(body.width) if j != side and j not in columns and body.codes[:, j].any()
    ]
    covariates, doubts = read_columns(table, others, options) if layout != "orderings" else ({}, [])
    notes = (*table.notes, "Each column is a ranking.", *doubts)
    upright = Table(
        grid, [["ranker", *labels]], of_columns=covariates, notes=notes, cautions=table.cautions
    )
    roles = {"columns": list(range(2, size + 2)), "ids": 1, "counts": False, "question": None}
    return upright, replace(options, layout=layout, **roles)  # type: ignore[arg-type]
