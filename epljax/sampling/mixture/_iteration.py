"""A mixture's sampler, as its list of moves.

The trajectory and the jumps lean on the modes on record, and are fast where the groups are well
determined. The *plain* moves use no mode, and carry the chain where groups are small, empty or
alike. Warm-up sets how often they run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp

from epljax.sampling._base import MoveInfo, Target
from epljax.sampling._engine import Iteration
from epljax.sampling._move import Move, Needs, Noise, repeated
from epljax.sampling.mixture import _reals
from epljax.sampling.mixture._each_group import RENEW, for_each_group
from epljax.sampling.mixture._insertion import INSERTION
from epljax.sampling.mixture._jump import JUMP
from epljax.sampling.mixture._modes import Guided
from epljax.sampling.mixture._reals import Mixing
from epljax.sampling.moves import _alike, _rearrange, _ties

# Noise is drawn for this many in every iteration, however few are made.
MOST_JUMPS, MOST_PLAIN_ROUNDS = 4, 3
OF_ONE_GROUP = (RENEW, _rearrange.REARRANGE, _alike.SHUFFLE, _ties.PAIR_OFF, _ties.EXCHANGE)


def _at_plain_rate(moves: Sequence[Move]) -> Move:
    """Repeated a random number of times, whose mean is the rate."""
    rounds = repeated(moves, MOST_PLAIN_ROUNDS, lambda tuning: tuning.shared.plain_rate)

    def step(
        noise: Noise, replica: Mixing, target: Target, tuning: Guided
    ) -> tuple[Mixing, MoveInfo]:
        times = jnp.minimum(tuning.shared.plain_rate + noise.uniform[0], MOST_PLAIN_ROUNDS)
        shared = tuning.shared._replace(plain_rate=times.astype(jnp.int32))
        rest = noise._replace(uniform=noise.uniform[1:])
        return rounds.step(rest, replica, target, tuning._replace(shared=shared))

    def needs(target: Target) -> Needs:
        own = rounds.needs(target)
        return own._replace(uniform=own.uniform + 1)

    return replace(rounds, step=step, needs=needs)


@dataclass(frozen=True)
class MixtureIteration(Iteration):
    def candidates(self) -> list[Move]:
        jumps = repeated([JUMP], MOST_JUMPS, lambda tuning: tuning.shared.jumps)
        return [_reals.TOGETHER, jumps, INSERTION]

    def moves(self, target: Target, shared: object) -> list[Move]:
        each = for_each_group([move for move in OF_ONE_GROUP if move.applies(target, shared)])
        plain = _at_plain_rate([each, _reals.GIVEN_SHARES, _reals.TRADES])
        return [*super().moves(target, shared), plain]
