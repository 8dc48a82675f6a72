"""The paper's model: a worth for each item under a Gamma prior, and one choice order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from epljax.inference.models._annealing import anneal_further, search_by_annealing
from epljax.inference.models._choice_orders import label_rows
from epljax.inference.models._model import Found, Window, power_of_two
from epljax.inference.models._single_order import MOST_FAR_MOVES, Landmarks, SingleOrderModel
from epljax.inference.warmup._runner import ROUND, Runner
from epljax.model._mode import Laplace, find_worth_mode
from epljax.model._parameters import Parameters
from epljax.model._permutations import descending_order, library, take
from epljax.model._prior import item_shapes, log_prior, order_count
from epljax.runtime._task import Job
from epljax.sampling._engine import State, Trace
from epljax.sampling._modes import Frame, ModeTable
from epljax.sampling._move import Move, repeated
from epljax.sampling._tuning import SharedTuning
from epljax.sampling.moves import (
    _adjacent,
    _alike,
    _hmc,
    _jump,
    _rearrange,
    _seams,
    _stages,
    _stretch,
    _ties,
)

# Weighing this many choice orders costs about as much as annealing.
_MOST_LISTED = 720
# Each mode holds two K-by-K matrices, so there are fewer of them for many items.
_FEWEST_MODES, _MOST_MODES, _ITEMS_IN_ALL = 8, 32, 800
# Warm-up stops within a third of a standard deviation of a maximum.
_NEAR_ENOUGH = 0.1
# One task of Newton's method has about this many cells, and at most so many choice orders.
_CELLS_IN_A_TASK, _MOST_ORDERS_IN_A_TASK = 2**15, 128
# With more items than this, a trajectory may need more than two steps.
_MOST_FOR_TWO_STEPS = 50
# With more than this, a dense metric would cost more than the likelihood. It is diagonal.
_MOST_FOR_DENSE, _MOST_LEAPFROGS = 600, 64
_FAR_MOVES = _jump.JUMP, _rearrange.REARRANGE
_FAR_ONCE, _FAR_OFTEN = (repeated(_FAR_MOVES, most, "far_moves") for most in (1, MOST_FAR_MOVES))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class PlainModel(SingleOrderModel):
    """The Extended Plackett-Luce model. Its position is `Parameters`."""

    # For each pair of ranks, n times the chance that two rankings put the same item there. None
    # where rankings are far from complete: an item's worth then does not follow its rank.
    confusion: Float[Array, "K K"] | None
    chance_log_likelihood: Float[Array, ""]  # if all the worths are equal

    @property
    def n_reals(self) -> int:
        return self.n_items

    def log_prior(self, position: Parameters) -> Float[Array, ""]:
        return log_prior(self.prior, position)

    def log_likelihood_and_gradient(self, position: Parameters) -> tuple[Array, Array]:
        return self.likelihood.value_and_gradient(position.log_worth, position.choice_order)

    def typical_position(self) -> Parameters:
        xp = library(self.prior.table)
        return Parameters(xp.zeros(self.n_items), self.prior.table[0], self.prior.mode)

    def moves(self, thorough: bool) -> Sequence[Move]:
        """Only chains that are slow to agree pay for repeated far moves, seams and stretches."""
        return [
            _adjacent.EXACT,
            _stages.SWEEPS,
            _hmc.HMC if self.n_items <= _MOST_FOR_TWO_STEPS else _hmc.LONGER_HMC,
            _adjacent.BY_STAND_IN,
            _alike.SHUFFLE,
            _FAR_OFTEN if thorough else _FAR_ONCE,
            _seams.SEAMS if thorough else _seams.IDLE,
            *([_stretch.STRETCH] if thorough else []),
            _ties.PAIR_OFF,
            _ties.EXCHANGE,
        ]

    @property
    def has_thorough_moves(self) -> bool:
        """With a fixed order, a stretch alone would seldom repay a second compilation."""
        return self.order_is_free

    @property
    def has_dense_metric(self) -> bool:
        return self.n_items <= _MOST_FOR_DENSE

    def intensify(self, tuning: SharedTuning, time: float) -> SharedTuning:
        """A diagonal metric misses the shifts of weakly linked items, which longer paths reach."""
        if not self.has_dense_metric:
            tuning = tuning._replace(leapfrogs=np.minimum(3 * tuning.leapfrogs, _MOST_LEAPFROGS))
        return super().intensify(tuning, time)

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
        if self.confusion is None:
            return Frame(mode, line)
        stage_at_mode = take(take(modes.landmarks.stage, mode), self.tidy(position.choice_order))
        return Frame(mode, take(line, stage_at_mode))

    def carry_prior_mode(self, old: Parameters, new: Parameters) -> Parameters:
        if not self.prior.latent_mode:
            return new
        return new._replace(prior_mode=_ties.carry_prior_mode(self.prior, old, new))

    def label_modes(self, positions: Parameters) -> Any:
        """With tied shapes, each prior mode has a mode of its own."""
        labels = super().label_modes(positions)
        return 3 * labels + label_rows(positions.prior_mode) if self.prior.latent_mode else labels

    def find_mode(self, start: Parameters, beta: Array, climbs: Array) -> Laplace:
        flattened = start.with_reals(start.log_worth * beta**0.25)
        shapes = item_shapes(self.prior, start)
        return find_worth_mode(
            self.likelihood,
            self.prior,
            flattened,
            shapes,
            beta=beta,
            n=self.n,
            tolerance=_NEAR_ENOUGH,
            dense=self.has_dense_metric,
        )

    @property
    def lists_orders(self) -> bool:
        """Whether the search weighs every choice order."""
        return order_count(self.prior) <= _MOST_LISTED and not self.prior.latent_mode

    @property
    def knows_every_mass(self) -> bool:
        return self.lists_orders

    @property
    def has_quick_search(self) -> bool:
        return self.lists_orders and order_count(self.prior) == self.points_at_once

    def search(self, runner: Runner, key: Any, chains: int) -> Job[Found]:
        if self.lists_orders:
            return self.search_by_listing(runner, key, chains)
        return search_by_annealing(runner, self, key, chains)

    def search_further(self, runner: Runner, key: Any, found: Found) -> Job[Found]:
        return anneal_further(runner, self, key, found, float(self.chance_log_likelihood))

    def drop_padding(self, trace: Trace) -> Trace:
        """Take out any filler, with its factor of the likelihood."""
        if not self.prior.fillers:
            return trace
        log_worth, order, _ = trace.position
        of_others = np.logaddexp.reduce(log_worth[..., 1:], axis=-1)
        log_share = -np.logaddexp(0, of_others - log_worth[..., 0])
        position = trace.position._replace(
            log_worth=log_worth[..., 1:] - of_others[..., None], choice_order=order[..., 1:] - 1
        )
        return Trace(position, trace.log_likelihood - self.n * log_share)

    def add_visited_modes(
        self, runner: Runner, modes: Laplace, state: State, trace: Trace
    ) -> Job[Laplace]:
        """Draws that have lost their filler get one back, with its typical worth."""
        log_worth, order, _ = trace.position
        if log_worth.shape[-1] < self.n_items:
            typical = np.log1p(self.n / self.prior.shape.sum())
            padded = trace.position._replace(
                log_worth=np.insert(log_worth, 0, typical, axis=-1),
                choice_order=np.insert(order + 1, 0, 0, axis=-1),
            )
            trace = trace._replace(position=padded)
        return super().add_visited_modes(runner, modes, state, trace)

    @property
    def windows(self) -> Sequence[Window]:
        """Where every mode is known, only the step size is left to learn."""
        if self.lists_orders:
            return [Window(ROUND, rebuilds_table=False)]
        return [Window(2 * min(self.round_length, 2 * ROUND), rebuilds_table=True)]

    @property
    def mode_count(self) -> int:
        affordable = np.clip(_ITEMS_IN_ALL // self.n_items, _FEWEST_MODES, _MOST_MODES)
        return min(int(affordable), order_count(self.prior))

    @property
    def widest_block(self) -> int:
        """As many as fill a vector register."""
        return 8

    @property
    def points_at_once(self) -> int:
        affordable = power_of_two(_CELLS_IN_A_TASK / self.mode_cells, 2, _MOST_ORDERS_IN_A_TASK)
        return min(affordable, order_count(self.prior))
