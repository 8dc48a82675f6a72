"""Tables with one column an item, whose cells are ranks."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from epljax._errors import InputError
from epljax._text import in_words, option, quote, shorten
from epljax.data._checks import checked_items
from epljax.readers import _cells
from epljax.readers._draft import COMPLETE, GAP, ONE_LEFT_OUT, TIE, Draft
from epljax.readers._grid import Grid
from epljax.readers._options import Options

_NO_ANSWER = (99, 999, 9999)
LAYOUT = "ranks, with one column for each item"
FROM_ZERO = (
    "The ranks run from 0, so 0 is taken as the best. If it marks a left-out item, pass "
    f"{option('incomplete', 'top')}."
)


def rank_values(grid: Grid, items: Callable[[int, int], str]) -> Float[np.ndarray, "row column"]:
    """The cells as numbers, with NaN for no answer. `items(row, column)` names a cell's item."""

    def value(text: str) -> float:
        if _cells.is_missing(text):
            return math.nan
        rank = _cells.rank(text)
        return math.inf if math.isnan(rank) else min(rank, 1e30)

    values = grid.map(value, np.float32)
    if np.isinf(values).any():
        row, column = np.unravel_index(np.isinf(values).argmax(), values.shape)
        raise InputError(
            f"{quote(grid.row(int(row))[column])} on {grid.where(int(row))} is not a rank for "
            f"{quote(items(int(row), int(column)))}. Correct the cell, or remove the row if it is "
            f"no ranking. If the cells name items, use {option('layout', 'orderings')} or "
            "Rankings.from_orderings."
        )
    return values


def from_rank_grid(grid: Grid, names: Sequence[str] | None, options: Options) -> Draft:
    """`names` are the table's own item names, which the caller's `items` reorder or replace."""
    items = options.items
    if items is not None:
        if len(items) != grid.width:
            raise InputError(
                f"items has {len(items)} names, but the ranking has {grid.width} columns. Give "
                "one name a column."
            )
        own = [name.casefold() for name in names or ()]
        if sorted(own) == sorted(item.casefold() for item in items):
            if len(set(own)) == len(own):
                grid = grid.columns([own.index(item.casefold()) for item in items])
        elif any(item.casefold() in own[:k] + own[k + 1 :] for k, item in enumerate(items)):
            raise InputError(
                f"items neither reorders nor renames the columns {in_words(names or (), ', ')}. "
                "Give the same names in any order, or new names in the columns' order."
            )
    labels = checked_items(items or names or [str(k + 1) for k in range(grid.width)])
    values = rank_values(grid, lambda row, column: labels[column])
    return from_ranks(values, labels, grid.where, options.top)


def from_ranks(
    values: Float[np.ndarray, "row item"],
    items: tuple[str, ...],
    where: Callable[[int], str],
    top: bool,
) -> Draft:
    """Sort each row's items by rank. `values` is overwritten.

    One 0 a row fits both ranks from 0 and a survey that left the last place unasked. `top` says
    that the caller expects left-out items.
    """
    n_items = len(items)
    values[np.isin(values, [code for code in _NO_ANSWER if code > n_items])] = np.nan
    shift = int(_start_at_zero(values) and (not top or np.isnan(values).any()))
    values += shift
    values[values == 0] = np.nan
    # Halves are allowed, since tied items are often given the mean of their ranks.
    invalid = (values > n_items) | (values < 1) | (np.floor(values * 2) < values * 2)
    if invalid.any():
        row, column = (int(i) for i in np.unravel_index(invalid.argmax(), invalid.shape))
        raise InputError(
            f"{quote(items[column])} has the rank {values[row, column] - shift:g} on "
            f"{where(row)}, but the ranks of {n_items} items ({in_words(items, ', ')}) are whole "
            f"numbers up to {n_items - shift}. Correct the cell, or blank it if it means no "
            "answer. Scores and ratings must be turned into ranks first."
        )
    orderings = np.argsort(values, axis=1).astype(np.int16)
    ordered = np.sort(values, axis=1)
    in_place = ordered == np.arange(1, n_items + 1, dtype=np.float32)
    status = np.full(len(values), GAP, np.int8)
    status[in_place[:, :-1].all(axis=1) & np.isnan(ordered[:, -1])] = ONE_LEFT_OUT
    status[(ordered[:, 1:] == ordered[:, :-1]).any(axis=1)] = TIE
    status[in_place.all(axis=1)] = COMPLETE

    def fault(row: int) -> str:
        if status[row] == TIE:
            shared = ordered[row, (ordered[row, 1:] == ordered[row, :-1]).argmax()]
            tied = [items[k] for k in np.flatnonzero(values[row] == shared)]
            return f"a tie between {in_words(tied, ' and ', 5)}"
        absent = [items[k] for k in np.flatnonzero(np.isnan(values[row]))]
        if absent:
            return f"no rank for {in_words(absent, ', ', 5)}"
        return f"a rank that is not whole for {shorten(items[(values[row] % 1).argmax()])}"

    return Draft(
        orderings, status, items, where, fault, layout=LAYOUT, cautions=[FROM_ZERO] * shift
    )


def _start_at_zero(values: Float[np.ndarray, "row item"]) -> bool:
    """Otherwise 0 marks an unranked item, which shows in several zeros a row or a rank of K."""
    zeros = (values == 0).sum(axis=1)
    answered = (values > 0).any(axis=1)
    if (values == values.shape[1]).any() or not answered.any():
        return False
    return bool((zeros[answered] == 1).mean() > 0.5 and (zeros[answered] > 1).mean() < 0.1)
