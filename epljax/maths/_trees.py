"""Pytrees of arrays, taken apart and put together along their first axis."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from epljax.maths._permutations import library

Tree = TypeVar("Tree")


def cast(tree: Tree, dtype: type[np.floating]) -> Tree:
    """Arrays in the types that the kernels use. All but JAX's own become NumPy's."""
    types = {"f": np.dtype(dtype), "i": np.dtype(np.int32)}

    def convert(leaf: np.typing.ArrayLike) -> np.ndarray | jax.Array:
        array = leaf if isinstance(leaf, np.ndarray | jax.Array) else np.asarray(leaf)
        wanted = types.get(array.dtype.kind)
        return array if wanted is None or wanted == array.dtype else array.astype(wanted)

    return jax.tree.map(convert, tree)


def select(tree: Tree, index: Any) -> Tree:
    """Index the first axis of every array."""
    return jax.tree.map(lambda x: library(x, index).asarray(x)[index], tree)


def joined(*trees: Tree, axis: int = 0) -> Tree:
    """Concatenate the matching arrays of several trees."""
    return jax.tree.map(lambda *parts: library(*parts).concatenate(parts, axis), *trees)


def copies(tree: Tree, count: int) -> Tree:
    """So many copies of every array, along a new first axis."""
    return jax.tree.map(lambda x: library(x).broadcast_to(x, (count, *np.shape(x))), tree)


def choose(condition: Bool[Array, "..."], if_true: Tree, if_false: Tree) -> Tree:
    """One of two pytrees of the same shape, without a branch."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def map_in_pieces(function: Callable[[Any], Tree], each: Any, most: int) -> Tree:
    """`jax.vmap(function)(each)`, for at most so many entries at a time.

    The last piece repeats an entry to fill up, where `lax.map` would compile a second program.
    """
    count = len(jax.tree.leaves(each)[0])
    if most <= 1:
        return jax.lax.map(function, each)
    if count <= most:
        return jax.vmap(function)(each)
    pieces = -(-count // most)
    index = np.minimum(np.arange(count + -count % pieces), count - 1).reshape(pieces, -1)
    results = jax.lax.map(jax.vmap(function), select(each, index))
    return jax.tree.map(lambda x: x.reshape(index.size, *x.shape[2:])[:count], results)
