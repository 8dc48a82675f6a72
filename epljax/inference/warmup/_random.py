"""Random numbers for the phases of warm-up, in NumPy or in JAX as the key is.

A key is two 32-bit words. The two libraries give different numbers, which are equally good.
"""

from typing import Any

import jax
import numpy as np


def random_bits(key: Any, purpose: Any, shape: tuple[int, ...]) -> Any:
    """Random 32-bit words. Each whole number as `purpose` gives a stream of its own."""
    if isinstance(key, np.ndarray):
        return generator(key, purpose).integers(2**32, size=shape, dtype=np.uint32)
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    return jax.random.bits(jax.random.fold_in(key, purpose), shape, np.uint32)


def generator(key: np.ndarray, purpose: int) -> np.random.Generator:
    """NumPy's generator for one purpose, for a search that runs only on the host."""
    return np.random.default_rng([*key.tolist(), purpose])


def subkey(key: Any, purpose: Any) -> Any:
    """Another key, whose streams are independent of this one's."""
    return random_bits(key, purpose, (2,))


def uniforms(key: Any, purpose: Any, shape: tuple[int, ...]) -> Any:
    """Uniform variates strictly between 0 and 1, even in single precision."""
    return ((random_bits(key, purpose, shape) >> 9).astype(np.float32) + 0.5) / 2**23
