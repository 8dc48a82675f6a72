"""A *position* is one value of all a model's unknowns: some reals, and some permutations.

Each kind of model has its own class of position. The sampler, the diagnostics and storage use only
what `Position` lists. Its methods work in NumPy or in JAX, and on any leading axes, so one object
can also hold all the draws of a fit.
"""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from epljax.maths._permutations import Values, invert

Leaf = TypeVar("Leaf", bound=jax.Array | np.ndarray)
# A stage whose standard deviation is below this is all but constant, and is not watched.
LEAST_STAGE_SPREAD = 0.02


class Watched(NamedTuple):
    """The quantities by which convergence is judged, beside the log-likelihood."""

    reals: Any  # (..., quantity)
    stages: Any  # (..., rank): when each rank is allocated. One that hardly varies is left out.


class Position(Protocol):
    """What every kind of position offers."""

    @property
    def choice_order(self) -> Any:
        """The rank that each stage allocates."""

    @property
    def reals(self) -> Any:
        """All the unconstrained reals, as one vector."""

    def with_reals(self, reals: Any) -> Self:
        """The same permutations, with other reals."""

    def with_choice_order(self, choice_order: Any) -> Self:
        """The same reals, with another choice order."""

    def with_prior_mode(self, prior_mode: Any) -> Self:
        """The same, with one prior mode for all, or with None in its place."""

    def normalised(self) -> Self:
        """The equivalent position in which worths, and shares, sum to 1. In JAX only."""

    def watched(self) -> Watched:
        """The quantities by which convergence is judged."""

    def watched_names(self, items: Sequence[str]) -> list[str]:
        """A name for each of those, the reals first."""


def stages(choice_order: Values) -> Values:
    """The stage at which each rank is allocated: `invert`, made quick for millions of draws."""
    if not isinstance(choice_order, np.ndarray):
        return invert(choice_order)
    size = choice_order.shape[-1]
    rows = choice_order.reshape(-1, size)
    if (rows == rows[:1]).all():
        return np.broadcast_to(invert(rows[0]).astype(rows.dtype), choice_order.shape)
    inverse = np.empty(rows.shape, rows.dtype)
    inverse[np.arange(len(rows))[:, None], rows] = np.arange(size, dtype=rows.dtype)
    return inverse.reshape(choice_order.shape)


def stage_names(choice_order: Values) -> list[str]:
    """The names of the watched stages."""
    return [f"stage of rank {rank + 1}" for rank in range(choice_order.shape[-1])]


class Parameters(NamedTuple, Generic[Leaf]):
    """The position of the plain model, in which each item has a worth of its own."""

    log_worth: Leaf  # by item
    choice_order: Leaf  # by stage
    prior_mode: Leaf  # x̂, by rank, which moves only if the prior's shapes have ties

    @property
    def reals(self) -> Any:
        return self.log_worth

    def with_reals(self, reals: Any) -> "Parameters":
        return self._replace(log_worth=reals)

    def with_choice_order(self, choice_order: Any) -> "Parameters":
        return self._replace(choice_order=choice_order)

    def with_prior_mode(self, prior_mode: Any) -> "Parameters":
        if prior_mode is not None:
            prior_mode = jnp.broadcast_to(prior_mode, self.log_worth.shape)
        return self._replace(prior_mode=prior_mode)

    def centred(self) -> "Parameters":
        return self.with_reals(self.reals - self.reals.mean(axis=-1, keepdims=True))

    def normalised(self) -> "Parameters":
        return self.with_reals(jax.nn.log_softmax(self.log_worth))

    def watched(self) -> Watched:
        return Watched(self.log_worth, stages(self.choice_order))  # type: ignore[type-var]

    def watched_names(self, items: Sequence[str]) -> list[str]:
        worths = [f"log worth of {item}" for item in items]
        return worths + stage_names(self.choice_order)  # type: ignore[type-var]

    def axes(self) -> dict[str, tuple[str, ...]]:
        """The names of the axes of each field that is recorded."""
        return {"log_worth": ("item",), "choice_order": ("stage",)}
