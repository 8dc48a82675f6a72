"""Where each item lands in a new ranking, on the device."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.maths import _ranks
from epljax.maths._permutations import descending_order, invert
from epljax.maths._random import Key, subkey, to_gumbel, uniforms
from epljax.maths._ranks import stage_probabilities
from epljax.parameters._position import Parameters

# Simulated rankings from each draw. Their noise is then less than that of the draws themselves.
_RANKINGS_A_DRAW = 16


def rank_probabilities(key: Key, draws: Parameters) -> Float[Array, "rank item"]:
    """The posterior predictive probability of each item at each rank."""
    size, dtype = draws.log_worth.shape[-1], draws.log_worth.dtype
    log_worth, order = draws.log_worth.reshape(-1, size), draws.choice_order.reshape(-1, size)
    if size <= _ranks.MOST_FOR_SUBSETS:
        weight = jnp.full(len(order), 1 / len(order), dtype)
        return _ranks.rank_probabilities(log_worth, order, weight)

    def add_rankings(number: Array, table: Array) -> Array:
        gumbel = to_gumbel(uniforms(subkey(key, number), log_worth.shape, dtype))
        rank = jnp.take_along_axis(order, invert(descending_order(log_worth + gumbel)), axis=1)
        return table + stage_probabilities(rank, dtype).T / _RANKINGS_A_DRAW

    table = jax.lax.fori_loop(0, _RANKINGS_A_DRAW, add_rankings, jnp.zeros((size, size), dtype))
    return jnp.where(jnp.isnan(log_worth[0, 0]), jnp.nan, table)
