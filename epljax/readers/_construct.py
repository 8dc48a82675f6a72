"""The constructors of `Rankings`, which detect nothing."""

import warnings
from typing import Any

from epljax._errors import InputError
from epljax._text import quote
from epljax.data._checks import checked_counts, checked_items
from epljax.data._limits import check_limit
from epljax.data._rankings import RankingArrays
from epljax.readers import _packed
from epljax.readers._draft import finish
from epljax.readers._grid import Grid
from epljax.readers._options import Options, policies
from epljax.readers.formats._frames import to_grid
from epljax.readers.layouts import _headings
from epljax.readers.layouts._counts import read_counts
from epljax.readers.layouts._orderings import from_label_grid
from epljax.readers.layouts._ranks import FROM_ZERO, from_rank_grid


def refuse_empty(grid: Grid) -> None:
    if not grid.codes.any():
        raise InputError("There are no rankings: the table is empty.")


def construct(table: Any, counts: Any, layout: str, incomplete: Any, items: Any) -> RankingArrays:
    """`from_orderings` and `from_ranks`. Nothing is detected: every column but a count is data."""
    chosen = policies(incomplete)
    items = None if items is None else checked_items(items)
    grid, header = to_grid(table)
    refuse_empty(grid)
    names = header[-1] if header else None
    if isinstance(counts, str):
        if not names or counts not in names:
            raise InputError(f"There is no column {quote(counts)} to take the counts from.")
        j = names.index(counts)
        counts = read_counts(grid.columns([j]))
        rest = [k for k in range(grid.width) if k != j]
        grid, names = grid.columns(rest), [names[k] for k in rest]
    counts = checked_counts(counts, len(grid))
    if layout == "ranks":
        check_limit("items", grid.width)
        draft = from_rank_grid(grid, names, Options(items=items, top="top" in chosen))
    else:
        tied = None
        cells = [row[0] for row in grid.sample() if row[0]]
        if grid.width == 1 and (separator := _packed.separator_of(cells)):
            grid, tied = _packed.unpack(grid, separator)
        elif names and _headings.are_positions(names):
            grid = grid.columns(_headings.series(names) or range(grid.width))
        draft = from_label_grid(grid, items, tied)
    draft.counts = counts
    data, cautions = finish(draft, chosen, "a table")
    for caution in cautions:
        if caution != FROM_ZERO:  # In an array, ranks from 0 are what argsort gives.
            warnings.warn(caution, stacklevel=3)
    return data
