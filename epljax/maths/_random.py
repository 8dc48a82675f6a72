"""The engine's random numbers.

A key is held as two 32-bit words, which can be saved and stacked like any other array. The
generator is Philox, which compiles in a sixth of the time that JAX's default takes, and runs
faster.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, UInt32

Key = UInt32[Array, "2"]
_generator = ContextVar("generator", default="philox4x32")


def typed(key: Key) -> Array:
    """The key as `jax.random` takes it."""
    return jax.random.wrap_key_data(jnp.asarray(key), impl=_generator.get())


@contextmanager
def shardable() -> Iterator[None]:
    """Trace with Threefry, since XLA cannot share Philox's product among devices (JAX 0.10.2)."""
    token = _generator.set("threefry2x32")
    try:
        yield
    finally:
        _generator.reset(token)


def subkey(key: Key, purpose: ArrayLike) -> Key:
    """Another key for each whole number. Their streams are independent."""
    return jax.random.key_data(jax.random.fold_in(typed(key), purpose))


def uniforms(key: Key, shape: tuple[int, ...], dtype: type) -> Float[Array, "..."]:
    """Uniform variates strictly between 0 and 1."""
    return jax.random.uniform(typed(key), shape, dtype) + jnp.finfo(dtype).eps / 2


def to_normal(uniform: Float[Array, "..."]) -> Float[Array, "..."]:
    """Standard normal variates from uniform ones."""
    return 2**0.5 * jax.lax.erf_inv(2 * uniform - 1)


def to_gumbel(uniform: Float[Array, "..."]) -> Float[Array, "..."]:
    """Standard Gumbel variates from uniform ones."""
    return -jnp.log(-jnp.log(uniform))
