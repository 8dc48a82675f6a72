"""Swaps between adjacent temperatures.

A block's replicas sit side by side in *slots*: one chain's ladder from cold to hot, then the next
chain's. The number of rungs is data, not shape, so warm-up can change it without recompiling.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from epljax.model._permutations import take
from epljax.sampling._base import Replica, below


class Ladder(NamedTuple):
    beta: Float[Array, " slot"]
    rungs: Int[Array, ""]

    @property
    def rung(self) -> Int[Array, " slot"]:
        return jnp.arange(self.beta.shape[0], dtype=jnp.int32) % self.rungs


class SwapInfo(NamedTuple):
    """Counts for each slot and the next hotter one."""

    accepted: Float[Array, " slot"]  # the sum of acceptance probabilities
    proposed: Float[Array, " slot"]
    round_trips: Float[Array, " slot"]


def alternating_pairs(iteration: Array, ladder: Ladder) -> Bool[Array, " slot"]:
    """Even pairs, then odd pairs: non-reversible tempering (Syed et al. 2022)."""
    return (ladder.rung + iteration) % 2 == 0


def random_pair(uniform: Array, ladder: Ladder) -> Bool[Array, " slot"]:
    """One adjacent pair of each ladder, as in the paper."""
    first_slot = jnp.arange(uniform.shape[0], dtype=jnp.int32) - ladder.rung
    return ladder.rung == below(take(uniform, first_slot), ladder.rungs - 1)


def step(
    uniform: Float[Array, " slot"],
    replicas: Replica,
    returning: Bool[Array, " slot"],
    ladder: Ladder,
    lower: Bool[Array, " slot"],
) -> tuple[Replica, Bool[Array, " slot"], SwapInfo]:
    """Propose to swap each `lower` slot with the next.

    `returning` marks the replicas that have been at the hottest rung since they were last cold.
    """
    slot = jnp.arange(uniform.shape[0], dtype=jnp.int32)
    hotter = jnp.minimum(slot + 1, slot[-1])
    hottest = ladder.rung == ladder.rungs - 1
    lower &= ~hottest
    gain = take(replicas.log_likelihood, hotter) - replicas.log_likelihood
    log_ratio = (ladder.beta - take(ladder.beta, hotter)) * gain
    probability = jnp.where(lower, jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    accept = uniform < probability
    source = slot + accept - jnp.roll(accept, 1)
    replicas, returning = jax.tree.map(lambda x: take(x, source), (replicas, returning))

    cold = ladder.rung == 0
    info = SwapInfo(*(x.astype(jnp.float32) for x in (probability, lower, returning & cold)))
    return replicas, (returning | hottest) & ~cold, info
