"""What the samplers and the analyses may ask of a likelihood.

A likelihood is a frozen dataclass of arrays, registered as a pytree, so it is an argument of the
compiled program and data sets of one shape share it. Its methods are pure functions of one state:
log worths on any scale, and a choice order over M ≤ K ranks.

A subclass writes `value_and_gradient` by hand. The classes here make that the derivative of
`value` and of `rows`, so `jax.grad` costs no more than asking for the gradient outright. Second
derivatives are that gradient's own, in forward mode, which is how `jax.hessian` takes them. The
data, with their counts, are constants to every derivative.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial, wraps
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.maths._arithmetic import Arithmetic, varying_with
from epljax.maths._permutations import take
from epljax.maths._trees import map_in_pieces

# States go side by side until they have this many cells, which stay in the processor's cache.
_CELLS_AT_ONCE = 2**16
# By item. A `RowLikelihood` also takes them by (row, item), for the rows given and no padding.
LogWorth = Float[Array, "*row K"]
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

    # The further methods that it offers to the moves, of "by_rank", "stage_costs", "set_costs"
    # and "item_by_item".
    shortcuts: ClassVar[frozenset[str]] = frozenset()
    # The states that it takes best at once, if that does not follow from its cells.
    widest_block: ClassVar[int | None] = None

    @property
    @abstractmethod
    def n_items(self) -> int:
        """The number of items, K."""

    @property
    @abstractmethod
    def n_stages(self) -> int:
        """The length of a choice order, M, which is the size of the largest field."""

    @property
    @abstractmethod
    def cells(self) -> int:
        """The work of one value, in cells: one is a look-up, a sum and a logarithm."""

    @property
    def full_fields(self) -> bool:
        """Whether every row is known to fill all M ranks. It is static under `jit`."""
        return False

    @property
    def sums_completions(self) -> bool:
        """Whether some row has several completions, so that `by_rank` only stands in for it."""
        return False

    def value(self, log_worth: LogWorth, choice_order: Order) -> Scalar:
        """The log-likelihood of all the rankings, each as many times as it counts."""
        return _traced_once(_value)(self, varying_with(log_worth, self, choice_order), choice_order)

    def _value(self, log_worth: LogWorth, choice_order: Order) -> Scalar:
        """`value` where no derivative is wanted. The compiler drops the unused gradient."""
        return self.value_and_gradient(log_worth, choice_order)[0]

    @abstractmethod
    def value_and_gradient(
        self, log_worth: LogWorth, choice_order: Order
    ) -> tuple[Scalar, LogWorth]:
        """The log-likelihood, and its gradient in the log worths, in one pass."""

    @abstractmethod
    def curvature(self, log_worth: Float[Array, " K"], choice_order: Order) -> Float[Array, "K K"]:
        """A positive semi-definite estimate of minus the Hessian, whose rows sum to 0.

        It steers Newton's method and sets the metric, so an error costs time and nothing else.
        """

    def curvature_diagonal(
        self, log_worth: Float[Array, " K"], choice_order: Order
    ) -> Float[Array, " K"]:
        """An estimate of that diagonal. Where fields are small, it makes no K × K table."""
        return jnp.diagonal(self.curvature(log_worth, choice_order))

    def under(self, orders: Int[Array, "state M"]) -> "UnderOrders":
        """The likelihood of many states at once, which have these choice orders."""
        return UnderOrders(self, orders)


@dataclass(frozen=True)
class UnderOrders:
    """A likelihood with a choice order for each of many states, which lie along the last axis.

    A likelihood that is quicker with whole vectors of states has a subclass of its own.
    """

    likelihood: Likelihood
    orders: Int[Array, "state M"]

    def at(self, index: Int[Array, " chosen"]) -> "UnderOrders":
        """That of the states chosen."""
        return replace(self, orders=take(self.orders, index))

    def values(self, log_worth: Float[Array, "K state"]) -> Float[Array, " state"]:
        """Each state's log-likelihood."""
        return self._for_each(self.likelihood.value, log_worth)

    def slopes(self, log_worth: Float[Array, "K state"]) -> tuple[Array, Float[Array, "K state"]]:
        """Each state's log-likelihood and gradient."""
        return self._for_each(self.likelihood.value_and_gradient, log_worth)

    def curvatures(self, log_worth: Array, *, dense: bool) -> Float[Array, "K *K state"]:
        """Each state's curvature, or only its diagonal."""
        own = self.likelihood
        return self._for_each(own.curvature if dense else own.curvature_diagonal, log_worth)

    def _for_each(self, method: Callable[[Array, Array], Any], log_worth: Array) -> Any:
        at_once = _CELLS_AT_ONCE // self.likelihood.cells
        found = map_in_pieces(lambda state: method(*state), (log_worth.T, self.orders), at_once)
        return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), found)


class RowLikelihood(Likelihood):
    """A likelihood that is a weighted sum over rankings: those given, in order, then padding.

    Each row may have log worths of its own, in every method but `curvature`. A gradient has the
    shape of the log worths. Those of a row's absent items are ignored, even if they are NaN.
    """

    shortcuts = frozenset({"by_rank"})
    count: Float[Array, " row"]

    def rows(self, log_worth: LogWorth, choice_order: Order) -> Float[Array, " row"]:
        """Each row's log-probability. That of padding is finite, and must be given no weight."""
        return _traced_once(_rows)(self, varying_with(log_worth, self, choice_order), choice_order)

    @abstractmethod
    def _rows(self, log_worth: LogWorth, choice_order: Order) -> Float[Array, " row"]:
        """`rows` where no derivative is wanted."""

    def _value(self, log_worth: LogWorth, choice_order: Order) -> Scalar:
        return jnp.sum(self._rows(log_worth, choice_order) * self.count)

    @abstractmethod
    def value_and_gradient(
        self, log_worth: LogWorth, choice_order: Order, count: Float[Array, " row"] | None = None
    ) -> tuple[Scalar, LogWorth]:
        """With `count` in place of the rows' own, if it is given. It may differ between states."""

    @abstractmethod
    def by_rank(self, log_worth: LogWorth) -> ByRank:
        """The rows, in their own order, with each group's items replaced by their mean worth."""

    def _padded(self, log_worth: Float[Array, "*state given K"]) -> Float[Array, "*state row K"]:
        """Log worths by row, with zeros for the padding."""
        padding = len(self.count) - log_worth.shape[-2]
        return jnp.pad(log_worth, [(0, 0)] * (log_worth.ndim - 2) + [(0, padding), (0, 0)])


# This also makes JAX's arrays of NumPy's, which a custom derivative under `vmap` cannot take.
_traced_once = cache(partial(jax.jit, inline=True))


@jax.custom_jvp
def _value(data: Likelihood, log_worth: LogWorth, choice_order: Order) -> Scalar:
    return data._value(log_worth, choice_order)


@_value.defjvp
def _value_and_change(arguments: tuple, changes: tuple) -> tuple[Scalar, Scalar]:
    data, log_worth, choice_order = arguments
    value, gradient = data.value_and_gradient(log_worth, choice_order)
    return value, jnp.sum(gradient * changes[1]).astype(value.dtype)


@jax.custom_vjp
def _rows(data: RowLikelihood, log_worth: LogWorth, choice_order: Order) -> Array:
    return data._rows(log_worth, choice_order)


def _rows_forward(data: RowLikelihood, log_worth: LogWorth, choice_order: Order) -> tuple:
    return data._rows(log_worth, choice_order), (data, log_worth, choice_order)


def _rows_backward(arguments: tuple, weight: Float[Array, " row"]) -> tuple:
    """A weighted sum of the rows is the likelihood with those weights for its counts."""
    data, log_worth, choice_order = arguments
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        _, gradient = data.value_and_gradient(log_worth, choice_order, weight)
    return None, gradient.astype(log_worth.dtype), None


_rows.defvjp(_rows_forward, _rows_backward)


def for_one_state(batched: Method) -> Method:
    """Present a method of many states as a method of one, which `vmap` turns back.

    The body sees a leading axis of states on every argument and result, and so can lay the
    states' cells side by side in long contiguous vectors. The first argument is the log worths.
    """

    def of_one(data: Likelihood, *state: Array | None) -> object:
        many = jax.tree.map(lambda x: x[None], state)
        return jax.tree.map(lambda x: x[0], batched(data, *many))

    # `jit` keeps the body's constants inside. A `cond` under `vmap` would batch them, which fails.
    mappable = jax.custom_batching.custom_vmap(jax.jit(of_one))

    @mappable.def_vmap
    def of_many(size: int, mapped: list, data: Likelihood, *state: Array | None) -> tuple:
        def for_each_state(is_mapped: bool, x: Array) -> Array:
            return x if is_mapped else jnp.broadcast_to(x, (size, *x.shape))

        state = jax.tree.map(for_each_state, tuple(mapped[1:]), state)
        if any(jax.tree.leaves(mapped[0])):
            data_axes = jax.tree.map(lambda flag: 0 if flag else None, mapped[0])
            result = jax.vmap(of_one, (data_axes, *[0] * len(state)))(data, *state)
        else:
            result = batched(data, *state)
        return result, jax.tree.map(lambda _: True, result)

    # JAX cannot reverse a `custom_vmap`, so a derivative is taken of the plain function.
    differentiable = jax.custom_jvp(lambda *arguments: mappable(*arguments))
    differentiable.defjvp(lambda arguments, changes: jax.jvp(of_one, arguments, changes))

    @wraps(batched)
    def method(data: Likelihood, log_worth: Array, *others: Array | None) -> object:
        return differentiable(data, varying_with(log_worth, data, others), *others)

    return cast(Method, method)


def state_by_state(method: Method) -> Method:
    """A method of one state, of which `vmap` makes a loop on a CPU.

    That suits long look-ups, which XLA makes several times faster for one state at a time.
    """
    traced_once = jax.jit(method)

    def of_many(data: Likelihood, *states: Array) -> object:
        of_one = partial(traced_once, data)
        return jax.lax.platform_dependent(
            *states,
            cpu=lambda *x: jax.lax.map(lambda own: of_one(*own), x),
            default=jax.vmap(of_one),
        )

    return cast(Method, for_one_state(wraps(method)(of_many)))
