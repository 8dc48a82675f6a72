"""Metropolis swaps of adjacent stages, all even pairs at once and then all odd pairs.

Swapping stages j and j+1 changes only the sum S[j+1] of the worths left at stage j+1, so disjoint
pairs are independent. The Plackett-Luce prior on σ has the likelihood's form, and rides along as
one more ranking, untempered, in the data's padding column.

Where a ranking has several completions, the sweeps run on a stand-in for it. They then form a
palindrome, which is reversible, and one Metropolis step on the true likelihood corrects them.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.model._arithmetic import running_sum
from epljax.model._parameters import Parameters
from epljax.model._permutations import take
from epljax.model.likelihoods._complete import CompleteRows
from epljax.model.likelihoods._interface import RowLikelihood
from epljax.sampling._base import MoveInfo, Single, Target, metropolis, tally
from epljax.sampling._move import Move, Needs, Noise
from epljax.sampling._tuning import Tuned

# With certain acceptance, a flat likelihood would make the sweeps periodic.
MOST_ACCEPTANCE = 0.92
# A rank diffuses over more stages when there are more of them, so it needs more sweeps.
_STAGES_A_SWEEP, _MOST_SWEEPS = 6, 8
SPACES = ("all", "top_or_bottom")
# The ranks at the even stages, those at the odd stages, and S at the even stages.
_Sweep = tuple[Array, Array, Array]


def sweeps(target: Target) -> int:
    return min(_MOST_SWEEPS, 1 + target.likelihood.n_stages // _STAGES_A_SWEEP)


def _shape(target: Target) -> tuple[int, int, int]:
    """Sweeps, their two halves, and the pairs in each."""
    return sweeps(target), 2, (target.likelihood.n_stages + 1) // 2


def _swept(
    threshold: Float[Array, "sweep 2 pair"], now: Parameters[Array], target: Target
) -> tuple[Parameters[Array], Array, Array]:
    """The new parameters, the swaps made, and what they gained in log density."""
    likelihood, prior, size = target.likelihood, target.prior, len(now.choice_order)
    assert isinstance(likelihood, RowLikelihood)
    worth, count, arithmetic = likelihood.by_rank(now.log_worth)
    pair = jnp.arange(threshold.shape[-1], dtype=jnp.int32)

    is_prior = jnp.arange(len(count)) == len(count) - 1
    weight = jnp.where(is_prior, float(prior.space == "all"), target.beta * count)
    worth = jnp.where(is_prior, arithmetic.from_log(jnp.log(prior.q))[:, None], worth)
    # Rank M is a dummy with no worth, the partner of a stage that has none.
    nothing = jnp.full_like(worth[:1], arithmetic.zero)
    worth = jnp.concatenate([worth, nothing])
    dummy = jnp.array([size], jnp.int32)

    def shape_gain(stage: Array, first: Array, second: Array) -> Array:
        by_rank = take(now.log_worth, now.prior_mode)
        drop = prior.shape[stage] - prior.shape[stage + 1]
        return drop * (by_rank[second] - by_rank[first])

    def swap(
        threshold: Array, stage: Array, first: Array, second: Array, later: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Try each pair, given S[stage + 2]. Return the new pairs, S[stage + 1] and a tally."""
        leaving, coming = take(worth, second), take(worth, first)
        ratio = arithmetic.divide(arithmetic.add(later, leaving), arithmetic.add(later, coming))
        if not isinstance(likelihood, CompleteRows):
            # A row skips the ranks beyond its field, so their place in the order is nothing to it.
            ratio = jnp.where(jnp.minimum(leaving, coming) > arithmetic.zero, ratio, arithmetic.one)
        gain = jnp.sum(weight * arithmetic.to_log(ratio), axis=1)
        if prior.informative:
            gain += shape_gain(stage, first, second)
        accept = (first < size) & (second < size) & (threshold < jnp.minimum(gain, 0))
        if prior.space == "top_or_bottom":
            accept &= jnp.abs(first - second) == size - 1 - stage
        first, second = jnp.where(accept, second, first), jnp.where(accept, first, second)
        totals = jnp.where(accept, jnp.stack([jnp.ones_like(gain), gain]), 0)
        return first, second, arithmetic.add(later, take(worth, second)), totals

    def sweep(carry: _Sweep, threshold: Array) -> tuple[_Sweep, Array]:
        even, odd, from_even = carry
        later = jnp.concatenate([from_even[1:], nothing])
        even, odd, later, even_totals = swap(threshold[0], 2 * pair, even, odd, later)
        before = jnp.concatenate([dummy, odd[:-1]])
        before, even, from_even, odd_totals = swap(threshold[1], 2 * pair - 1, before, even, later)
        return (even, jnp.concatenate([before[1:], odd[-1:]]), from_even), even_totals + odd_totals

    padded = jnp.concatenate([now.choice_order, dummy[: size % 2]])
    even, odd = padded[0::2], padded[1::2]
    both = arithmetic.add(take(worth, even), take(worth, odd))
    start: _Sweep = (even, odd, running_sum(arithmetic, both, reverse=True))
    (even, odd, _), totals = jax.lax.scan(sweep, start, threshold)
    swaps, gain = totals.sum(axis=(0, 2))
    return now._replace(choice_order=jnp.stack([even, odd], axis=1).reshape(-1)[:size]), swaps, gain


def _exact(noise: Noise, replica: Single, target: Target, tuning: Tuned) -> tuple[Single, MoveInfo]:
    threshold = jnp.log(noise.uniform.reshape(_shape(target)) / MOST_ACCEPTANCE)
    moved, swaps, _ = _swept(threshold, replica.parameters, target)
    tried = len(threshold) * (len(moved.choice_order) - 1)
    return replica._replace(parameters=moved), tally(swaps, float(tried))


def _by_stand_in(
    noise: Noise, replica: Single, target: Target, tuning: Tuned
) -> tuple[Single, MoveInfo]:
    uniform = noise.uniform.reshape(-1, *_shape(target)[1:])
    # The last half sweep is left out, which makes the palindrome and frees its variates.
    threshold = jnp.log(uniform / MOST_ACCEPTANCE).at[-1, 1].set(jnp.inf)
    moved, swaps, gain = _swept(threshold, replica.parameters, target)
    replica, accept = metropolis(uniform[-1, 1, 0], replica, moved, target, -gain)
    size = len(moved.choice_order)
    return replica, tally(swaps * accept, float((len(uniform) - 1) * (size - 1) + size // 2))


def _move(stand_in: bool) -> Move:
    def needs(target: Target) -> Needs:
        whole, halves, pairs = _shape(target)
        return Needs(uniform=(whole + stand_in) * halves * pairs)

    def applies(target: Target, shared: object) -> bool:
        rows = target.likelihood
        offered = isinstance(rows, RowLikelihood) and rows.sums_completions == stand_in
        return offered and target.prior.space in SPACES

    step = _by_stand_in if stand_in else _exact
    return Move(names=("adjacent stages",), step=step, needs=needs, applies=applies)


EXACT, BY_STAND_IN = _move(stand_in=False), _move(stand_in=True)
