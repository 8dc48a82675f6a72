"""Jumps between the modes that warm-up recorded, through their Laplace approximations.

Every choice order belongs to its nearest anchor. A jump carries the state's deviation from that
anchor over to another: the same shuffle of the stages, or else of the ranks, and the same whitened
offset of the worths. The map is undone by the jump back, provided that the new order belongs to the
new anchor.
"""

import jax.numpy as jnp

from epljax.model._permutations import invert, take
from epljax.sampling._base import MoveInfo, Single, Target, categorical, metropolis, tally
from epljax.sampling._move import Move, Needs, Noise, order_is_free
from epljax.sampling._tuning import Anchors, Tuned, line, nearest, tidy
from epljax.sampling.moves import _ties


def step(noise: Noise, replica: Single, target: Target, tuning: Tuned) -> tuple[Single, MoveInfo]:
    uniform, now, guides = noise.uniform, replica.parameters, tuning.shared
    here = nearest(guides, now.choice_order)
    there = categorical(uniform[0], take(jnp.cumsum(guides.anchors.proposal, axis=1), here))
    old, new = (Anchors(*(take(x, index) for x in guides.anchors)) for index in (here, there))

    tidied = tidy(guides, now.choice_order)
    order = jnp.where(
        uniform[2] < 0.5,
        take(new.choice_order, take(old.stage, tidied)),
        take(tidied, take(old.stage, new.choice_order)),
    )
    comes_back = nearest(guides, order) == there
    if guides.alike is not None:
        # Ranks that are alike keep their arrangement.
        comes_back &= (tidy(guides, order) == order).all()
        order = take(take(now.choice_order, invert(tidied)), order)

    offset = take(now.log_worth, line(guides, here, now.choice_order)) - old.mean
    whitened = jnp.sum(old.inverse_root * (offset - offset.mean()), axis=1)
    level = new.mean + jnp.sum(new.root * whitened, axis=1)
    log_worth = take(level, invert(line(guides, there, order)))
    proposal = now._replace(log_worth=log_worth, choice_order=order)
    if target.prior.informative:
        proposal = proposal._replace(prior_mode=_ties.carried(target.prior, now, proposal))

    moves = here != there
    log_correction = jnp.where(
        moves & comes_back,
        jnp.log(take(new.proposal, here) / take(old.proposal, there))
        + new.log_determinant
        - old.log_determinant,
        -jnp.inf,
    )
    replica, accept = metropolis(uniform[1], replica, proposal, target, log_correction)
    return replica, tally(accept, moves)


JUMP = Move(names=("jump",), step=step, needs=lambda _: Needs(uniform=3), applies=order_is_free)
