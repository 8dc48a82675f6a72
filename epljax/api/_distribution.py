"""The model's public functions: pure JAX, with their arguments checked wherever they are known."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from epljax._checks import permutations, positive_vector, whole_number
from epljax._errors import InputError
from epljax.data._rankings import Rankings
from epljax.model import _permutations
from epljax.model._arithmetic import Precision
from epljax.model.likelihoods._choose import MOST_BITS, of_rows, past_limit
from epljax.model.likelihoods._complete import log_probabilities
from epljax.runtime._settings import lenient


def _traced(value: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _worth(worth: object) -> Array:
    return jnp.asarray(worth if _traced(worth) else positive_vector(worth, "worth"))


def _orders(orders: object, name: str, size: int) -> Array:
    if not _traced(orders):
        return jnp.asarray(permutations(orders, name, size))
    array = jnp.asarray(orders)
    if array.shape[-1:] != (size,):
        raise InputError(f"{name} has shape {array.shape}; its last axis must be {size} long.")
    return array


def _stages(choice_order: ArrayLike, field: int, size: int) -> int:
    """A choice order may be over all the items, or over as few ranks as the largest field has."""
    stated = len(choice_order) if hasattr(choice_order, "__len__") and np.ndim(choice_order) else 0
    return stated if field <= stated <= size else field


def _choice_order(choice_order: object, size: int) -> Array:
    order = _orders(choice_order, "choice_order", size)
    if order.ndim != 1:
        raise InputError("choice_order must be one permutation. Use jax.vmap for several.")
    return order


@lenient()
def log_prob(
    orderings: ArrayLike | Rankings, worth: ArrayLike, choice_order: ArrayLike
) -> Float[Array, " *row"]:
    """The log-probability of each ordering (zero-based item indices, best first).

    Pr(x) = Π_j λ[x[σ_j]] / Σ_{m≥j} λ[x[σ_m]]. Works under `jit`, `vmap` and `grad`. Given
    `Rankings`, it has one value for each row, whatever its count. An incomplete ranking's is that
    of all the orderings of its field that agree with it, and has only a first derivative.

    >>> round(float(jnp.exp(log_prob([0, 1, 2], [3.0, 2.0, 1.0], [0, 1, 2]))), 4)
    0.3333
    """
    log_worth = _log(worth)
    if isinstance(orderings, Rankings):
        if not orderings.complete:
            return _log_prob_of_incomplete(orderings, log_worth, choice_order)
        orderings = orderings.orderings
    size = log_worth.shape[0]
    orderings = _orders(orderings, "orderings", size)
    return log_probabilities(orderings, log_worth, _choice_order(choice_order, size))


def _log_prob_of_incomplete(data: Rankings, log_worth: Array, choice_order: ArrayLike) -> Array:
    if log_worth.shape != (data.n_items,):
        raise InputError(f"worth has {len(log_worth)} entries for {data.n_items} items.")
    stages = _stages(choice_order, data._n_stages, data.n_items)
    order = _choice_order(choice_order, stages).astype(jnp.int32)
    orders = None if _traced(choice_order) else np.array([choice_order], int)
    ranks, present, _, of_row = data._distinct()
    if (refused := past_limit(ranks, present, n_stages=stages, orders=orders)).size:
        row = int(np.isin(of_row, refused).argmax())
        raise InputError(
            f"Ranking {row + 1:,}, {data._in_words(row)}, has more than {MOST_BITS + 1} unranked "
            "or tied items, which are too many to sum over. There is no limit if choice_order is "
            "not traced and fills each group's ranks one after another, as the standard order does."
        )
    precision = Precision(log_worth.dtype.type, logarithmic=True)
    own = of_rows(ranks, present, np.ones(len(ranks)), precision, n_stages=stages, orders=orders)

    @jax.custom_vjp
    def rows(log_worth: Array, order: Array) -> Array:
        return own.rows(log_worth, order)

    rows.defvjp(
        lenient()(lambda *state: (own.rows(*state), state)),
        lenient()(lambda at, count: (own.value_and_gradient(at[0], at[1], count)[1], None)),
    )
    return rows(log_worth, order)[of_row]


def _log(worth: object) -> Array:
    if _traced(worth):
        return jnp.log(jnp.asarray(worth))
    # NumPy takes the logarithm, so worths outside the range of float32 survive.
    return jnp.asarray(np.log(positive_vector(worth, "worth")))


@lenient()
def modal_ordering(worth: ArrayLike, choice_order: ArrayLike) -> Int[Array, " K"]:
    """The most probable ordering: the item with the j-th largest worth takes rank σ_j.

    >>> modal_ordering([3.0, 2.0, 1.0], [2, 0, 1]).tolist()
    [1, 2, 0]
    """
    log_worth = _log(worth)
    return _permutations.modal_ordering(log_worth, _choice_order(choice_order, len(log_worth)))


@lenient()
def mode_preserving_worth(worth: ArrayLike, choice_order: ArrayLike) -> Float[Array, " K"]:
    """Rearrange standard-model worths so that, under `choice_order`, their mode stays the same.

    >>> moved = mode_preserving_worth([3.0, 2.0, 1.0], [2, 0, 1])
    >>> moved.tolist(), modal_ordering(moved, [2, 0, 1]).tolist()
    ([2.0, 1.0, 3.0], [0, 1, 2])
    """
    values = _worth(worth)
    return _permutations.mode_preserving_worth(values, _choice_order(choice_order, len(values)))


@lenient()
def sample(key: Array, worth: ArrayLike, choice_order: ArrayLike, n: int) -> Int[Array, "n K"]:
    """Draw `n` zero-based orderings with a JAX key: the pure counterpart of `simulate`.

    >>> sample(jax.random.key(0), [3.0, 2.0, 1.0], [0, 1, 2], 5).shape
    (5, 3)
    """
    log_worth = _log(worth)
    order = _choice_order(choice_order, len(log_worth))
    shape = whole_number(n, "n", least=1), len(log_worth)
    # In single precision, so that a key gives the same orderings with or without x64.
    noise = jax.random.gumbel(key, shape, jnp.float32, mode="low")
    return _permutations.drawn_orderings(noise, log_worth[None].astype(jnp.float32), order)
