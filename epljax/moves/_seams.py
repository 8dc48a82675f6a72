"""Rearrangements of the choice order at its seams, for rankers who nearly agree.

A *seam* is a cut between two stages that hardly any ranker moves an item across. The runs of
stages between seams can be reversed or exchanged at little cost, so each arrangement is a mode.
A cut at random seldom hits a seam; this move aims at them.

The items follow their consensus ranks, and each stage keeps its worth's offset from the level that
suits the order. That level depends on the order alone, so the map of θ is a permutation and a
shift, with unit Jacobian.
"""

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.maths._permutations import invert, take
from epljax.maths._trees import choose
from epljax.moves._move import Move, Needs, Noise
from epljax.moves._replica import (
    MoveInfo,
    Replica,
    Target,
    categorical,
    metropolis,
    tally,
)
from epljax.moves._tuning import Tuning, covariance_root

_ATTEMPTS = 4
_UNIFORMS = 4
# With fewer items, cuts at random hit the seams often enough.
_LEAST_ITEMS = 8
# A cut is aimed at in proportion to (1 + crossings) to this power, but never less than the floor.
_AIM, _LEAST_WEAKNESS = -3, 1e-6
# A run with a true seam inside is cut there twice as often as it is reversed.
_TURN = 0.5


class _Guide(NamedTuple):
    """What aims the move. Any values leave it valid."""

    confusion: Float[Array, "K K"]  # n times the chance that two rankings share two ranks' item
    consensus: Int[Array, " K"]
    level: Float[Array, " K"]  # typical log worths, by stage
    root: Float[Array, "K K"]  # of their covariance


class _Survey(NamedTuple):
    """What the move needs to know of one choice order."""

    weakness: Float[Array, " K+1"]  # of the cut before each stage and after the last
    lift: Float[Array, " K"]  # from the typical levels to those that suit this order


def _survey(order: Int[Array, " K"], target: Target, guide: _Guide) -> _Survey:
    stage, cut = invert(order), jnp.arange(len(order) + 1)
    # Crossings count less from afar, so that a cut where two runs were wrongly joined is weak too.
    apart = stage - stage[:, None]
    onward = jnp.sum(jnp.where(apart == 0, 0, guide.confusion / apart), axis=1)
    crossings = jnp.sum(onward * (stage < cut[:, None]), axis=1)
    # One Newton step. The prior's gradient is much the same for any order, and so would cancel.
    line = take(guide.consensus, order)
    _, gradient = target.model.likelihood.value_and_gradient(take(guide.level, invert(line)), order)
    whitened = target.beta * jnp.sum(guide.root * take(gradient, line)[:, None], axis=0)
    lift = jnp.sum(guide.root * whitened, axis=1)
    weakness = jnp.maximum((1 + jnp.abs(crossings)) ** _AIM, _LEAST_WEAKNESS)
    return _Survey(weakness, lift)


def _ends(weakness: Array, start: Array) -> Array:
    """Weights for the other end of a run of at least two stages."""
    return jnp.where(jnp.abs(jnp.arange(len(weakness)) - start) >= 2, weakness, 0)


def _middles(weakness: Array, start: Array, end: Array) -> Array:
    """Weights for the cut at which to exchange the run's two parts; `start` means reverse it."""
    cut = jnp.arange(len(weakness))
    return jnp.where((start < cut) & (cut < end), weakness, _TURN * (cut == start))


def _log_chance(weakness: Array, start: Array, middle: Array, end: Array) -> Array:
    """Of proposing these cuts. Either end may have been drawn first."""
    either = 1 / _ends(weakness, start).sum() + 1 / _ends(weakness, end).sum()
    run = take(weakness, start) * take(weakness, end) * either / weakness.sum()
    middles = _middles(weakness, start, end)
    return jnp.log(run * take(middles, middle) / middles.sum())


def _attempt(
    uniform: Array, replica: Replica, old: _Survey, idle: Array, target: Target, guide: _Guide
) -> tuple[Replica, _Survey, Array]:
    """Reverse a run of stages, or exchange two runs. An `idle` attempt only surveys the order."""
    now = replica.position
    order, weakness = now.choice_order, old.weakness
    first = categorical(uniform[0], jnp.cumsum(weakness))
    second = categorical(uniform[1], jnp.cumsum(_ends(weakness, first)))
    start, end = jnp.minimum(first, second), jnp.maximum(first, second)
    middle = categorical(uniform[2], jnp.cumsum(_middles(weakness, start, end)))
    turn = middle == start

    stage = jnp.arange(len(order), dtype=jnp.int32)
    onward = stage + middle - start
    source = jnp.where(turn, start + end - 1 - stage, onward - (onward >= end) * (end - start))
    moved = take(order, jnp.where((start <= stage) & (stage < end) & ~idle, source, stage))
    new = _survey(moved, target, guide)
    level = take(now.log_worth, take(guide.consensus, order)) + new.lift - old.lift
    proposal = now._replace(
        log_worth=take(level, invert(take(guide.consensus, moved))), choice_order=moved
    )

    back = _log_chance(new.weakness, start, jnp.where(turn, start, start + end - middle), end)
    forth = _log_chance(weakness, start, middle, end)
    correction = jnp.where((end - start >= 2) & ~idle, back - forth, -jnp.inf)
    replica, accept = metropolis(uniform[3], replica, proposal, target, correction)
    return replica, choose(accept | idle, new, old), accept


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Make some attempts. The first survey is inside the loop, so that it is compiled once."""
    uniform, model = noise.uniform.reshape(-1, _UNIFORMS), cast(Any, target.model)
    modes = tuning.shared.modes
    consensus = take(modes.landmarks.line[0], modes.landmarks.stage[0])
    root = covariance_root(tuning, target.beta, jnp.int32(0))
    confusion = jnp.matmul(model.places, model.places.T, precision="highest") / model.n
    guide = _Guide(confusion, consensus, modes.mean[0], root)

    def once(index: Array, carry: tuple[Replica, _Survey, Array]) -> tuple[Replica, _Survey, Array]:
        own = take(uniform, jnp.maximum(index - 1, 0))
        replica, survey, accept = _attempt(own, *carry[:2], index == 0, target, guide)
        return replica, survey, carry[2] + accept

    blank = _Survey(jnp.ones(len(guide.level) + 1, guide.level.dtype), jnp.zeros_like(guide.level))
    start = replica._replace(gradient=None), blank, jnp.int32(0)
    replica, _, accepted = jax.lax.fori_loop(0, _ATTEMPTS + 1, once, start)
    return replica, tally(accepted, _ATTEMPTS)


def _applies(model: Any) -> bool:
    enough = model.n_items >= _LEAST_ITEMS
    has_lines = model.follows_rank and model.has_dense_metric
    return enough and has_lines and model.prior.space == "all"


SEAMS = Move(
    names=("seams",),
    step=_step,
    needs=lambda model: Needs(uniform=_ATTEMPTS * _UNIFORMS),
    applies=_applies,
)
