"""A model whose log worths, and their prior, are functions that the user writes.

Nothing is known of the density of its reals, so warm-up learns the length of their trajectories. A
mode's covariance starts as Laplace's, and is then replaced by that of the region where the chains
are: with varying effects, the highest point of the density lies far from its mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.engine._laplace import Laplace
from epljax.engine._model import Leads, Round
from epljax.maths._random import Key
from epljax.models._single_order import SingleOrderModel
from epljax.models.custom import _curvature, _search
from epljax.models.custom._position import CustomPosition
from epljax.models.plain._model import MOST_LISTED, PlainModel
from epljax.moves import _adjacent, _alike, _hmc, _jump, _rearrange, _stages
from epljax.moves._move import Move, repeated
from epljax.parameters._prior_arrays import choice_order_log_prob, order_count

# Every choice order is weighed if there are this few, or if a step at each takes this many cells.
_FEW_ORDERS, _MOST_LISTED_CELLS = 24, 2**20
# Each mode holds two D-by-D matrices, so there are fewer of them in many dimensions.
_FEWEST_MODES, _MOST_MODES, _ENTRIES_IN_ALL = 4, 32, 400_000
# With more reals than this, a dense metric would cost more than the likelihood. It is diagonal.
_MOST_FOR_DENSE = 1_000
# An iteration is about so many times a plain one's work.
_TIMES_PLAIN = 3
_FAR_MOVES = _jump.JUMP, _rearrange.REORDER


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class CustomModel(SingleOrderModel):
    """The user's two functions are pytrees, and take the parameters by name."""

    worth_function: Any
    prior_function: Any
    start: CustomPosition
    # The plain model of the same data, whose modes start the search. A fixed order needs none.
    plain: PlainModel | None

    may_diverge: ClassVar[bool] = True

    @property
    def n_reals(self) -> int:
        return self.start.reals.shape[-1]

    @property
    def cells(self) -> int:
        return _TIMES_PLAIN * (super().cells + self.n_reals)

    def log_worth(self, position: CustomPosition) -> Float[Array, "*row K"]:
        return jnp.asarray(self.worth_function(position.parameters), self.dtype)

    def log_prior(self, position: CustomPosition) -> Float[Array, ""]:
        of_reals = jnp.asarray(self.prior_function(position.parameters), self.dtype)
        return of_reals + choice_order_log_prob(self.prior, position.choice_order)

    def typical_position(self) -> CustomPosition:
        return jax.tree.map(jnp.asarray, self.start)

    def moves(self, thorough: bool) -> Sequence[Move]:
        return [
            _adjacent.EXACT,
            _stages.SWEEPS,
            _hmc.CAREFUL_HMC,
            _adjacent.BY_STAND_IN,
            _alike.SHUFFLE,
            *([repeated(_FAR_MOVES, 4)] if thorough else _FAR_MOVES),
        ]

    @property
    def lists_modes(self) -> bool:
        affordable = np.clip(_MOST_LISTED_CELLS // self.cells, _FEW_ORDERS, MOST_LISTED)
        return self.prior.space == "table" or order_count(self.prior) <= affordable

    def search(self, key: Key, leads: Leads) -> Round:
        return _search.search(self, key, leads)

    def survey(self, modes: Laplace) -> Laplace:
        return self.shortlist(_curvature.approximate(self, modes))

    @property
    def mode_count(self) -> int:
        affordable = np.clip(_ENTRIES_IN_ALL // self.n_reals**2, _FEWEST_MODES, _MOST_MODES)
        return min(int(affordable), order_count(self.prior))

    @property
    def windows(self) -> int:
        """Two fit the covariance, and two more the trajectory to that."""
        return 4

    @property
    def refits(self) -> int:
        return 2

    def refit(self, modes: Laplace, draws: CustomPosition) -> Laplace:
        return _curvature.fit_to_draws(self, modes, draws)

    def tempered_precision(self, position: CustomPosition, beta: Array) -> Array:
        return _curvature.tempered_precision(self, position, beta)

    @property
    def widest_block(self) -> int:
        return self.likelihood.widest_block or super().widest_block

    @property
    def has_dense_metric(self) -> bool:
        return self.n_reals <= _MOST_FOR_DENSE
