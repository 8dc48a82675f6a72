"""What the moves may ask of a model: its posterior density, and how it sees its modes.

`engine._model.Model` adds the list of moves, and what warm-up needs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.likelihoods._interface import Likelihood
from epljax.moves._modes import Frame, ModeTable
from epljax.parameters._prior_arrays import PriorArrays

# The work that every move has, whatever the data, in cells for each item.
_OVERHEAD = 25


@dataclass(frozen=True, kw_only=True)
class Density(ABC):
    """A posterior, as a pytree of arrays. Its methods are pure functions of one position.

    It is an argument of every compiled program, so data sets of one shape share their programs.
    Its sizes read only the last axes of its arrays, since a batch adds a first one.
    """

    likelihood: Likelihood
    prior: PriorArrays
    n: Float[Array, ""]  # the weight of all the rankings
    exposure: Float[Array, " K"]  # the weight of the rankings that hold each item
    chance_log_likelihood: Float[Array, ""]  # if all the worths are equal
    # For each rank, the first one that no ranking tells apart from it. None if there are no such.
    alike: Int[Array, " M"] | None

    # Whether a move of the reals alone can bring a position nearer to another mode.
    frame_depends_on_reals: ClassVar[bool] = False

    @property
    def n_items(self) -> int:
        """K."""
        return self.likelihood.n_items

    @property
    def n_stages(self) -> int:
        """M, the length of a choice order."""
        return self.likelihood.n_stages

    @property
    def n_orders(self) -> int:
        """How many choice orders a position holds."""
        return 1

    @property
    @abstractmethod
    def n_reals(self) -> int:
        """D, the length of a position's `reals`."""

    @property
    def dtype(self) -> type[np.floating]:
        """The precision of all its arrays of reals."""
        return self.prior.q.dtype.type

    @property
    def cells(self) -> int:
        """The work of one replica's iteration, in units of one item of one ranking."""
        return self.likelihood.cells + _OVERHEAD * self.n_items

    @property
    def order_is_free(self) -> bool:
        """Whether the prior allows more than one choice order."""
        return self.prior.space != "fixed"

    @abstractmethod
    def log_prior(self, position: Any) -> Float[Array, ""]:
        """The log prior density of the reals and the permutations, up to a constant."""

    def log_worth(self, position: Any) -> Float[Array, "*row K"]:
        """The log worths at a position: by item, or by row and item."""
        return position.log_worth

    def log_likelihood(self, position: Any) -> Float[Array, ""]:
        """The log-likelihood of all the rankings."""
        return self.likelihood.value(self.log_worth(position), position.choice_order)

    def log_likelihood_and_gradient(self, position: Any) -> tuple[Array, Float[Array, " D"]]:
        """The log-likelihood, and its gradient in the reals."""

        def of_reals(reals: Array) -> Array:
            return self.log_likelihood(position.with_reals(reals))

        return jax.value_and_grad(of_reals)(position.reals)

    def pinned(self, reals: Any) -> Any:
        """The reals without any shift that the density ignores: one in each such set is then 0."""
        return reals

    @abstractmethod
    def frame(self, modes: ModeTable, position: Any) -> Frame:
        """The mode that a position is nearest to, and how the two line up."""

    @abstractmethod
    def carry_orders(
        self, modes: ModeTable, position: Any, here: Frame, there: Array, uniform: Array
    ) -> tuple[Any, Frame, Array]:
        """The first half of a jump: the permutations that are to mode `there` as these are `here`.

        Given the same `uniform` variate, the jump back must restore them.

        Returns:
            The position with those permutations and its old reals; the frame that it must have
            once its reals have moved too; and whether the jump may be made at all.
        """

    def carry_prior_mode(self, old: Any, new: Any) -> Any:
        """The end of a jump: `new`, with any latent part of the prior brought along from `old`."""
        return new
