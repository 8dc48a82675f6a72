"""Hamiltonian Monte Carlo on the reals, given the choice order.

The metric makes the target nearly a standard normal. There, a leapfrog step of size h is an exact
rotation through 2·atan(h / 2), wherever the mean lies, if its drift is divided by 1 + h²/4. So only
the departure from normality costs acceptance, and two steps are enough for any K. The step is still
three shears in a palindrome: it is reversible and keeps volume, whatever the target.

BlackJAX is imported as a program is traced. Importing it is slow, and starts a JAX backend.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.sampling._modes import Frame, multiply
from epljax.sampling._move import Move, Needs, Noise
from epljax.sampling._replica import MoveInfo, Replica, Target, choose, tally
from epljax.sampling._tuning import Tuning, covariance_root

LEAPFROG_STEPS = 2
# On a standard normal, a turn through π/2 forgets its start. One near π only negates it, which
# leaves the log-likelihood where it was.
LONGEST_STEP = 2 * math.tan(1.6 / LEAPFROG_STEPS / 2)
# A little jitter breaks resonances, and a rare short step frees a chain from a tight spot.
_JITTER, _SHORT_STEPS = 0.1, 0.04
_TARGET_ACCEPTANCE = 0.75


def follow_trajectory(
    noise: Noise,
    start: Replica,
    target: Target,
    root: Float[Array, "D *D"],
    step_size: Array | float,
    steps: Array | int,
) -> tuple[Replica, Replica, Float[Array, ""]]:
    """Draw a momentum, follow the dynamics, and accept or reject where they end.

    The dynamics run in z, where x = x₀ + root·z, so root·rootᵀ is the inverse mass matrix. It may
    depend on what this move holds fixed, but not on x.

    Returns:
        The start, freshly evaluated; the next replica; and the probability of acceptance. The
        replicas have a gradient if the start had one, and otherwise its log-likelihood is not read.
    """
    from blackjax.mcmc import integrators

    model, has_gradient = target.model, start.gradient is not None
    jitter = jnp.minimum(1 + _JITTER * (2 * noise.uniform[0] - 1), noise.uniform[0] / _SHORT_STEPS)
    size = jitter * jnp.minimum(step_size, LONGEST_STEP)

    def position_at(whitened: Array) -> Any:
        return start.position.with_reals(start.position.reals + multiply(root, whitened))

    def force(position: Any, gradient: Array) -> Array:
        of_prior = jax.grad(lambda x: model.log_prior(position.with_reals(x)))(position.reals)
        return multiply(root, target.beta * gradient + of_prior, transposed=True)

    # BlackJAX's own drift reports only the tempered density. Swaps need the log-likelihood itself,
    # which cannot be had from that at β = 0, so this drift reports it.
    def drift(whitened: Array, velocity: Array, size: Array, share: float, _: None) -> tuple:
        whitened = whitened + size * share * velocity
        value, gradient = model.log_likelihood_and_gradient(position_at(whitened))
        return whitened, value, force(position_at(whitened), gradient), gradient

    def result(whitened: Array, momentum: Array, value: Array, pull: Array, *infos: Any) -> tuple:
        _, gradient, _ = infos
        return integrators.IntegratorState(whitened, momentum, value, pull), gradient

    kick = integrators.euclidean_momentum_update_fn(lambda p: jnp.sum(p**2) / (2 + size**2 / 2))
    leapfrog = integrators.generalized_two_stage_integrator(
        kick, drift, integrators.velocity_verlet_coefficients, result
    )

    # Step −1 has length 0. It evaluates the start, so that the likelihood is compiled only once.
    def advance(index: Array, carry: tuple) -> tuple:
        state, _, start_value = carry
        state, gradient = leapfrog(state, jnp.where(index < 0, 0, size))
        return state, gradient, jnp.where(index < 0, state.logdensity, start_value)

    zero = jnp.zeros_like(noise.normal)
    if start.gradient is None:
        first, value, pull = -1, zero[0], zero
    else:
        first, value, pull = 0, start.log_likelihood, force(start.position, start.gradient)
    state, gradient, start_value = jax.lax.fori_loop(
        first,
        steps,
        advance,
        (integrators.IntegratorState(zero, noise.normal, value, pull), zero, value),
        unroll=has_gradient and isinstance(steps, int),
    )

    start = start._replace(log_likelihood=start_value)
    end = Replica(position_at(state.position), state.logdensity, gradient if has_gradient else None)
    log_ratio = (
        target.beta * (end.log_likelihood - start.log_likelihood)
        + (model.log_prior(end.position) - model.log_prior(start.position))
        - jnp.sum(state.momentum**2 - noise.normal**2) / 2
    )
    probability = jnp.where(jnp.isfinite(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    moved = choose(noise.uniform[1] < probability, end, start)
    return start, moved._replace(position=moved.position.normalised()), probability


def local_root(position: Any, target: Target, tuning: Tuning) -> tuple[Frame, Float[Array, "D D"]]:
    """The position's frame; and its mode's root, with a row for each of the position's reals."""
    frame = target.model.frame(tuning.shared.modes, position)
    return frame, frame.from_line(covariance_root(tuning, target.beta, frame.mode))


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning, *, tuned_length: bool
) -> tuple[Replica, MoveInfo]:
    frame, root = local_root(replica.position, target, tuning)
    steps = tuning.shared.leapfrogs if tuned_length else LEAPFROG_STEPS
    size = jnp.exp(tuning.step_size.log_step)
    start, moved, probability = follow_trajectory(noise, replica, target, root, size, steps)
    if target.model.frame_depends_on_reals:
        has_stayed = target.model.frame(tuning.shared.modes, moved.position).equals(frame)
        moved = choose(has_stayed, moved, start)
    return moved, tally(probability)


def _declare(name: str, *, tuned_length: bool) -> Move:
    return Move(
        names=(name,),
        step=partial(_step, tuned_length=tuned_length),
        needs=lambda model: Needs(uniform=2, normal=model.n_reals),
        target_acceptance=_TARGET_ACCEPTANCE,
        keeps_gradient=True,
        counted_by="leapfrogs" if tuned_length else None,
    )


HMC = _declare("worths", tuned_length=False)
# Where the posterior is far from normal, or has hundreds of dimensions, the steps must be short.
# Warm-up then makes up for that with more of them.
LONGER_HMC = _declare("worths", tuned_length=True)
