"""Permutations as index arrays, and how worths and a choice order fix the modal ordering.

These work along the last axis, in the library of their arguments: JAX inside a compiled program,
and NumPy on the host, where nothing then needs compiling.
"""

from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Values = TypeVar("Values", jax.Array, np.ndarray)
# Up to this length, K² comparisons fuse into one vector loop, and beat a sort's scalar one.
_SHORT = 256


def library(*arrays: object) -> ModuleType:
    """JAX's NumPy if any of the arrays is JAX's, and otherwise NumPy itself."""
    for array in arrays:
        # The first test is many times quicker than the second.
        if type(array) is not np.ndarray and isinstance(array, jax.Array):
            return jnp
    return np


def take(values: jax.Array, index: jax.Array) -> jax.Array:
    """`values[index]` for indices known to be in bounds, which spares XLA every check."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def compose(values: Values, index: Values) -> Values:
    """`values[index]` along the last axis."""
    if values.ndim > 1:
        return library(values, index).take_along_axis(values, index, axis=-1)
    if library(values, index) is np:
        return values[index]
    return take(values, index)  # type: ignore[arg-type, return-value]


def invert(permutation: Values) -> Values:
    """The inverse permutation: ranks from an ordering, or each rank's stage from a choice order.

    >>> invert(jnp.array([2, 0, 1])).tolist()
    [1, 2, 0]
    """
    if isinstance(permutation, np.ndarray):
        return np.argsort(permutation, axis=-1)
    if permutation.shape[-1] > _SHORT:
        return jnp.argsort(permutation, axis=-1).astype(permutation.dtype)
    index = jnp.arange(permutation.shape[-1], dtype=permutation.dtype)
    found = permutation[..., None] == index
    return jnp.sum(jnp.where(found, index[:, None], 0), axis=-2, dtype=permutation.dtype)


def descending_order(values: Values) -> Values:
    """The indices of `values` from largest to smallest; equal values keep their order."""
    if isinstance(values, np.ndarray):
        return np.argsort(-values, axis=-1, kind="stable")
    if values.shape[-1] > _SHORT:
        return jnp.argsort(-values, axis=-1, stable=True).astype(jnp.int32)
    index = jnp.arange(values.shape[-1])
    other, own = values[..., None], values[..., None, :]
    ahead = (other > own) | ((other == own) & (index[:, None] < index))
    return invert(jnp.sum(ahead, axis=-2, dtype=jnp.int32))


def modal_ordering(worth: Values, choice_order: Values) -> Values:
    """The most probable ordering: the j-th largest worth takes rank `choice_order[j]`."""
    return compose(descending_order(worth), invert(choice_order))


def mode_preserving_worth(worth: Values, choice_order: Values) -> Values:
    """Rearrange standard-model worths so that `choice_order` keeps their modal ordering."""
    mode = descending_order(worth)
    return compose(compose(worth, mode), invert(compose(mode, choice_order)))


def drawn_orderings(gumbel: Values, log_worth: Values, choice_order: Values) -> Values:
    """Draw from the model: sort Gumbel variates to get the picks, and give pick j rank σ_j."""
    xp = library(gumbel, log_worth, choice_order)
    picks = xp.argsort(-(log_worth + gumbel), axis=-1)
    return compose(picks, xp.broadcast_to(invert(choice_order), picks.shape))


def tidying(choice_order: Values, alike: Values) -> Values:
    """The relabelling of the ranks that has each set of `alike` ones filled from best to worst.

    >>> order = np.array([3, 0, 1, 2])
    >>> tidying(order, np.array([0, 1, 1, 1]))[order].tolist()
    [1, 0, 2, 3]
    """
    rank = library(choice_order, alike).arange(len(alike), dtype=alike.dtype)
    by_rank, by_stage = (
        descending_order(-(alike * len(alike) + key)) for key in (rank, invert(choice_order))
    )
    return compose(by_rank, invert(by_stage))
