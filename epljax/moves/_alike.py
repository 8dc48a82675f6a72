"""A shuffle of the ranks that no ranking tells apart. Only the prior can object to it."""

import jax.numpy as jnp

from epljax.maths._permutations import descending_order, invert, take
from epljax.maths._trees import choose
from epljax.moves._move import Move, Needs, Noise
from epljax.moves._replica import MoveInfo, Replica, Target, tally
from epljax.moves._tuning import Tuning


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Each rank takes part with a common random chance, so a firm prior sees small moves too."""
    now, alike = replica.position, target.model.alike
    assert alike is not None
    size = len(alike)
    rank, (joins, key) = jnp.arange(size, dtype=jnp.int32), noise.uniform[2:].reshape(2, size)
    group = jnp.where(joins < 2 * noise.uniform[0], alike, size + rank)
    listed = descending_order(-(group * size + rank))
    shuffled = descending_order(-(group * size + descending_order(key)))
    order = take(take(shuffled, invert(listed)), now.choice_order)
    moved = now.with_choice_order(order)
    gain = target.model.log_prior(moved) - target.model.log_prior(now)
    accept, differs = jnp.log(noise.uniform[1]) < gain, (order != now.choice_order).any()
    replica = replica._replace(position=choose(accept, moved, now))
    return replica, tally(accept & differs, differs)


SHUFFLE = Move(
    names=("alike ranks",),
    step=_step,
    needs=lambda model: Needs(uniform=2 + 2 * model.n_stages),
    applies=lambda model: model.alike is not None,
)
