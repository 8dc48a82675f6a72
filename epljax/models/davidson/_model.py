"""Davidson's model: the plain model's worths and prior, and a tie parameter ν.

The choice order is fixed and the log density is concave, so there is one mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.engine._laplace import Laplace, laplace
from epljax.engine._model import Leads, Round
from epljax.likelihoods._interface import UnderOrders
from epljax.maths._random import Key
from epljax.maths._trees import copies
from epljax.models._single_order import SingleOrderModel
from epljax.models.davidson._position import TIE_SCALE, TiedParameters, tie_log_prior
from epljax.models.plain._model import MOST_FOR_DENSE
from epljax.models.plain._newton import find_worths
from epljax.moves._hmc import LONGER_HMC
from epljax.moves._move import Move
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import item_shapes, worth_log_density

# The worths and ν are all but independent, so the best of each is found in turn a few times.
_ROUNDS = 4


@dataclass(frozen=True)
class _GivenTie(UnderOrders):
    """The likelihood of the log worths alone, for one state."""

    log_tie: Float[Array, ""]

    def _with_tie(self, log_worth: Array) -> Array:
        return jnp.vstack([log_worth, self.log_tie])

    def slopes(self, log_worth: Array) -> tuple[Array, Array]:
        value, gradient = super().slopes(self._with_tie(log_worth))
        return value, gradient[:-1]

    def curvatures(self, log_worth: Array, *, dense: bool) -> Array:
        whole = super().curvatures(self._with_tie(log_worth), dense=dense)
        return whole[:-1, :-1] if dense else whole[:-1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class DavidsonModel(SingleOrderModel):
    """Its position is `TiedParameters`, and its likelihood is of their reals."""

    @property
    def n_reals(self) -> int:
        return self.n_items + 1

    @property
    def _shapes(self) -> Float[Array, " K"]:
        fixed = jnp.asarray(self.prior.table[0]), jnp.asarray(self.prior.mode)
        return item_shapes(self.prior, Parameters(fixed[1], *fixed))

    def log_prior(self, position: TiedParameters) -> Float[Array, ""]:
        of_worths = worth_log_density(self.prior, self._shapes, position.log_worth)
        return of_worths + tie_log_prior(position.log_tie)

    def log_worth(self, position: TiedParameters) -> Float[Array, " K+1"]:
        return position.reals

    def log_likelihood_and_gradient(self, position: TiedParameters) -> tuple[Array, Array]:
        return self.likelihood.value_and_gradient(position.reals, position.choice_order)

    def pinned(self, reals: Any) -> Any:
        return reals - reals[..., :1] * (np.arange(self.n_reals) < self.n_items)

    def typical_position(self) -> TiedParameters:
        zeros = jnp.zeros(self.n_reals, self.dtype)
        return TiedParameters(zeros[:-1], zeros[-1], jnp.asarray(self.prior.table[0]))

    def moves(self, thorough: bool) -> Sequence[Move]:
        return [LONGER_HMC]

    def _mode(self, beta: Array | float = 1.0) -> Laplace:
        """That of prior × likelihood^β, as a list of one."""
        likelihood, start, dense = self.likelihood, self.typical_position(), self.has_dense_metric
        order = start.choice_order

        def improve(now: TiedParameters, _: None) -> tuple[TiedParameters, Any]:
            slope = beta * likelihood.value_and_gradient(now.reals, order)[1][-1]
            precision = beta * likelihood.curvature_diagonal(now.reals, order)[-1] + TIE_SCALE**-2
            log_tie = now.log_tie + jnp.clip(
                (slope - now.log_tie / TIE_SCALE**2) / precision, -2, 2
            )
            under, shapes = _GivenTie(likelihood, order[None], log_tie), self._shapes[:, None]
            found = find_worths(self, under, shapes, now.log_worth[:, None], beta=beta, dense=dense)
            now = now._replace(log_worth=found.log_worth[:, 0], log_tie=log_tie).normalised()
            return now, (found.precision[..., 0], found.log_density)

        mode, (of_worths, heights) = jax.lax.scan(improve, start, length=_ROUNDS)
        if dense:
            whole = beta * likelihood.curvature(mode.reals, order)
            precision = whole.at[:-1, :-1].set(of_worths[-1]).at[-1, -1].add(TIE_SCALE**-2)
        else:
            of_tie = beta * likelihood.curvature_diagonal(mode.reals, order)[-1]
            precision = jnp.append(of_worths[-1], of_tie + TIE_SCALE**-2)
        height = heights[-1] + tie_log_prior(mode.log_tie)
        return laplace(copies(mode, 1), precision[None], height, jnp.zeros_like(height))

    def search(self, key: Key, leads: Leads) -> Round:
        return Round(self._mode(), jnp.zeros(0, self.dtype))

    def tempered_precision(self, position: TiedParameters, beta: Array) -> Array:
        return jax.lax.map(lambda own: self._mode(own).precision[0], beta)

    @property
    def lists_modes(self) -> bool:
        return True

    @property
    def mode_count(self) -> int:
        return 1

    @property
    def windows(self) -> int:
        """One learns the step, and one the length of the trajectory."""
        return 2

    @property
    def window(self) -> int:
        return super().window // self.windows

    @property
    def has_dense_metric(self) -> bool:
        return self.n_items <= MOST_FOR_DENSE

    @property
    def widest_block(self) -> int:
        return self.likelihood.widest_block or 1

    @property
    def most_chains(self) -> int:
        return 32
