"""A move declares itself: its names, its noise, when it applies, and its step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.model._permutations import take
from epljax.sampling._base import MoveInfo, Replica, Target, tally
from epljax.sampling._tuning import StepSize, Tuning


class Needs(NamedTuple):
    """How many variates of each kind one step takes."""

    uniform: int = 0
    normal: int = 0
    log_total: int = 0


class Noise(NamedTuple):
    uniform: Float[Array, " uniform"]  # strictly between 0 and 1
    normal: Float[Array, " normal"]
    log_total: Float[Array, " total"]  # the logarithm of Σλ, drawn from its prior


@dataclass(frozen=True, kw_only=True)
class Move:
    """`needs` and `applies` see only shapes and static fields, of the target and shared tuning."""

    names: tuple[str, ...]  # of the entries of its MoveInfo
    step: Callable[[Noise, Replica, Target, Tuning], tuple[Replica, MoveInfo]]
    needs: Callable[[Target], Needs]
    applies: Callable[..., bool] = lambda target, shared: True
    adapt: Callable[[MoveInfo, Tuning], StepSize] | None = None
    # Readies a replica for a chunk, if this is the only move.
    alone: Callable[[Target, Replica], Replica] | None = None


def order_is_free(target: Target, shared: object) -> bool:
    return target.prior.space != "fixed"


def total_needs(moves: Sequence[Move], target: Target) -> Needs:
    return Needs(*map(sum, zip(*(move.needs(target) for move in moves), strict=True)))


def in_turn(
    moves: Sequence[Move], noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, Tuning, MoveInfo]:
    """Make each move, with its share of the noise."""
    sizes = zip(*(move.needs(target) for move in moves), strict=True)
    shares = [jnp.split(x, list(accumulate(n))[:-1]) for x, n in zip(noise, sizes, strict=True)]
    infos = []
    for move, *own in zip(moves, *shares, strict=True):
        replica, info = move.step(Noise(*own), replica, target, tuning)
        if move.adapt is not None:
            tuning = tuning._replace(step_size=move.adapt(info, tuning))
        infos.append(info)
    return replica, tuning, jax.tree.map(lambda *parts: jnp.concatenate(parts), *infos)


def repeated(moves: Sequence[Move], most: int, times: Callable[[Tuning], Array]) -> Move:
    """Moves that are made in turn as many times as the tuning says, with no new compilation."""
    names = tuple(name for move in moves for name in move.names)

    def step(
        noise: Noise, replica: Replica, target: Target, tuning: Tuning
    ) -> tuple[Replica, MoveInfo]:
        def once(index: Array, carry: tuple[Replica, MoveInfo]) -> tuple[Replica, MoveInfo]:
            own = Noise(*(take(x.reshape(most, -1), index) if x.size else x for x in noise))
            replica, _, info = in_turn(moves, own, carry[0], target, tuning)
            return replica, jax.tree.map(jnp.add, carry[1], info)

        none = tally(jnp.zeros(len(names)), 0.0)
        return jax.lax.fori_loop(0, times(tuning), once, (replica, none))

    return Move(
        names=names,
        step=step,
        needs=lambda target: Needs(*(most * each for each in total_needs(moves, target))),
        applies=lambda target, shared: all(move.applies(target, shared) for move in moves),
    )
