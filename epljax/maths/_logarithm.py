"""Logarithms that cost less than XLA's own."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

# By the bytes of a float. With |s| < 0.172, the first term left out is below the rounding error.
_TERMS = {4: 5, 8: 10}


def _split(value: Array) -> tuple[Array, Array]:
    """m between √½ and √2, and the integer e, such that a positive `value` is 2^e·m."""
    integer, places = f"i{value.dtype.itemsize}", np.finfo(value.dtype).nmant
    bits = value.view(integer)
    exponent = (bits - np.array(0.5**0.5, value.dtype).view(integer)) >> places
    return (bits - (exponent << places)).view(value.dtype), exponent.astype(np.int32)


@jax.custom_jvp
def by_series(value: Array) -> Array:
    """log x for x ≥ 0, from log m = 2·artanh s, where s = (m − 1) / (m + 1)."""
    mantissa, exponent = _split(value)
    s = (mantissa - 1) / (mantissa + 1)
    series = jnp.zeros_like(s)
    for term in reversed(range(_TERMS[value.dtype.itemsize])):
        series = series * s**2 + 2 / (2 * term + 1)
    result = exponent.astype(value.dtype) * math.log(2) + s * series
    return jnp.where(value == 0, -jnp.inf, jnp.where(value < jnp.inf, result, value))


by_series.defjvps(lambda tangent, _, value: tangent / value)


def log(value: Array) -> Array:
    """The series for doubles, which XLA's own takes one by one, at ten times the cost.

    For singles the series costs half as much by itself, but more if XLA fuses it into a sum.
    """
    return by_series(value) if value.dtype == np.float64 else jnp.log(value)


@jax.custom_jvp
def log_ratios(above: Array, below: Array) -> Array:
    """Σ log(above / below) along the first axis, by one logarithm, for finite below > 0.

    The mantissas are multiplied and the exponents added, so the terms may be of any size.
    """
    if len(above) >= -np.finfo(above.dtype).minexp:  # Even the mantissas could overflow.
        return jnp.sum(log(above) - log(below), axis=0)
    (top, up), (bottom, down) = _split(above), _split(below)
    ratio = jnp.where(above > 0, top, 0).prod(axis=0) / bottom.prod(axis=0)
    return log(ratio) + (up.sum(axis=0) - down.sum(axis=0)).astype(above.dtype) * math.log(2)


@log_ratios.defjvp
def _(values: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    up, down = (jnp.sum(change / x, axis=0) for change, x in zip(tangents, values, strict=True))
    return log_ratios(*values), up - down
