"""A shuffle of the ranks that no ranking tells apart. Only the prior can object to it."""

import jax.numpy as jnp

from epljax.model._permutations import descending_order, invert, take
from epljax.model._prior import log_prior
from epljax.sampling._base import MoveInfo, Single, Target, choose, tally
from epljax.sampling._move import Move, Needs, Noise
from epljax.sampling._tuning import Tuned


def step(noise: Noise, replica: Single, target: Target, tuning: Tuned) -> tuple[Single, MoveInfo]:
    """Each rank takes part with a common random chance, so a firm prior sees small moves too."""
    now, alike = replica.parameters, tuning.shared.alike
    assert alike is not None
    size = len(alike)
    rank, (joins, key) = jnp.arange(size, dtype=jnp.int32), noise.uniform[2:].reshape(2, size)
    group = jnp.where(joins < 2 * noise.uniform[0], alike, size + rank)
    listed, shuffled = (
        descending_order(-(group * size + x)) for x in (rank, descending_order(key))
    )
    order = take(take(shuffled, invert(listed)), now.choice_order)
    moved = now._replace(choice_order=order)
    gain = log_prior(target.prior, moved) - log_prior(target.prior, now)
    accept, differs = jnp.log(noise.uniform[1]) < gain, (order != now.choice_order).any()
    return replica._replace(parameters=choose(accept, moved, now)), tally(accept & differs, differs)


SHUFFLE = Move(
    names=("alike ranks",),
    step=step,
    needs=lambda target: Needs(uniform=2 + 2 * target.likelihood.n_stages),
    applies=lambda target, shared: shared.alike is not None,
)
