"""The engine's random numbers.

A key is held as two 32-bit words, which can be saved and stacked like any other array. The
generator is Philox, which compiles in a sixth of the time that JAX's default takes, and runs
faster.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, UInt32

Key = UInt32[Array, "2"]


def typed(key: Key) -> Array:
    """The key as `jax.random` takes it."""
    # XLA cannot compile Philox's multiplication inside `shard_map` (JAX 0.10.2).
    generator = "threefry2x32" if jax.sharding.get_abstract_mesh().manual_axes else "philox4x32"
    return jax.random.wrap_key_data(jnp.asarray(key), impl=generator)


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
