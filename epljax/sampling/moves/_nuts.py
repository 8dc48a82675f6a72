"""The No-U-Turn sampler on the reals, given the choice order (Hoffman and Gelman 2014).

A model that the user writes may be far from normal, with the funnels of varying effects. BlackJAX's
kernel finds the length of each trajectory for itself, and says when one diverges.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epljax.sampling._density import Density
from epljax.sampling._modes import multiply
from epljax.sampling._move import Move, Needs, Noise
from epljax.sampling._replica import MoveInfo, Replica, Target, evaluate, tally
from epljax.sampling._tuning import Tuning
from epljax.sampling.moves._hmc import LONGEST_STEP, local_root

# Above Stan's 0.8, so that the step is short enough for most funnels with no tuning.
_TARGET_ACCEPTANCE = 0.9
# The metric whitens the target, so 255 steps are plenty.
_MOST_DOUBLINGS = 8


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    from blackjax.mcmc import nuts

    model, start = target.model, replica.position
    _, root = local_root(start, target, tuning)

    def position_at(whitened: Array) -> Any:
        return start.with_reals(start.reals + multiply(root, whitened))

    def log_density(whitened: Array) -> Array:
        position = position_at(whitened)
        return target.beta * model.log_likelihood(position) + model.log_prior(position)

    origin = jnp.zeros_like(start.reals)
    end, info = nuts.build_kernel()(
        noise.other,
        nuts.init(origin, log_density),
        log_density,
        jnp.minimum(jnp.exp(tuning.step_size.log_step), LONGEST_STEP),
        jnp.ones_like(origin),
        _MOST_DOUBLINGS,
    )
    acceptance = jnp.nan_to_num(info.acceptance_rate)
    return evaluate(target, position_at(end.position)), tally(acceptance, 1.0, info.is_divergent)


def _draw_keys(key: Array, shape: tuple[int, ...], model: Density) -> Array:
    return jax.random.split(key, shape)


NUTS = Move(
    names=("parameters",),
    step=_step,
    needs=lambda model: Needs(),
    draw_other=_draw_keys,
    target_acceptance=_TARGET_ACCEPTANCE,
)
