"""Rankings kept by their fields, so that a million pairs among 5,000 items take two columns.

With M the largest field, the tables have M columns. Whatever works row by row on `Rankings.ranks`
and `Rankings.present` works on them too, with a column standing for the item in `items`.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from epljax.common._errors import InputError
from epljax.data._checks import blocks, row_sums
from epljax.data._limits import LIMITS


class Fields(NamedTuple):
    """Each row's field, and the ranks in it.

    Attributes:
        items: M different items a row. If M = K, they are 0 to K − 1. Otherwise the field comes
            first, in increasing order, and absent items fill the row out.
        ranks: The rank of each from 0, or −1 if it is unranked or absent.
        present: Whether each is in the row's field.
        n_items: K.
    """

    items: Int[np.ndarray, "row M"]
    ranks: Int[np.ndarray, "row M"]
    present: Bool[np.ndarray, "row M"]
    n_items: int

    @classmethod
    def of(
        cls,
        ranks: Int[np.ndarray, "row column"],
        present: Bool[np.ndarray, "row column"],
        n_items: int,
        item_of: Int[np.ndarray, "row column"] | None = None,
    ) -> "Fields":
        """From tables with a column for each item, or for those that `item_of` gives each row.

        >>> ranks = np.array([[-1, 1, -1, 0], [-1, -1, 0, -1]])
        >>> fields = Fields.of(ranks, ranks >= 0, n_items=4)
        >>> fields.items.tolist(), fields.ranks.tolist()
        ([[1, 3], [2, 0]], [[1, 0], [0, -1]])
        """
        sizes = row_sums(present)
        width = int(sizes.max(initial=0))
        in_order = np.broadcast_to(np.arange(ranks.shape[1], dtype=np.int32), ranks.shape)
        if width == n_items:
            if item_of is not None:
                ranks = widened(ranks, item_of, present, n_items, -1)
                present = widened(present, item_of, present, n_items, False)
            return cls(in_order[:, :width], ranks, present, n_items)
        item_of = in_order if item_of is None else item_of
        in_field = np.arange(width) < sizes[:, None]
        items, kept = np.empty(in_field.shape, np.int32), np.empty(in_field.shape, ranks.dtype)
        for rows in blocks(ranks):
            key = np.where(present[rows], item_of[rows], n_items)
            order = np.argsort(key, axis=1)[:, :width]
            items[rows] = _filled_out(np.take_along_axis(key, order, axis=1), in_field[rows])
            kept[rows] = np.take_along_axis(ranks[rows], order, axis=1)
        return cls(items, kept, in_field, n_items)

    @property
    def width(self) -> int:
        """M, the largest field."""
        return self.items.shape[1]

    def take(self, rows: slice | np.ndarray) -> "Fields":
        """Some of the rows, with as many columns as before."""
        if isinstance(rows, slice):
            return Fields(self.items[rows], self.ranks[rows], self.present[rows], self.n_items)
        index = np.flatnonzero(rows) if rows.dtype == bool else rows  # `take` is the quicker
        items, ranks, present = (np.take(table, index, axis=0) for table in self[:3])
        return Fields(items, ranks, present, self.n_items)

    def entries(self) -> tuple[Int[np.ndarray, " entry"], Int[np.ndarray, " entry"]]:
        """The row and the item of each entry, as `np.nonzero(Rankings.present)` gives them."""
        return np.nonzero(self.present)[0], self.items[self.present].astype(np.intp)

    def total_by_item(self, values: np.ndarray) -> np.ndarray:
        """Each item's sum of `values` over its entries. They are a table, or a column by row."""
        values = np.broadcast_to(values[:, None] if values.ndim == 1 else values, self.items.shape)
        total = np.zeros(self.n_items)
        for rows in blocks(self.items):
            there = self.present[rows]
            total += np.bincount(self.items[rows][there], values[rows][there], self.n_items)
        return total

    def ranks_by_item(self) -> Int[np.ndarray, "row K"]:
        """`Rankings.ranks` for these rows."""
        return self._by_item(self.ranks, -1)

    def present_by_item(self) -> Bool[np.ndarray, "row K"]:
        """`Rankings.present` for these rows."""
        return self._by_item(self.present, False)

    def _by_item(self, table: np.ndarray, blank: int) -> np.ndarray:
        if self.width == self.n_items:
            return table
        if len(table) * self.n_items > LIMITS["cells"]:
            raise InputError(
                f"This needs a table of {len(table):,} rankings by {self.n_items:,} items, and the "
                f"limit is {LIMITS['cells']:,} cells. Take fewer rows, as in "
                f"data[:{LIMITS['cells'] // self.n_items}]."
            )
        return widened(table, self.items, self.present, self.n_items, blank)

    def sort_keys(self) -> np.ndarray:
        """One value a row, which sorts as the rows of `ranks + 2` do, with 0 for an absent item."""
        if self.width == self.n_items:
            return row_keys(np.where(self.present, self.ranks + 2, 0), self.n_items + 2)
        codes = (self.n_items - self.items) * (self.width + 2) + self.ranks + 2
        return row_keys(codes * self.present, (self.n_items + 1) * (self.width + 2))


def row_keys(codes: Int[np.ndarray, "row column"], base: int) -> np.ndarray:
    """Rows of codes below `base` as single values, in the same order.

    These sort much faster than `np.unique(axis=0)` does, and integers faster still.
    """
    width = codes.shape[1]
    if base**width < 2**63:
        return codes @ base ** np.arange(width, dtype=np.int64)[::-1]
    size = 2 if base < 2**16 else 4
    return np.ascontiguousarray(codes, f">u{size}").view(f"V{size * width}").ravel()


def widened(
    table: np.ndarray,
    item_of: Int[np.ndarray, "row column"],
    used: Bool[np.ndarray, "row column"],
    n_items: int,
    blank: float,
) -> np.ndarray:
    """The `used` cells, each moved to the column of its item."""
    wide = np.full((len(table), n_items), blank, table.dtype)
    for rows in blocks(table):
        there = used[rows]
        wide[rows][np.nonzero(there)[0], item_of[rows][there]] = table[rows][there]
    return wide


def _filled_out(
    items: Int[np.ndarray, "row M"], in_field: Bool[np.ndarray, "row M"]
) -> Int[np.ndarray, "row M"]:
    """Put absent items after each field. Enough of the first M items are absent."""
    if in_field.all():
        return items
    width = items.shape[1]
    taken = widened(in_field, items, in_field & (items < width), width, False)
    absent_first = np.argsort(taken, axis=1, kind="stable")
    return np.where(in_field, items, absent_first[:, ::-1])
