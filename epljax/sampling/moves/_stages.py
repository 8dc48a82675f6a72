"""Sweeps of swaps of adjacent stages, for a likelihood that is a sum over the sets of free ranks.

A swap of stages j and j+1 changes only the set that is free at stage j+1, so disjoint pairs are
independent, and one evaluation of all the stages' terms decides them all.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epljax.model._permutations import take
from epljax.model.likelihoods._counts import SubsetCounts
from epljax.sampling._density import Density
from epljax.sampling._move import Move, Needs, Noise
from epljax.sampling._replica import MoveInfo, Replica, Target, evaluate, tally
from epljax.sampling._tuning import Tuning
from epljax.sampling.moves._adjacent import MOST_ACCEPTANCE, SPACES, sweep_count


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    now, prior = replica.position, target.model.prior
    likelihood = cast(SubsetCounts, target.model.likelihood)
    size, of_data = len(now.choice_order), likelihood.stage_costs(target.model.log_worth(now))
    stage, first = jnp.arange(size, dtype=jnp.int32), prior.first_free_stage

    def costs(order: Array) -> Array:
        total = target.beta * of_data(order)
        if prior.space == "all":
            left = jnp.where(np.tri(size, dtype=bool), take(prior.q, order)[:, None], 0)
            total += jnp.log(left.sum(axis=0))
        return total

    def half_sweep(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (order, current, swaps), half = carry, index - 1
        # The halves of a sweep use different stages, so they share its variates.
        threshold = take(thresholds, jnp.maximum(half, 0) >> 1)
        # The later stage of each pair decides for both. The first pass only finds the costs.
        later = (half >= 0) & (stage > first) & ((stage + half) & 1 == 1)
        swapped = take(order, stage - later + jnp.roll(later, -1))
        proposed = costs(swapped)
        gain = current - proposed
        if prior.informative:
            by_rank = take(now.log_worth, now.prior_mode)
            rise = take(by_rank, order) - take(by_rank, swapped)
            gain += (jnp.roll(prior.shape, 1) - prior.shape) * rise
        accept = later & (threshold < jnp.minimum(gain, 0))
        if prior.space == "top_or_bottom":
            accept &= jnp.abs(order - swapped) == size - stage
        order = jnp.where(accept | jnp.roll(accept, -1), swapped, order)
        return order, jnp.where(accept | (half < 0), proposed, current), swaps + accept

    thresholds = jnp.log(noise.uniform.reshape(-1, size) / MOST_ACCEPTANCE)
    thresholds, sweeps = jnp.where(tuning.shared.sweeps, thresholds, jnp.inf), len(thresholds)
    start = now.choice_order, jnp.zeros_like(thresholds[0]), jnp.zeros_like(stage)
    order, _, swaps = jax.lax.fori_loop(0, 1 + 2 * sweeps, half_sweep, start)
    info = tally(swaps.sum(), sweeps * (size - first - 1))
    return evaluate(target, now.with_choice_order(order)), info


def _applies(model: Density) -> bool:
    return "stage_costs" in model.likelihood.shortcuts and model.prior.space in SPACES


def _needs(model: Density) -> Needs:
    return Needs(uniform=sweep_count(model.n_stages) * model.n_stages)


SWEEPS = Move(names=("adjacent stages",), step=_step, needs=_needs, applies=_applies)
