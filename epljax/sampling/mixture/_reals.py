"""Moves of a mixture's worths and shares, given its choice orders."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.model._mixture import Groups, members, mixture_log_prior, normalised, placed, position
from epljax.model._permutations import take
from epljax.model._prior import item_shapes
from epljax.model.likelihoods._mixture import Mixed
from epljax.sampling._base import MoveInfo, Replica, Target, below, choose, tally
from epljax.sampling._move import Move, Needs, Noise
from epljax.sampling.mixture._modes import Guided, frame
from epljax.sampling.moves import _hmc

Mixing = Replica[Groups[Array]]
# The plain mass is that of known memberships, which overstates the curvature by an unknown factor.
# So its root is scaled at random, by up to this much either way.
_PLAIN_SCALE, _PLAIN_LEAPFROGS = 2.0, 3
# A share's step, on the logit scale, runs from about its error if memberships were known to this.
_WIDEST_SHARE_STEP = 4.0
_TRADES_A_GROUP = 3


def mixed(target: Target) -> Mixed:
    assert isinstance(target.likelihood, Mixed)
    return target.likelihood


def relabelled(point: Groups[Array], source: Array) -> Groups[Array]:
    return jax.tree.map(lambda values: take(values, source), point)


def _trajectory(
    noise: Noise,
    now: Groups[Array],
    target: Target,
    root: Array,
    tuning: Guided,
    steps: Array | int,
) -> tuple[Mixing, Mixing, Float[Array, ""]]:
    """The start, with its log-likelihood; the end; and the chance that it was accepted."""

    def likelihood(at: Array) -> tuple[Array, Array]:
        return target.likelihood.value_and_gradient(at, now.choice_order)

    def log_prior(at: Array) -> Array:
        return mixture_log_prior(target.prior, placed(now, at))

    start = _hmc.Position(position(now), *likelihood(position(now)))
    end, probability = _hmc.trajectory(
        noise, start, likelihood, log_prior, target.beta, root, tuning.step_size, steps
    )
    moved = Replica(normalised(placed(now, end.at)), end.log_likelihood)
    return Replica(now, start.log_likelihood), moved, probability


def _together(
    noise: Noise, replica: Mixing, target: Target, tuning: Guided
) -> tuple[Mixing, MoveInfo]:
    """HMC on the whole position, under the nearest mode's covariance. It mends a stale value."""
    now, guides = replica.parameters, tuning.shared
    here = frame(guides, now)
    index = placed(now, jnp.arange(len(noise.normal), dtype=jnp.int32))
    root = take(take(guides.modes.root, here.mode), position(relabelled(index, here.labels)))
    start, end, probability = _trajectory(noise, now, target, root, tuning, guides.leapfrogs)
    return choose(frame(guides, end.parameters).agrees(here), end, start), tally(probability)


def _given_shares(
    noise: Noise, replica: Mixing, target: Target, tuning: Guided
) -> tuple[Mixing, MoveInfo]:
    """HMC on the worths, each group's with a mass that suits its share, however small that is."""
    now = replica.parameters
    shapes = jax.vmap(item_shapes, (None, 0))(target.prior, members(now))
    mass = shapes + target.beta * jax.nn.softmax(now.log_share)[:, None] * tuning.shared.exposure
    scale = _PLAIN_SCALE ** (2 * noise.uniform[2] - 1) * mass**-0.5
    root = jnp.diag(position(now._replace(log_share=0 * now.log_share, log_worth=scale)))
    longest = jnp.log(jnp.asarray(_hmc.LONGEST_STEP, scale.dtype))
    tuning = tuning._replace(step_size=tuning.step_size._replace(log_step=longest))
    _, end, probability = _trajectory(noise, now, target, root, tuning, _PLAIN_LEAPFROGS)
    return end, tally(probability)


def _trades(
    noise: Noise, replica: Mixing, target: Target, tuning: Guided
) -> tuple[Mixing, MoveInfo]:
    """Two groups trade share by a walk on the logit of their split, which evaluates no ranking."""
    now, likelihood = replica.parameters, mixed(target)
    by_group, groups = likelihood.by_group(now.log_worth, now.choice_order), likelihood.groups
    least = (1 + target.beta * likelihood.rows.count.sum()) ** -0.5
    index = jnp.arange(groups)

    def trade(carry: tuple[Array, Array], variates: tuple[Array, Array]) -> tuple[tuple, Array]:
        (log_share, value), (uniform, normal) = carry, variates
        one = below(uniform[0], groups)
        other = (one + 1 + below(uniform[1], groups - 1)) % groups
        step = normal * least * (_WIDEST_SHARE_STEP / least) ** uniform[2]
        logit = log_share[one] - log_share[other] + step
        both = jnp.logaddexp(log_share[one], log_share[other])
        split = both + jax.nn.log_sigmoid(jnp.where(index == one, logit, -logit))
        proposed = jnp.where((index == one) | (index == other), split, log_share)
        new = likelihood.total(proposed, by_group)
        accept = jnp.log(uniform[3]) < target.beta * (new - value) + jnp.sum(proposed - log_share)
        return choose(accept, (proposed, new), carry), accept

    start = now.log_share, likelihood.total(now.log_share, by_group)
    variates = noise.uniform.reshape(-1, 4), noise.normal
    (log_share, value), accepted = jax.lax.scan(trade, start, variates)
    moved = now._replace(log_share=log_share)
    return Replica(moved, value), tally(accepted.sum(), float(len(accepted)))


def _whole_position(uniform: int) -> Callable[[Target], Needs]:
    return lambda target: Needs(uniform, mixed(target).groups * (target.likelihood.n_items + 1))


def _trade_needs(target: Target) -> Needs:
    trades = _TRADES_A_GROUP * (mixed(target).groups - 1)
    return Needs(uniform=4 * trades, normal=trades)


TOGETHER = Move(
    names=("worths and shares",), step=_together, needs=_whole_position(2), adapt=_hmc.adapt
)
GIVEN_SHARES = Move(names=("worths",), step=_given_shares, needs=_whole_position(3))
TRADES = Move(names=("shares",), step=_trades, needs=_trade_needs)
