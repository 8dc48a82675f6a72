"""The unknowns, as one pytree that traces, diagnostics and storage walk without naming fields."""

from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Leaf = TypeVar("Leaf", bound=jax.Array | np.ndarray)


class Named(Protocol):
    """A named tuple of real arrays, and of permutations as integers."""

    def _asdict(self) -> dict: ...


class Point(Named, Protocol):
    """A model's parameters."""

    def axes(self) -> dict[str, tuple[str, ...]]:
        """The names of the axes of each field that is recorded."""

    def recorded(self) -> Self:
        """What a trace keeps. The other fields are None."""

    def watched(self) -> Named:
        """The quantities by which convergence is judged."""


AnyPoint = TypeVar("AnyPoint", bound=Point)


class Parameters(NamedTuple, Generic[Leaf]):
    log_worth: Leaf  # by item
    choice_order: Leaf  # by stage
    prior_mode: Leaf  # x̂, by rank, which moves only if the prior's shapes have ties

    def axes(self) -> dict[str, tuple[str, ...]]:
        return {"log_worth": ("item",), "choice_order": ("stage",)}

    def recorded(self) -> "Parameters":
        kept: tuple = jax.nn.log_softmax(self.log_worth), jnp.int16(self.choice_order), None
        return Parameters(*kept)

    def watched(self) -> "Parameters":
        return self
