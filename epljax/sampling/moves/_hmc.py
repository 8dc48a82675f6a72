"""Hamiltonian Monte Carlo on the log worths, given the choice order.

The metric makes the target nearly a standard normal. There, a leapfrog step of size h is an exact
rotation through 2·atan(h / 2), wherever the mean lies, if its drift is divided by 1 + h²/4. So only
the departure from normality costs acceptance, and two steps are enough for any K. The step is still
three shears in a palindrome: it is reversible and keeps volume, whatever the target.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from blackjax.mcmc import integrators
from jaxtyping import Array, Float

from epljax.model._likelihood import DataArrays, log_likelihood_and_gradient
from epljax.model._prior import item_shapes
from epljax.sampling._base import Replica, Target, choose

LEAPFROG_STEPS = 2
# On a standard normal, a turn through π/2 forgets its start. One near π only negates it, which
# leaves the log-likelihood where it was.
LONGEST_STEP = 2 * math.tan(1.6 / LEAPFROG_STEPS / 2)
_SHORT_STEPS = 0.04


def with_gradient(data: DataArrays, replica: Replica) -> Replica:
    value, gradient = log_likelihood_and_gradient(data, replica.log_worth, replica.choice_order)
    return replica._replace(log_likelihood=value, gradient=gradient)


def step(
    uniform: Float[Array, " 2"],
    momentum: Float[Array, " K"],
    replica: Replica,
    target: Target,
    root: Float[Array, "K K"],
    step_size: Float[Array, ""],
) -> tuple[Replica, Float[Array, ""]]:
    """One trajectory, and its acceptance probability. A replica with no gradient may be stale.

    The dynamics run in z, where θ = θ₀ + root·z, so root·rootᵀ is the inverse mass matrix. It may
    depend on the choice order, which this move holds fixed, but not on the worths.
    """
    shapes = item_shapes(target.prior, replica.choice_order, replica.prior_mode)
    start = with_gradient(target.data, replica) if replica.gradient is None else replica

    def log_prior(log_worth: Array) -> Array:
        return jnp.sum(shapes * jax.nn.log_softmax(log_worth))

    def force(point: Replica) -> Array:
        assert point.gradient is not None
        gradient = target.beta * point.gradient + jax.grad(log_prior)(point.log_worth)
        return jnp.sum(root * gradient[:, None], axis=0)

    def drift(whitened: Array, velocity: Array, size: Array, share: float, info: None) -> Any:
        """BlackJAX's position update, with the whole replica in place of its log density."""
        whitened = whitened + share * size / (1 + size**2 / 4) * velocity
        log_worth = replica.log_worth + jnp.sum(root * whitened, axis=1)
        point = with_gradient(target.data, replica._replace(log_worth=log_worth))
        return whitened, point, force(point), info

    def kinetic_energy(momentum: Array) -> Array:
        return jnp.sum(momentum**2) / 2

    leapfrog = integrators.generalized_two_stage_integrator(
        integrators.euclidean_momentum_update_fn(kinetic_energy),
        drift,
        integrators.velocity_verlet_coefficients,
        format_output_fn=integrators.format_euclidean_state_output,
    )
    # A little jitter breaks resonances, and a rare short step frees a chain from a tight spot.
    jittered = step_size * jnp.minimum(0.9 + 0.2 * uniform[0], uniform[0] / _SHORT_STEPS)
    state = integrators.IntegratorState(jnp.zeros_like(momentum), momentum, start, force(start))
    for _ in range(LEAPFROG_STEPS):
        state = leapfrog(state, jittered)

    end = state.logdensity
    log_ratio = (
        target.beta * (end.log_likelihood - start.log_likelihood)
        + (log_prior(end.log_worth) - log_prior(start.log_worth))
        - (kinetic_energy(state.momentum) - kinetic_energy(momentum))
    )
    probability = jnp.where(jnp.isfinite(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    moved = choose(uniform[1] < probability, end, start)
    return moved._replace(
        log_worth=jax.nn.log_softmax(moved.log_worth),
        gradient=None if replica.gradient is None else moved.gradient,
    ), probability
