"""Posterior draws as flat arrays, and how they are cut into chunks of bounded memory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# The most numbers in one array of a chunk: 8 MB in double precision.
CHUNK_CELLS = 2**20


class Draws(NamedTuple):
    """Equally weighted draws of the parameters."""

    log_worth: Float[np.ndarray, "draw K"]
    choice_order: Int[np.ndarray, "draw K"]

    @property
    def size(self) -> int:
        return self.log_worth.shape[0]

    @property
    def n_items(self) -> int:
        return self.log_worth.shape[1]

    def spaced(self, number: int) -> "Draws":
        """Exactly `number` evenly spaced draws, repeating some if there are too few."""
        index = np.arange(number) * self.size // number
        return Draws(
            np.asarray(self.log_worth[index], np.float64),
            np.asarray(self.choice_order[index], np.int32),
        )

    def thinned(self, most: int) -> "Draws":
        """At most `most` evenly spaced draws."""
        return self.spaced(min(most, self.size))


def pooled(
    log_worth: Float[np.ndarray, "chain draw K"], choice_order: Int[np.ndarray, "chain draw K"]
) -> Draws:
    """The chains end to end."""
    n_items = log_worth.shape[-1]
    return Draws(log_worth.reshape(-1, n_items), choice_order.reshape(-1, n_items))


def chunk_size(rows: int, cells_per_row: int) -> int:
    """Rows to a chunk. It is a power of two, so that few shapes are ever compiled."""
    affordable = 1 << (max(CHUNK_CELLS // cells_per_row, 1).bit_length() - 1)
    return min(affordable, 1 << max(rows - 1, 0).bit_length())


def chunks(size: int, *arrays: np.ndarray) -> Iterator[tuple[slice, int, list[np.ndarray]]]:
    """Yield (where, real rows, pieces). The last pieces repeat their final row up to `size`.

    >>> [(real, piece.tolist()) for _, real, (piece,) in chunks(2, np.arange(3))]
    [(2, [0, 1]), (1, [2, 2])]
    """
    rows = len(arrays[0])
    for start in range(0, rows, size):
        stop = min(start + size, rows)
        index = np.minimum(np.arange(start, start + size), stop - 1)
        yield slice(start, stop), stop - start, [array[index] for array in arrays]
