"""Lists of choice orders: which are distinct, which lie close together, and which to keep."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.engine._laplace import Laplace
from epljax.maths._permutations import descending_order, invert
from epljax.maths._trees import select

MOST_BASINS = 12
# A basin this many nats below the best gets half as many places in the table.
_SHORTFALL = 4
# Of a long list, only so many modes are looked at.
_MOST_CONSIDERED = 96


def find_basins(orders: Int[Array, "order M"], eligible: Bool[Array, " order"]) -> Array:
    """Cluster choice orders around centres that lie as far apart as they can.

    The first order is the first centre, and the others are among those that are `eligible`. The
    distance is Spearman's. Returns the number of each order's centre.
    """
    stage, least_gap = invert(orders), 2 * orders.shape[1]

    def distances_from(centre: Array | int) -> Array:
        return ((stage - stage[centre]) ** 2).sum(axis=1, dtype=np.int32) * eligible

    def add_centre(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        gap, basin = carry
        own = distances_from(gap.argmax())
        is_closer = (gap.max() > least_gap) & (own < gap)
        return jnp.where(is_closer, own, gap), jnp.where(is_closer, number, basin)

    first = distances_from(0), jnp.zeros(len(orders), np.int32)
    return jax.lax.fori_loop(np.int32(1), np.int32(MOST_BASINS), add_centre, first)[1]


def keep_best(modes: Laplace, priority: Float[Array, " mode"], count: int) -> Laplace:
    """The `count` modes of highest priority, in their order. Any with −∞ give way to fillers."""
    is_kept = (priority > -jnp.inf) & (invert(descending_order(priority)) < count)
    # Place j takes the j-th of those kept, or else the first of all.
    takes = jnp.where(is_kept, is_kept.cumsum() - 1, -1) == np.arange(count)[:, None]
    kept = select(modes, takes.argmax(axis=1))
    return kept._replace(log_mass=jnp.where(takes.any(axis=1), kept.log_mass, -jnp.inf))


def shortlist(modes: Laplace, orders: Int[Array, "mode M"], count: int) -> Laplace:
    """Keep `count` modes: the best of every basin, and then more from those that may hold mass.

    `orders` tell the modes apart. The result runs from the most mass down.
    """
    log_mass, by_mass = jax.lax.top_k(modes.log_mass, min(len(orders), _MOST_CONSIDERED))
    orders = orders[by_mass]
    is_first = (orders[:, None] == orders).all(axis=2).argmax(axis=1) == np.arange(len(orders))
    is_new = jnp.isfinite(log_mass) & is_first
    log_mass = jnp.where(is_new, log_mass, -1e30)

    basin = find_basins(orders, is_new)
    shares_basin = (basin[:, None] == basin) & is_new
    better_in_basin = (shares_basin & np.tri(len(basin), k=-1, dtype=bool)).sum(axis=1)
    best_of_basin = jnp.where(shares_basin, log_mass, -1e30).max(axis=1)
    weakness = 1 + (log_mass[0] - best_of_basin) / _SHORTFALL
    priority = jnp.where(is_new, -better_in_basin * weakness, -jnp.inf)
    return keep_best(select(modes, by_mass), priority, count)
