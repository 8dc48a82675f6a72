"""A ladder of temperatures, spaced so that its swaps succeed."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# The hottest temperature sees this many rankings' worth of likelihood, and at most this share.
_HOTTEST_RANKINGS, _HOTTEST_SHARE = 1.5, 0.25
# A pair that never fails to swap still takes up a little of the ladder.
_LEAST_REJECTION = 1e-3
_FEWEST_TEMPERATURES, _MOST_TEMPERATURES = 8, 32
# The share of swaps that may fail.
_REJECTION = 0.6


def count_temperatures(n: float, n_reals: int) -> int:
    """Enough for n rankings. On a normal posterior, each e-fold of β costs √(D / 2π) rejections."""
    barrier = math.sqrt(n_reals / (2 * math.pi)) * math.log1p(n / _HOTTEST_RANKINGS)
    wanted = 2 ** math.ceil(math.log2(barrier / _REJECTION))
    return int(np.clip(wanted, _FEWEST_TEMPERATURES, _MOST_TEMPERATURES))


def space_evenly(beta: Array, rejection: Array, temperatures: int, n: Array) -> Array:
    """A ladder with the same ends, whose pairs share the rejections equally (Syed et al. 2022).

    Args:
        beta: The inverse temperatures, from cold to hot.
        rejection: How often each adjacent pair of them fails to swap.
        temperatures: The length of the new ladder.
        n: The weight of all the rankings.
    """
    barrier = jnp.pad(jnp.cumsum(jnp.maximum(rejection, _LEAST_REJECTION)), (1, 0))
    # Below about one ranking's worth of likelihood, even steps in β suit better than even ratios.
    offset = 0.5 / n
    even = np.linspace(0, 1, temperatures, dtype=barrier.dtype) * barrier[-1]
    spaced = jnp.exp(jnp.interp(even, barrier, jnp.log(beta + offset))) - offset
    return jnp.concatenate([beta[:1], spaced[1:-1].astype(beta.dtype), beta[-1:]])


def first_ladder(temperatures: int, n: Array, *, to_prior: bool) -> Float[Array, " temperature"]:
    """The inverse temperatures before any swap has been tried. The last is 0 if `to_prior`."""
    one = jnp.ones(1, n.dtype)
    if temperatures == 1:
        return one
    hottest = jnp.minimum(_HOTTEST_SHARE, _HOTTEST_RANKINGS / n) * (not to_prior)
    return space_evenly(jnp.append(one, hottest), one, temperatures, n)
