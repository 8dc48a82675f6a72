"""Lists of choice orders: which are distinct, which lie close together, and which to keep.

These work in NumPy or in JAX, so no shape depends on a value.
"""

from functools import cache
from typing import Any

import jax
import numpy as np

from epljax.model._mode import Laplace
from epljax.model._permutations import descending_order, invert, library
from epljax.runtime._task import select

_MOST_BASINS = 12
# A basin this many nats below the best gets half as many places in the table.
_SHORTFALL = 4
# The visits to each choice order are counted in at most this many draws.
_MOST_DRAWS = 512


@cache
def _odd_multipliers(size: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**32, size=size, dtype=np.uint32) | 1


def label_rows(rows: Any) -> Any:
    """A hash of each row of integers. Unequal rows all but never share one, and at no harm."""
    return (rows.astype(np.uint32) * _odd_multipliers(rows.shape[-1])).sum(-1, dtype=np.uint32)


def find_basins(orders: Any, eligible: Any) -> Any:
    """Cluster choice orders around centres that lie as far apart as they can.

    The first order is the first centre, and the others are among those that are `eligible`. The
    distance is Spearman's. Returns the number of each order's centre.
    """
    xp, stage = library(orders, eligible), invert(orders)

    def distances_from(centre: Any) -> Any:
        return ((stage - stage[centre]) ** 2).sum(axis=1) * eligible

    def add_centre(number: Any, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        gap, basin = carry
        own = distances_from(gap.argmax())
        is_closer = (gap.max() > least_gap) & (own < gap)
        return xp.where(is_closer, own, gap), xp.where(is_closer, number, basin)

    least_gap = 2 * orders.shape[1]
    carry = distances_from(0), xp.zeros(len(orders), int)
    if xp is not np:
        return jax.lax.fori_loop(1, _MOST_BASINS, add_centre, carry)[1]
    for number in range(1, _MOST_BASINS):
        if carry[0].max() <= least_gap:
            break
        carry = add_centre(number, carry)
    return carry[1]


def _is_first(labels: Any) -> Any:
    """Whether each label stands here for the first time."""
    return (labels[:, None] == labels).argmax(axis=1) == np.arange(len(labels))


def shortlist(modes: Laplace, orders: Any, count: int) -> Laplace:
    """Keep `count` modes: the best of every basin, and then more from those that may hold mass.

    `orders` tell the modes apart. The result runs from the most mass down. If too few are distinct,
    it ends in copies of the best, with no mass.
    """
    xp, by_mass = library(modes.log_mass), descending_order(modes.log_mass)
    log_mass, orders = modes.log_mass[by_mass], orders[by_mass]
    is_new = xp.isfinite(log_mass) & _is_first(label_rows(orders))
    log_mass = xp.where(is_new, log_mass, -1e30)

    basin = find_basins(orders, is_new)
    is_member = (basin[:, None] == np.arange(_MOST_BASINS)) & is_new[:, None]
    better_in_basin = (is_member * (is_member.cumsum(axis=0) - 1)).sum(axis=1)
    best_of_basin = xp.where(is_member, log_mass[:, None], -1e30).max(axis=0)
    weakness = 1 + (log_mass[0] - best_of_basin[basin]) / _SHORTFALL
    priority = xp.where(is_new, -better_in_basin * weakness, -np.inf)
    is_kept = is_new & (invert(descending_order(priority)) < count)

    # Place j takes the j-th of those kept, or else the first of all.
    takes = xp.where(is_kept, is_kept.cumsum() - 1, -1) == np.arange(count)[:, None]
    kept = select(modes, by_mass[takes.argmax(axis=1)])
    return kept._replace(log_mass=xp.where(takes.any(axis=1), kept.log_mass, -np.inf))


def most_visited(orders: Any, log_likelihood: Any, count: int) -> tuple[Any, Any]:
    """Pick `count` draws with distinct choice orders: each chain's commonest, its next, and so on.

    Both arguments are by (chain, draw). Returns the chain and the number of each draw picked. If
    too few orders are distinct, some are picked again.
    """
    xp, (chains, draws) = library(orders), log_likelihood.shape
    looked_at = min(_MOST_DRAWS, chains * draws)
    chain, draw = np.divmod(np.arange(looked_at) * (chains * draws) // looked_at, draws)
    label = label_rows(orders[chain, draw])
    visits = (label[:, None] == label).sum(axis=1)

    # Within each chain the most visited come first, with ties going to the likelihood.
    ranked = xp.lexsort((-log_likelihood[chain, draw], -visits, chain))
    is_new_to_chain = _is_first(label[ranked] + chain.astype(np.uint32))
    distinct_so_far = is_new_to_chain.cumsum()
    place = distinct_so_far - distinct_so_far[np.searchsorted(chain, chain)]
    ranked = ranked[xp.argsort(xp.where(is_new_to_chain, place, looked_at), stable=True)]
    ranked = ranked[xp.argsort(~_is_first(label[ranked]), stable=True)][:count]
    return xp.asarray(chain)[ranked], xp.asarray(draw)[ranked]
