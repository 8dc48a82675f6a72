"""Climb a mixture's posterior from many positions at once, by EM.

A step is that of EM with one minorise-maximise update of the worths (Hunter 2004), written in
terms of the gradient so that it serves every likelihood and prior. Nesterov's momentum, restarted
whenever it turns downhill, spares most of EM's slow end. Between runs of steps, each rank of each
choice order goes to its best place.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.inference.mixture._density import MixtureDensity
from epljax.inference.warmup._runner import Runner
from epljax.model._mixture import Groups
from epljax.model._prior import expected_shape, item_shapes
from epljax.runtime._task import Job
from epljax.sampling._replica import Target
from epljax.sampling.mixture._insertion import reinsert_ranks

# No step multiplies a worth or a share by more than this.
_LONGEST_STEP = 8.0
# The step by which the curvature is found. The differences are central, since what is left once
# the memberships are summed out is a small difference of large terms.
_NUDGE = 1 / 64


class Climber(NamedTuple):
    """The state of EM. With a leading axis it is that of many climbs."""

    position: Groups
    log_density: Any
    log_likelihood: Any
    gradient: Any  # of the log density, in the reals
    base: Any  # the reals that the last step reached, before momentum carried them on
    streak: Any  # steps since the momentum was restarted


def at_rest(positions: Groups) -> Climber:
    """Climbers at these positions. Their first step only evaluates them."""
    positions = positions.centred()
    reals, unknown = positions.reals, np.zeros(len(positions.log_share))
    return Climber(positions, unknown, unknown, np.zeros_like(reals), reals, unknown)


def _take_step(model: MixtureDensity, climber: Climber) -> Climber:
    now, gradient, prior, groups = climber.position, climber.gradient, model.prior, model.groups
    # Each coordinate's gradient is what it has won, less what it was expected to.
    won = gradient[-groups:] + (model.n + groups) * jax.nn.softmax(now.log_share)
    shapes = jax.vmap(item_shapes, (None, 0))(prior, now.members)
    if prior.learned:
        shapes *= expected_shape(jax.nn.log_softmax(now.log_worth))[:, None]
    picks = shapes + jnp.maximum(won - 1, 0)[:, None] * model.exposure / model.n
    surplus = gradient / now._replace(log_share=jnp.maximum(won, 1), log_worth=picks).reals
    base = now.reals - jnp.log(jnp.clip(1 - surplus, 1 / _LONGEST_STEP, _LONGEST_STEP))
    streak = jnp.where(jnp.sum(gradient * (base - climber.base)) > 0, climber.streak + 1, 0)
    moved = now.with_reals(base + streak / (streak + 3) * jnp.clip(base - climber.base, -1, 1))

    value, slope = model.log_likelihood_and_gradient(moved)
    height, pull = jax.value_and_grad(lambda x: model.log_prior(now.with_reals(x)))(moved.reals)
    return Climber(moved, value + height, value, slope + pull, base, streak)


def _climb(
    model: MixtureDensity, climber: Climber, steps: Array, runs: Array, sweeps: Array
) -> Climber:
    def sweep(_: Array, position: Groups) -> Groups:
        return reinsert_ranks(None, position.choice_order, position, Target(model))[0].position

    def run(_: Array, climber: Climber) -> Climber:
        if model.order_is_free:
            climber = climber._replace(
                position=jax.lax.fori_loop(0, sweeps, sweep, climber.position)
            )
        return jax.lax.fori_loop(0, steps, lambda _, now: _take_step(model, now), climber)

    return jax.lax.fori_loop(0, runs, run, climber)


def run_em(
    runner: Runner,
    model: MixtureDensity,
    climbers: Climber,
    steps: int,
    *,
    runs: int = 1,
    sweeps: int = 1,
) -> Job[Climber]:
    """Each of the `runs` makes so many sweeps of the choice orders, and then so many steps."""
    return runner.map(_climb, model, (climbers,), steps, runs, sweeps)


def evaluate(runner: Runner, model: MixtureDensity, positions: Groups) -> Job[Climber]:
    """The log density and its gradient at each position, from the program that climbs."""
    return run_em(runner, model, at_rest(positions), 1, sweeps=0)


def _curvature(model: MixtureDensity, position: Groups) -> Float[Array, "D D"]:
    reals = position.reals

    def gradient_at(nudge: Array) -> Array:
        return model.log_likelihood_and_gradient(position.with_reals(reals + nudge))[1]

    nudges = _NUDGE * jnp.eye(len(reals), dtype=reals.dtype)
    above, below = jnp.split(jax.lax.map(gradient_at, jnp.concatenate([nudges, -nudges])), 2)
    falls = (below - above) / (2 * _NUDGE)
    of_prior = jax.hessian(lambda x: model.log_prior(position.with_reals(x)))(reals)
    return (falls + falls.T) / 2 - of_prior


def find_curvatures(runner: Runner, model: MixtureDensity, positions: Groups) -> Job[np.ndarray]:
    """Minus the Hessian of the log density, which away from a mode need not be positive."""
    return (yield from runner.map(_curvature, model, (positions,))).astype(float)
