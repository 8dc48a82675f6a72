"""Sweeps of swaps of adjacent stages, for a likelihood that is a sum over the sets of free ranks.

A swap of stages j and j+1 changes only the set that is free at stage j+1, so disjoint pairs are
independent, and one evaluation of all the stages' terms decides them all.
"""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.likelihoods._counts import SubsetCounts
from epljax.maths._permutations import take
from epljax.moves._adjacent import SPACES, UPHILL_SWEEPS, sweep_count, thresholds
from epljax.moves._density import Density
from epljax.moves._move import Move, Needs, Noise
from epljax.moves._replica import MoveInfo, Replica, Target, evaluate, tally
from epljax.moves._tuning import Tuning


def _make_sweeps(least: Float[Array, "sweep stage"], now: Any, target: Target) -> tuple[Any, Array]:
    """Make the swaps that gain more than `least`. Return the new position, and their number."""
    prior = target.model.prior
    likelihood = cast(SubsetCounts, target.model.likelihood)
    size, of_data = len(now.choice_order), likelihood.stage_costs(target.model.log_worth(now))
    stage = jnp.arange(size, dtype=jnp.int32)

    def costs(order: Array) -> Array:
        total = target.beta * of_data(order)
        if prior.space == "all":
            left = jnp.where(np.tri(size, dtype=bool), take(prior.q, order)[:, None], 0)
            total += jnp.log(left.sum(axis=0))
        return total

    def half_sweep(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (order, current, swaps), half = carry, index - 1
        # The halves of a sweep use different stages, so they share its variates.
        threshold = take(least, jnp.maximum(half, 0) >> 1)
        # The later stage of each pair decides for both. The first pass only finds the costs.
        later = (half >= 0) & (stage > 0) & ((stage + half) & 1 == 1)
        swapped = take(order, stage - later + jnp.roll(later, -1))
        proposed = costs(swapped)
        gain = current - proposed
        if prior.informative:
            by_rank = take(now.log_worth, now.prior_mode)
            rise = take(by_rank, order) - take(by_rank, swapped)
            gain += (jnp.roll(prior.shape, 1) - prior.shape) * rise
        accept = later & (threshold < gain)
        if prior.space == "top_or_bottom":
            accept &= jnp.abs(order - swapped) == size - stage
        order = jnp.where(accept | jnp.roll(accept, -1), swapped, order)
        return order, jnp.where(accept | (half < 0), proposed, current), swaps + accept

    start = now.choice_order, jnp.zeros_like(least[0]), jnp.zeros_like(stage)
    order, _, swaps = jax.lax.fori_loop(0, 1 + 2 * len(least), half_sweep, start)
    return now.with_choice_order(order), swaps.sum()


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    size = target.model.n_stages
    least = thresholds(noise.uniform.reshape(-1, size))
    moved, swaps = _make_sweeps(least, replica.position, target)
    return evaluate(target, moved), tally(swaps, len(least) * (size - 1))


def _uphill(position: Any, target: Target) -> Any:
    least = jnp.zeros((UPHILL_SWEEPS, target.model.n_stages), target.model.dtype)
    return _make_sweeps(least, position, target)[0]


def _applies(model: Density) -> bool:
    return "stage_costs" in model.likelihood.shortcuts and model.prior.space in SPACES


def _needs(model: Density) -> Needs:
    return Needs(uniform=sweep_count(model.n_stages) * model.n_stages)


SWEEPS = Move(
    names=("adjacent stages",), step=_step, needs=_needs, applies=_applies, uphill=_uphill
)
