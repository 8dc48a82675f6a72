"""Sums and look-ups for arrays whose last axis is a long vector of states.

On a CPU, XLA fuses a sum or a look-up with the arithmetic around it, and may then take one number
at a time. A matrix product stands alone, so the arithmetic on either side works on whole vectors.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.maths._permutations import take


def total(terms: Float[Array, "term ..."]) -> Float[Array, "..."]:
    """The sum along the first axis."""

    def by_product(terms: Array) -> Array:
        return jnp.tensordot(np.ones(len(terms), terms.dtype), terms, axes=1, precision="highest")

    return jax.lax.platform_dependent(terms, cpu=by_product, default=lambda x: x.sum(axis=0))


def product(
    matrix: Float[Array, "row column state"], vector: Float[Array, "column state"]
) -> Array:
    """Each state's matrix times its vector."""
    return jnp.sum(matrix * vector, axis=1)


def columns(table: Float[Array, "row state"], index: Int[Array, " chosen"]) -> Array:
    """`table[:, index]`, with any infinity as the largest number."""
    rows, states = table.shape
    if states == 1:
        return jnp.broadcast_to(table, (rows, len(index)))

    def by_product(table: Array, index: Array) -> Array:
        left: Any
        if states <= rows:
            left, right = table, (np.arange(states)[:, None] == index).astype(table.dtype)
        else:
            left, right = np.eye(rows, dtype=table.dtype), take(table.T, index).T
        return jnp.matmul(left, right, precision="highest")

    return jax.lax.platform_dependent(
        jnp.nan_to_num(table), index, cpu=by_product, default=lambda x, i: take(x.T, i).T
    )
