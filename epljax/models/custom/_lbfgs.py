"""Optax's L-BFGS, for a log density whose curvature is too costly for Newton's method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epljax.maths._trees import choose

# A climb stops when a step gains fewer nats than this.
_LEAST_GAIN = 1e-4
# Armijo's rule: a step must gain this share of what its slope promises.
_LEAST_SHARE_OF_PROMISE = 1e-4


class _Climb(NamedTuple):
    reals: Array
    height: Array
    gradient: Array
    memory: Any  # L-BFGS's, up to these reals
    step: Array  # the next to try
    steps: Array
    has_ended: Array


def climb(value: Callable[[Array], Array], start: Array, most_steps: int) -> tuple[Array, Array]:
    """Where L-BFGS takes `start`, and the log density there.

    Each turn tries one step, and takes it or shortens it. So the density is compiled once, where
    Optax's line searches would hold several copies of it.
    """
    import optax

    lbfgs = optax.scale_by_lbfgs()

    def try_step(now: _Climb) -> _Climb:
        reals = now.reals + now.step
        height, gradient = jax.value_and_grad(value)(reals)
        gain, promise = height - now.height, jnp.sum(now.step * now.gradient)
        is_taken = (gain >= _LEAST_SHARE_OF_PROMISE * promise) & jnp.isfinite(gradient).all()
        # Where the density curves upwards, L-BFGS starts afresh, with a longer step.
        is_concave = jnp.sum(now.step * (gradient - now.gradient)) < 0
        memory = choose(is_concave, now.memory, lbfgs.init(reals))
        downhill, memory = lbfgs.update(-gradient, memory, reals)
        length = jnp.where(is_concave | (now.steps == 0), 0, 2 * jnp.linalg.norm(now.step))
        step = -downhill * jnp.maximum(1, length / (jnp.linalg.norm(downhill) + tiny))
        has_ended = jnp.maximum(gain, jnp.sum(step * gradient)) <= _LEAST_GAIN
        taken = _Climb(reals, height, gradient, memory, step, now.steps + 1, has_ended)
        refused = now._replace(
            step=now.step / 4, steps=now.steps + 1, has_ended=~(promise > _LEAST_GAIN)
        )
        return choose(is_taken, taken, refused)

    zero, tiny = jnp.zeros_like(start), jnp.finfo(start.dtype).tiny
    lowest = jnp.full((), -jnp.inf, start.dtype)
    first = _Climb(start, lowest, zero, lbfgs.init(start), zero, jnp.int32(0), jnp.asarray(False))
    return jax.lax.while_loop(
        lambda now: ~now.has_ended & (now.steps < most_steps), try_step, first
    )[:2]
