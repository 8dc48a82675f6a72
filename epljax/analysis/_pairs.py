"""Which pairs of items a pairwise table has a cell for.

Among thousands of items in small fields most pairs never meet, and a K × K table would cost far
more than the data. The table is then a single row, with a cell for each pair that met.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

if TYPE_CHECKING:
    from scipy.sparse import sparray

# Finding a listed pair takes a search, which pays only if under this share of all pairs met.
_MOST_LISTED = 0.25


class Pairs(NamedTuple):
    """Ordered pairs of items: all K × K of them, or those that are `listed`."""

    n_items: int
    listed: Int[np.ndarray, " pair"] | None = None  # first · K + second; `cell` needs them sorted

    @property
    def shape(self) -> tuple[int, int]:
        return (self.n_items, self.n_items) if self.listed is None else (1, len(self.listed))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def cell(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Each pair's place in the flattened table. An unlisted pair gets that of some other."""
        key = first * self.n_items + second
        if self.listed is None:
            return key
        # Searches in ascending order stay in the processor's cache.
        order, found = key.argsort(), np.empty_like(key)
        found[order] = np.searchsorted(self.listed, key[order])
        return np.minimum(found, len(self.listed) - 1)

    def items(self) -> tuple[Int[np.ndarray, "row column"], Int[np.ndarray, "row column"]]:
        """The first and the second item of each cell."""
        keys = np.arange(self.size) if self.listed is None else self.listed
        return np.divmod(keys.reshape(self.shape), self.n_items)

    def square(self, table: Float[np.ndarray, "row column"]) -> Float[np.ndarray, "K K"]:
        """A table of these pairs as one of all the pairs, in which an unlisted one is NaN."""
        if self.listed is None:
            return table
        result = np.full((self.n_items, self.n_items), np.nan)
        result[self.items()] = table
        return result


def pairs_that_met(fields: "sparray") -> Pairs:
    """The cells that rankings need, given a sparse (row, item) table of their fields."""
    size, met = fields.shape[1], (fields.T @ fields).tocoo()
    if met.nnz >= _MOST_LISTED * size**2:
        return Pairs(size)
    return Pairs(size, np.sort(met.row.astype(np.int64) * size + met.col))
