"""Jumps between the modes that warm-up recorded, through their Laplace approximations.

Every position belongs to its nearest mode. A jump carries its deviation from that mode over to
another: the same shuffle of the choice order, as the model defines it, and the same whitened offset
of the reals. The jump back undoes that, provided that the new position belongs to the new mode. The
map of the reals is linear, and its Jacobian is the ratio of the two roots' determinants.
"""

from typing import Any

import jax.numpy as jnp

from epljax.maths._permutations import take
from epljax.moves._modes import multiply
from epljax.moves._move import Needs, Noise, Proposal, by_metropolis
from epljax.moves._replica import Target, categorical
from epljax.moves._tuning import Tuning


def _propose(noise: Noise, now: Any, target: Target, tuning: Tuning) -> Proposal:
    model, modes = target.model, tuning.shared.modes
    for_mode, for_orders = noise.uniform
    here = model.frame(modes, now)
    aim = categorical(for_mode, take(jnp.cumsum(modes.proposal, axis=1), here.mode))
    moved, there, is_allowed = model.carry_orders(modes, now, here, aim, for_orders)

    offset = model.pinned(here.to_line(now.reals)) - take(modes.mean, here.mode)
    whitened = multiply(take(modes.inverse_root, here.mode), offset)
    reals = take(modes.mean, aim) + multiply(take(modes.root, aim), whitened)
    moved = model.carry_prior_mode(now, moved.with_reals(there.from_line(reals)))

    leaves = here.mode != aim
    can_return = is_allowed & model.frame(modes, moved).equals(there)
    forth = take(take(modes.proposal, here.mode), aim)
    back = take(take(modes.proposal, aim), here.mode)
    log_jacobian = take(modes.log_determinant, aim) - take(modes.log_determinant, here.mode)
    correction = jnp.where(leaves & can_return, jnp.log(back / forth) + log_jacobian, -jnp.inf)
    return Proposal(moved, correction, leaves)


JUMP = by_metropolis(
    ("jump",),
    _propose,
    lambda model: Needs(uniform=2),
    # One fixed choice order leaves a single mode, unless it is that of several groups.
    applies=lambda model: model.order_is_free or model.n_orders > 1,
)
