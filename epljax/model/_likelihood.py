"""The likelihood of a whole data set and its gradient, laid out for speed.

With W[j, i] the worth that ranking i picks at stage j, and S[j, i] = Σ_{m≥j} W[m, i],

    log L = Σ_i w_i Σ_j log(W[j, i] / S[j, i])
    ∂ log L / ∂θ_k = n − λ_k Σ_i w_i Σ_{j ≤ stage of k in i} 1 / S[j, i]

Callers see functions of one state. Their bodies have a leading axis of states, which `vmap` fills:
all cells then lie in one (stage, state, row) array, whose running sums add long contiguous vectors.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.model import _logarithm
from epljax.model._permutations import invert, take

# Up to here one triangular matrix product beats a loop of K additions: it does more work, but it
# has less overhead and compiles sooner.
_MOST_STAGES_BY_PRODUCT = 32
_MOST_ROWS_BY_PRODUCT = 192


class Arithmetic(NamedTuple):
    """How positive numbers are held: as they are, or as logarithms when their range is too wide."""

    from_log: Callable[[Array], Array]
    to_log: Callable[[Array], Array]
    to_linear: Callable[[Array], Array]
    add: Callable[[Array, Array], Array]
    multiply: Callable[[Array, Array], Array]
    divide: Callable[[Any, Array], Array]
    sum: Callable[..., Array]
    zero: float
    one: float


def _same(value: Array) -> Array:
    return value


LINEAR = Arithmetic(
    jnp.exp, _logarithm.log, _same, jnp.add, jnp.multiply, jnp.divide, jnp.sum, 0.0, 1.0
)
LOGARITHMIC = Arithmetic(
    _same, _same, jnp.exp, jnp.logaddexp, jnp.add, jnp.subtract, jax.nn.logsumexp, -jnp.inf, 0
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DataArrays:
    """Rankings as arrays, one column each. The last is padding: the commonest, with count 0."""

    item: Int[Array, "rank row"]
    rank: Int[Array, "item row"]
    count: Float[Array, " row"]
    logarithmic: bool = field(metadata={"static": True})

    @property
    def arithmetic(self) -> Arithmetic:
        return LOGARITHMIC if self.logarithmic else LINEAR


def centred_worth(data: DataArrays, log_worth: Float[Array, "*state K"]) -> Array:
    """Worths scaled so that the largest and the smallest are equally far from overflow."""
    middle = (log_worth.max(axis=-1, keepdims=True) + log_worth.min(axis=-1, keepdims=True)) / 2
    return data.arithmetic.from_log(log_worth - middle)


def _sums_by_product(cells: Array, reverse: bool) -> Array:
    triangle = np.tri(len(cells), dtype=cells.dtype)
    flat = cells.reshape(len(cells), -1)
    sums = jnp.matmul(triangle.T if reverse else triangle, flat, precision="highest")
    return sums.reshape(cells.shape)


def _sums_in_place(cells: Array, reverse: bool, add: Callable[[Array, Array], Array]) -> Array:
    """A loop over the stages. A scan would fill a second array of cells."""
    row = partial(jax.lax.dynamic_index_in_dim, allow_negative_indices=False)
    put = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)

    def step(done: Array, sums: Array) -> Array:
        here, last = (len(sums) - 1 - done, len(sums) - done) if reverse else (done, done - 1)
        return put(sums, add(row(sums, here), row(sums, last)), here)

    return jax.lax.fori_loop(1, len(cells), step, cells)


def running_sum(arithmetic: Arithmetic, cells: Array, *, reverse: bool) -> Array:
    """Cumulative sums along the first axis. Subtracting from a total instead would cancel."""
    by_product = partial(_sums_by_product, reverse=reverse)
    in_place = partial(_sums_in_place, reverse=reverse, add=arithmetic.add)
    if arithmetic is not LINEAR or len(cells) > _MOST_STAGES_BY_PRODUCT:
        return in_place(cells)
    if cells.shape[-1] <= _MOST_ROWS_BY_PRODUCT:
        return by_product(cells)
    # An accelerator would launch each step of the loop by itself.
    return jax.lax.platform_dependent(cells, cpu=in_place, default=by_product)


def _for_one_state(batched: Callable[..., Any]) -> Callable[..., Any]:
    """Present a function of many states as a function of one, which `vmap` turns back."""

    @jax.custom_batching.custom_vmap
    @wraps(batched)
    def single(data: DataArrays, log_worth: Array, choice_order: Array) -> Any:
        return jax.tree.map(lambda x: x[0], batched(data, log_worth[None], choice_order[None]))

    @single.def_vmap
    def rule(size: int, mapped: list[Any], data: DataArrays, *state: Array) -> tuple[Any, Any]:
        log_worth, choice_order = (jnp.broadcast_to(x, (size, x.shape[-1])) for x in state)
        if any(jax.tree.leaves(mapped[0])):
            data_axes = jax.tree.map(lambda flag: 0 if flag else None, mapped[0])
            each = jax.vmap(batched, (data_axes, 0, 0))
            result = each(data, log_worth[:, None], choice_order[:, None])
            result = jax.tree.map(lambda x: x[:, 0], result)
        else:
            result = batched(data, log_worth, choice_order)
        return result, jax.tree.map(lambda _: True, result)

    return single


def _remaining(data: DataArrays, worth: Array, choice_order: Array) -> Array:
    """S, by (stage, state, row)."""
    offset = worth.shape[1] * jnp.arange(worth.shape[0], dtype=jnp.int32)
    picked = take(worth.reshape(-1), take(data.item, choice_order.T) + offset[:, None])
    return running_sum(data.arithmetic, picked, reverse=True)


def _total(data: DataArrays, worth: Array, choice_order: Array, remaining: Array) -> Array:
    log = data.arithmetic.to_log
    # Every ranking picks each item once, so any one's W will do for all. The commonest one's keeps
    # the terms small, and so the rounding error.
    typical = jax.vmap(take)(log(worth), take(data.item[:, -1], choice_order)).T
    later = jnp.sum(typical[1:, :, None] - log(remaining[1:]), axis=0)
    # S[0] is the same in every row. This further use of `worth` also stops XLA from fusing its
    # exponential into the gather, where it would be taken once for every cell.
    first = typical[0] - log(data.arithmetic.sum(worth, axis=1))
    return jnp.sum((first[:, None] + later) * data.count, axis=-1)


@_for_one_state
def log_likelihood(
    data: DataArrays, log_worth: Float[Array, " K"], choice_order: Int[Array, " K"]
) -> Float[Array, ""]:
    worth = centred_worth(data, log_worth)
    return _total(data, worth, choice_order, _remaining(data, worth, choice_order))


@_for_one_state
def log_likelihood_and_gradient(
    data: DataArrays, log_worth: Float[Array, " K"], choice_order: Int[Array, " K"]
) -> tuple[Float[Array, ""], Float[Array, " K"]]:
    """The gradient takes no logarithm, and the compiler drops the value where it is not used."""
    arithmetic = data.arithmetic
    states, rows = log_worth.shape[0], data.count.shape[0]
    worth = centred_worth(data, log_worth)
    remaining = _remaining(data, worth, choice_order)
    exposure = running_sum(arithmetic, arithmetic.divide(arithmetic.one, remaining), reverse=False)

    line = jax.vmap(invert)(choice_order) * states + jnp.arange(states, dtype=jnp.int32)[:, None]
    index = take(line.T * rows, data.rank.T) + jnp.arange(rows, dtype=jnp.int32)[:, None, None]
    own = take(exposure.reshape(-1), index)
    expected = arithmetic.to_linear(arithmetic.multiply(worth.T, own))
    gradient = jnp.sum((1 - expected) * data.count[:, None, None], axis=0).T
    return _total(data, worth, choice_order, remaining), gradient
