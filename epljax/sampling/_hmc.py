"""Hamiltonian Monte Carlo on the log worths, given the choice order."""

import jax
import jax.numpy as jnp
from blackjax.mcmc import integrators
from jaxtyping import Array, Float

from epljax.model._likelihood import log_likelihood
from epljax.model._prior import item_shapes
from epljax.sampling._base import Replica, Target, choose

LEAPFROG_STEPS = 3


def step(
    uniform: Float[Array, " 2"],
    momentum: Float[Array, " K"],
    replica: Replica,
    target: Target,
    root: Float[Array, "K K"],
    step_size: Float[Array, ""],
) -> tuple[Replica, Float[Array, ""]]:
    """One trajectory, and its acceptance probability. The replica's log-likelihood may be stale.

    The dynamics run in z, where θ = θ₀ + root·z, so root·rootᵀ is the inverse mass matrix. It may
    depend on the choice order, which this move holds fixed, but not on the worths.
    """
    shapes = item_shapes(target.prior, replica.choice_order, replica.prior_mode)

    def log_prior(log_worth: Array) -> Array:
        return jnp.sum(shapes * jax.nn.log_softmax(log_worth))

    def likelihood(log_worth: Array) -> Array:
        return log_likelihood(target.data, log_worth, replica.choice_order)

    def position(whitened: Array) -> Array:
        return replica.log_worth + jnp.sum(root * whitened, axis=1)

    def log_density(whitened: Array) -> Array:
        log_worth = position(whitened)
        return target.beta * likelihood(log_worth) + log_prior(log_worth)

    def kinetic_energy(momentum: Array) -> Array:
        return jnp.sum(momentum**2) / 2

    # The jitter breaks resonances, and its occasional short step frees a chain from a tight spot.
    jittered = 1.4 * step_size * uniform[0] ** 0.4
    leapfrog = integrators.velocity_verlet(log_density, kinetic_energy)
    state = integrators.new_integrator_state(log_density, jnp.zeros_like(momentum), momentum)
    for _ in range(LEAPFROG_STEPS):
        state = leapfrog(state, jittered)

    # Only the ends of the trajectory need the density itself; the compiler drops the others.
    start, end = (
        replica._replace(log_worth=log_worth, log_likelihood=likelihood(log_worth))
        for log_worth in (position(jnp.zeros_like(momentum)), position(state.position))
    )
    log_ratio = (
        target.beta * (end.log_likelihood - start.log_likelihood)
        + (log_prior(end.log_worth) - log_prior(start.log_worth))
        - (kinetic_energy(state.momentum) - kinetic_energy(momentum))
    )
    probability = jnp.where(jnp.isfinite(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    moved = choose(uniform[1] < probability, end, start)
    return moved._replace(log_worth=jax.nn.log_softmax(moved.log_worth)), probability
