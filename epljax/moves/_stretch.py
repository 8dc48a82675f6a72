"""Stretch or shrink one gap between neighbouring log worths, by a random factor.

Under a small prior shape a, a gap that no ranking crosses has an exponential tail of length 1 / a.
The metric at the mode is only 1 / √a wide, so a Hamiltonian move takes a long random walk to cross
that tail. This move keeps the order of the worths, and its Jacobian is the factor.
"""

import jax.numpy as jnp

from epljax.maths._permutations import descending_order, invert, take
from epljax.moves._move import Move, Needs, Noise
from epljax.moves._replica import MoveInfo, Replica, Target, below, metropolis, tally
from epljax.moves._tuning import Tuning

# The standard deviation of the factor's logarithm, about that of an exponential variate's.
_STEP = 1.3


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    now = replica.position
    line = descending_order(now.log_worth)
    level, above = take(now.log_worth, line), below(noise.uniform[0], len(line) - 1)
    gap, log_factor = take(level, above) - take(level, above + 1), _STEP * noise.normal[0]
    fall = jnp.where(invert(line) > above, gap * jnp.expm1(log_factor), 0)
    proposal = now.with_reals(now.log_worth - fall)
    replica, accept = metropolis(noise.uniform[1], replica, proposal, target, log_factor)
    return replica, tally(accept)


STRETCH = Move(names=("stretch",), step=_step, needs=lambda model: Needs(uniform=2, normal=1))
