"""Rearrangements of the choice order at its seams, for rankers who nearly agree.

A *seam* is a cut between two stages that hardly any ranker moves an item across. The runs of
stages between seams can be reversed or exchanged at little cost, so each arrangement is a mode.
A cut at random seldom hits a seam; this move aims at them. The worths stay with the stages, and
the items follow their consensus ranks, which is a permutation of θ with unit Jacobian.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.model._permutations import invert, take
from epljax.sampling._base import MoveInfo, Replica, Target, categorical, metropolis, tally

UNIFORMS = 5


def _weakness(confusion: Float[Array, "K K"], order: Int[Array, " K"]) -> Float[Array, " K+1"]:
    """A weight for the cut before each stage and after the last: 1 if no item ever crosses it."""
    stage = invert(order)
    onward = jnp.sum(confusion * jnp.sign(stage - stage[:, None]), axis=1)
    crossings = jnp.sum(onward * (stage < jnp.arange(len(order) + 1)[:, None]), axis=1)
    return jnp.maximum((1 + jnp.abs(crossings)) ** -2, 1e-6)


def _ends(weakness: Array, start: Array) -> Array:
    """Weights for the other end of a run of at least two stages."""
    return jnp.where(jnp.abs(jnp.arange(len(weakness)) - start) >= 2, weakness, 0)


def _inside(weakness: Array, start: Array, end: Array) -> Array:
    cut = jnp.arange(len(weakness))
    return jnp.where((start < cut) & (cut < end), weakness, 0)


def _log_chance(weakness: Array, start: Array, middle: Array, end: Array, turn: Array) -> Array:
    """Of proposing these cuts. Either end may have been drawn first; `turn` ignores the middle."""
    either = 1 / _ends(weakness, start).sum() + 1 / _ends(weakness, end).sum()
    run = take(weakness, start) * take(weakness, end) * either / weakness.sum()
    inside = take(weakness, middle) / _inside(weakness, start, end).sum()
    return jnp.log(run * jnp.where(turn, 1, inside))


def step(
    uniform: Float[Array, " 5"],
    replica: Replica,
    target: Target,
    confusion: Float[Array, "K K"],
    consensus: Int[Array, " K"],
) -> tuple[Replica, MoveInfo]:
    """Reverse a run of stages, or exchange two runs. `confusion` is between pairs of ranks."""
    order = replica.choice_order
    weakness = _weakness(confusion, order)
    first = categorical(uniform[0], jnp.cumsum(weakness))
    second = categorical(uniform[1], jnp.cumsum(_ends(weakness, first)))
    start, end = jnp.minimum(first, second), jnp.maximum(first, second)
    middle = categorical(uniform[2], jnp.cumsum(_inside(weakness, start, end)))
    turn = uniform[3] < 0.6

    stage = jnp.arange(len(order), dtype=jnp.int32)
    onward = stage + middle - start
    source = jnp.where(turn, start + end - 1 - stage, onward - (onward >= end) * (end - start))
    moved = take(order, jnp.where((start <= stage) & (stage < end), source, stage))
    level = take(replica.log_worth, take(consensus, order))
    proposal = replica._replace(
        log_worth=take(level, invert(take(consensus, moved))), choice_order=moved
    )

    back = _log_chance(_weakness(confusion, moved), start, start + end - middle, end, turn)
    forth = _log_chance(weakness, start, middle, end, turn)
    correction = jnp.where(end - start >= 2, back - forth, -jnp.inf)
    replica, accept = metropolis(uniform[4], replica, proposal, target, correction)
    return replica, tally(accept)
