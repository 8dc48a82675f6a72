"""One ranking in each row, or in each column: orderings, ballots, ranks and scores."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epljax._errors import InputError
from epljax.data._limits import check_limit
from epljax.data.tables import _cells, _positions
from epljax.data.tables._draft import Draft
from epljax.data.tables._grid import Grid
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
    if options.layout in ("orderings", "ballots"):
        of_ballots = not stated and any(name in _words.MAY_BE_BALLOTS for name in table.headings)
        of_ranks = any(x in _words.MAY_BE_BALLOTS or "rank" in x.casefold() for x in headings)
        cells = table.body.columns(columns)
        draft = from_positions(
            cells, headings, options, ballots=of_ballots, ballots_if_repeats=of_ranks
        )
        draft.layout += ", with one column for each position" * (len(columns) > 1)
        return draft
    if len(columns) == 1:
        return from_ranks(unpack(table.body.columns(columns))[0], None, options)
    if any(headings) and not all(headings) and not options.items:
        raise InputError(f"Put an item's name above each of {table.titles(columns)}.")
    names = _words.split_question(headings)[1] if all(headings) else None
    draft = from_ranks(table.as_numbers(columns), names, options)
    if table.of_columns:
        own = [name.casefold() for name in names or ()]
        is_reordered = sorted(own) == sorted(item.casefold() for item in draft.items)
        order = [own.index(x.casefold()) for x in draft.items] if is_reordered else slice(None)
        draft.of_items = {
            name: x.take(np.arange(len(columns))[order]) for name, x in table.of_columns.items()
        }
    return draft


def turned(
    table: Table, side: int | None, columns: Sequence[int], options: Options
) -> tuple[Table, Options]:
    """A table with a ranking in each of `columns`, as one with a ranking in each row.

    The column `side` names the items or the positions.
    """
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
    rankers = [table.headings[j] or str(j + 1) for j in columns]
    index = {word: code for code, word in enumerate(body.words)}
    ids = [index.setdefault(name, len(index)) for name in rankers]
    grid = Grid(np.column_stack([ids, cells.codes.T]), list(index), np.array(columns) + 1, "column")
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
