"""The two samplers: the default one, whose moves the model chooses, and the paper's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxtyping import Array

from epljax.sampling import _swap
from epljax.sampling._engine import Kernel
from epljax.sampling._move import Move
from epljax.sampling.moves import _gibbs, _proposals, _ties, _walk


@dataclass(frozen=True)
class TunedKernel(Kernel):
    """The default sampler. A `thorough` one adds moves, seldom needed and slow to compile."""

    thorough: bool = False

    def candidate_moves(self, model: Any) -> Sequence[Move]:
        return model.moves(self.thorough)


@dataclass(frozen=True)
class PaperKernel(Kernel):
    """The algorithm of the paper's section 3.4, for the plain model."""

    gibbs: bool
    most_repeats: int

    def candidate_moves(self, model: Any) -> Sequence[Move]:
        of_order = _gibbs.GIBBS if self.gibbs else _proposals.five_proposals(self.most_repeats)
        return [_walk.WALK, of_order, _ties.PAIR_OFF, _walk.RESCALE]

    def pairs_to_swap(self, uniform: Array, iteration: Array, temperatures: int) -> Array:
        return _swap.random_pair(uniform, temperatures)
