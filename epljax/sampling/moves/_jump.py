"""Jumps between the modes that warm-up recorded, through their Laplace approximations.

Every choice order belongs to its nearest anchor. A jump carries the state's deviation from that
anchor over to another: the same shuffle of the stages, or else of the ranks, and the same whitened
offset of the worths. The map is undone by the jump back, provided that the new order belongs to the
new anchor.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.model._permutations import invert, take
from epljax.sampling._base import MoveInfo, Replica, Target, categorical, metropolis, tally
from epljax.sampling.moves import _ties


class Anchors(NamedTuple):
    """Gaussians over the log worths, listed by stage: entry j is item `ordering[σ_j]`."""

    choice_order: Int[Array, "anchor K"]
    stage: Int[Array, "anchor K"]  # the inverse of the choice order
    ordering: Int[Array, "anchor K"]  # the modal ordering
    mean: Float[Array, "anchor K"]
    root: Float[Array, "anchor K K"]  # the symmetric square root of the covariance
    inverse_root: Float[Array, "anchor K K"]
    log_determinant: Float[Array, " anchor"]  # of the root
    proposal: Float[Array, "anchor anchor"]  # the chance of proposing each anchor from this one


def nearest(anchors: Anchors, choice_order: Int[Array, " K"]) -> Int[Array, ""]:
    """The first anchor at the least Spearman distance."""
    distance = jnp.sum((anchors.stage - invert(choice_order)) ** 2, axis=1)
    index = jnp.arange(distance.shape[0], dtype=jnp.int32)
    return jnp.where(distance == distance.min(), index, index[-1]).min()


def line(anchors: Anchors, anchor: Array, choice_order: Int[Array, " K"]) -> Int[Array, " K"]:
    """The item that an anchor expects at each stage."""
    return take(take(anchors.ordering, anchor), choice_order)


def step(
    uniform: Float[Array, " 3"], replica: Replica, target: Target, anchors: Anchors
) -> tuple[Replica, MoveInfo]:
    here = nearest(anchors, replica.choice_order)
    there = categorical(uniform[0], take(jnp.cumsum(anchors.proposal, axis=1), here))
    old, new = (Anchors(*(take(field, index) for field in anchors)) for index in (here, there))

    order = jnp.where(
        uniform[2] < 0.5,
        take(new.choice_order, take(old.stage, replica.choice_order)),
        take(replica.choice_order, take(old.stage, new.choice_order)),
    )
    offset = take(replica.log_worth, take(old.ordering, replica.choice_order)) - old.mean
    whitened = jnp.sum(old.inverse_root * (offset - offset.mean()), axis=1)
    level = new.mean + jnp.sum(new.root * whitened, axis=1)
    proposal = replica._replace(
        log_worth=take(level, invert(take(new.ordering, order))), choice_order=order
    )

    if target.prior.informative:
        proposal = proposal._replace(prior_mode=_ties.carried(target.prior, replica, proposal))

    moves = here != there
    log_correction = jnp.where(
        moves & (nearest(anchors, order) == there),
        jnp.log(take(new.proposal, here) / take(old.proposal, there))
        + new.log_determinant
        - old.log_determinant,
        -jnp.inf,
    )
    replica, accept = metropolis(uniform[1], replica, proposal, target, log_correction)
    return replica, tally(accept, moves)
