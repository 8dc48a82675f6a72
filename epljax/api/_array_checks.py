"""Checks of arguments that may be traced: always of the shape, and of any values that are known."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epljax.common._checks import has_tracer, numbers, permutations, positive_vector, whole_number
from epljax.common._errors import Argument, InputError

# An argument after its checks: a tracer if it was one, and otherwise NumPy's, so that it is still
# known inside the caller's `jit`.
Checked = Array | np.ndarray


def checked_worth(worth: object) -> Checked:
    """One vector of positive worths."""
    if not has_tracer(worth):
        return positive_vector(worth, "worth")
    array = jnp.asarray(worth)
    if array.ndim != 1 or array.size < 2:
        raise InputError(
            Argument("worth"),
            f" must be a flat sequence of two or more numbers; got shape {array.shape}. For "
            "several sets of worths, use jax.vmap or ExtendedPlackettLuce.",
        )
    return array


def checked_log_worth(log_worth: object) -> Checked:
    """Log worths with the items along the last axis, in single precision only if given so."""
    array: Checked
    if has_tracer(log_worth):
        array = jnp.asarray(log_worth)
        if array.dtype not in (jnp.float32, jnp.float64):
            array = array.astype(float)
    else:
        try:
            array = np.array(log_worth, float)
        except (TypeError, ValueError):
            array = numbers(log_worth, "log_worth")
        # By row, an item that a ranking lacks may have NaN.
        numbers(array if array.ndim < 2 else array[~np.isnan(array)], "log_worth")
        if getattr(log_worth, "dtype", None) == np.float32:
            array = array.astype(np.float32)
    if array.ndim == 0 or array.shape[-1] < 2:
        raise InputError(
            Argument("log_worth"),
            f" must have two or more items along its last axis; got shape {array.shape}.",
        )
    return array


def checked_permutations(value: object, name: str) -> Checked:
    """Permutations from 0 along the last axis. Errors say `name`."""
    if not has_tracer(value):
        return permutations(value, name)
    array = jnp.asarray(value)
    if array.ndim == 0 or not jnp.issubdtype(array.dtype, jnp.integer):
        raise InputError(
            Argument(name),
            f" must be a sequence of integers; got {array.dtype} of shape {array.shape}.",
        )
    return array.astype(jnp.int32)


def checked_top(top: int | None, size: int) -> int:
    """How many of `size` items a list holds; by default all."""
    return size if top is None else whole_number(top, "top", least=1, most=size)


def checked_lists(orderings: object, size: int, top: int, name: str = "orderings") -> Checked:
    """Orderings of the best `top` of `size` items, which may be traced. Errors say `name`."""
    traced = has_tracer(orderings)
    array = jnp.asarray(orderings) if traced else numbers(orderings, name)
    if array.shape[-1:] != (top,):
        is_short = top == size and array.ndim > 0 and 0 < array.shape[-1] < size
        raise InputError(
            Argument(name),
            f" must have {top} entries along the last axis; got shape {array.shape}.",
            f" If these are the best items of each, say top={array.shape[-1]}." if is_short else "",
        )
    if traced or top == size:
        return checked_permutations(array, name)
    rows = np.sort(array.reshape(-1, top), axis=1)
    wrong = ~np.isin(rows, np.arange(size)).all(axis=1) | (np.diff(rows) == 0).any(axis=1)
    if wrong.any():
        raise InputError(
            f"row {wrong.argmax() + 1} of " if array.ndim > 1 else "",
            Argument(name),
            f" must hold {top} different items, numbered from 0 to {size - 1}.",
        )
    return array.astype(np.int32)


def broadcast_leading_axes(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The leading axes of the arguments with these names and shapes, broadcast together."""
    try:
        return np.broadcast_shapes(*(shape[:-1] for shape in shapes.values()))
    except ValueError:
        named = [f"{name} has shape {shape}" for name, shape in shapes.items() if len(shape) > 1]
        raise InputError(
            f"{', and '.join(named)}. All their axes but the last must broadcast together."
        ) from None
