"""Moves of a mixture's reals that use no mode, and so work however small a group is."""

from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epljax.likelihoods._interface import RowLikelihood
from epljax.maths._trees import choose
from epljax.models.mixture._likelihood import mixture_value, rows_by_group
from epljax.moves._density import Density
from epljax.moves._hmc import LONGEST_STEP, follow_trajectory
from epljax.moves._move import Move, Needs, Noise
from epljax.moves._replica import MoveInfo, Replica, Target, below, tally
from epljax.moves._tuning import Tuning
from epljax.parameters._prior_arrays import item_shapes

# The mass is that of known memberships, which overstates the curvature by an unknown factor. So
# its root is scaled at random, by up to this much either way.
_WIDEST_SCALING, _LEAPFROGS = 2.0, 3
# A share's step, on the logit scale, runs from about its error if memberships were known to this.
_WIDEST_SHARE_STEP = 4.0
_TRADES_A_GROUP = 3


def _worths_given_shares(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """HMC on the worths, each group's with a mass that suits its share."""
    now, model = replica.position, target.model
    shapes = jax.vmap(item_shapes, (None, 0))(model.prior, now.members)
    mass = shapes + target.beta * jax.nn.softmax(now.log_share)[:, None] * model.exposure
    scale = _WIDEST_SCALING ** (2 * noise.uniform[2] - 1) * mass**-0.5
    root = now._replace(log_share=0 * now.log_share, log_worth=scale).reals
    trajectory = follow_trajectory(noise, replica, target, root, LONGEST_STEP, _LEAPFROGS)
    return trajectory.moved, tally(trajectory.probability)


def _trade_shares(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Two groups trade share by a walk on the logit of their split, which evaluates no ranking."""
    now, rows = replica.position, cast(RowLikelihood, target.model.likelihood)
    by_group, groups = rows_by_group(rows, now), len(now.log_share)
    least_step = (1 + target.beta * rows.count.sum()) ** -0.5
    index = jnp.arange(groups)

    def trade(carry: tuple[Array, Array], variates: tuple[Array, Array]) -> tuple[tuple, Array]:
        (log_share, value), (uniform, normal) = carry, variates
        one = below(uniform[0], groups)
        other = (one + 1 + below(uniform[1], groups - 1)) % groups
        step = normal * least_step * (_WIDEST_SHARE_STEP / least_step) ** uniform[2]
        logit = log_share[one] - log_share[other] + step
        both = jnp.logaddexp(log_share[one], log_share[other])
        split = both + jax.nn.log_sigmoid(jnp.where(index == one, logit, -logit))
        proposed = jnp.where((index == one) | (index == other), split, log_share)
        new = mixture_value(rows, proposed, by_group)
        accept = jnp.log(uniform[3]) < target.beta * (new - value) + jnp.sum(proposed - log_share)
        return choose(accept, (proposed, new), carry), accept

    start = now.log_share, mixture_value(rows, now.log_share, by_group)
    variates = noise.uniform.reshape(-1, 4), noise.normal
    (log_share, value), accepted = jax.lax.scan(trade, start, variates)
    moved = Replica(now._replace(log_share=log_share), value)
    return moved, tally(accepted.sum(), float(len(accepted)))


def _trade_needs(model: Density) -> Needs:
    trades = _TRADES_A_GROUP * (model.n_orders - 1)
    return Needs(uniform=4 * trades, normal=trades)


GIVEN_SHARES = Move(
    names=("worths",),
    step=_worths_given_shares,
    needs=lambda model: Needs(uniform=3, normal=model.n_reals),
)
TRADES = Move(names=("shares",), step=_trade_shares, needs=_trade_needs)
