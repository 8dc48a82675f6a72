"""The search for a mixture's modes: climbs by EM from random starts, or one change from a mode."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.engine._laplace import Laplace, laplace
from epljax.engine._model import Leads, Round
from epljax.likelihoods._completions import EMPTY
from epljax.maths._permutations import invert, mode_preserving_worth, take
from epljax.maths._random import Key, subkey, to_gumbel, to_normal, uniforms
from epljax.maths._trees import choose, copies, select
from epljax.models._ascent import climb
from epljax.models.mixture._position import Groups
from epljax.moves._replica import below, categorical
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import (
    choice_order_log_prob,
    expected_shape,
    item_shapes,
    order_by_priority,
)

_STEPS_A_ROUND, _MOST_ROUNDS = 10, 12
# A new group leans this far, in log worth from first pick to last, towards one ranking.
_LEAN = 1.5
# The halves of a split group start this far from it, in each log worth.
_SPLIT = 0.3
# Most real groups fill the ranks from one end or nearly so, which a prior draw all but never does.
_FROM_AN_END = 0.6
# Ends this close, in root mean square log worth, are on their way to the same mode.
_SAME = 0.1
# A wide climb ends after so many sets of changes for each group that gained less than this.
_PATIENCE, _PATIENCE_IF_FIXED, _LEAST_GAIN = 2, 1, 0.5


def _draw_order(model: Any, uniform: Float[Array, " M+4"]) -> Int[Array, " M"]:
    """From one end; or with the ranks nearest to some one first or last, and more or less noise."""
    (kind, sign, centre, noise), size = uniform[:4], model.n_stages
    distance = abs(np.arange(size, dtype=model.dtype) / size - centre * (kind > _FROM_AN_END))
    priority = distance + (kind > _FROM_AN_END) * noise**3 * to_normal(uniform[4:])
    return order_by_priority(jnp.where(sign < 0.5, priority, -priority), model.prior)


def _new_group(model: Any, uniform: Float[Array, " M+5"]) -> Parameters:
    """A group that leans towards one of the rankings."""
    rows, order = model.likelihood, _draw_order(model, uniform[1:])
    row = categorical(uniform[0], jnp.cumsum(rows.count))
    lean = np.linspace(_LEAN / 2, -_LEAN / 2, model.n_stages, dtype=model.dtype)
    if not rows.full_fields:
        lean = lean * (rows.group[order, row] != EMPTY)
    log_worth = jnp.zeros(model.n_items, model.dtype).at[rows.item[order, row]].add(lean)
    return Parameters(log_worth, order, jnp.asarray(model.prior.mode))


def reorder(model: Any, member: Parameters, order: Int[Array, " M"]) -> Parameters:
    """The group with this choice order, if the prior allows it, and with its modal ordering."""
    old, log_worth = member.choice_order, member.log_worth
    if model.n_stages == model.n_items:
        log_worth = mode_preserving_worth(log_worth, take(invert(old), order))
    log_worth = jnp.where((order == old[::-1]).all(), -member.log_worth, log_worth)
    is_allowed = jnp.isfinite(choice_order_log_prob(model.prior, order))
    return choose(is_allowed, member._replace(log_worth=log_worth, choice_order=order), member)


def _draw_start(model: Any, key: Key) -> Groups:
    uniform = uniforms(key, (model.groups, model.n_stages + 5), model.dtype)
    members = jax.vmap(_new_group, (None, 0))(model, uniform)
    return Groups(jnp.zeros(model.groups, model.dtype), *members)


def _change_one_group(model: Any, key: Key, now: Groups) -> Groups:
    """Restart one group, rearrange its choice order, or give it half of another group."""
    size, group = model.n_stages, np.arange(model.groups)
    uniform = uniforms(key, (6 + model.groups + model.n_items + size + 5,), model.dtype)
    own, for_other, nudge, for_new = jnp.split(uniform, np.cumsum([6, model.groups, model.n_items]))
    changed, kind = below(own[0], model.groups), below(own[1], 7 if model.order_is_free else 4)
    new, member = _new_group(model, for_new), select(now.members, changed)

    is_changed = group == changed
    other = jnp.where(is_changed, -jnp.inf, now.log_share + to_gumbel(for_other)).argmax()
    nudge = _SPLIT * to_normal(nudge)
    half = select(now.members, other)
    half = half.with_reals(half.log_worth + nudge)

    ends, stage = jnp.sort(below(own[2:4], size)), np.arange(size)
    in_run = jnp.where((ends[0] <= stage) & (stage <= ends[1]), ends.sum() - stage, stage)
    orders = (
        half.choice_order,
        new.choice_order,
        take(member.choice_order, in_run),
        new.choice_order,
    )
    order = jnp.select([kind == 2 + x for x in range(4)], orders, member.choice_order[::-1])
    restarts, splits = kind < 2, (kind == 2) | (kind == 3)
    member = choose(restarts, new, reorder(model, choose(splits, half, member), order))

    halved = now.log_share[other] - np.log(2, dtype=model.dtype)
    log_share = jnp.where(splits & (is_changed | (group == other)), halved, now.log_share)
    log_share = jnp.where(restarts & is_changed, now.log_share.mean() + jnp.log(own[4]), log_share)
    now = now._replace(log_worth=now.log_worth - (splits & (group == other))[:, None] * nudge)
    return Groups(log_share, *choose(is_changed[:, None], member, now.members))


def _climb(model: Any, starts: Groups) -> Laplace:
    """The ends of climbs. Their precision is a stand-in, which only tells near ones apart."""

    def wins(now: Groups, gradient: Array) -> Array:
        won = gradient[-model.groups :] + (model.n + model.groups) * jax.nn.softmax(now.log_share)
        shapes = jax.vmap(item_shapes, (None, 0))(model.prior, now.members)
        if model.prior.learned:
            shapes *= expected_shape(jax.nn.log_softmax(now.log_worth))[:, None]
        picks = shapes + jnp.maximum(won - 1, 0)[:, None] * model.exposure / model.n
        return now._replace(log_share=jnp.maximum(won, 1), log_worth=picks).reals

    ends, heights = climb(model, starts, wins, steps=_STEPS_A_ROUND, most_rounds=_MOST_ROUNDS)
    precision = jnp.eye(model.n_reals, dtype=model.dtype) * 2 / (_SAME**2 * model.n_reals)
    return laplace(ends.centred(), copies(precision, len(heights)), heights, 0 * heights)


def _keys(key: Key, count: int) -> Array:
    return jax.vmap(subkey, (None, 0))(key, np.arange(count, dtype=np.int32))


def search(model: Any, key: Key, leads: Leads) -> Round:
    """Climb from new starts, or from the leads."""
    fresh = jax.vmap(_draw_start, (None, 0))(model, _keys(key, model.n_leads))
    modes = _climb(model, choose(leads.are_new, leads.position, fresh))
    return Round(modes, modes.log_density)


class _Progress(NamedTuple):
    best: Laplace  # the set of climbs that reached highest
    turns: Int[Array, ""]
    idle: Int[Array, ""]  # turns since the last gain


def search_wider(model: Any, key: Key) -> Round:
    """One independent climb, which changes one group of its best in many ways until none gains."""
    patience = model.groups * (_PATIENCE if model.order_is_free else _PATIENCE_IF_FIXED)

    def take_turn(now: _Progress) -> _Progress:
        keys, highest = _keys(subkey(key, now.turns), model.n_leads), now.best.log_density.max()
        parent = select(now.best.position, now.best.log_density.argmax())
        fresh = jax.vmap(_draw_start, (None, 0))(model, keys)
        changed = jax.vmap(_change_one_group, (None, 0, None))(model, keys, parent)
        ends = _climb(model, choose(now.turns == 0, fresh, changed))
        gain = ends.log_density.max() - highest
        idle = jnp.where(gain > _LEAST_GAIN, 0, now.idle + 1)
        return _Progress(choose(gain > 0, ends, now.best), now.turns + 1, idle)

    first = _Progress(model.no_modes(model.n_leads), jnp.int32(0), jnp.int32(0))
    best = jax.lax.while_loop(lambda now: now.idle < patience, take_turn, first).best
    return Round(best, best.log_density.max(keepdims=True))
