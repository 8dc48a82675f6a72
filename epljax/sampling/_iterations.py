"""The samplers of a single model, each as its list of moves."""

from dataclasses import dataclass

from jaxtyping import Array, Bool

from epljax.sampling import _swap
from epljax.sampling._engine import Iteration
from epljax.sampling._move import Move, repeated
from epljax.sampling._swap import Ladder
from epljax.sampling.moves import (
    _adjacent,
    _alike,
    _gibbs,
    _hmc,
    _jump,
    _proposals,
    _rearrange,
    _seams,
    _stages,
    _ties,
    _walk,
)

# Noise is drawn for this many far moves in every iteration, however few are made.
MOST_FAR_MOVES = 6


@dataclass(frozen=True)
class TunedIteration(Iteration):
    """The default sampler. The move at seams is a quarter of its code, so it comes when needed."""

    seams: bool = False

    def candidates(self) -> list[Move]:
        far = _jump.JUMP, _rearrange.REARRANGE
        return [
            # These two leave the log-likelihood stale, and HMC evaluates it anyway.
            _adjacent.EXACT,
            _stages.SWEEPS,
            _hmc.HMC,
            _adjacent.BY_STAND_IN,
            _alike.SHUFFLE,
            repeated(far, MOST_FAR_MOVES, lambda tuning: tuning.shared.far_moves),
            _seams.SEAMS if self.seams else _seams.IDLE,
            _ties.PAIR_OFF,
            _ties.EXCHANGE,
        ]


@dataclass(frozen=True)
class PaperIteration(Iteration):
    """The algorithm of the paper's section 3.4."""

    gibbs: bool
    most_repeats: int

    def candidates(self) -> list[Move]:
        order = _gibbs.GIBBS if self.gibbs else _proposals.proposals(self.most_repeats)
        return [_walk.WALK, order, _ties.PAIR_OFF, _walk.RESCALE]

    def pairs(self, uniform: Array, iteration: Array, ladder: Ladder) -> Bool[Array, " slot"]:
        return _swap.random_pair(uniform, ladder)
