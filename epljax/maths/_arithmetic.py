"""Sums of worths that neither overflow nor cancel."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from epljax.maths import _logarithm

# Up to here one triangular matrix product beats a loop of K additions: it does more work, but it
# has less overhead and compiles sooner.
_MOST_STAGES_BY_PRODUCT, _MOST_STAGES_ON_AN_ACCELERATOR = 32, 256
_MOST_ROWS_BY_PRODUCT = 192

Tree = TypeVar("Tree")


class Arithmetic(NamedTuple):
    """How positive numbers are held: as they are, or as logarithms when their range is too wide."""

    from_log: Callable[[Array], Array]
    to_log: Callable[[Array], Array]
    to_linear: Callable[[Array], Array]
    add: Callable[[Array, Array], Array]
    multiply: Callable[[Array, Array], Array]
    divide: Callable[[Array | float, Array], Array]
    sum: Callable[..., Array]
    log_ratios: Callable[[Array, Array], Array]  # summed along the first axis
    zero: float
    one: float

    def centred(self, log_worth: Float[Array, "*state K"]) -> Array:
        """Worths scaled so that the largest and the smallest are equally far from overflow."""
        ends = log_worth.max(axis=-1, keepdims=True) + log_worth.min(axis=-1, keepdims=True)
        return self.from_log(log_worth - ends / 2)


class Precision(NamedTuple):
    """The float type, and whether worths are held as logarithms."""

    dtype: type[np.floating]
    logarithmic: bool = False


def _same(value: Array) -> Array:
    return value


def _summed_differences(above: Array, below: Array) -> Array:
    return jnp.sum(above - below, axis=0)


@jax.custom_jvp
def _log_add(first: Array, second: Array) -> Array:
    """`jnp.logaddexp`, with a derivative that is 0, and not NaN, where both terms are 0."""
    return jnp.logaddexp(first, second)


@_log_add.defjvp
def _log_add_and_change(terms: tuple, changes: tuple) -> tuple[Array, Array]:
    total = _log_add(*terms)
    return total, _share(terms[0], total) * changes[0] + _share(terms[1], total) * changes[1]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _log_sum(terms: Array, axis: int) -> Array:
    """`logsumexp`, with a derivative that is 0, and not NaN, where all the terms are 0."""
    return jax.nn.logsumexp(terms, axis=axis)


@_log_sum.defjvp
def _log_sum_and_change(axis: int, terms: tuple, changes: tuple) -> tuple[Array, Array]:
    total = _log_sum(terms[0], axis)
    return total, jnp.sum(_share(terms[0], jnp.expand_dims(total, axis)) * changes[0], axis=axis)


def _share(log_term: Array, log_total: Array) -> Array:
    return jnp.exp(log_term - jnp.where(log_total == -jnp.inf, 0, log_total))


LINEAR = Arithmetic(
    from_log=jnp.exp,
    to_log=_logarithm.log,
    to_linear=_same,
    add=jnp.add,
    multiply=jnp.multiply,
    divide=jnp.divide,
    sum=jnp.sum,
    log_ratios=_logarithm.log_ratios,
    zero=0.0,
    one=1.0,
)
LOGARITHMIC = Arithmetic(
    from_log=_same,
    to_log=_same,
    to_linear=jnp.exp,
    add=_log_add,
    multiply=jnp.add,
    divide=jnp.subtract,
    sum=_log_sum,
    log_ratios=_summed_differences,
    zero=-jnp.inf,
    one=0,
)


def varying_with(values: Tree, *others: object) -> Tree:
    """The same values, marked as differing between devices wherever any of `others` does.

    Inside `shard_map` that is part of an array's type, which a loop's state must keep from its
    start, and a gradient must share with its argument. Anywhere else this does nothing.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return values
    never = jnp.array(False)
    for other in jax.tree.leaves(others):
        never |= jnp.zeros_like(other, bool, shape=())
    return jax.tree.map(lambda x: jnp.where(never, x, x), values)


def sums_of_members(
    arithmetic: Arithmetic, member: Bool[np.ndarray, "set term"], values: Float[Array, "term ..."]
) -> Float[Array, "set ..."]:
    """For each set, the sum of its members' values: a product with a 0/1 matrix."""
    if arithmetic is LINEAR:
        return jnp.tensordot(member.astype(values.dtype), values, axes=1, precision="highest")
    holds = member.reshape(*member.shape, *[1] * (values.ndim - 1))
    return arithmetic.sum(jnp.where(holds, values, arithmetic.zero), axis=1)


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
    if arithmetic is not LINEAR or len(cells) > _MOST_STAGES_ON_AN_ACCELERATOR:
        return in_place(cells)
    if len(cells) <= _MOST_STAGES_BY_PRODUCT and cells.shape[-1] <= _MOST_ROWS_BY_PRODUCT:
        return by_product(cells)
    # An accelerator would launch each step of the loop by itself.
    return jax.lax.platform_dependent(cells, cpu=in_place, default=by_product)
