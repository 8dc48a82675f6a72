"""Factorisations of many matrices at once.

jaxlib 0.10 shares a large batch of matrices among XLA's threads, and waits for them from one of
those threads. As many programs at once as there are threads then wait for ever. So on a CPU a batch
goes in pieces that are too small to be shared.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from epljax.maths._vectors import total

# The cubes of the sides of the matrices in one piece add up to no more than this.
_MOST_WORK = 4_000
# Up to this side, elimination on all the matrices side by side beats a call of LAPACK for
# each.
_SMALL = 48
# The rounding error of a matrix's diagonal, in units of its last digit.
_ROUNDING = 8


def _in_pieces(function: Callable[..., Any], *arguments: Array) -> Any:
    """`function` of one square matrix and any other arrays, for each along their first axis."""

    @jax.custom_batching.custom_vmap
    def of_stack(*stack: Array) -> Any:
        count, side = stack[0].shape[:2]
        at_once = max(1, _MOST_WORK // side**3)
        pieces = -(-count // at_once)
        # The last piece repeats a matrix to fill up.
        filled = jnp.minimum(jnp.arange(pieces * min(at_once, count)), count - 1)
        filled = filled.reshape(pieces, -1)
        results = jax.lax.map(lambda own: jax.vmap(function)(*own), [x[filled] for x in stack])
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], results)

    @of_stack.def_vmap
    def of_stacks(size: int, is_mapped: list[bool], *stacks: Array) -> tuple[Any, Any]:
        whole = [
            x if mapped else jnp.broadcast_to(x, (size, *x.shape))
            for x, mapped in zip(stacks, is_mapped, strict=True)
        ]
        results = of_stack(*(x.reshape(-1, *x.shape[2:]) for x in whole))
        results = jax.tree.map(lambda x: x.reshape(size, -1, *x.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return jax.lax.platform_dependent(*arguments, cpu=of_stack, default=jax.vmap(function))


def _eigh(matrix: Array) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors


def made_positive(matrices: Float[Array, "matrix D D"], least: Array | float) -> Array:
    """Symmetric matrices with each eigenvalue replaced by its size, or by `least` if more."""
    values, vectors = _in_pieces(_eigh, jnp.nan_to_num(matrices, posinf=0, neginf=0))
    scaled = vectors * jnp.maximum(jnp.abs(values), least)[:, None]
    return jnp.matmul(scaled, vectors.mT, precision="highest")


def square_roots(matrices: Float[Array, "matrix D D"]) -> Array:
    """The symmetric roots of positive matrices."""
    values, vectors = _in_pieces(_eigh, jnp.nan_to_num(matrices, posinf=0, neginf=0))
    return jnp.matmul(vectors * jnp.sqrt(abs(values))[:, None], vectors.mT, precision="highest")


class Roots(NamedTuple):
    """Of normal distributions: root·rootᵀ is the covariance. The matrices lie along a last axis."""

    root: Float[Array, "D D matrix"]
    inverse_root: Float[Array, "D D matrix"]
    log_volume: Float[Array, " matrix"]  # the log determinant of the root


def _by_lapack(precision: Float[Array, "D D"]) -> tuple[Array, Array]:
    lower = jnp.linalg.cholesky(precision)
    return lower.T, solve_triangular(lower, jnp.eye(len(lower), dtype=lower.dtype), lower=True)


def _by_elimination(precision: Float[Array, "D D matrix"]) -> tuple[Array, Array]:
    """Row operations take [P | I] to [Lᵀ | L⁻¹], where P = L·Lᵀ."""
    size = len(precision)
    row = jnp.arange(size)[:, None, None]

    def eliminate(pivot: Array, both: Array) -> Array:
        own = both[pivot] * jax.lax.rsqrt(both[pivot, pivot])
        below = both - jnp.where(row > pivot, own[:size, None] * own, 0)
        return jnp.where(row == pivot, own, below)

    identity = jnp.broadcast_to(jnp.eye(size, dtype=precision.dtype)[..., None], precision.shape)
    both = jnp.concatenate([precision, identity], axis=1)
    both = jax.lax.fori_loop(0, size, eliminate, both)
    return jnp.where(row <= row.swapaxes(0, 1), both[:, :size], 0), both[:, size:]


def roots(precision: Float[Array, "D D matrix"]) -> Roots:
    """The triangular roots, by Cholesky's method. A matrix that is singular to rounding has one."""
    size = len(precision)
    identity = jnp.eye(size, dtype=precision.dtype)[..., None]
    precision *= 1 + _ROUNDING * jnp.finfo(precision.dtype).eps * identity
    if size <= _SMALL:
        upper, inverse_lower = _by_elimination(precision)
    else:
        stacks = _in_pieces(_by_lapack, jnp.moveaxis(precision, 2, 0))
        upper, inverse_lower = (jnp.moveaxis(stack, 0, 2) for stack in stacks)
    log_volume = -total(jnp.log(upper.reshape(size**2, -1)[:: size + 1]))
    return Roots(inverse_lower.swapaxes(0, 1), upper, log_volume)
