"""Jumps between a mixture's modes, through their Laplace approximations.

A jump carries over the state's deviation from its mode: the same whitened offset of the position,
and in each group the same shuffle of the ranks. The jump back undoes it, provided that the new
state belongs to the new mode under the same labels.
"""

import jax
import jax.numpy as jnp

from epljax.model._mixture import centred, members, mixture_log_prior, placed, position
from epljax.model._permutations import compose, invert, take
from epljax.model._prior import over_all_items
from epljax.sampling._base import MoveInfo, Replica, Target, categorical, choose, tally
from epljax.sampling._move import Move, Needs, Noise
from epljax.sampling.mixture._modes import Frame, Guided, frame
from epljax.sampling.mixture._reals import Mixing, relabelled
from epljax.sampling.moves import _ties


def step(noise: Noise, replica: Mixing, target: Target, tuning: Guided) -> tuple[Mixing, MoveInfo]:
    now, guides, prior = replica.parameters, tuning.shared, target.prior
    here = frame(guides, now)
    there = categorical(noise.uniform[0], jnp.cumsum(take(guides.modes.proposal, here.mode)))
    old, new = (jax.tree.map(lambda x, i=i: take(x, i), guides.modes) for i in (here.mode, there))

    own = centred(relabelled(now, invert(here.labels)))
    whitened = jnp.sum(old.inverse_root * (position(own) - old.mean), axis=1)
    order = compose(own.choice_order, compose(old.outline.stage, invert(new.outline.stage)))
    moved = placed(own, new.mean + jnp.sum(new.root * whitened, axis=1))
    moved = relabelled(moved._replace(choice_order=order), here.labels)
    if prior.informative:
        ends = [
            members(x)._replace(choice_order=over_all_items(x.choice_order, len(prior.mode)))
            for x in (now, moved)
        ]
        moved = moved._replace(prior_mode=jax.vmap(_ties.carried, (None, 0, 0))(prior, *ends))

    value = target.likelihood.value(position(moved), moved.choice_order)
    log_ratio = (
        target.beta * (value - replica.log_likelihood)
        + (mixture_log_prior(prior, moved) - mixture_log_prior(prior, now))
        + jnp.log(take(new.proposal, here.mode) / take(old.proposal, there))
        + (new.log_determinant - old.log_determinant)
    )
    comes_back = frame(guides, moved).agrees(Frame(there, here.labels))
    accept = (jnp.log(noise.uniform[1]) < log_ratio) & comes_back & jnp.isfinite(value)
    return choose(accept, Replica(moved, value), replica), tally(accept)


JUMP = Move(names=("jump",), step=step, needs=lambda _: Needs(uniform=2))
