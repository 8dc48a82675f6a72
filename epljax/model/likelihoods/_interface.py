"""What the samplers and the analyses may ask of a likelihood.

A likelihood is a frozen dataclass of arrays, registered as a pytree, so it is an argument of the
compiled program and data sets of one shape share it. Its methods are pure functions of one state:
K log worths on any scale, and a choice order over M ≤ K ranks.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.model._arithmetic import Arithmetic

LogWorth = Float[Array, " K"]
Order = Int[Array, " M"]
Scalar = Float[Array, ""]
Method = TypeVar("Method", bound=Callable[..., object])


class ByRank(NamedTuple):
    """Each row as the worth at each of its ranks, for moves that work on the picks themselves."""

    worth: Float[Array, "rank row"]  # as the arithmetic holds it; its zero beyond a row's field
    weight: Float[Array, " row"]  # the last row is padding, with count 0
    arithmetic: Arithmetic


class Likelihood(ABC):
    """The log-likelihood of a whole data set."""

    @property
    @abstractmethod
    def n_items(self) -> int:
        """K."""

    @property
    @abstractmethod
    def n_stages(self) -> int:
        """M, the largest field."""

    @property
    @abstractmethod
    def cells(self) -> int:
        """The work of one value, in cells: one is a look-up, a sum and a logarithm."""

    @abstractmethod
    def value(self, log_worth: LogWorth, choice_order: Order) -> Scalar:
        """The total."""

    @abstractmethod
    def value_and_gradient(
        self, log_worth: LogWorth, choice_order: Order
    ) -> tuple[Scalar, LogWorth]:
        """The total, and its gradient in the log worths."""

    @abstractmethod
    def curvature(self, log_worth: LogWorth, choice_order: Order) -> Float[Array, "K K"]:
        """A positive semi-definite estimate of minus the Hessian, whose rows sum to 0.

        It steers Newton's method and sets the metric, so an error costs time and nothing else.
        """


class RowLikelihood(Likelihood):
    """A likelihood that is a weighted sum over rankings: those given, in order, then padding."""

    count: Float[Array, " row"]

    @abstractmethod
    def rows(self, log_worth: LogWorth, choice_order: Order) -> Float[Array, " row"]:
        """Each row's log-probability, which is finite for padding too."""

    @abstractmethod
    def value_and_gradient(
        self, log_worth: LogWorth, choice_order: Order, count: Float[Array, " row"] | None = None
    ) -> tuple[Scalar, LogWorth]:
        """With `count` in place of the rows' own, if it is given. It may differ between states."""

    @abstractmethod
    def by_rank(self, log_worth: LogWorth) -> ByRank:
        """The rows, in their own order, with each group's items replaced by their mean worth."""

    @property
    @abstractmethod
    def sums_completions(self) -> bool:
        """Whether some row has several completions, so that `by_rank` only stands in for it."""


def for_one_state(batched: Method) -> Method:
    """Present a method of many states as a method of one, which `vmap` turns back.

    The body sees a leading axis of states on every argument and result, and so can lay the
    states' cells side by side in long contiguous vectors.
    """

    def of_one(data: Likelihood, *state: Array | None) -> object:
        many = jax.tree.map(lambda x: x[None], state)
        return jax.tree.map(lambda x: x[0], batched(data, *many))

    single = jax.custom_batching.custom_vmap(of_one)

    @single.def_vmap
    def rule(size: int, mapped: list, data: Likelihood, *state: Array | None) -> tuple:
        state = jax.tree.map(lambda x: jnp.broadcast_to(x, (size, x.shape[-1])), state)
        if any(jax.tree.leaves(mapped[0])):
            data_axes = jax.tree.map(lambda flag: 0 if flag else None, mapped[0])
            result = jax.vmap(of_one, (data_axes, *[0] * len(state)))(data, *state)
        else:
            result = batched(data, *state)
        return result, jax.tree.map(lambda _: True, result)

    return cast(Method, wraps(batched)(lambda *arguments: single(*arguments)))
