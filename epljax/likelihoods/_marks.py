"""Complete rankings as a table of 0s and 1s, which turns every look-up into a matrix product.

With M[k, r, i] = 1 where ranking i has item k at rank r, and T[j, r] = 1 where rank r is still free
at stage j, the worths left are S = T·(λ·M). That is K times the arithmetic of looking each worth
up, but a processor does it a vector at a time, and all the states share one pass over the table.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.maths._arithmetic import LINEAR, Precision
from epljax.maths._permutations import invert

# Past so many items the extra arithmetic costs more than it saves, and past so many entries the
# table leaves the processor's cache.
_MOST_ITEMS, _MOST_ENTRIES = 16, 2**16


class Marks(NamedTuple):
    """Its methods take several states, along a first axis, with log worths by item."""

    table: Float[Array, "item rank*row"]

    def by_rank(self, worth: Float[Array, "state K"]) -> Float[Array, "state rank row"]:
        """The worth that each row has at each rank."""
        return _product(worth, self.table).reshape(*worth.shape, -1)

    def _remaining(self, worth: Array, choice_order: Array) -> Float[Array, "state stage row"]:
        is_free = invert(choice_order)[:, None] >= np.arange(worth.shape[1])[:, None]
        return _product(is_free.astype(worth.dtype), self.by_rank(worth))

    def rows(self, log_worth: Array, choice_order: Array) -> Float[Array, "state row"]:
        """Each row's log-probability."""
        worth = LINEAR.centred(log_worth)
        remaining = self._remaining(worth, choice_order)
        return LINEAR.log_ratios(worth.T[:, :, None], remaining.swapaxes(0, 1))

    def gradient(
        self, log_worth: Array, choice_order: Array, count: Float[Array, "*state row"]
    ) -> Float[Array, "state K"]:
        """The gradient of the rows' total, with each counted so many times."""
        worth = LINEAR.centred(log_worth)
        waits = invert(choice_order)[:, :, None] >= np.arange(worth.shape[1])
        inverse = count[..., None, :] / self._remaining(worth, choice_order)
        by_rank = _product(waits.astype(worth.dtype), inverse)
        exposure = _product(by_rank.reshape(len(worth), -1), self.table.T)
        return count.sum(axis=-1, keepdims=True) - worth * exposure


def mark_if_few(item: Int[np.ndarray, "rank row"], precision: Precision) -> Marks | None:
    """The marks of rankings with these items, or None if look-ups suit them better."""
    size = len(item)
    if precision.logarithmic or size > _MOST_ITEMS or size * item.size > _MOST_ENTRIES:
        return None
    return Marks._make([(item.reshape(-1) == np.arange(size)[:, None]).astype(precision.dtype)])


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")
