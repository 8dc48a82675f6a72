"""What models with one choice order share: their modes are told apart by that order alone."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from epljax.inference.models._choice_orders import find_basins, label_rows, most_visited, shortlist
from epljax.inference.models._model import Found, Model, find_mode
from epljax.inference.warmup._chains import cold_position, spread_among
from epljax.inference.warmup._runner import Runner
from epljax.model._mode import Laplace
from epljax.model._permutations import compose, invert, library, take, tidying
from epljax.model._prior import listed_orders
from epljax.runtime._task import Job, joined, select
from epljax.sampling._engine import State, Trace
from epljax.sampling._modes import Frame, ModeTable
from epljax.sampling._tuning import SharedTuning

# Noise is drawn for this many far moves in every iteration, however few are made.
MOST_FAR_MOVES = 6
# Chains that are slow to agree get this many more of them.
_MORE_FAR_MOVES = 3


class Landmarks(NamedTuple):
    """What tells each mode from the others."""

    choice_order: Int[Array, "mode M"]  # tidy
    stage: Int[Array, "mode M"]  # its inverse
    line: Int[Array, "mode D"] | None = None


@dataclass(frozen=True, kw_only=True)
class SingleOrderModel(Model):
    """A position belongs to the mode whose choice order is nearest to its own."""

    def tidy(self, choice_order: Any) -> Any:
        """One order to stand for all those that differ only in ranks that are alike."""
        if self.alike is None:
            return choice_order
        choice_order = choice_order.astype(np.int32)
        return compose(tidying(choice_order, self.alike), choice_order)

    def line_up(self, positions: Any) -> tuple[Landmarks, Any]:
        order = self.tidy(positions.choice_order)
        return Landmarks(order, invert(order)), None

    def basins(self, modes: Laplace) -> Any:
        is_mode = library(modes.log_mass).isfinite(modes.log_mass)
        return find_basins(self.tidy(modes.position.choice_order), is_mode)

    def frame(self, modes: ModeTable, position: Any) -> Frame:
        """The first mode at the least Spearman distance."""
        if len(modes.mean) == 1:
            return self._frame_at(modes, jnp.int32(0), position)
        stage = invert(self.tidy(position.choice_order))
        distance = jnp.sum((modes.landmarks.stage - stage) ** 2, axis=1)
        index = jnp.arange(len(distance), dtype=jnp.int32)
        nearest = jnp.where(distance == distance.min(), index, index[-1]).min()
        return self._frame_at(modes, nearest, position)

    def _frame_at(self, modes: ModeTable, mode: Array, position: Any) -> Frame:
        """How a position lines up with a mode. By default the reals keep their own order."""
        return Frame(mode, None)

    def carry_orders(
        self, modes: ModeTable, position: Any, here: Frame, there: Array, uniform: Array
    ) -> tuple[Any, Frame, Array]:
        """Give the new mode's order the same shuffle of the stages, or else of the ranks."""
        old_stage = take(modes.landmarks.stage, here.mode)
        new_order = take(modes.landmarks.choice_order, there)
        tidy = self.tidy(position.choice_order)
        order = jnp.where(
            uniform < 0.5,
            take(new_order, take(old_stage, tidy)),
            take(tidy, take(old_stage, new_order)),
        )
        is_allowed = jnp.array(True)
        if self.alike is not None:
            # Ranks that are alike keep their arrangement.
            is_allowed = (self.tidy(order) == order).all()
            order = take(take(position.choice_order, invert(tidy)), order)
        moved = position.with_choice_order(order)
        return moved, self._frame_at(modes, there, moved), is_allowed

    def plan_moves(self, tuning: SharedTuning, modes: Laplace) -> SharedTuning:
        return tuning

    def intensify(self, tuning: SharedTuning, time: float) -> SharedTuning:
        far_moves = np.minimum(tuning.far_moves + _MORE_FAR_MOVES, MOST_FAR_MOVES)
        return tuning._replace(far_moves=far_moves)

    def label_modes(self, positions: Any) -> Any:
        """A label for each position, which is the same for those that lead to the same mode."""
        return label_rows(self.tidy(positions.choice_order))

    def find_modes(self, runner: Runner, starts: Any) -> Job[Laplace]:
        """Laplace's approximation given the permutations of each start."""
        beta = np.ones(len(starts.choice_order))
        same = self.label_modes(starts)
        return (yield from runner.map(find_mode, self, (starts, beta), True, same=same))

    def shortlist_modes(self, *modes: Laplace) -> Laplace:
        """The `mode_count` modes that are most worth keeping, out of several lists."""
        pooled = joined(*modes)
        return shortlist(pooled, self.tidy(pooled.position.choice_order), self.mode_count)

    def starts_at(self, orders: Any) -> Any:
        """The typical position, with each of these choice orders."""
        one = jax.tree.map(lambda values: values[None], self.typical_position())
        return select(one, np.zeros(len(orders), int)).with_choice_order(orders)

    def search_by_listing(self, runner: Runner, key: Any, chains: int) -> Job[Found]:
        """Weigh every choice order that the prior allows."""
        modes = yield from self.find_modes(runner, self.starts_at(listed_orders(self.prior)))
        starts = select(modes.position, spread_among(modes.log_mass, key, chains))
        return Found(self.shortlist_modes(modes), starts)

    @property
    def visits_weighed(self) -> int:
        """How many of the choice orders that the chains visited are weighed in a revision."""
        return self.mode_count

    def add_visited_modes(
        self, runner: Runner, modes: Laplace, state: State, trace: Trace
    ) -> Job[Laplace]:
        """Weigh the choice orders that each chain visited most."""
        if not self.order_is_free:
            return modes
        drawn = trace.position
        chain, draw = most_visited(
            self.tidy(drawn.choice_order), trace.log_likelihood, self.visits_weighed
        )
        # A draw keeps no latent part of the prior, so that comes from its chain's last state.
        starts = select(cold_position(state), chain).with_reals(drawn.reals[chain, draw])
        starts = starts.with_choice_order(drawn.choice_order[chain, draw].astype(np.int32))
        return self.shortlist_modes(modes, (yield from self.find_modes(runner, starts)))
