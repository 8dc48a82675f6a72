"""Take one rank out of a group's choice order, and draw its place among the rest afresh.

Moving the rank past one stage changes one sum of the worths left, so one pass gives every row's
probability at all M places, and the memberships stay summed out. Where a ranking has several
completions, that pass is on a stand-in, and a Metropolis step on the true rows corrects it.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.model._arithmetic import LINEAR, running_sum
from epljax.model._mixture import Groups, members
from epljax.model._parameters import Parameters
from epljax.model._permutations import invert, take
from epljax.model._prior import log_prior
from epljax.model.likelihoods._interface import ByRank
from epljax.model.likelihoods._mixture import OneGroup
from epljax.sampling._base import MoveInfo, Replica, Target, below, categorical, choose, tally
from epljax.sampling._move import Move, Needs, Noise, order_is_free
from epljax.sampling.mixture._modes import Guided
from epljax.sampling.mixture._reals import Mixing, mixed
from epljax.sampling.moves._proposals import insertion

# One rank in this many moves in each iteration, which costs about as much as its trajectory.
_RANKS_AN_INSERTION, _MOST_INSERTIONS = 3, 8
_Own = tuple[Parameters[Array], Float[Array, " row"]]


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


def _reinserted(
    uniform: Array | None, rank: Array, state: _Own, picks: ByRank, target: Target
) -> tuple[_Own, Array]:
    """A group and its rows, with the rank at a drawn place; with no variates, at its best."""
    (now, own), group = state, target.likelihood
    assert isinstance(group, OneGroup)
    stage = jnp.arange(len(now.choice_order), dtype=jnp.int32)
    origin = take(invert(now.choice_order), rank)
    orders = take(now.choice_order, insertion(stage, origin, stage[:, None]))
    priors = jax.vmap(lambda x: log_prior(target.prior, now._replace(choice_order=x)))(orders)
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


def reordered(
    uniform: Float[Array, "group turn 2"] | None,
    ranks: Int[Array, "group turn"],
    point: Groups[Array],
    target: Target,
) -> tuple[Mixing, Array]:
    """Reinsert these ranks in each group in turn, and count the changes."""
    likelihood = mixed(target)

    def one_group(by_group: Array, inputs: tuple) -> tuple[Array, tuple]:
        group, now, own_ranks, own_uniform = inputs
        picks = likelihood.rows.by_rank(now.log_worth)
        alone = target._replace(likelihood=likelihood.of_one(group, point.log_share, by_group))
        (now, own), changes = jax.lax.scan(
            lambda state, turn: _reinserted(*turn, state, picks, alone),
            (now, take(by_group, group)),
            (own_uniform, own_ranks),
        )
        return by_group.at[group].set(own), (now.choice_order, changes.sum())

    start = likelihood.by_group(point.log_worth, point.choice_order)
    inputs = jnp.arange(likelihood.groups, dtype=jnp.int32), members(point), ranks, uniform
    by_group, (orders, changes) = jax.lax.scan(one_group, start, inputs)
    value = likelihood.total(point.log_share, by_group)
    return Replica(point._replace(choice_order=orders), value), changes.sum()


def _shape(target: Target) -> tuple[int, int, int]:
    turns = min(_MOST_INSERTIONS, -(-target.likelihood.n_stages // _RANKS_AN_INSERTION))
    return mixed(target).groups, turns, 3


def _step(noise: Noise, replica: Mixing, target: Target, tuning: Guided) -> tuple[Mixing, MoveInfo]:
    uniform = noise.uniform.reshape(_shape(target))
    ranks = below(uniform[..., 2], target.likelihood.n_stages)
    moved, changes = reordered(uniform[..., :2], ranks, replica.parameters, target)
    return moved, tally(changes, float(ranks.size))


INSERTION = Move(
    names=("insertion",),
    step=_step,
    needs=lambda target: Needs(uniform=math.prod(_shape(target))),
    applies=order_is_free,
)
