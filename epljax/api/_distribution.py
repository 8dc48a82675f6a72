"""The model's public functions: pure JAX, with their arguments checked wherever they are known."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from epljax._checks import permutations, positive_vector, whole_number
from epljax._errors import InputError
from epljax.model import _permutations
from epljax.model._distribution import log_probability, sample_orderings
from epljax.readers._rankings import Rankings


def _traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _worth(worth: Any) -> Array:
    return jnp.asarray(worth if _traced(worth) else positive_vector(worth, "worth"))


def _orders(orders: Any, name: str, size: int) -> Array:
    if not _traced(orders):
        return jnp.asarray(permutations(orders, name, size))
    orders = jnp.asarray(orders)
    if orders.shape[-1:] != (size,):
        raise InputError(f"{name} has shape {orders.shape}; its last axis must be {size} long.")
    return orders


def _choice_order(choice_order: Any, size: int) -> Array:
    order = _orders(choice_order, "choice_order", size)
    if order.ndim != 1:
        raise InputError("choice_order must be one permutation. Use jax.vmap for several.")
    return order


def log_prob(orderings: Any, worth: ArrayLike, choice_order: ArrayLike) -> Float[Array, " *row"]:
    """The log-probability of each ordering (zero-based item indices, best first).

    Pr(x) = Π_j λ[x[σ_j]] / Σ_{m≥j} λ[x[σ_m]]. Works under `jit`, `vmap` and `grad`.

    >>> round(float(jnp.exp(log_prob([0, 1, 2], [3.0, 2.0, 1.0], [0, 1, 2]))), 4)
    0.3333
    """
    if isinstance(orderings, Rankings):
        orderings = orderings.orderings
    log_worth = _log(worth)
    size = log_worth.shape[0]
    return log_probability(
        _orders(orderings, "orderings", size), log_worth, _choice_order(choice_order, size)
    )


def _log(worth: Any) -> Array:
    if _traced(worth):
        return jnp.log(jnp.asarray(worth))
    # NumPy takes the logarithm, so worths outside the range of float32 survive.
    return jnp.asarray(np.log(positive_vector(worth, "worth")))


def modal_ordering(worth: ArrayLike, choice_order: ArrayLike) -> Int[Array, " K"]:
    """The most probable ordering: the item with the j-th largest worth takes rank σ_j.

    >>> modal_ordering([3.0, 2.0, 1.0], [2, 0, 1]).tolist()
    [1, 2, 0]
    """
    log_worth = _log(worth)
    return _permutations.modal_ordering(log_worth, _choice_order(choice_order, len(log_worth)))


def mode_preserving_worth(worth: ArrayLike, choice_order: ArrayLike) -> Float[Array, " K"]:
    """Rearrange standard-model worths so that, under `choice_order`, their mode stays the same.

    >>> moved = mode_preserving_worth([3.0, 2.0, 1.0], [2, 0, 1])
    >>> moved.tolist(), modal_ordering(moved, [2, 0, 1]).tolist()
    ([2.0, 1.0, 3.0], [0, 1, 2])
    """
    values = _worth(worth)
    return _permutations.mode_preserving_worth(values, _choice_order(choice_order, len(values)))


def sample(key: Array, worth: ArrayLike, choice_order: ArrayLike, n: int) -> Int[Array, "n K"]:
    """Draw `n` zero-based orderings with a JAX key: the pure counterpart of `simulate`.

    >>> sample(jax.random.key(0), [3.0, 2.0, 1.0], [0, 1, 2], 5).shape
    (5, 3)
    """
    log_worth = _log(worth)
    order = _choice_order(choice_order, len(log_worth))
    return sample_orderings(key, log_worth, order, whole_number(n, "n", least=1))


def simulate(
    worth: ArrayLike, choice_order: ArrayLike, n: int = 200, seed: int = 0, *, items: Any = None
) -> Rankings:
    """Simulate `n` rankings. Items are named 1 to K unless `items` names them.

    >>> simulate([3.0, 2.0, 1.0], [2, 0, 1], n=10).n
    10
    """
    size = len(positive_vector(worth, "worth"))
    if whole_number(n, "n", least=1) * size > 10**9:
        raise InputError(f"n = {n:,} rankings of {size} items is over 10⁹ cells. Simulate fewer.")
    names = tuple(str(item) for item in (range(1, size + 1) if items is None else items))
    if len(names) != size:
        raise InputError(f"items has {len(names)} names for {size} worths. Give one name each.")
    key = jax.random.key(whole_number(seed, "seed", least=0, most=2**32 - 1))
    orderings = np.asarray(sample(key, worth, choice_order, n))
    return Rankings(orderings, np.ones(len(orderings), np.int64), names)
