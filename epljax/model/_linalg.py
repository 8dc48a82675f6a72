"""Factorisations that are safe under `vmap` on a CPU.

jaxlib 0.10 shares a large batch of matrices among XLA's threads, and waits for them from one of
those threads. As many programs at once as there are threads then wait for ever. So on a CPU a batch
goes in pieces that are too small to be shared.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array

# The cubes of the sides of the matrices in one piece add up to no more than this.
_MOST_WORK = 4_000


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


def eigh(matrices: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of each of a stack of symmetric matrices."""
    return _in_pieces(_eigh, matrices)


def _solve(matrix: Array, vector: Array) -> tuple[Array, Array]:
    factor = jnp.linalg.cholesky(matrix)
    return cho_solve((factor, True), vector), jnp.diag(factor)


def solve_positive(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """matrix⁻¹·vector for a positive definite matrix, and the diagonal of its Cholesky factor."""
    solution, diagonal = _in_pieces(_solve, matrix[None], vector[None])
    return solution[0], diagonal[0]
