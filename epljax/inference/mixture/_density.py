"""The posterior density of a mixture, and its moves.

The trajectory and the jumps lean on the table of modes, and are fast where the groups are well
determined. The *fallback* moves use no mode, and carry the chain where groups are small, empty or
alike. Warm-up sets how often they run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.inference.models._model import Model, power_of_two
from epljax.model._mixture import Groups, mixture_log_prior, relabel
from epljax.model._permutations import compose, invert, take
from epljax.model._prior import over_all_items
from epljax.model.likelihoods._interface import RowLikelihood
from epljax.model.likelihoods._mixture import (
    mixture_value,
    mixture_value_and_gradient,
    rows_by_group,
)
from epljax.sampling._modes import Frame, ModeTable
from epljax.sampling._move import Move, at_fallback_rate, repeated
from epljax.sampling.mixture._each_group import RENEW, for_each_group
from epljax.sampling.mixture._insertion import INSERTION
from epljax.sampling.mixture._labels import Outline, match_groups, outline
from epljax.sampling.mixture._shares import GIVEN_SHARES, TRADES
from epljax.sampling.moves import _alike, _hmc, _jump, _rearrange, _ties

# Noise is drawn for this many in every iteration, however few are made.
MOST_JUMPS, _MOST_FALLBACK_ROUNDS = 4, 3
_OF_ONE_GROUP = (RENEW, _rearrange.REARRANGE, _alike.SHUFFLE, _ties.PAIR_OFF, _ties.EXCHANGE)
_TOGETHER = replace(_hmc.LONGER_HMC, names=("worths and shares",))
_JUMPS = repeated([_jump.JUMP], MOST_JUMPS, "far_moves")
# An iteration evaluates each group about this many times as often as a plain one does its own.
_EVALUATIONS = 2
# The work of each group's moves, whatever the data, in cells for each item.
_OVERHEAD = 100
# Each mode holds two D-by-D matrices, so there are fewer of them in many dimensions.
_FEWEST_MODES, _MOST_MODES, _ENTRIES_IN_ALL = 4, 24, 400_000
# One task of the search has about this many cells, and at most so many points.
_CELLS_IN_A_TASK, _MOST_POINTS = 2**16, 16


@dataclass(frozen=True, kw_only=True)
class MixtureDensity(Model):
    """All of a mixture but its search, which `MixtureModel` adds. Its position is `Groups`."""

    likelihood: RowLikelihood
    groups: int = field(metadata={"static": True})
    # A sample of the rankings, towards which new groups lean; −1 beyond a ranking's field.
    examples: Int[Any, "example M"]

    frame_depends_on_reals: ClassVar[bool] = True
    can_be_tempered: ClassVar[bool] = False

    @property
    def n_orders(self) -> int:
        return self.groups

    @property
    def n_reals(self) -> int:
        return self.groups * (self.n_items + 1)

    @property
    def cells(self) -> int:
        return _EVALUATIONS * self.groups * self.likelihood.cells + _OVERHEAD * self.n_reals

    @property
    def evaluations(self) -> int:
        """With an allowance for the several iterations that an effective draw takes."""
        return 30 if self.order_is_free else 15

    @property
    def knows_every_mass(self) -> bool:
        """The search weighs the neighbours of each mode too."""
        return True

    @property
    def mode_count(self) -> int:
        return int(np.clip(_ENTRIES_IN_ALL // self.n_reals**2, _FEWEST_MODES, _MOST_MODES))

    @property
    def points_at_once(self) -> int:
        affordable = _CELLS_IN_A_TASK / (self.groups * self.likelihood.cells)
        return power_of_two(affordable, 1, _MOST_POINTS)

    def log_prior(self, position: Groups) -> Float[Array, ""]:
        return mixture_log_prior(self.prior, position)

    def log_likelihood(self, position: Groups) -> Float[Array, ""]:
        by_group = rows_by_group(self.likelihood, position)
        return mixture_value(self.likelihood, position.log_share, by_group)

    def log_likelihood_and_gradient(self, position: Groups) -> tuple[Array, Array]:
        return mixture_value_and_gradient(self.likelihood, position)

    def typical_position(self) -> Groups:
        shape = self.groups, 1
        order, mode = np.tile(self.prior.table[0], shape), np.tile(self.prior.mode, shape)
        return Groups(np.zeros(self.groups), np.zeros(mode.shape), order, mode)

    def moves(self, thorough: bool) -> Sequence[Move]:
        of_each = for_each_group([move for move in _OF_ONE_GROUP if move.applies(self)])
        fallback = at_fallback_rate([of_each, GIVEN_SHARES, TRADES], _MOST_FALLBACK_ROUNDS)
        return [_TOGETHER, _JUMPS, INSERTION, fallback]

    def line_up(self, positions: Groups) -> tuple[Outline, None]:
        return outline(positions, self.alike), None

    def frame(self, modes: ModeTable, position: Groups) -> Frame:
        """The line puts each of the position's groups in the place of the one it is most like."""
        return _frame(modes.landmarks, position, self.alike)

    def carry_orders(
        self, modes: ModeTable, position: Groups, here: Frame, there: Array, uniform: Array
    ) -> tuple[Groups, Frame, Array]:
        """Each group keeps its label, and its shuffle of the ranks."""
        assert here.line is not None
        labels = invert(here.line[-self.groups :] - self.groups * self.n_items)
        old, new = (take(take(modes.landmarks.stage, mode), labels) for mode in (here.mode, there))
        orders = compose(position.choice_order, compose(old, invert(new)))
        return position.with_choice_order(orders), Frame(there, here.line), jnp.array(True)

    def carry_prior_mode(self, old: Groups, new: Groups) -> Groups:
        if not self.prior.latent_mode:
            return new
        ends = [
            end.members.with_choice_order(over_all_items(end.choice_order, self.n_items))
            for end in (old, new)
        ]
        carried = jax.vmap(_ties.carry_prior_mode, (None, 0, 0))(self.prior, *ends)
        return new._replace(prior_mode=carried)


@jax.jit  # An iteration needs it four times, and so traces it once.
def _frame(landmarks: Outline, position: Groups, alike: Any) -> Frame:
    labels, distance = match_groups(outline(position, alike), landmarks)
    nearest = jnp.argmin(distance).astype(jnp.int32)
    places = position.with_reals(jnp.arange(len(position.reals), dtype=jnp.int32))
    return Frame(nearest, relabel(places, invert(labels[nearest])).reals)
