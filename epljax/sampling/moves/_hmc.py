"""Hamiltonian Monte Carlo on the log worths, given the choice order.

The metric makes the target nearly a standard normal. There, a leapfrog step of size h is an exact
rotation through 2·atan(h / 2), wherever the mean lies, if its drift is divided by 1 + h²/4. So only
the departure from normality costs acceptance, and two steps are enough for any K. The step is still
three shears in a palindrome: it is reversible and keeps volume, whatever the target.

BlackJAX is imported as a program is traced. Importing it is slow, and starts a JAX backend.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.model._permutations import invert, take
from epljax.model._prior import item_shapes, worth_log_density
from epljax.sampling._base import MoveInfo, Replica, Single, Target, choose, tally
from epljax.sampling._move import Move, Needs, Noise
from epljax.sampling._tuning import StepSize, Tuned, Tuning, line, nearest

LEAPFROG_STEPS = 2
# On a standard normal, a turn through π/2 forgets its start. One near π only negates it, which
# leaves the log-likelihood where it was.
LONGEST_STEP = 2 * math.tan(1.6 / LEAPFROG_STEPS / 2)
# A little jitter breaks resonances, and a rare short step frees a chain from a tight spot.
_JITTER, _SHORT_STEPS = 0.1, 0.04
# Stiffer than BlackJAX's default, because rounds are short and start near the answer.
_ACCEPTANCE, _STIFFNESS = 0.75, 0.2


class Position(NamedTuple):
    at: Float[Array, " D"]
    log_likelihood: Float[Array, ""]
    gradient: Float[Array, " D"] | None  # if None, the log-likelihood may be stale too


def trajectory(
    noise: Noise,
    start: Position,
    likelihood: Callable[[Array], tuple[Array, Array]],
    log_prior: Callable[[Array], Array],
    beta: Array | float,
    root: Float[Array, "D D"],
    step_size: StepSize[Array],
    steps: Array | int = LEAPFROG_STEPS,
) -> tuple[Position, Float[Array, ""]]:
    """The position after one trajectory, and its acceptance probability.

    The dynamics run in z, where x = x₀ + root·z, so root·rootᵀ is the inverse mass matrix. It may
    depend on what this move holds fixed, but not on x. `likelihood` gives a value and a gradient.
    A target far from normal may ask for more `steps`.
    """
    from blackjax.mcmc.integrators import IntegratorState, velocity_verlet

    jitter = jnp.minimum(1 + _JITTER * (2 * noise.uniform[0] - 1), noise.uniform[0] / _SHORT_STEPS)
    size = jitter * jnp.minimum(jnp.exp(step_size.log_step), LONGEST_STEP)

    def located(whitened: Array) -> Array:
        return start.at + jnp.sum(root * whitened, axis=1)

    def forces(at: Array, gradient: Array) -> tuple[Array, Array]:
        total = beta * gradient + jax.grad(log_prior)(at)
        return jnp.sum(root * total[:, None], axis=0), gradient

    # The integrator hands back a value and a gradient. The value here is the log-likelihood, and a
    # second coordinate, which never moves, carries the likelihood's own gradient out.
    def density(coordinates: tuple[Array, Array]) -> Array:
        fixed = jax.lax.stop_gradient(coordinates)
        value, gradient = likelihood(located(fixed[0]))
        slopes = zip(coordinates, fixed, forces(located(fixed[0]), gradient), strict=True)
        return value + sum(jnp.sum((x - here) * slope) for x, here, slope in slopes)

    leapfrog = velocity_verlet(density, lambda p: jnp.sum(p[0] ** 2) / (2 + size**2 / 2))
    zero, known = jnp.zeros_like(start.at), start.gradient is not None
    pull = (zero, zero) if start.gradient is None else forces(start.at, start.gradient)
    state = IntegratorState((zero, zero), (noise.normal, zero), start.log_likelihood, pull)

    # A step of length 0 evaluates an unknown start, so that the likelihood is compiled only once.
    def advance(
        index: Array, carry: tuple[IntegratorState, Array]
    ) -> tuple[IntegratorState, Array]:
        state = leapfrog(carry[0], jnp.where(index < 0, 0, size))
        return state, jnp.where(index < 0, state.logdensity, carry[1])

    begun, unroll = (
        (state, state.logdensity),
        known and isinstance(steps, int) and steps <= LEAPFROG_STEPS,
    )
    state, first = jax.lax.fori_loop(0 if known else -1, steps, advance, begun, unroll=unroll)
    start = start._replace(log_likelihood=first)
    gradient = state.logdensity_grad[1] if known else None
    end = Position(located(state.position[0]), state.logdensity, gradient)
    log_ratio = (
        beta * (end.log_likelihood - start.log_likelihood)
        + (log_prior(end.at) - log_prior(start.at))
        - jnp.sum(state.momentum[0] ** 2 - noise.normal**2) / 2
    )
    probability = jnp.where(jnp.isfinite(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    return choose(noise.uniform[1] < probability, end, start), probability


def adapt(info: MoveInfo, tuning: Tuning) -> StepSize:
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    _, update, _ = dual_averaging_adaptation(target=_ACCEPTANCE, gamma=_STIFFNESS)
    updated = StepSize(*update(tuning.step_size, info.accepted[0]))
    return choose(tuning.shared.adapting, updated, tuning.step_size)


def with_gradient(target: Target, replica: Single) -> Single:
    now = replica.parameters
    return Replica(now, *target.likelihood.value_and_gradient(now.log_worth, now.choice_order))


def _root(target: Target, order: Array, tuning: Tuned) -> Float[Array, "K K"]:
    if target.prior.space == "fixed":
        # Stated as constants, these let the compiler lift the whole metric out of the loop.
        order, anchor = target.prior.table[0], jnp.int32(0)
    else:
        anchor = nearest(tuning.shared, order)
    own = tuning.own
    root = jnp.where(own.anchored, take(tuning.shared.anchors.root, anchor), own.root)
    return take(root, invert(line(tuning.shared, anchor, order)))


def step(noise: Noise, replica: Single, target: Target, tuning: Tuned) -> tuple[Single, MoveInfo]:
    """A replica with no gradient may have a stale log-likelihood."""
    now = replica.parameters
    end, probability = trajectory(
        noise,
        Position(now.log_worth, replica.log_likelihood, replica.gradient),
        lambda log_worth: target.likelihood.value_and_gradient(log_worth, now.choice_order),
        partial(worth_log_density, target.prior, item_shapes(target.prior, now)),
        target.beta,
        _root(target, now.choice_order, tuning),
        tuning.step_size,
    )
    moved = now._replace(log_worth=jax.nn.log_softmax(end.at))
    return Replica(moved, end.log_likelihood, end.gradient), tally(probability)


HMC = Move(
    names=("worths",),
    step=step,
    needs=lambda target: Needs(uniform=2, normal=target.likelihood.n_items),
    adapt=adapt,
    alone=with_gradient,  # Each trajectory then starts from the last one's gradient.
)
