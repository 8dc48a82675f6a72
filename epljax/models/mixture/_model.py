"""A mixture as a model for the engine: its density, its moves and its modes.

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
from jaxtyping import Array, Float

from epljax.engine._laplace import Laplace
from epljax.engine._model import Agreement, Leads, Model, Round
from epljax.likelihoods._interface import RowLikelihood
from epljax.maths._permutations import compose, invert, take
from epljax.maths._random import Key
from epljax.maths._trees import copies
from epljax.models.mixture import _modes, _search
from epljax.models.mixture._each_group import RENEW, for_each_group
from epljax.models.mixture._insertion import INSERTION
from epljax.models.mixture._labels import Outline, match_groups, outline
from epljax.models.mixture._likelihood import (
    mixture_value,
    mixture_value_and_gradient,
    rows_by_group,
)
from epljax.models.mixture._position import Groups, mixture_log_prior, relabel
from epljax.models.mixture._shares import GIVEN_SHARES, TRADES
from epljax.moves import _alike, _hmc, _jump, _rearrange, _ties
from epljax.moves._modes import Frame, ModeTable
from epljax.moves._move import Move, at_fallback_rate, repeated
from epljax.parameters._prior_arrays import over_all_items

_OF_ONE_GROUP = (RENEW, _rearrange.REARRANGE, _alike.SHUFFLE, _ties.PAIR_OFF, _ties.EXCHANGE)
_TOGETHER = replace(_hmc.LONGER_HMC, names=("worths and shares",))
_JUMPS = repeated([_jump.JUMP], 2)
# An iteration evaluates each group about this many times as often as a plain one does its own.
_EVALUATIONS = 2
# The work of each group's moves, whatever the data, in cells for each item.
_OVERHEAD = 100
# Each mode holds two D-by-D matrices, so there are fewer of them in many dimensions.
_FEWEST_MODES, _MOST_MODES, _ENTRIES_IN_ALL = 4, 24, 400_000
# A group is well determined if its log share is known this closely. If all are, the fallback
# moves are needed only now and then.
_WELL_DETERMINED, _SELDOM = 0.2, 0.125


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class MixtureModel(Model):
    """Pr(x) = Σ_g ω_g · EPL(x | λ_g, σ_g), with no memberships. Its position is `Groups`."""

    likelihood: RowLikelihood
    groups: int = field(metadata={"static": True})

    frame_depends_on_reals: ClassVar[bool] = True
    # A wide climb is many restarts already, and on large data each takes seconds.
    wide_agreement: ClassVar[Agreement | None] = Agreement(hits=3, least_starts=6, most_starts=24)

    @property
    def n_orders(self) -> int:
        return self.groups

    @property
    def n_reals(self) -> int:
        return self.groups * (self.n_items + 1)

    @property
    def cells(self) -> int:
        return _EVALUATIONS * self.groups * self.likelihood.cells + _OVERHEAD * self.n_reals

    def log_prior(self, position: Groups) -> Float[Array, ""]:
        return mixture_log_prior(self.prior, position)

    def log_likelihood(self, position: Groups) -> Float[Array, ""]:
        by_group = rows_by_group(self.likelihood, position)
        return mixture_value(self.likelihood, position.log_share, by_group)

    def log_likelihood_and_gradient(self, position: Groups) -> tuple[Array, Array]:
        return mixture_value_and_gradient(self.likelihood, position)

    def pinned(self, reals: Any) -> Any:
        """The first log worth of each group is 0, and so is the first log share."""
        starts = self.n_items * np.arange(self.groups + 1)
        return reals - reals[..., np.repeat(starts, [self.n_items] * self.groups + [self.groups])]

    def typical_position(self) -> Groups:
        order, mode = jnp.asarray(self.prior.table[0]), jnp.asarray(self.prior.mode)
        zero = jnp.zeros(self.n_items, self.dtype)
        return copies(Groups(zero[0], zero, order, mode), self.groups)

    def moves(self, thorough: bool) -> Sequence[Move]:
        """Slow chains get no other moves, but they get the fallback ones in every iteration."""
        of_each = for_each_group([move for move in _OF_ONE_GROUP if move.applies(self)])
        fallback = [of_each, GIVEN_SHARES, TRADES]
        return [_TOGETHER, _JUMPS, INSERTION, at_fallback_rate(fallback, 1)]

    def fallback_rate(self, table: ModeTable) -> Float[Array, ""]:
        of_shares = table.root[0, -self.groups :]
        variance = jnp.sum((of_shares - of_shares.mean(axis=0)) ** 2, axis=1)
        is_seldom = (variance.max() < _WELL_DETERMINED**2) & (not self.prior.latent_mode)
        if self.alike is not None:
            is_seldom &= (self.alike == np.arange(self.n_stages)).all()
        return jnp.where(is_seldom, _SELDOM, 1).astype(self.dtype)

    def search(self, key: Key, leads: Leads) -> Round:
        return _search.search(self, key, leads)

    def search_wider(self, key: Key) -> Round:
        return _search.search_wider(self, key)

    def shortlist(self, modes: Laplace) -> Laplace:
        return _modes.shortlist(self, modes)

    def survey(self, modes: Laplace) -> Laplace:
        return _modes.survey(self, modes)

    @property
    def mode_count(self) -> int:
        return int(np.clip(_ENTRIES_IN_ALL // self.n_reals**2, _FEWEST_MODES, _MOST_MODES))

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
