"""Tables with one column an item, whose cells are ranks."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.data._checks import checked_items, row_sums
from epljax.readers import _cells
from epljax.readers._draft import LISTED, Draft
from epljax.readers._grid import Grid, measures_in
from epljax.readers._options import AS_ORDERINGS, ASK_SCORES, BY_COLUMN, SUBSETS, TOP, Options
from epljax.readers._ties import to_ranks

LAYOUT = "ranks, with one column for each item"
FROM_ZERO = (
    "The ranks run from 0, so 0 is taken as the best. If it marks a left-out item, pass ",
    TOP,
    " or ",
    Argument("first_rank", 1),
    ".",
)
_UNREADABLE = -math.inf
# Above every rank, and still finite as a single-precision number.
_HUGE = 1e30
# Shares of the rows. Ranks from 0 have one 0 in most, and several only where the best are tied.
_MOSTLY, _RARELY = 0.5, 0.1


def rank_values(
    grid: Grid, items: Callable[[int, int], str], options: Options
) -> Float[np.ndarray, "row column"]:
    """The cells as a draft's values. `items(row, column)` names a cell's item."""
    parse = measures_in(grid, options.decimal) if options.best else _cells.rank

    def value(text: str) -> float:
        if options.says_missing(text):
            return math.nan
        number = parse(text)
        if not math.isnan(number):
            return number if options.best else max(-1, min(number, _HUGE))
        if _cells.is_unplaced(text):
            return LISTED
        return math.nan if _cells.is_no_rank(text) else _UNREADABLE

    values = grid.map(value, np.float64 if options.best else np.float32)
    if values.min(initial=0, where=~np.isnan(values)) == _UNREADABLE:
        row, column = np.argwhere(values == _UNREADABLE)[0].tolist()
        cell, noun = grid.row(row)[column], "score" if options.best else "rank"
        raise InputError(
            f"{quote(cell)} on {grid.where(row)} is not a {noun} for {quote(items(row, column))}. "
            "If it means no answer, pass ",
            Argument("missing", [*sorted(options.missing), quote(cell)[1:-1]]),
            ". Otherwise correct the cell, or remove the row if it is no ranking. If the cells "
            "name items, use ",
            AS_ORDERINGS,
            " or Rankings.from_orderings.",
        )
    return values


def from_rank_grid(grid: Grid, names: Sequence[str] | None, options: Options) -> Draft:
    """`names` are the table's own item names, which the caller's `items` reorder or replace."""
    items = options.items
    if items is not None:
        if len(items) != grid.width:
            raise InputError(
                Argument("items"),
                f" has {len(items)} names, but the ranking has {grid.width} columns. Give one "
                "name a column.",
            )
        own = [name.casefold() for name in names or ()]
        if sorted(own) == sorted(item.casefold() for item in items):
            if len(set(own)) == len(own):
                grid = grid.columns([own.index(item.casefold()) for item in items])
        elif any(item.casefold() in own[:k] + own[k + 1 :] for k, item in enumerate(items)):
            raise InputError(
                Argument("items"),
                f" neither reorders nor renames the columns {in_words(names or (), ', ')}. Give "
                "the same names in any order, or new names in the columns' order.",
            )
    labels = checked_items(items or names or [str(k + 1) for k in range(grid.width)])
    values = rank_values(grid, lambda row, column: labels[column], options)
    return from_ranks(values, labels, grid.where, grid.lines, options)


def from_ranks(
    values: Float[np.ndarray, "row item"],
    items: tuple[str, ...],
    where: Callable[[int], str],
    lines: Int[np.ndarray, " row"],
    options: Options,
    item_of: Int[np.ndarray, "row column"] | None = None,
) -> Draft:
    """Find where the ranks start and which numbers mean no answer. `values` is overwritten."""
    draft = Draft(values, items, where, lines, LAYOUT, item_of)
    if options.ballots:
        draft.ties, draft.states = "order", "keep"
        draft.notes.append("Later choices move up over a skipped rank, and equal ranks are tied.")
    if options.best:
        if options.best == "high":
            np.negative(values, out=values, where=np.isfinite(values))
        draft.ties, draft.states = "order", "ties"
        draft.layout = f"scores, of which the {options.best}est is the best"
        return draft
    n_items, in_order = len(items), "subsets" in options.incomplete or draft.ties == "order"
    for code in _cells.NO_ANSWER_CODES:
        # Where only the order counts, 99 may be a place among its like.
        if code > n_items and not (in_order and ((values > code / 2) & (values < code)).any()):
            values[values == code] = np.nan
    values[values < 0] = np.nan
    shift = _shift(values, n_items, where, options)
    values += shift
    values[values == 0] = np.nan
    if shift and options.first_rank is None:
        draft.cautions.append(FROM_ZERO)
    # Halves are allowed, since tied items are often given the mean of their ranks.
    invalid = ((values > n_items) & (values != LISTED)) | (values < 1)
    invalid |= np.floor(values * 2) < values * 2
    if not in_order and invalid.any():
        row, column = (int(i) for i in np.unravel_index(invalid.argmax(), invalid.shape))
        item, number = items[draft.cell_items()[row, column]], f"{values[row, column] - shift:g}"
        raise InputError(
            f"{quote(item)} has the rank {number} on {where(row)}, but the ranks of "
            f"{n_items} items ({in_words(items, ', ')}) are whole numbers up to {n_items - shift}. "
            "Correct the cell, or if it means no answer, pass ",
            Argument("missing", [*sorted(options.missing), number]),
            ". For places in a larger field, pass ",
            SUBSETS,
            ". Scores and ratings are no ranks. ",
            *ASK_SCORES,
            " For a ranking in each column, pass ",
            BY_COLUMN,
            ".",
        )
    return draft


def _shift(
    values: Float[np.ndarray, "row column"],
    n_items: int,
    where: Callable[[int], str],
    options: Options,
) -> int:
    """1 if the ranks count from 0. Otherwise 0 marks an unranked item.

    That shows in several zeros a row, or in a rank of K. One 0 a row fits both.
    """
    if options.first_rank is not None:
        return 1 - options.first_rank
    zeros = row_sums(values == 0)
    if not zeros.any():
        return 0
    placed = np.isfinite(values)
    short = row_sums(placed) < n_items
    answered = (placed & (values > 0)).any(axis=1)
    room = not (placed & (values >= n_items)).any()
    single = answered.any() and (zeros[answered] == 1).mean() > _MOSTLY
    single = single and (zeros[answered] > 1).mean() < _RARELY
    if not options.keeps:
        return int(room and single and ("top" not in options.incomplete or short.any()))
    # A table that has another mark for no answer, beside its zeros, hardly needs two.
    marked = ((zeros > 0) & short)[placed.any(axis=1)].mean() > _MOSTLY
    # Short lists fit "dense" too, but they have no other ties.
    ordered = np.sort(values, axis=1) if room else values[:0]
    tied = (
        (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] > 0) & (ordered[:, 1:] < LISTED)
    ).any()
    ways = ("min", "dense") if tied else ("min",)
    from_zero = (to_ranks(values + 1, way, n_items)[1].all() for way in ways)
    if marked or (room and (single or any(from_zero))):
        raise InputError(
            f"The ranks may count from 0, as on {where(int(zeros.argmax()))}. If 0 is the best "
            "rank, as in Rankings.ranks, pass ",
            Argument("first_rank", 0),
            ". If 0 marks an unranked item, pass ",
            Argument("first_rank", 1),
            ".",
        )
    return 0
