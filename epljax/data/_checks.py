"""Checks of the arrays that make up rankings."""

from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.data._limits import LIMITS, check_limit

# Few enough that a block's temporary arrays stay in the processor's cache.
_CELLS_AT_ONCE = 2**17
# A resample of this many rows is practically never of the first two alone.
_ROWS_OF_A_MASK = 12


def blocks(table: np.ndarray) -> Iterator[slice]:
    """The table's rows in runs, so that work on a large one needs little more memory."""
    step = max(1, _CELLS_AT_ONCE // max(1, table.shape[1]))
    return (slice(start, start + step) for start in range(0, len(table), step))


def row_sums(flags: Bool[np.ndarray, "row item"]) -> Int[np.ndarray, " row"]:
    """`flags.sum(axis=1)`, which NumPy takes several times as long over for short rows."""
    return np.einsum("ij->i", flags, dtype=np.int16).astype(np.int32)


def sorted_rows(table: np.ndarray) -> np.ndarray:
    """`np.sort(table, axis=1)`, which NumPy takes ten times as long over for pairs."""
    if table.shape[1] != 2:
        return np.sort(table, axis=1)
    return np.column_stack([np.fmin(*table.T), np.maximum(*table.T)])


def checked_items(items: Collection[object]) -> tuple[str, ...]:
    """Item names as a tuple of distinct strings."""
    if isinstance(items, str | bytes | set | frozenset) or not hasattr(items, "__len__"):
        raise InputError(
            Argument("items"), " must be a sequence of names, such as ['tea', 'coffee']."
        )
    check_limit("different items", len(items))
    names = tuple(map(str, items))
    if len(names) < 2:
        raise InputError(f"A ranking needs at least 2 items; found {len(names)}.")
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise InputError(f"Two items are named {quote(twice)}. Give each a name of its own.")
    return names


def checked_counts(counts: object, n_rows: int) -> Int[np.ndarray, " row"]:
    """One whole, non-negative count a row. None counts each row once."""
    if counts is None:
        return np.ones(n_rows, np.int64)
    try:
        values = np.asarray(counts, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("counts must be whole numbers, one for each row.") from None
    if values.shape != (n_rows,):
        raise InputError(
            f"counts has shape {values.shape}, but there are {n_rows} rows. Give one count a row."
        )
    good = np.isfinite(values) & (values >= 0) & (values == np.floor(values))
    if not good.all():
        row = int(good.argmin())
        raise InputError(
            f"The count of row {row + 1} is {values[row]:g}. Counts are whole numbers from 0."
        )
    check_limit("rankings", values.sum())
    if not values.any():
        raise InputError("Every count is 0, so there are no rankings.")
    return values.astype(np.int64)


def check_row_order(table: object, ids: np.ndarray | None, what: str) -> None:
    """Refuse a pandas table or column whose index numbers the rows in another order.

    pandas would line it up by that index, and NumPy by position.
    """
    index = getattr(table, "index", None)
    if index is None or not hasattr(table, "iloc") or index.dtype.kind not in "iu":
        return
    numbers = index.to_numpy()
    if index.is_monotonic_increasing or (
        ids is not None and index.map(str).tolist() == ids.tolist()
    ):
        return
    if np.array_equal(np.sort(numbers), np.arange(len(numbers))):
        raise InputError(
            f"{what} has an index that numbers the rows out of order ({in_words(numbers, ', ', 3)})"
            ". If those are the rows of the data, call its sort_index(). If it is already in their "
            "order, call its reset_index(drop=True)."
        )


def checked_rows(
    rows: object, n_rows: int, ids: np.ndarray | None = None
) -> Int[np.ndarray, " chosen"]:
    """The row numbers, from 0, that a slice, a mask or some integers choose."""
    index = np.arange(n_rows)[rows] if isinstance(rows, slice) else np.atleast_1d(np.array(rows))
    if isinstance(rows, tuple) or index.ndim != 1 or (index.size and index.dtype.kind not in "biu"):
        raise InputError(
            "Rows are chosen by a slice, a mask of True and False, or integers, as in data[:100]."
        )
    if index.dtype == bool:
        if len(index) != n_rows:
            raise InputError(
                f"The mask has {len(index):,} values, for {n_rows:,} rows. Give one a row. "
                'For a mask made from .covariates, that is mask.groupby("row").any().'
            )
        check_row_order(rows, ids, "The mask")
        index = np.flatnonzero(index)
    elif len(index) == n_rows >= _ROWS_OF_A_MASK and np.isin(index, (0, 1)).all():
        raise InputError("A mask of 0 and 1 would take rows 0 and 1 again and again. Add == 1.")
    if not index.size:
        raise InputError("No row was chosen, so there are no rankings.")
    if (outside := (index < -n_rows) | (index >= n_rows)).any():
        raise InputError(
            f"There is no row {index[outside][0]}: the rows are numbered 0 to {n_rows - 1}."
        )
    return index.astype(np.int64) % n_rows


def checked_orderings(orderings: object, n_items: int) -> Int[np.ndarray, "row rank"]:
    """Complete orderings of zero-based items as an array, or an error that says what is wrong."""
    remedy = (
        "Rankings(...) takes zero-based indices. For names, one-based numbers or incomplete "
        "rows, use Rankings.from_orderings or Rankings.from_ranks."
    )
    try:
        table = np.asarray(orderings)
    except ValueError:
        raise InputError(f"The rows of orderings differ in length. {remedy}") from None
    if table.size == 0:
        raise InputError("There are no rankings: orderings is empty.")
    if table.ndim != 2 or table.shape[1] != n_items or table.dtype.kind not in "iuf":
        raise InputError(
            f"orderings must be integers of shape (rows, {n_items}), not {table.dtype} of shape "
            f"{table.shape}. {remedy}"
        )
    check_limit("items", n_items)
    check_limit("rows", len(table))
    check_limit("cells", table.size)
    good = np.sort(table, axis=1) == np.arange(n_items)
    if not good.all():
        row = int(good.all(axis=1).argmin())
        raise InputError(
            f"Row {row + 1} is not a permutation of 0 to {n_items - 1}: "
            f"{in_words(table[row].tolist(), ' ')}. {remedy}"
        )
    # A copy, so that the caller's later edits cannot undo the check.
    return np.array(table, np.int64, order="C")


def checked_weights(weights: object, n_rows: int) -> Float[np.ndarray, " row"]:
    """One finite, non-negative weight a row. None weighs each row as 1."""
    if weights is None:
        return np.broadcast_to(1.0, n_rows)
    try:
        values = np.array(weights, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("weights must be numbers, one for each row.") from None
    if values.shape != (n_rows,):
        raise InputError(
            f"weights has shape {values.shape}, but there are {n_rows} rows. Give one a row."
        )
    good = np.isfinite(values) & (values >= 0)
    if not good.all():
        row = int(good.argmin())
        raise InputError(
            f"The weight of row {row + 1} is {values[row]:g}. Weights are finite numbers from 0."
        )
    return values


def checked_ranks(
    ranks: Int[np.ndarray, "row item"], present: Bool[np.ndarray, "row item"]
) -> Int[np.ndarray, "row item"]:
    """A copy in which a field's only unranked item has the one rank that is free."""
    check_limit("rows", len(ranks))
    check_limit("cells", ranks.size)
    if ranks.shape[1] > LIMITS["items"]:
        check_limit("items", row_sums(present).max(initial=0), "A ranking")
    ranks, size = np.array(ranks, np.int64), ranks.shape[1]
    index = np.arange(size, dtype=np.int16)
    for rows in blocks(ranks):
        own, there = ranks[rows], present[rows]
        key = sorted_rows(np.clip(own, -1, size).astype(np.int16))
        if (key == index).all() and there.all():
            continue
        field, place = row_sums(there)[:, None], key
        bad = (own < -1) | (own >= 0) & ~there
        if (tied := (key[:, 1:] == key[:, :-1]) & (key[:, 1:] >= 0)).any():
            # Each rank must lie past the ranks that the ties before it fill.
            starts = np.maximum.accumulate(np.pad(~tied, ((0, 0), (1, 0))) * index, axis=1)
            place = np.where(key < 0, -1, key + index - starts)
            bad[:, 1:] |= (place[:, 1:] >= 0) & (place[:, 1:] <= place[:, :-1])
        bad[:, -1] |= place[:, -1] >= field[:, 0]
        if bad.any():
            row = int(bad.any(axis=1).argmax())
            raise InputError(
                f"Row {rows.start + row + 1} is no ranking of its {field[row, 0]} items: "
                f"{in_words(own[row].tolist(), ' ')}. Tied items share their first rank."
            )
        rest = there & (own < 0)
        if len(lone := np.flatnonzero(row_sums(rest) == 1)):
            total = field[lone, 0] * (field[lone, 0] - 1) // 2
            own[lone, rest[lone].argmax(axis=1)] = total - np.maximum(place[lone], 0).sum(axis=1)
    return ranks
