"""New reals from the approximation at the nearest mode, whatever the old ones were.

With thousands of rankings and few items the posterior is all but normal. Most such proposals are
then accepted, and each takes one value of the density where a trajectory takes three gradients.
The distribution is Student's t, whose tails are heavier than the posterior's.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from epljax.maths._permutations import take
from epljax.moves._density import Density
from epljax.moves._modes import multiply
from epljax.moves._move import Needs, Noise, Proposal, by_metropolis
from epljax.moves._replica import Target
from epljax.moves._tuning import Tuning

# With fewer degrees of freedom for each real, the radius would vary more than the posterior's.
_DEGREES_A_REAL = 8


def _propose(noise: Noise, now: Any, target: Target, tuning: Tuning) -> Proposal:
    model, modes = target.model, tuning.shared.modes
    frame, degrees = model.frame(modes, now), 2 * len(noise.uniform)
    mean = take(modes.mean, frame.mode)

    def log_density(reals: Array) -> Array:
        offset = model.pinned(frame.to_line(reals)) - mean
        whitened = multiply(take(modes.inverse_root, frame.mode), offset)
        return -(degrees + model.n_reals - 1) / 2 * jnp.log1p(jnp.sum(whitened**2) / degrees)

    # The mean of exponential variates is a chi-squared one over its degrees of freedom.
    whitened = noise.normal / jnp.sqrt(-jnp.log(noise.uniform).mean())
    reals = frame.from_line(mean + multiply(take(modes.root, frame.mode), whitened))
    return Proposal(now.with_reals(reals), log_density(now.reals) - log_density(reals))


def _needs(model: Density) -> Needs:
    return Needs(uniform=_DEGREES_A_REAL * model.n_reals // 2, normal=model.n_reals)


# For a model with one real pinned, whose frame does not depend on the reals.
INDEPENDENT = by_metropolis(("worths",), _propose, _needs)
