"""The predictive probability of all K! orderings.

Cut the stages in two. Given the set of items that the early stages pick, an ordering's probability
is a factor for their arrangement times a factor for the arrangement of the rest. So for draws whose
early stages allocate the same set of ranks, the sum over draws is one matrix product for each set
of items: one multiply-add for each draw and ordering, in place of K logarithms.
"""

from functools import cache
from itertools import combinations
from math import factorial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.analysis._draws import Draws, chunk_size, chunks
from epljax.maths._permutations import take
from epljax.parameters._prior_arrays import all_orders
from epljax.runtime._call import Jitted

MOST_ITEMS = 9


def lexicographic_index(orderings: Int[np.ndarray, "*row K"]) -> Int[np.ndarray, " *row"]:
    """Where each ordering stands in `all_orders`.

    >>> lexicographic_index(np.array([[0, 1, 2], [1, 2, 0]])).tolist()
    [0, 3]
    """
    size = orderings.shape[-1]
    index = np.zeros(orderings.shape[:-1], np.int64)
    for j in range(size - 1):
        smaller_later = (orderings[..., j + 1 :] < orderings[..., j, None]).sum(axis=-1)
        index += smaller_later * factorial(size - 1 - j)
    return index


class _Half(NamedTuple):
    """The early or the late stages."""

    items: Int[np.ndarray, "set arrangement stage"]
    pick: Int[np.ndarray, "stage set arrangement"]  # (bit mask of the items left) · K + item
    composed: Int[np.ndarray, "arrangement arrangement"]  # [τ, x] is the index of x∘τ


def _half(sets: list[tuple[int, ...]], n_items: int, *, early: bool) -> _Half:
    arrangements = all_orders(len(sets[0]))
    items = np.array(sets)[:, arrangements]
    bits = 1 << items
    at_start = (1 << n_items) - 1 if early else bits.sum(axis=-1, keepdims=True)
    left = at_start - (np.cumsum(bits, axis=-1) - bits)
    composed = lexicographic_index(arrangements[:, arrangements]).T
    pick = np.moveaxis(left * n_items + items, -1, 0)
    return _Half(items.astype(np.int8), pick.astype(np.int32), composed.astype(np.int32))


@cache
def _halves(n_items: int) -> tuple[_Half, _Half]:
    early = list(combinations(range(n_items), n_items // 2))
    late = [tuple(k for k in range(n_items) if k not in chosen) for chosen in early]
    return _half(early, n_items, early=True), _half(late, n_items, early=False)


def _summed(
    log_worth: Float[Array, "draw K"],
    weight: Float[Array, " draw"],
    picks: tuple[Array, Array],
    to_stage_order: tuple[Array, Array],
) -> Float[Array, "set early late"]:
    theta = log_worth.T
    log_total = jnp.full_like(theta[:1], -jnp.inf)
    for own in theta:  # Doubling the table for each item indexes it by bit mask.
        log_total = jnp.concatenate([log_total, jnp.logaddexp(log_total, own)])
    # Entries for an item outside its set are never read. The rest are probabilities, so their
    # products can underflow only where the answer does.
    chance = jnp.exp(jnp.minimum(theta - log_total[:, None], 0)).reshape(-1, len(weight))

    def factor(pick: Array, reorder: Array) -> Array:
        product = take(chance, pick[0])
        for stage in pick[1:]:
            product *= take(chance, stage)
        return jax.vmap(take)(product.transpose(2, 1, 0), reorder)

    early, late = map(factor, picks, to_stage_order)
    return jnp.einsum("mas,mbs->sab", early * weight[:, None, None], late, precision="highest")


def full_distribution(draws: Draws) -> Float[np.ndarray, " ordering"]:
    """Pr(x | data) for each row x of `all_orders`."""
    n_items, cut = draws.n_items, draws.n_items // 2
    early, late = _halves(n_items)
    stages = draws.choice_order[:, :cut], draws.choice_order[:, cut:]
    within = [lexicographic_index(part.argsort(axis=1).argsort(axis=1)) for part in stages]
    rank_sets, group = np.unique(np.sort(stages[0], axis=1), axis=0, return_inverse=True)
    weight = draws.share / draws.size
    size = min(chunk_size(len(weight), late.items[..., 0].size), 256)

    summed = Jitted(_summed, draws.place, double=True)
    result = np.zeros(factorial(n_items))
    for number, ranks in enumerate(rank_sets):
        members = np.flatnonzero(group.ravel() == number)
        total = np.zeros((*early.items.shape[:2], late.items.shape[1]))
        for _, real, (which,) in chunks(size, members):
            total += summed(
                draws.log_worth[which].astype(float),
                (np.arange(size) < real) * weight[which],
                (early.pick, late.pick),
                (early.composed[within[0][which]], late.composed[within[1][which]]),
            )
        # Stored rank-major, because the index is worked out one rank at a time.
        orderings = np.moveaxis(np.empty((n_items, *total.shape), np.int8), 0, -1)
        orderings[..., ranks] = early.items[:, :, None]
        orderings[..., np.setdiff1d(np.arange(n_items), ranks)] = late.items[:, None]
        result[lexicographic_index(orderings)] += total
    return result
