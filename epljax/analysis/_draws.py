"""Posterior draws as flat arrays, and how they are cut into chunks of bounded memory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.runtime._devices import Place

# The most numbers in one array of a chunk: 8 MB in double precision.
CHUNK_CELLS = 2**20


class Draws(NamedTuple):
    """Draws of the parameters, one a row.

    A draw of a mixture is `groups` rows in a run, whose weights are its shares and sum to 1.
    """

    log_worth: Float[np.ndarray, "row K"]
    choice_order: Int[np.ndarray, "row M"]
    weight: Float[np.ndarray, " row"] | None = None
    groups: int = 1
    place: Place = Place()  # where the work on them is done

    @property
    def size(self) -> int:
        """The number of draws."""
        return len(self.log_worth) // self.groups

    @property
    def n_items(self) -> int:
        return self.log_worth.shape[1]

    @property
    def n_stages(self) -> int:
        return self.choice_order.shape[1]

    @property
    def share(self) -> Float[np.ndarray, " row"]:
        return np.ones(len(self.log_worth)) if self.weight is None else self.weight

    @property
    def log_share(self) -> Float[np.ndarray, " row"]:
        return np.log(np.maximum(self.share, np.finfo(float).tiny))

    @property
    def from_one_end(self) -> bool:
        """Whether every choice order is the standard or the reverse one."""
        return bool((abs(np.diff(self.choice_order.astype(int))) == 1).all())

    def at(self, index: Int[np.ndarray, " draw"]) -> "Draws":
        """These draws, in double precision."""
        rows = (index[:, None] * self.groups + np.arange(self.groups)).ravel()
        return Draws(
            np.asarray(self.log_worth[rows], np.float64),
            np.asarray(self.choice_order[rows], np.int32),
            None if self.weight is None else np.asarray(self.weight[rows], np.float64),
            self.groups,
            self.place,
        )

    def spaced(self, number: int) -> "Draws":
        """Exactly `number` evenly spaced draws, repeating some if there are too few."""
        return self.at(np.arange(number) * self.size // number)

    def thinned(self, most: int) -> "Draws":
        """At most `most` evenly spaced draws."""
        return self.spaced(min(most, self.size))

    def pieces(self, cells_per_draw: int) -> Iterator["Draws"]:
        """The draws in turn, as many at once as fit in a chunk."""
        step = chunk_size(self.size, cells_per_draw)
        for start in range(0, self.size, step):
            yield self.at(np.arange(start, min(start + step, self.size)))

    def among(self, field: Int[np.ndarray, " m"]) -> "Draws":
        """The model of a ranking of just these items, whose ranks keep their order of allocation.

        A field may be larger than M only if the choice orders run `from_one_end`.
        """
        order, size = self.choice_order, len(field)
        if size > self.n_stages:
            order = np.where(order[:, :1] == 0, np.arange(size), np.arange(size)[::-1])
        order = order[order < size].reshape(-1, size)
        return self._replace(log_worth=self.log_worth[:, field], choice_order=order)


def pooled(
    log_worth: Float[np.ndarray, "chain draw *group K"],
    choice_order: Int[np.ndarray, "chain draw *group M"],
    share: Float[np.ndarray, "chain draw group"] | None = None,
) -> Draws:
    """The chains end to end. Only a mixture has a `share`, and an axis of groups."""
    theta, sigma = (each.reshape(-1, each.shape[-1]) for each in (log_worth, choice_order))
    if share is None:
        return Draws(theta, sigma)
    weight = share / share.sum(axis=-1, keepdims=True, dtype=np.float64)
    return Draws(theta, sigma, weight.ravel(), share.shape[-1])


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
