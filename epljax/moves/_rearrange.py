"""Large changes of the choice order, with the worths carried along in one of three ways.

Think of the items lined up by worth, the j-th largest standing at stage j. A proposal permutes
the stages, and then

    plain    leaves the worths alone;
    levels   moves the items with their stages and deals the same worths out again, which keeps
             the modal ordering (the paper's map η);
    gaps     does the same but keeps the gaps between neighbours that stay neighbours. Applied to
             a whole reversal, this negates θ.

Each is a bijection of the log worths with unit Jacobian, undone by the inverse permutation, and
that is proposed with equal probability. So the plain Metropolis ratio applies.
With fewer stages than items there is no such line, so only a reversal changes the worths.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Int

from epljax.maths._permutations import descending_order, invert, take
from epljax.moves._move import Needs, Noise, Proposal, by_metropolis, order_is_free
from epljax.moves._replica import (
    Target,
    below,
    categorical,
)
from epljax.moves._tuning import Tuning
from epljax.parameters._prior_arrays import PriorArrays, order_from_ends, remaining_ends

MOVES = ("reorder", "keep mode", "keep gaps", "reversal")
_PLAIN, _LEVELS, _GAPS, _REVERSAL = range(4)
# Plain changes are the least often accepted, and the sweeps of adjacent stages make them too.
_WEIGHTS = (0.15, 0.3, 0.35, 0.2)


def _segment(uniform: Array, size: Array | int, whole: Array, shortest: int) -> tuple[Array, Array]:
    """The start and length of a run of stages. Short runs are commonest."""
    length = jnp.where(whole, size, shortest + below(uniform[0] ** 2, size + 1 - shortest))
    return below(uniform[1], size + 1 - length), length


def _permute_segment(uniform: Array, whole: Array, level: Array) -> tuple[Int[Array, " K"], Array]:
    """Reverse or rotate a run of stages. Return each stage's source, and levels that keep gaps."""
    stage = jnp.arange(level.shape[0], dtype=jnp.int32)
    start, length = _segment(uniform, level.shape[0], whole, 2)
    end = start + length - 1
    inside = (stage >= start) & (stage <= end)
    reverse = whole | (uniform[2] < 0.5)
    turn = 1 + below(uniform[3], length - 1)
    wrapped = stage + turn > end
    source = jnp.where(reverse, start + end - stage, stage + turn - wrapped * length)
    source = jnp.where(inside, source, stage)

    top, bottom, moved = take(level, start), take(level, end), take(level, source)
    shift = jnp.where(
        wrapped, bottom - take(level, start + turn - 1), top - take(level, start + turn)
    )
    return source, jnp.where(inside, jnp.where(reverse, top + bottom - moved, moved + shift), level)


def _restricted_order(uniform: Array, whole: Array, order: Array, prior: PriorArrays) -> Array:
    """A symmetric proposal that stays inside a restricted space."""
    if prior.space == "table":
        return take(prior.table, below(uniform[0], jnp.isfinite(prior.table_log_prob).sum()))
    stage = jnp.arange(order.shape[0])
    start, length = _segment(uniform, order.shape[0], whole, 1)
    flip = (stage >= start) & (stage < start + length)
    return order_from_ends((order == remaining_ends(order)[0]) ^ flip)


def _rearrange(noise: Noise, now: Any, target: Target, tuning: Tuning) -> Proposal:
    """Propose one of `MOVES`."""
    uniform, prior = noise.uniform, target.model.prior
    order = now.choice_order
    kind = categorical(uniform[4], jnp.cumsum(jnp.array(_WEIGHTS, uniform.dtype)))
    line = descending_order(now.log_worth)
    if prior.informative:
        # Lining the items up by shape instead keeps the prior density, however sharp it is.
        line = jnp.where(uniform[5] < 0.5, line, take(now.prior_mode, order))
    level = take(now.log_worth, line)[: len(order)]

    if prior.space == "all":
        source, with_gaps = _permute_segment(uniform, kind == _REVERSAL, level)
    else:
        source = take(invert(order), _restricted_order(uniform, kind == _REVERSAL, order, prior))
        with_gaps = level[0] + level[-1] - level[::-1]

    if len(order) < len(line):
        log_worth = jnp.where(kind == _REVERSAL, -now.log_worth, now.log_worth)
    else:
        dealt = take(jnp.where(kind == _LEVELS, level, with_gaps), invert(take(line, source)))
        log_worth = jnp.where(kind == _PLAIN, now.log_worth, dealt)
    proposal = now._replace(log_worth=log_worth, choice_order=take(order, source))
    return Proposal(proposal, proposed=jnp.arange(len(MOVES)) == kind)


def _reorder(noise: Noise, now: Any, target: Target, tuning: Tuning) -> Proposal:
    """Propose a plain change, which suits a model whose worths cannot be dealt out again."""
    order, prior, never = now.choice_order, target.model.prior, jnp.array(False)
    if prior.space == "all":
        source, _ = _permute_segment(noise.uniform, never, jnp.zeros(len(order)))
        order = take(order, source)
    else:
        order = _restricted_order(noise.uniform, never, order, prior)
    return Proposal(now.with_choice_order(order))


REARRANGE = by_metropolis(MOVES, _rearrange, lambda model: Needs(6), applies=order_is_free)
REORDER = by_metropolis(MOVES[:1], _reorder, lambda model: Needs(4), applies=order_is_free)
