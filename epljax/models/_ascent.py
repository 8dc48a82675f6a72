"""Climb a posterior over its reals and its permutations in turn.

A step on the reals is a minorise-maximise update (Hunter 2004), written in terms of the gradient
so that it serves every likelihood and prior. In a mixture it is a step of EM. Nesterov's momentum,
restarted whenever it turns downhill, spares most of the slow end.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.engine._model import Model
from epljax.maths._trees import map_in_pieces
from epljax.moves._replica import Target

# No step multiplies a worth or a share by more than this.
_LONGEST_STEP = 8.0
# A climb ends when a round gains less than this, in nats.
_LEAST_GAIN = 0.05
# Climbs go side by side until they have this many cells.
_CELLS_AT_ONCE = 2**16


class _Climber(NamedTuple):
    position: Any
    height: Float[Array, ""]  # the log density before the last step
    base: Float[Array, " D"]  # where the last step ended, before momentum carried it on
    streak: Float[Array, ""]  # steps since the momentum was restarted
    gain: Float[Array, ""]  # in the last round
    rounds: Int[Array, ""]


def improve_permutations(model: Model, position: Any) -> Any:
    """Make the uphill form of each of the model's moves that has one."""
    for move in model.moves(True):
        if move.uphill is not None and move.applies(model):
            position = move.uphill(position, Target(model))
    return position


def climb(
    model: Model,
    starts: Any,
    wins: Callable[[Any, Array], Float[Array, " D"]],
    *,
    steps: int,
    most_rounds: int,
) -> tuple[Any, Float[Array, " start"]]:
    """Where each start ends, and about how high.

    Args:
        model: The posterior.
        starts: Positions along a first axis.
        wins: From a position and the gradient there, how often each worth or share has won, the
            prior's shape included. A gradient is that less what it was expected to win.
        steps: The steps on the reals before each change of the permutations, which make a round.
        most_rounds: Stop after so many.
    """

    def take_step(_: Array, climber: _Climber) -> _Climber:
        now = climber.position
        value, slope = model.log_likelihood_and_gradient(now)
        height, pull = jax.value_and_grad(lambda x: model.log_prior(now.with_reals(x)))(now.reals)
        surplus = (slope + pull) / wins(now, slope + pull)
        base = now.reals - jnp.log(jnp.clip(1 - surplus, 1 / _LONGEST_STEP, _LONGEST_STEP))
        is_uphill = jnp.sum((slope + pull) * (base - climber.base)) > 0
        streak = jnp.where(is_uphill, climber.streak + 1, 0)
        moved = now.with_reals(base + streak / (streak + 3) * jnp.clip(base - climber.base, -1, 1))
        return climber._replace(position=moved, height=value + height, base=base, streak=streak)

    def make_round(before: _Climber) -> _Climber:
        after = jax.lax.fori_loop(0, steps, take_step, before)
        return after._replace(
            position=improve_permutations(model, after.position),
            gain=after.height - before.height,
            rounds=before.rounds + 1,
        )

    def is_rising(climber: _Climber) -> Array:
        return (abs(climber.gain) > _LEAST_GAIN) & (climber.rounds < most_rounds)

    def from_start(start: Any) -> tuple[Any, Array]:
        zero = jnp.zeros((), model.dtype)
        first = _Climber(start, zero - jnp.inf, start.reals, zero, zero + 1, jnp.int32(0))
        last = jax.lax.while_loop(is_rising, make_round, first)
        return last.position, last.height

    at_once = _CELLS_AT_ONCE // (model.n_orders * model.likelihood.cells)
    return map_in_pieces(from_start, starts, at_once)
