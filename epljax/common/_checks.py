"""Checks of arguments. Each returns a clean value, or raises an error that names the argument."""

import sys
from typing import SupportsInt, cast

import numpy as np

from epljax.common._errors import Argument, InputError


def whole_number(value: object, name: str, *, least: int, most: int | None = None) -> int:
    """An integer within bounds. A float such as 1e4 passes if it is whole."""
    try:
        number = int(cast(SupportsInt, value))
        whole = number == value and not isinstance(value, bool)
    except (TypeError, ValueError, OverflowError):
        whole = False
    if not whole or number < least or (most is not None and number > most):
        bounds = f"at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(Argument(name), f" must be a whole number, {bounds}; got {value!r}.")
    return number


def numbers(value: object, name: str) -> np.ndarray:
    """An array of finite floats."""
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(Argument(name), f" must hold numbers only; got {value!r}.") from None
    if not np.isfinite(array).all():
        raise InputError(
            Argument(name), f" must be finite, but holds {array[~np.isfinite(array)][0]}."
        )
    return array


def positive(value: object, name: str) -> np.ndarray:
    """An array of positive, finite floats."""
    array = numbers(value, name)
    if (array <= 0).any():
        first = int(np.flatnonzero(array <= 0)[0])
        where = f"entry {first + 1} is" if array.ndim else "it is"
        raise InputError(Argument(name), f" must be positive, but {where} {array.flat[first]:g}.")
    return array


def positive_vector(value: object, name: str) -> np.ndarray:
    """Two or more positive numbers in a flat sequence."""
    array = positive(value, name)
    if array.ndim != 1 or array.size < 2:
        raise InputError(Argument(name), " must be a flat sequence of two or more numbers.")
    return array


def permutations(value: object, name: str, size: int | None = None) -> np.ndarray:
    """Zero-based permutations along the last axis."""
    array = numbers(value, name)
    if array.ndim == 0 or (size is not None and array.shape[-1] != size):
        need = "be a sequence" if size is None else f"have {size} entries, one for each item"
        raise InputError(Argument(name), f" must {need}; got shape {array.shape}.")
    rows = array.reshape(-1, array.shape[-1])
    expected = np.arange(rows.shape[1])
    wrong = np.flatnonzero((np.sort(rows, axis=1) != expected).any(axis=1))
    if wrong.size:
        row = rows[wrong[0]]
        one_based = (np.sort(row) == expected + 1).all()
        raise InputError(
            f"row {wrong[0] + 1} of " * (array.ndim > 1),
            Argument(name),
            f" must hold each of 0 to {len(row) - 1} once; "
            f"got ({', '.join(f'{entry:g}' for entry in row)})."
            + (" Arrays are zero-based: subtract 1." if one_based else ""),
        )
    return array.astype(np.int32)


def has_tracer(value: object) -> bool:
    """Whether any array in the value is being traced, so that its entries are not known."""
    jax = sys.modules.get("jax")  # Nothing is traced before JAX is imported, which is slow.
    return jax is not None and any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(value))
