"""Take one rank out of a group's choice order, and draw its place among the rest afresh.

Moving the rank past one stage changes one sum of the worths left, so one pass gives every row's
probability at all M places, and the memberships stay summed out. Where a ranking has several
completions, that pass is on a stand-in, and a Metropolis step on the true rows corrects it.
"""

import math
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.likelihoods._interface import ByRank, RowLikelihood
from epljax.maths._arithmetic import LINEAR, running_sum
from epljax.maths._permutations import invert, take
from epljax.maths._trees import choose
from epljax.models.mixture._likelihood import OneGroup, mixture_value, rows_by_group
from epljax.models.mixture._position import Groups
from epljax.moves._density import Density
from epljax.moves._move import Move, Needs, Noise, order_is_free
from epljax.moves._proposals import insertion
from epljax.moves._replica import MoveInfo, Replica, Target, below, categorical, tally
from epljax.moves._tuning import Tuning
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import log_prior

# One rank in this many moves in each iteration, which costs about as much as its trajectory.
_RANKS_AN_INSERTION, _MOST_INSERTIONS = 3, 8
# A group, and the log-probability that it gives each row.
_Member = tuple[Parameters[Array], Float[Array, " row"]]


def _gains(picks: ByRank, rank: Array, others: Int[Array, " M-1"]) -> Float[Array, "place row"]:
    """Each row's log-probability with the rank at each place, less that with it first."""
    worth, _, arithmetic = picks
    own, passed = take(worth, rank), take(worth, others)
    left = running_sum(arithmetic, passed, reverse=True)
    later = jnp.concatenate([left[1:], jnp.full_like(left[:1], arithmetic.zero)])
    ratio = arithmetic.divide(left, arithmetic.add(later, own))
    # A row skips the ranks beyond its field, so their place in the order is nothing to it.
    ratio = jnp.where(jnp.minimum(own, passed) > arithmetic.zero, ratio, arithmetic.one)
    gains = running_sum(LINEAR, arithmetic.to_log(ratio), reverse=False)
    return jnp.concatenate([jnp.zeros_like(gains[:1]), gains])


def _reinsert(
    uniform: Array | None,
    rank: Array,
    state: _Member,
    picks: ByRank,
    group: OneGroup,
    target: Target,
) -> tuple[_Member, Array]:
    """Put the rank at a drawn place; or with no variates, at its best. Say whether it moved."""
    now, own = state
    stage = jnp.arange(len(now.choice_order), dtype=jnp.int32)
    origin = take(invert(now.choice_order), rank)
    orders = take(now.choice_order, insertion(stage, origin, stage[:, None]))
    priors = jax.vmap(lambda x: log_prior(target.model.prior, now._replace(choice_order=x)))(orders)
    gains = _gains(picks, rank, orders[-1, :-1])

    def seen_from(place: Array, rows: Array) -> Float[Array, " place"]:
        return priors + target.beta * group.total(gains + (rows - take(gains, place)))

    forth = seen_from(origin, own)
    if uniform is None:
        place = jnp.argmax(forth).astype(jnp.int32)
    else:
        place = categorical(uniform[0], jnp.cumsum(jax.nn.softmax(forth)))
    moved, accept = now._replace(choice_order=take(orders, place)), place != origin
    if not group.rows.sums_completions:
        return (moved, own + (take(gains, place) - take(gains, origin))), accept
    rows = group.rows.rows(moved.log_worth, moved.choice_order)
    back = seen_from(place, rows)
    gain = back[place] - forth[origin]
    if uniform is not None:
        chances = jax.nn.log_softmax(back)[origin] - jax.nn.log_softmax(forth)[place]
        gain += chances - jnp.log(uniform[1])
    accept &= (gain > 0) & jnp.isfinite(gain)
    return choose(accept, (moved, rows), state), accept


def _reinsert_ranks(
    uniform: Float[Array, "group turn 2"] | None,
    ranks: Int[Array, "group turn"],
    position: Groups[Array],
    target: Target,
) -> tuple[Replica, Array]:
    """Reinsert these ranks in each group in turn, and count the changes.

    With no `uniform` variates, each rank goes to its most probable place.
    """
    rows = cast(RowLikelihood, target.model.likelihood)

    def one_group(by_group: Array, inputs: tuple) -> tuple[Array, tuple]:
        group, now, own_ranks, own_uniform = inputs
        picks = rows.by_rank(now.log_worth)
        alone = OneGroup.of(rows, group, position.log_share, by_group)
        (now, own), changes = jax.lax.scan(
            lambda state, turn: _reinsert(turn[0], turn[1], state, picks, alone, target),
            (now, take(by_group, group)),
            (own_uniform, own_ranks),
        )
        return by_group.at[group].set(own), (now.choice_order, changes.sum())

    start = rows_by_group(rows, position)
    inputs = jnp.arange(len(start), dtype=jnp.int32), position.members, ranks, uniform
    by_group, (orders, changes) = jax.lax.scan(one_group, start, inputs)
    value = mixture_value(rows, position.log_share, by_group)
    return Replica(position._replace(choice_order=orders), value), changes.sum()


def _shape(model: Density) -> tuple[int, int, int]:
    turns = min(_MOST_INSERTIONS, -(-model.n_stages // _RANKS_AN_INSERTION))
    return model.n_orders, turns, 3


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    uniform = noise.uniform.reshape(_shape(target.model))
    ranks = below(uniform[..., 2], target.model.n_stages)
    moved, changes = _reinsert_ranks(uniform[..., :2], ranks, replica.position, target)
    return moved, tally(changes, float(ranks.size))


INSERTION = Move(
    names=("insertion",),
    step=_step,
    needs=lambda model: Needs(uniform=math.prod(_shape(model))),
    applies=order_is_free,
    uphill=lambda now, target: _reinsert_ranks(None, now.choice_order, now, target)[0].position,
)
