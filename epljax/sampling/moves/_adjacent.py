"""Metropolis swaps of adjacent stages, all even pairs at once and then all odd pairs.

Swapping stages j and j+1 changes only the sum S[j+1] of the worths left at stage j+1, so disjoint
pairs are independent. The Plackett-Luce prior on σ has the likelihood's form, and rides along as
one more ranking, untempered, in the data's padding column.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.model._likelihood import centred_worth, running_sum
from epljax.model._permutations import take
from epljax.sampling._base import MoveInfo, Replica, Target, tally

# With certain acceptance, a flat likelihood would make the sweeps periodic.
_MOST_ACCEPTANCE = 0.92
# The ranks at the even stages, those at the odd stages, and S at the even stages.
_Sweep = tuple[Array, Array, Array]


def pairs(size: int) -> int:
    return (size + 1) // 2


def step(
    uniform: Float[Array, "sweep 2 pair"], replica: Replica, target: Target
) -> tuple[Replica, MoveInfo]:
    """Sweep over the pairs. The replica's log-likelihood is left stale."""
    data, prior = target.data, target.prior
    arithmetic = data.arithmetic
    size = replica.choice_order.shape[0]
    pair = jnp.arange(pairs(size), dtype=jnp.int32)

    is_prior = jnp.arange(data.count.shape[0]) == data.count.shape[0] - 1
    weight = jnp.where(is_prior, float(prior.space == "all"), target.beta * data.count)
    worth = take(centred_worth(data, replica.log_worth), data.item)
    worth = jnp.where(is_prior, arithmetic.from_log(jnp.log(prior.q))[:, None], worth)
    # Rank K is a dummy with no worth, the partner of a stage that has none.
    nothing = jnp.full_like(worth[:1], arithmetic.zero)
    worth = jnp.concatenate([worth, nothing])
    dummy = jnp.array([size], jnp.int32)

    def shape_gain(stage: Array, first: Array, second: Array) -> Array:
        by_rank = take(replica.log_worth, replica.prior_mode)
        drop = prior.shape[stage] - prior.shape[stage + 1]
        return drop * (by_rank[second] - by_rank[first])

    def swap(
        threshold: Array, stage: Array, first: Array, second: Array, later: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Try each pair, given S[stage + 2]. Return the new pairs and S[stage + 1]."""
        kept = arithmetic.add(later, take(worth, second))
        swapped = arithmetic.add(later, take(worth, first))
        gain = jnp.sum(weight * arithmetic.to_log(arithmetic.divide(kept, swapped)), axis=1)
        if prior.informative:
            gain += shape_gain(stage, first, second)
        accept = (first < size) & (second < size) & (threshold < jnp.minimum(gain, 0))
        if prior.space == "top_or_bottom":
            accept &= jnp.abs(first - second) == size - 1 - stage
        first, second = jnp.where(accept, second, first), jnp.where(accept, first, second)
        return first, second, arithmetic.add(later, take(worth, second)), accept.sum()

    def sweep(carry: _Sweep, threshold: Array) -> tuple[_Sweep, Array]:
        even, odd, from_even = carry
        later = jnp.concatenate([from_even[1:], nothing])
        even, odd, later, even_count = swap(threshold[0], 2 * pair, even, odd, later)
        before = jnp.concatenate([dummy, odd[:-1]])
        before, even, from_even, odd_count = swap(threshold[1], 2 * pair - 1, before, even, later)
        return (even, jnp.concatenate([before[1:], odd[-1:]]), from_even), even_count + odd_count

    padded = jnp.concatenate([replica.choice_order, dummy[: size % 2]])
    even, odd = padded[0::2], padded[1::2]
    both = arithmetic.add(take(worth, even), take(worth, odd))
    start: _Sweep = (even, odd, running_sum(arithmetic, both, reverse=True))
    (even, odd, _), accepted = jax.lax.scan(sweep, start, jnp.log(uniform / _MOST_ACCEPTANCE))
    choice_order = jnp.stack([even, odd], axis=1).reshape(-1)[:size]
    info = tally(accepted.sum(), float(uniform.shape[0] * (size - 1)))
    return replica._replace(choice_order=choice_order), info
