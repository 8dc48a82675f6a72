"""Permutations as index arrays, and how worths and a choice order fix the modal ordering."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def take(values: Array, index: Array) -> Array:
    """`values[index]` for indices known to be in bounds, which spares XLA every check."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def invert(permutation: Int[Array, " K"]) -> Int[Array, " K"]:
    """The inverse permutation: ranks from an ordering, or each rank's stage from a choice order.

    >>> invert(jnp.array([2, 0, 1])).tolist()
    [1, 2, 0]
    """
    # K² comparisons fuse into one vector loop, where a scatter or a sort is a scalar one.
    index = jnp.arange(permutation.shape[0], dtype=permutation.dtype)
    found = permutation[:, None] == index[None, :]
    return jnp.sum(jnp.where(found, index[:, None], 0), axis=0, dtype=permutation.dtype)


def descending_order(values: Float[Array, " K"]) -> Int[Array, " K"]:
    """The indices of `values` from largest to smallest; equal values keep their order."""
    index = jnp.arange(values.shape[0])
    other, own = values[:, None], values[None, :]
    ahead = (other > own) | ((other == own) & (index[:, None] < index[None, :]))
    return invert(jnp.sum(ahead, axis=0, dtype=jnp.int32))


def modal_ordering(worth: Float[Array, " K"], choice_order: Int[Array, " K"]) -> Int[Array, " K"]:
    """The most probable ordering: the j-th largest worth takes rank `choice_order[j]`."""
    return take(descending_order(worth), invert(choice_order))


def mode_preserving_worth(
    worth: Float[Array, " K"], choice_order: Int[Array, " K"]
) -> Float[Array, " K"]:
    """Rearrange standard-model worths so that `choice_order` keeps their modal ordering."""
    mode = descending_order(worth)
    return take(take(worth, mode), invert(take(mode, choice_order)))
