"""The paper's model: a worth for each item under a Gamma prior, and one choice order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.engine._model import Agreement, Leads, Round
from epljax.maths._permutations import descending_order, take
from epljax.maths._random import Key
from epljax.maths._trees import copies
from epljax.models._single_order import Landmarks, SingleOrderModel
from epljax.models.plain import _climbs, _wide
from epljax.models.plain._listing import ListingKernel
from epljax.moves import (
    _adjacent,
    _alike,
    _hmc,
    _independent,
    _jump,
    _rearrange,
    _seams,
    _stages,
    _stretch,
    _ties,
)
from epljax.moves._modes import Frame, ModeTable
from epljax.moves._move import Move, one_of, repeated
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import PriorArrays, listed_orders, log_prior, order_count

# Weighing this many choice orders, which is all those of six items, costs less than climbing.
MOST_LISTED = 720
# Each mode holds two K-by-K matrices, so there are fewer of them for many items.
_FEWEST_MODES, _MOST_MODES, _ITEMS_IN_ALL = 8, 32, 800
# With more items than this, a trajectory may need more than two steps.
_MOST_FOR_TWO_STEPS = 50
# With more than this, a dense metric would cost more than the likelihood. It is diagonal.
MOST_FOR_DENSE = 600
# Independent jumps serve up to 6 items on any data, and up to 48 on enough. A smaller shape than
# this gives the worths tails that they would seldom reach.
_FEW_ITEMS, _MOST_FOR_JUMPS, _MOST_SKEW, _LEAST_SHAPE_FOR_JUMPS = 6, 48, 1.5, 0.3
_MANY_PICKS = 2_000
_CELLS_IN_THE_CACHE = 2**17
_FAR_MOVES = _jump.JUMP, _rearrange.REARRANGE
_FOR_SLOW_CHAINS = repeated(_FAR_MOVES, 4), _seams.SEAMS, _stretch.STRETCH


def has_few_orders(prior: PriorArrays) -> bool:
    """Whether to list them. No climb can move within a table, so one is listed however long."""
    return prior.space == "table" or order_count(prior) <= MOST_LISTED


def suits_listing(prior: PriorArrays, least_shape: float, picks: np.ndarray | None = None) -> bool:
    """Whether independent jumps are likely to be accepted, given how often each item is ranked.

    The log of a Gamma(c) variate is skewed, and each adds about 0.4 / c to the variance of the log
    ratio of the posterior to a normal.
    """
    size = prior.shape.shape[-1]
    if not has_few_orders(prior) or prior.latent_mode or least_shape < _LEAST_SHAPE_FOR_JUMPS:
        return False
    is_informed = picks is not None and np.sum(1 / (least_shape + picks)) <= _MOST_SKEW
    return bool(size <= _FEW_ITEMS or (size <= _MOST_FOR_JUMPS and is_informed))


def is_nearly_normal(prior: PriorArrays, picks: np.ndarray) -> bool:
    """Whether there are few items, each of which is ranked very often."""
    is_plain = not prior.latent_mode and prior.shape.shape[-1] <= _MOST_FOR_JUMPS
    return is_plain and bool(picks.min() >= _MANY_PICKS)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class PlainModel(SingleOrderModel):
    """The Extended Plackett-Luce model. Its position is `Parameters`."""

    # The weight of the rankings that put each item at each rank. None if the order is fixed.
    places: Float[Array, "M K"] | None
    # Whether rankings are complete or nearly so, so that an item's worth follows its rank's stage.
    follows_rank: bool = field(metadata={"static": True})
    # Whether the worths are near enough normal for independent jumps, and the orders are listed.
    suits_listing: bool = field(metadata={"static": True})

    # Whether they are so near it, given any order, that independent proposals beat trajectories.
    is_nearly_normal: bool = field(default=False, metadata={"static": True})

    # On the hardest data tried, a quarter of the wide climbs find the best mode.
    wide_agreement: ClassVar[Agreement | None] = Agreement(hits=4, least_starts=20, most_starts=128)

    @property
    def n_reals(self) -> int:
        return self.n_items

    def log_prior(self, position: Parameters) -> Float[Array, ""]:
        return log_prior(self.prior, position)

    def log_likelihood_and_gradient(self, position: Parameters) -> tuple[Array, Array]:
        return self.likelihood.value_and_gradient(position.log_worth, position.choice_order)

    def pinned(self, reals: Any) -> Any:
        return reals - reals[..., :1]

    def typical_position(self) -> Parameters:
        order, mode = jnp.asarray(self.prior.table[0]), jnp.asarray(self.prior.mode)
        return Parameters(jnp.zeros(self.n_items, self.dtype), order, mode)

    def moves(self, thorough: bool) -> Sequence[Move]:
        of_worths = _hmc.HMC if self.n_items <= _MOST_FOR_TWO_STEPS else _hmc.LONGER_HMC
        of_order = [_adjacent.BY_STAND_IN, *(_FOR_SLOW_CHAINS if thorough else _FAR_MOVES)]
        if self.is_nearly_normal and self.order_is_free and not thorough:
            # The order then seldom changes, so one likelihood an iteration is enough for it.
            of_worths = _independent.INDEPENDENT
            of_order = [one_of([move for move in of_order if move.applies(self)])]
        sweeps = _adjacent.EXACT, _stages.SWEEPS
        return [*sweeps, of_worths, *of_order, _alike.SHUFFLE, _ties.PAIR_OFF, _ties.EXCHANGE]

    @property
    def listing_kernel(self) -> ListingKernel | None:
        return ListingKernel() if self.suits_listing else None

    @property
    def lists_modes(self) -> bool:
        return has_few_orders(self.prior)

    def search(self, key: Key, leads: Leads) -> Round:
        if not self.lists_modes:
            return _climbs.search(self, key, leads)
        modes = _climbs.find_modes(
            self, self.starts_at(listed_orders(self.prior)), all_matter=False
        )
        return Round(modes, jnp.zeros(0, self.dtype))

    def search_wider(self, key: Key) -> Round:
        return _wide.search(self, key)

    @property
    def can_search_wider(self) -> bool:
        return not self.lists_modes and self.prior.space == "all" and self.has_dense_metric

    @property
    def mode_count(self) -> int:
        affordable = np.clip(_ITEMS_IN_ALL // self.n_items, _FEWEST_MODES, _MOST_MODES)
        return min(int(affordable), order_count(self.prior))

    def line_up(self, positions: Parameters) -> tuple[Landmarks, Any]:
        """A mode lists its worths from the largest down, so a jump carries like to like."""
        landmarks, _ = super().line_up(positions)
        has_line = self.order_is_free and self.has_dense_metric
        line = descending_order(positions.log_worth) if has_line else None
        return landmarks._replace(line=line), line

    def _frame_at(self, modes: ModeTable, mode: Array, position: Parameters) -> Frame:
        """Where worths follow ranks, an item takes the place in the line of its rank's stage."""
        if modes.landmarks.line is None:
            return Frame(mode, None)
        line = take(modes.landmarks.line, mode)
        if not self.follows_rank:
            return Frame(mode, line)
        stage_at_mode = take(take(modes.landmarks.stage, mode), self.tidy(position.choice_order))
        return Frame(mode, take(line, stage_at_mode))

    def carry_prior_mode(self, old: Parameters, new: Parameters) -> Parameters:
        if not self.prior.latent_mode:
            return new
        return new._replace(prior_mode=_ties.carry_prior_mode(self.prior, old, new))

    @property
    def windows(self) -> int:
        """Two steps of fixed length need only their size. A longer path must learn its length."""
        return 1 if self.n_items <= _MOST_FOR_TWO_STEPS else 2

    @property
    def window(self) -> int:
        """Many items have more chains, which share what they learn."""
        return super().window // self.windows

    def tempered_precision(self, position: Parameters, beta: Array) -> Array:
        starts = copies(position, len(beta))
        flattened = starts.with_reals(starts.log_worth * beta[:, None] ** 0.25)
        return _climbs.find_modes(self, flattened, beta=beta).precision

    @property
    def has_dense_metric(self) -> bool:
        return self.n_items <= MOST_FOR_DENSE

    @property
    def widest_block(self) -> int:
        """As many as fill a vector register, and stay in the processor's cache."""
        in_the_cache = int(np.clip(_CELLS_IN_THE_CACHE // self.likelihood.cells, 1, 8))
        return self.likelihood.widest_block or in_the_cache

    @property
    def most_chains(self) -> int:
        return 32
