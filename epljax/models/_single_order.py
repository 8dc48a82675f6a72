"""What models with one choice order share: their modes are told apart by that order alone."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from epljax.engine._laplace import Laplace
from epljax.engine._model import Model
from epljax.maths._permutations import compose, invert, take, tidying
from epljax.maths._trees import copies
from epljax.models._choice_orders import find_basins, shortlist
from epljax.moves._modes import Frame, ModeTable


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

    def starts_at(self, orders: Int[Array, "start M"]) -> Any:
        """The typical position, with each of these choice orders."""
        return copies(self.typical_position(), len(orders)).with_choice_order(jnp.asarray(orders))

    def shortlist(self, modes: Laplace) -> Laplace:
        return shortlist(modes, self.tidy(modes.position.choice_order), self.mode_count)

    def line_up(self, positions: Any) -> tuple[Landmarks, Any]:
        order = self.tidy(positions.choice_order)
        return Landmarks(order, invert(order)), None

    def basins(self, modes: Laplace) -> Array | None:
        if self.lists_modes:
            return None
        return find_basins(self.tidy(modes.position.choice_order), jnp.isfinite(modes.log_mass))

    @property
    def can_be_tempered(self) -> bool:
        return True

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
