"""When each rank is allocated, and where each item lands in a new ranking."""

from itertools import combinations, pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.maths._permutations import descending_order, invert
from epljax.maths._random import Key, subkey, to_gumbel, uniforms
from epljax.parameters._position import Parameters

# Up to this many items, the sum over all their subsets costs less than simulation.
_MOST_ITEMS = 10
# Simulated rankings from each draw. Their noise is then less than that of the draws themselves.
_RANKINGS_A_DRAW = 16
# A wider gap between neighbouring log worths changes no chance by more than e⁻¹⁴.
_WIDEST_GAP = 14.0


def _marks(permutations: Int[Array, "*draw M"], dtype: np.dtype) -> Float[Array, "M M draw"]:
    """[j, r, d] is 1 where permutation d has r in place j."""
    size = permutations.shape[-1]
    return (permutations.reshape(-1, size).T[:, None] == np.arange(size)[:, None]).astype(dtype)


def stage_probabilities(
    choice_order: Int[Array, "*draw M"], dtype: np.dtype
) -> Float[Array, "M M"]:
    """Pr(σ_j = r), by stage j and rank r."""
    marks = _marks(choice_order, dtype)
    count = marks.shape[2]
    return jnp.matmul(marks, np.ones(count, dtype), precision="highest") / count


def _narrowed(log_worth: Float[Array, "draw K"]) -> Float[Array, "K draw"]:
    """Worths that give the same chances, and that single precision holds."""
    theta = log_worth.T
    above = theta[:, None] - theta
    gap = jnp.where(above > 0, above, jnp.inf).min(axis=1)  # to the next lower one
    excess = jnp.where(gap < jnp.inf, jnp.maximum(gap - _WIDEST_GAP, 0), 0)
    theta -= jnp.where(above <= 0, excess[:, None], 0).sum(axis=0)
    return jnp.exp(theta - (theta.max(axis=0) + theta.min(axis=0)) / 2)


def _picks_by_subsets(log_worth: Float[Array, "draw K"]) -> Float[Array, "stage item draw"]:
    """The chance that each stage picks each item, from that of each set of items being left."""
    worth, size = _narrowed(log_worth), log_worth.shape[1]
    levels = [
        np.array([np.isin(np.arange(size), left) for left in combinations(range(size), length)])
        for length in range(size, -1, -1)
    ]
    chance, picks = jnp.ones_like(worth[:1]), []
    for larger, smaller in pairwise(levels):
        member = larger.astype(worth.dtype)
        rate = chance / jnp.matmul(member, worth, precision="highest")
        picks.append(worth * jnp.matmul(member.T, rate, precision="highest"))
        source, item = np.nonzero(larger)
        rest = larger[source] & (np.arange(size) != item[:, None])
        leads_to = (rest == smaller[:, None]).all(axis=2).astype(worth.dtype)
        chance = jnp.matmul(leads_to, rate[source] * worth[item], precision="highest")
    return jnp.stack(picks)


def rank_probabilities(key: Key, draws: Parameters) -> Float[Array, "rank item"]:
    """The posterior predictive probability of each item at each rank."""
    size, dtype = draws.log_worth.shape[-1], draws.log_worth.dtype
    log_worth = draws.log_worth.reshape(-1, size)
    if size <= _MOST_ITEMS:
        both = _marks(draws.choice_order, dtype), _picks_by_subsets(log_worth)
        return jnp.einsum("jrd,jkd->rk", *both, precision="highest") / len(log_worth)

    def add_rankings(number: Array, table: Array) -> Array:
        gumbel = to_gumbel(uniforms(subkey(key, number), log_worth.shape, dtype))
        stage = invert(descending_order(log_worth + gumbel))
        rank = jnp.take_along_axis(draws.choice_order.reshape(-1, size), stage, axis=1)
        return table + stage_probabilities(rank, dtype).T / _RANKINGS_A_DRAW

    table = jax.lax.fori_loop(0, _RANKINGS_A_DRAW, add_rankings, jnp.zeros((size, size), dtype))
    return jnp.where(jnp.isnan(log_worth[0, 0]), jnp.nan, table)
