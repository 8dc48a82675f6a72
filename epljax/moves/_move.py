"""A move declares itself: its names, its noise, when it applies, and its step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.maths._permutations import take
from epljax.moves._density import Density
from epljax.moves._replica import MoveInfo, Replica, Target, below, metropolis, tally
from epljax.moves._tuning import Tuning

# Its multiples spread evenly over (0, 1), modulo 1.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Needs(NamedTuple):
    """How many variates of each kind one step takes."""

    uniform: int = 0
    normal: int = 0


class Noise(NamedTuple):
    """The randomness of one step."""

    uniform: Float[Array, " uniform"]  # strictly between 0 and 1
    normal: Float[Array, " normal"]
    other: Any = None  # what the move's `draw_other` gives, if it has one


class Proposal(NamedTuple):
    """A position for the Metropolis rule to judge, with the counts for each kind of proposal."""

    position: Any
    log_correction: Any = 0.0  # the proposal ratio and the Jacobian
    proposed: Any = 1.0
    changes: Any = None  # those that count as accepted if it is; by default all


@dataclass(frozen=True, kw_only=True)
class Move:
    """A Markov kernel for one replica, which leaves its target invariant.

    Attributes:
        names: Of the kinds of proposal that it counts, as users see them among acceptance rates.
        step: From noise, a replica, its target and its tuning, to the next replica and the counts.
        needs: The variates that a step takes. Like `applies`, it sees only the model's shapes and
            static fields.
        applies: Whether the move is of use to a model, and the model offers what it needs.
        draw_other: Draws randomness of another kind, from a key, a shape of steps and the model.
        target_acceptance: If given, warm-up adapts the step size to this rate of acceptance.
        keeps_gradient: Whether the move is faster if its replica comes with a gradient.
        uphill: Its form for a search, if it has one. From a position and a target, it makes only
            changes of the permutations that raise the density.
        propose: For a move that `by_metropolis` made, its proposal.
        parts: The moves that it is made of, if it only repeats or redirects others.
    """

    names: tuple[str, ...]
    step: Callable[[Noise, Replica, Target, Tuning], tuple[Replica, MoveInfo]]
    needs: Callable[[Any], Needs]
    applies: Callable[[Any], bool] = lambda model: True
    draw_other: Callable[[Array, tuple[int, ...], Any], Array] | None = None
    target_acceptance: float | None = None
    keeps_gradient: bool = False
    uphill: Callable[[Any, Target], Any] | None = None
    propose: Callable[[Noise, Any, Target, Tuning], Proposal] | None = None
    parts: tuple["Move", ...] = ()


def order_is_free(model: Density) -> bool:
    """The condition of every move that changes only the choice order."""
    return model.order_is_free


def total_needs(moves: Sequence[Move], model: Density) -> Needs:
    """The variates that one step of each of the moves takes, together."""
    needs = [move.needs(model) for move in moves]
    return Needs(sum(own.uniform for own in needs), sum(own.normal for own in needs))


def names_of(moves: Sequence[Move]) -> tuple[str, ...]:
    """The kinds of proposal of several moves, in the order of their counts."""
    return tuple(name for move in moves for name in move.names)


def share_out(noise: Noise, moves: Sequence[Move], model: Density) -> list[Noise]:
    """Cut the noise of several moves into that of each. `noise.other` has an entry for each."""
    needs = [move.needs(model) for move in moves]
    uniforms = jnp.split(noise.uniform, list(accumulate(own.uniform for own in needs))[:-1])
    normals = jnp.split(noise.normal, list(accumulate(own.normal for own in needs))[:-1])
    others = noise.other or [None] * len(moves)
    return [Noise(*own) for own in zip(uniforms, normals, others, strict=True)]


def make_moves(
    moves: Sequence[Move], noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Make each move in turn. Return the last replica, and all their counts side by side."""
    infos = []
    for move, own in zip(moves, share_out(noise, moves, target.model), strict=True):
        replica, info = move.step(own, replica, target, tuning)
        infos.append(info)
    return replica, jax.tree.map(lambda *parts: jnp.concatenate(parts), *infos)


def by_metropolis(
    names: tuple[str, ...],
    propose: Callable[[Noise, Any, Target, Tuning], Proposal],
    needs: Callable[[Any], Needs],
    **others: Any,
) -> Move:
    """The move that makes a proposal from a position, and accepts or rejects it.

    It takes one more uniform variate than the proposal `needs`.
    """

    def proposal_of(noise: Noise, position: Any, target: Target, tuning: Tuning) -> Proposal:
        found = propose(noise._replace(uniform=noise.uniform[1:]), position, target, tuning)
        counts = tally(found.proposed if found.changes is None else found.changes, found.proposed)
        correction = jnp.asarray(found.log_correction, noise.uniform.dtype)
        return Proposal(found.position, correction, counts.proposed, counts.accepted)

    def step(
        noise: Noise, replica: Replica, target: Target, tuning: Tuning
    ) -> tuple[Replica, MoveInfo]:
        position, correction, proposed, changes = proposal_of(
            noise, replica.position, target, tuning
        )
        replica, accept = metropolis(noise.uniform[0], replica, position, target, correction)
        return replica, tally(changes * accept, proposed)

    def all_needs(model: Density) -> Needs:
        return Needs(needs(model).uniform + 1, needs(model).normal)

    return Move(names=names, step=step, needs=all_needs, propose=proposal_of, **others)


def one_of(moves: Sequence[Move]) -> Move:
    """One of these moves at random, which were made `by_metropolis`. It takes one likelihood."""

    def propose(noise: Noise, position: Any, target: Target, tuning: Tuning) -> Proposal:
        noises = share_out(noise._replace(uniform=noise.uniform[1:]), moves, target.model)
        each = [
            move.propose(own, position, target, tuning)
            for move, own in zip(moves, noises, strict=True)
            if move.propose is not None
        ]
        chosen = below(noise.uniform[0], len(moves))
        pick = jax.tree.map(lambda *x: jax.lax.select_n(chosen, *x), *(own[:2] for own in each))
        counts = [jnp.stack(own[2:]) * (chosen == number) for number, own in enumerate(each)]
        return Proposal(*pick, *jnp.concatenate(counts, axis=1))

    def needs(model: Density) -> Needs:
        uniform, normal = total_needs(moves, model)
        return Needs(uniform + 1, normal)

    return by_metropolis(names_of(moves), propose, needs, parts=tuple(moves))


def repeated(moves: Sequence[Move], most: int) -> Move:
    """Moves that are made in turn, `most` times, or as many as the noise's `other` says."""

    def step(
        noise: Noise, replica: Replica, target: Target, tuning: Tuning
    ) -> tuple[Replica, MoveInfo]:
        def variates_of(index: Array, variates: Array) -> Array:
            return take(variates.reshape(most, -1), index) if variates.size else variates

        def once(index: Array, carry: tuple[Replica, MoveInfo]) -> tuple[Replica, MoveInfo]:
            own = Noise(variates_of(index, noise.uniform), variates_of(index, noise.normal))
            replica, info = make_moves(moves, own, carry[0], target, tuning)
            return replica._replace(gradient=None), jax.tree.map(jnp.add, carry[1], info)

        start = replica._replace(gradient=None), tally(jnp.zeros(len(names_of(moves))), 0.0)
        return jax.lax.fori_loop(0, most if noise.other is None else noise.other, once, start)

    return Move(
        names=names_of(moves),
        step=step,
        needs=lambda model: Needs(*(most * each for each in total_needs(moves, model))),
        applies=lambda model: all(move.applies(model) for move in moves),
        parts=tuple(moves),
    )


def _draw_stratified(key: Array, shape: tuple[int, ...], model: Density) -> Array:
    """A uniform variate for each step, from a part of (0, 1) that its iteration decides."""
    iterations, *_ = shape
    part = np.argsort(np.argsort(np.arange(iterations) * _GOLDEN_RATIO % 1))
    within = jax.random.uniform(key, shape, model.dtype)
    return (part.astype(model.dtype).reshape(-1, *[1] * (len(shape) - 1)) + within) / iterations


def at_fallback_rate(moves: Sequence[Move], most: int) -> Move:
    """Moves that are repeated a number of times whose mean is the fallback rate.

    Chains side by side wait for each other, so all make their extra round in the same iterations.
    """
    rounds = repeated(moves, most)

    def step(
        noise: Noise, replica: Replica, target: Target, tuning: Tuning
    ) -> tuple[Replica, MoveInfo]:
        times = jnp.minimum(tuning.shared.fallback_rate + noise.other, most).astype(jnp.int32)
        return rounds.step(noise._replace(other=times), replica, target, tuning)

    return replace(rounds, step=step, draw_other=_draw_stratified)
