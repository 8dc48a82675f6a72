"""A logarithm that XLA vectorises in double precision too."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
# With |s| < 0.172, the first term left out is below the rounding error.
_TERMS = 10


@jax.custom_jvp
def log(value: Array) -> Array:
    """log x for x ≥ 0. On a CPU, XLA's own takes doubles one by one, at ten times the cost.

    Write x = 2^e·m with m between √½ and √2. Then log m = 2·artanh s, where s = (m − 1) / (m + 1).
    """
    if value.dtype != np.float64:
        return jnp.log(value)
    bits = value.view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = (bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = jnp.zeros_like(s)
    for term in reversed(range(_TERMS)):
        series = series * s**2 + 2 / (2 * term + 1)
    result = exponent.astype(np.int32).astype(np.float64) * math.log(2) + s * series
    return jnp.where(value == 0, -jnp.inf, jnp.where(value < jnp.inf, result, value))


log.defjvps(lambda tangent, _, value: tangent / value)
