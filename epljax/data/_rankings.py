"""Complete rankings with their counts and item names."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from jaxtyping import Int

from epljax._errors import InputError
from epljax.data._limits import check_limit
from epljax.data._words import in_words, quote

Incomplete = Literal["drop", "top", "top,drop"] | Sequence[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Rankings:
    """Complete rankings of K items, in the order given.

    Make one with `epljax.read`, `from_orderings` or `from_ranks`. The plain constructor takes
    the attributes themselves.

    Attributes:
        orderings: `orderings[i, r]` is the index in `items` of the item that row `i` puts at
            rank `r`. Both are zero-based, and rank 0 is the best.
        counts: How many times each row was observed.
        items: The item names.
        reading: How the source was read, in words. Empty if nothing had to be interpreted.
    """

    orderings: Int[np.ndarray, "row rank"]
    counts: Int[np.ndarray, " row"]
    items: tuple[str, ...]
    reading: str = ""

    def __post_init__(self) -> None:
        items = checked_items(self.items)
        orderings = _checked_orderings(self.orderings, len(items))
        object.__setattr__(self, "items", items)
        object.__setattr__(self, "orderings", orderings)
        object.__setattr__(self, "counts", checked_counts(self.counts, len(orderings)))

    @property
    def n(self) -> int:
        """The number of rankings, repeats included."""
        return int(self.counts.sum())

    @property
    def n_items(self) -> int:
        """The number of items, K."""
        return len(self.items)

    def __repr__(self) -> str:
        first = in_words([self.items[k] for k in self.orderings[0]])
        details = self.reading or f"First ranking: {first}"
        return f"Rankings(n={self.n}, n_items={self.n_items})\n{details}"

    @classmethod
    def from_orderings(
        cls,
        rows: Any,
        counts: Any = None,
        *,
        incomplete: Incomplete = None,
        items: Sequence[str] | None = None,
    ) -> "Rankings":
        """Build from rows that list the items, best first.

        Args:
            rows: A list of rows, an array, or a pandas or polars frame. The cells are labels:
                names, or integers from 0 or from 1. The labels are sorted to number the items.
            counts: How many times each row was observed, or the name of that column.
            incomplete: "drop", "top" or "top,drop", as in `epljax.read`.
            items: Every item, in the order wanted; or the names of the items that `rows` numbers.

        >>> data = Rankings.from_orderings([["tea", "coffee"], ["coffee", "tea"]], counts=[3, 1])
        >>> data.items, data.orderings.tolist(), data.n
        (('coffee', 'tea'), [[1, 0], [0, 1]], 4)
        """
        from epljax.data._read import construct  # Here, since the readers build Rankings.

        return construct(rows, counts, "orderings", incomplete, items)

    @classmethod
    def from_ranks(
        cls,
        table: Any,
        counts: Any = None,
        *,
        incomplete: Incomplete = None,
        items: Sequence[str] | None = None,
    ) -> "Rankings":
        """Build from a table with one column an item, whose cells are ranks.

        Args:
            table: A list of rows or of mappings, a mapping of columns, an array, or a pandas or
                polars frame. The best rank is 1, or 0 if the ranks run from 0 to K - 1.
            counts: How many times each row was observed, or the name of that column.
            incomplete: "drop", "top" or "top,drop", as in `epljax.read`.
            items: A name for each column, or the columns' own names in the order wanted.

        >>> Rankings.from_ranks([[2, 3, 1]], items=["tea", "coffee", "juice"]).orderings.tolist()
        [[2, 0, 1]]
        """
        from epljax.data._read import construct

        return construct(table, counts, "ranks", incomplete, items)


def checked_items(items: Any) -> tuple[str, ...]:
    """Item names as a tuple of distinct strings."""
    if isinstance(items, str | bytes | set | frozenset) or not hasattr(items, "__len__"):
        raise InputError("items must be a sequence of names, such as ['tea', 'coffee'].")
    check_limit("items", len(items))
    names = tuple(map(str, items))
    if len(names) < 2:
        raise InputError(f"A ranking needs at least 2 items; found {len(names)}.")
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise InputError(f"Two items are named {quote(twice)}. Give each a name of its own.")
    return names


def checked_counts(counts: Any, n_rows: int) -> Int[np.ndarray, " row"]:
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


def _checked_orderings(orderings: Any, n_items: int) -> Int[np.ndarray, "row rank"]:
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
