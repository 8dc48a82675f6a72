"""The constructors of `Rankings`, which detect nothing."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._checks import checked_counts, checked_items, checked_weights
from epljax.data._limits import check_limit
from epljax.data._rankings import Incomplete, Missing, Origin, Rankings, Ties
from epljax.readers import _packed
from epljax.readers._finish import finish, warn_of
from epljax.readers._grid import Grid, grid_of
from epljax.readers._options import BY_COLUMN, Options, missing_words, policies
from epljax.readers.finding import _headings
from epljax.readers.formats._frames import to_frame
from epljax.readers.layouts._counts import read_counts, read_weights
from epljax.readers.layouts._orderings import from_label_grid
from epljax.readers.layouts._ranks import FROM_ZERO, from_rank_grid

OUTER_KEYS = (
    "The mapping's outer keys are taken as the rankers. pandas' to_dict and to_json write the "
    "transpose, which epljax.read takes with ",
    BY_COLUMN,
    ".",
)


def refuse_empty(grid: Grid) -> None:
    if not grid.codes.any():
        raise InputError("There are no rankings: the table is empty.")


def from_orderings(
    rows: object,
    counts: ArrayLike | None,
    weights: ArrayLike | None,
    incomplete: Incomplete,
    items: Sequence[str] | None,
    missing: Missing,
    first_item: int | None,
) -> Rankings:
    """Make rankings from rows that list the items best first, for `Rankings.from_orderings`."""
    options = Options(
        first_item=first_item,
        layout="orderings",
        items=None if items is None else checked_items(items),
        incomplete=policies(incomplete),
        missing=missing_words(missing),
    )
    return _construct(rows, counts, weights, options)


def from_ranks(
    table: object,
    counts: ArrayLike | None,
    weights: ArrayLike | None,
    incomplete: Incomplete,
    items: Sequence[str] | None,
    missing: Missing,
    ties: Ties | None,
    first_rank: int | None,
) -> Rankings:
    """Make rankings from a column of ranks for each item, for `Rankings.from_ranks`."""
    options = Options(
        layout="ranks",
        items=None if items is None else checked_items(items),
        incomplete=policies(incomplete),
        missing=missing_words(missing),
        ties=ties,
        first_rank=first_rank,
    )
    return _construct(table, counts, weights, options)


def has_lists(table: Any) -> bool:
    """Whether a frame, an array or a mapping of columns has a list in some cell."""
    if isinstance(table, Mapping):
        columns = list(table.values())
    elif hasattr(table, "columns") and (hasattr(table, "iloc") or hasattr(table, "get_columns")):
        columns = [table[name] for name in table.columns]
    else:
        columns = [table] if isinstance(table, np.ndarray) else []
    plain = [x for x in columns if isinstance(x, list) or np.asarray(x).dtype == object]
    cells = (cell for x in plain for cell in (x if isinstance(x, list) else np.ravel(x)))
    return any(isinstance(cell, list | tuple | np.ndarray) for cell in cells)


def _as_tie(cell: str) -> str:
    """A list's cell, which is written "A > B" or "[1, 2]", as a tie."""
    if re.fullmatch(r"\[[\d, ]*\]", cell):
        return cell[1:-1].replace(", ", " = ")
    return cell.replace(" > ", " = ")


def _construct(
    table: object, counts: ArrayLike | None, weights: ArrayLike | None, options: Options
) -> Rankings:
    """`from_orderings` and `from_ranks`. Every column but a count or a weight is data."""
    grid, header, labels, by_ranker, _ = to_frame(table, with_ids=options.layout == "ranks")
    refuse_empty(grid)
    names = header[-1] if header else None
    given = {"counts": counts, "weights": weights}
    for what, reader in (("counts", read_counts), ("weights", read_weights)):
        if isinstance(name := given[what], str):
            if not names or name not in names:
                raise InputError(f"There is no column {quote(name)} to take the {what} from.")
            j = names.index(name)
            given[what] = reader(grid.columns([j]))
            rest = np.delete(np.arange(grid.width), j).tolist()
            grid, names = grid.columns(rest), [names[k] for k in rest]
    if options.layout == "ranks":
        check_limit("items", grid.width)
        draft = from_rank_grid(grid, names, options)
    else:
        places = None
        cells = [row[0] for row in grid.sample() if row and row[0]]
        if grid.width > 1 and has_lists(table):
            # In a frame, a list beside other cells is a tie, as it is in a list of rows.
            rows = ([" > ".join(map(_as_tie, grid.row(i)))] for i in range(len(grid)))
            grid, places = _packed.unpack(grid_of(rows, "row"), " > ")
        elif grid.width == 1 and (separator := _packed.separator_of(cells)):
            grid, places = _packed.unpack(grid, separator)
        elif names and (_headings.are_positions(names) or _headings.places(names) is not None):
            order = _headings.series(names) or range(grid.width)
            grid, places = grid.columns(order), _headings.places([names[j] for j in order])
        draft = from_label_grid(grid, options, places)
    draft.counts = checked_counts(given["counts"], len(grid))
    draft.weights = None if weights is None else checked_weights(given["weights"], len(grid))
    draft.id_name, draft.ids = labels or ("", None)
    draft.notes += [OUTER_KEYS] * by_ranker
    draft.detected.clear()  # The constructors lack most options of `read`.
    data, cautions = finish(draft, options, "a table", Origin())
    # In an array, ranks from 0 are what argsort gives.
    warn_of([caution for caution in cautions if caution != FROM_ZERO], stacklevel=4)
    return data
