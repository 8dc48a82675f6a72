"""Swaps between adjacent temperatures of one chain. Its ladder runs from cold to hot."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from epljax.maths._permutations import take
from epljax.moves._replica import Replica, below


class SwapInfo(NamedTuple):
    """Counts for each temperature and the next hotter one."""

    accepted: Float[Array, " temperature"]  # the sum of acceptance probabilities
    proposed: Float[Array, " temperature"]
    round_trips: Float[Array, " temperature"]  # completed there, which only the coldest can be


def alternating_pairs(iteration: Array, temperatures: int) -> Bool[Array, " temperature"]:
    """Even pairs, then odd pairs: non-reversible tempering (Syed et al. 2022)."""
    return (jnp.arange(temperatures, dtype=jnp.int32) + iteration) % 2 == 0


def random_pair(uniform: Array, temperatures: int) -> Bool[Array, " temperature"]:
    """One adjacent pair of the ladder, as in the paper."""
    return jnp.arange(temperatures) == below(uniform, temperatures - 1)


def swap_temperatures(
    uniform: Float[Array, " temperature"],
    replicas: Replica,
    returning: Bool[Array, " temperature"],
    beta: Float[Array, " temperature"],
    lower: Bool[Array, " temperature"],
) -> tuple[Replica, Bool[Array, " temperature"], SwapInfo]:
    """Propose to swap the replica at each `lower` temperature with the next hotter one.

    `returning` marks the replicas that have been at the hottest since they were last cold.
    """
    rung = jnp.arange(len(beta), dtype=jnp.int32)
    hotter = jnp.minimum(rung + 1, len(beta) - 1)
    is_coldest, is_hottest = rung == 0, rung == len(beta) - 1
    lower &= ~is_hottest
    gain = take(replicas.log_likelihood, hotter) - replicas.log_likelihood
    log_ratio = (beta - take(beta, hotter)) * gain
    probability = jnp.where(lower, jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    accept = uniform < probability
    source = rung + accept - jnp.roll(accept, 1)
    replicas, returning = jax.tree.map(lambda x: take(x, source), (replicas, returning))

    counts = probability, lower, returning & is_coldest
    info = SwapInfo(*(count.astype(jnp.float32) for count in counts))
    return replicas, (returning | is_hottest) & ~is_coldest, info
