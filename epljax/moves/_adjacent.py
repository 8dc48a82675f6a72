"""Metropolis swaps of adjacent stages, all even pairs at once and then all odd pairs.

Swapping stages j and j+1 changes only the sum S[j+1] of the worths left at stage j+1, so disjoint
pairs are independent. The Plackett-Luce prior on σ has the likelihood's form, and rides along as
one more ranking, untempered, in the data's padding column.

Where a ranking has several completions, the sweeps run on a stand-in for it. They then form a
palindrome, which is reversible, and one Metropolis step on the true likelihood corrects them.
"""

from typing import Any, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.likelihoods._interface import RowLikelihood
from epljax.maths._arithmetic import LINEAR, running_sum
from epljax.maths._logarithm import by_series
from epljax.maths._permutations import take
from epljax.maths._trees import choose
from epljax.moves._density import Density
from epljax.moves._move import Move, Needs, Noise, Proposal, by_metropolis
from epljax.moves._replica import MoveInfo, Replica, Target, evaluate, tally
from epljax.moves._tuning import Tuning

# With certain acceptance, a flat likelihood would make the sweeps periodic.
_MOST_ACCEPTANCE = 0.92
# A rank diffuses over more stages when there are more of them, so it needs more sweeps.
_STAGES_A_SWEEP, _MOST_SWEEPS = 6, 8
# A search makes this many between its steps on the reals.
UPHILL_SWEEPS = 1
SPACES = ("all", "top_or_bottom")
# The ranks at the even stages, those at the odd stages, S at the even stages, and a tally.
_Sweep = tuple[Array, Array, Array, Array]


def sweep_count(n_stages: int) -> int:
    """How many sweeps an iteration makes over a choice order of this length."""
    return min(_MOST_SWEEPS, 1 + n_stages // _STAGES_A_SWEEP)


def _shape(model: Density) -> tuple[int, int, int]:
    """Sweeps, their two halves, and the pairs in each."""
    return sweep_count(model.n_stages), 2, (model.n_stages + 1) // 2


def _make_sweeps(
    threshold: Float[Array, "sweep 2 pair"], now: Any, target: Target
) -> tuple[Any, Array, Array]:
    """Return the new position, the number of swaps made, and what they gained in log density."""
    likelihood = cast(RowLikelihood, target.model.likelihood)
    prior, size = target.model.prior, len(now.choice_order)
    worth, count, arithmetic = likelihood.by_rank(target.model.log_worth(now))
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
        if not likelihood.full_fields:
            # A row skips the ranks beyond its field, so their place in the order is nothing to it.
            ratio = jnp.where(jnp.minimum(leaving, coming) > arithmetic.zero, ratio, arithmetic.one)
        log_ratio = by_series(ratio) if arithmetic is LINEAR else ratio
        gain = jnp.matmul(log_ratio, weight, precision="highest")
        if prior.informative:
            gain += shape_gain(stage, first, second)
        is_free = (first < size) & (second < size)
        accept = is_free & (threshold < gain)
        if prior.space == "top_or_bottom":
            accept &= jnp.abs(first - second) == size - 1 - stage
        first, second = jnp.where(accept, second, first), jnp.where(accept, first, second)
        totals = jnp.where(accept, jnp.stack([jnp.ones_like(gain), gain]), 0)
        return first, second, arithmetic.add(later, take(worth, second)), totals

    def sweep(carry: _Sweep, own: Array) -> tuple[_Sweep, None]:
        even, odd, from_even, totals = carry
        later = jnp.concatenate([from_even[1:], nothing])
        even, odd, later, even_totals = swap(own[0], 2 * pair, even, odd, later)
        before = jnp.concatenate([dummy, odd[:-1]])
        before, even, from_even, odd_totals = swap(own[1], 2 * pair - 1, before, even, later)
        odd = jnp.concatenate([before[1:], odd[-1:]])
        return (even, odd, from_even, totals + even_totals + odd_totals), None

    padded = jnp.concatenate([now.choice_order, dummy[: size % 2]])
    even, odd = padded[0::2], padded[1::2]
    both = arithmetic.add(take(worth, even), take(worth, odd))
    start = even, odd, running_sum(arithmetic, both, reverse=True), jnp.zeros_like(threshold[0])
    (even, odd, _, totals), _ = jax.lax.scan(sweep, start, threshold)
    swaps, gain = totals.sum(axis=1)
    order = jnp.stack([even, odd], axis=1).reshape(-1)[:size]
    return now.with_choice_order(order), swaps, gain


def thresholds(uniform: Array) -> Array:
    """What each swap's gain in log density must exceed."""
    return jnp.where(uniform < _MOST_ACCEPTANCE, jnp.log(uniform / _MOST_ACCEPTANCE), jnp.inf)


def _uphill(position: Any, target: Target) -> Any:
    model = target.model
    threshold = jnp.zeros((UPHILL_SWEEPS, *_shape(model)[1:]), model.dtype)
    moved = _make_sweeps(threshold, position, target)[0]
    if not model.likelihood.sums_completions:
        return moved
    both = jax.tree.map(lambda *ends: jnp.stack(ends), position, moved)
    before, after = jax.vmap(lambda x: model.log_likelihood(x) + model.log_prior(x))(both)
    return choose(after > before, moved, position)


def _exact(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    threshold = thresholds(noise.uniform.reshape(_shape(target.model)))
    moved, swaps, _ = _make_sweeps(threshold, replica.position, target)
    pairs = target.model.n_stages - 1
    return evaluate(target, moved), tally(swaps, len(threshold) * pairs)


def _by_stand_in(noise: Noise, now: Any, target: Target, tuning: Tuning) -> Proposal:
    uniform, size = noise.uniform.reshape(-1, *_shape(target.model)[1:]), target.model.n_stages
    # The last half sweep is left out, which makes the palindrome.
    threshold = thresholds(uniform).at[-1, 1].set(jnp.inf)
    moved, swaps, gain = _make_sweeps(threshold, now, target)
    return Proposal(moved, -gain, (len(threshold) - 1) * (size - 1) + size // 2, swaps)


def _declare(*, stand_in: bool) -> dict:
    def needs(model: Density) -> Needs:
        sweeps, halves, pairs = _shape(model)
        return Needs(uniform=(sweeps + 1 if stand_in else sweeps) * halves * pairs)

    def applies(model: Density) -> bool:
        if "by_rank" not in model.likelihood.shortcuts or model.prior.space not in SPACES:
            return False
        return model.likelihood.sums_completions == stand_in

    return {"names": ("adjacent stages",), "needs": needs, "applies": applies, "uphill": _uphill}


EXACT = Move(step=_exact, **_declare(stand_in=False))
BY_STAND_IN = by_metropolis(propose=_by_stand_in, **_declare(stand_in=True))
