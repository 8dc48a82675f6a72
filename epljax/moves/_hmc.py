"""Hamiltonian Monte Carlo on the reals, given the choice order.

The metric makes the target nearly a standard normal. There, a leapfrog step of size h is an exact
rotation through 2·atan(h / 2), wherever the mean lies, if its drift is divided by 1 + h²/4. So only
the departure from normality costs acceptance, and two steps are enough for any K. The step is still
three shears in a palindrome: it is reversible and keeps volume, whatever the target.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.maths._trees import choose
from epljax.moves._modes import multiply
from epljax.moves._move import Move, Needs, Noise
from epljax.moves._replica import MoveInfo, Replica, Target, tally
from epljax.moves._tuning import Tuning, covariance_root

LEAPFROG_STEPS = 2
# On a standard normal, a turn through π/2 forgets its start. One near π only negates it, which
# leaves the log-likelihood where it was.
QUARTER_TURN = 1.6
LONGEST_STEP = 2 * math.tan(QUARTER_TURN / LEAPFROG_STEPS / 2)
# Jitter breaks resonances, of which a longer turn has more. A rare short step frees a chain from a
# tight spot.
_JITTER, _JITTER_OF_A_LONG_TURN, _SHORT_STEPS = 0.1, 0.3, 0.04
# Stan's bound: a trajectory that loses this much energy has left the path that it should follow.
_DIVERGENT = 1_000


class Trajectory(NamedTuple):
    """What a Hamiltonian move did."""

    start: Replica  # freshly evaluated
    moved: Replica
    probability: Float[Array, ""]  # of acceptance
    diverged: Array


def follow_trajectory(
    noise: Noise,
    start: Replica,
    target: Target,
    root: Float[Array, "D *D"],
    step_size: Array | float,
    steps: Array | int,
    jitter: Array | float = _JITTER,
) -> Trajectory:
    """Draw a momentum, follow the dynamics, and accept or reject where they end.

    The dynamics run in z, where x = x₀ + root·z, so root·rootᵀ is the inverse mass matrix. It may
    depend on what this move holds fixed, but not on x. The replicas that are returned have a
    gradient if the start had one.
    """
    model, has_gradient, is_short = target.model, start.gradient is not None, isinstance(steps, int)
    factor = jnp.minimum(1 + jitter * (2 * noise.uniform[0] - 1), noise.uniform[0] / _SHORT_STEPS)
    size = factor * jnp.minimum(step_size, LONGEST_STEP)

    def position_at(whitened: Array) -> Any:
        return start.position.with_reals(start.position.reals + multiply(root, whitened))

    def force(position: Any, gradient: Array) -> Array:
        of_prior = jax.grad(lambda x: model.log_prior(position.with_reals(x)))(position.reals)
        return multiply(root, target.beta * gradient + of_prior, transposed=True)

    # Step −1 has length 0. It evaluates the start, so that the gradient is compiled only once.
    def leapfrog(index: Array, carry: tuple) -> tuple:
        whitened, momentum, pull, _, _, start_value = carry
        length = jnp.where(index < 0, 0, size)
        momentum += length / 2 * pull
        whitened += length / (1 + size**2 / 4) * momentum
        value, gradient = model.log_likelihood_and_gradient(position_at(whitened))
        pull = force(position_at(whitened), gradient)
        start_value = jnp.where(index < 0, value, start_value)
        return whitened, momentum + length / 2 * pull, pull, gradient, value, start_value

    zero = jnp.zeros_like(noise.normal)
    pull = zero if start.gradient is None else force(start.position, start.gradient)
    first_value = start.log_likelihood if has_gradient else zero[0]
    whitened, momentum, _, gradient, value, start_value = jax.lax.fori_loop(
        0 if has_gradient else -1,
        steps,
        leapfrog,
        (zero, noise.normal, pull, zero, first_value, first_value),
        unroll=has_gradient and is_short,
    )
    if is_short:
        start = start._replace(log_likelihood=start_value)
    else:  # The compiler then drops the loop's values, which cost more than its gradients.
        value = model.log_likelihood(position_at(whitened))

    end = Replica(position_at(whitened), value, gradient if has_gradient else None)
    log_ratio = (
        target.beta * (end.log_likelihood - start.log_likelihood)
        + (model.log_prior(end.position) - model.log_prior(start.position))
        - jnp.sum(momentum**2 - noise.normal**2) / 2
    )
    log_ratio = jnp.where(jnp.isfinite(log_ratio), log_ratio, -jnp.inf)
    probability = jnp.exp(jnp.minimum(log_ratio, 0))
    moved = choose(noise.uniform[1] < probability, end, start)
    moved = moved._replace(position=moved.position.normalised())
    return Trajectory(start, moved, probability, log_ratio < -_DIVERGENT)


def _step(
    noise: Noise,
    replica: Replica,
    target: Target,
    tuning: Tuning,
    *,
    tuned_length: bool,
    counts_divergences: bool,
) -> tuple[Replica, MoveInfo]:
    model, shared = target.model, tuning.shared
    frame = model.frame(shared.modes, replica.position)
    root = frame.from_line(covariance_root(tuning, target.beta, frame.mode))
    length: tuple = (LEAPFROG_STEPS,)
    if tuned_length:
        is_long = shared.turn > QUARTER_TURN
        length = shared.leapfrogs, jnp.where(is_long, _JITTER_OF_A_LONG_TURN, _JITTER)
    start, moved, probability, diverged = follow_trajectory(
        noise, replica, target, root, jnp.exp(tuning.log_step), *length
    )
    if model.frame_depends_on_reals:
        moved = choose(model.frame(shared.modes, moved.position).equals(frame), moved, start)
    return moved, tally(probability, divergent=diverged & counts_divergences)


def _declare(name: str, acceptance: float, *, tuned_length: bool, may_diverge: bool) -> Move:
    return Move(
        names=(name,),
        step=partial(_step, tuned_length=tuned_length, counts_divergences=may_diverge),
        needs=lambda model: Needs(uniform=2, normal=model.n_reals),
        target_acceptance=acceptance,
        keeps_gradient=True,
    )


HMC = _declare("worths", 0.75, tuned_length=False, may_diverge=False)
# Where the posterior is far from normal, or has hundreds of dimensions, the steps must be short.
# Warm-up then makes up for that with more of them.
LONGER_HMC = _declare("worths", 0.88, tuned_length=True, may_diverge=False)
# A density that the user writes may have funnels. The acceptance is above Stan's 0.8, so that the
# step is short enough for most of them, and a divergence shows where it is not.
CAREFUL_HMC = _declare("parameters", 0.9, tuned_length=True, may_diverge=True)
