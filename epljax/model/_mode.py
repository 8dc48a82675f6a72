"""Modes of the posterior given a choice order, and the normal approximations there.

A mode is found by Newton's method with Optax's line search. It is taken over the log worths, where
it is finite for any data. Their density need not be log-concave, but the curvature that Newton's
method is given is never negative, so every step points uphill.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.model._linalg import solve_positive
from epljax.model._parameters import Parameters
from epljax.model._permutations import descending_order, invert, take
from epljax.model._prior import (
    PriorArrays,
    choice_order_log_prob,
    expected_shape,
    worth_log_density,
)
from epljax.model.likelihoods._curvature import laplacian
from epljax.model.likelihoods._interface import Likelihood

# Enough halvings to cut the longest step to a millionth.
_MOST_HALVINGS = 20
# A share of the prior's curvature, added so that the matrix has an inverse far out in a tail.
_RIDGE = 1e-3
# The rounding error of a log density, in units of the last digit of its largest terms.
_ROUNDING = 8
# L-BFGS stops when a step gains fewer nats than this.
_LEAST_GAIN = 1e-5
# Armijo's rule: a step must gain this share of what its slope promises.
_LEAST_SHARE_OF_PROMISE = 1e-4


class Laplace(NamedTuple):
    """Laplace's approximation at a mode: a normal distribution of the reals, given the rest.

    With a leading axis it is a list of modes. An entry whose `log_mass` is −∞ only fills a place.
    """

    position: Any
    precision: Any  # (D, D), or its diagonal; about 1 along any shift that the density ignores
    log_density: Any  # log prior + β·log-likelihood
    log_likelihood: Any  # times β
    log_mass: Any  # the log of the posterior mass near the mode, up to a constant
    converged: Any


class Maximum(NamedTuple):
    """Where Newton's method stopped."""

    reals: Array
    precision: Array
    value: Array
    log_volume: Array  # −½ log det of the precision
    converged: Array


def _solve(precision: Array, gradient: Array) -> tuple[Array, Array]:
    """Newton's step, and −½ log det of the precision, which may be given as its diagonal."""
    if precision.ndim == 1:
        return gradient / precision, -jnp.log(precision).sum() / 2
    # A matrix that is singular, to rounding, still gets a factor.
    rounding = _ROUNDING * jnp.finfo(gradient.dtype).eps * jnp.diag(jnp.diag(precision))
    step, diagonal = solve_positive(precision + rounding, gradient)
    return step, -jnp.log(diagonal).sum()


def maximise(
    value: Callable[[Array], Array],
    derivatives: Callable[[Array], tuple[Array, Array, Array]],
    start: Array,
    *,
    tolerance: Array | float,
    magnitude: Array,
    widest_step: float,
    most_steps: int,
    dense: bool,
) -> Maximum:
    """Maximise a log density by Newton's method.

    Args:
        value: The log density.
        derivatives: Its value, its gradient, and a positive stand-in for minus its Hessian.
        start: Where to begin.
        tolerance: Stop within this squared distance of the maximum, in standard deviations.
        magnitude: The size of the density's largest terms. A step may lose their rounding error.
        widest_step: A bound on the range of a step's entries, for where the density is linear.
        most_steps: Give up after this many.
        dense: Whether the stand-in is a matrix. With its diagonal alone, the steps are Jacobi's.
    """
    import optax

    epsilon = jnp.finfo(start.dtype).eps
    line_search = optax.scale_by_backtracking_linesearch(
        _MOST_HALVINGS,
        decrease_factor=0.5,
        increase_factor=jnp.inf,
        atol=_ROUNDING * epsilon * magnitude,
    )

    def take_step(carry: tuple[Maximum, Array, Array]) -> tuple[Maximum, Array, Array]:
        _, reals, steps = carry
        height, gradient, precision = derivatives(reals)
        step, log_volume = _solve(precision, gradient)
        is_near = jnp.sum(step * gradient) <= tolerance
        latest = Maximum(reals, precision, height, log_volume, is_near)
        step, _ = line_search.update(
            step / jnp.maximum(1, jnp.ptp(step) / widest_step),
            line_search.init(reals),
            reals,
            value=-height,
            grad=-gradient,
            value_fn=lambda trial: -value(trial),
        )
        return latest, reals + step, steps + 1

    def is_unfinished(carry: tuple[Maximum, Array, Array]) -> Array:
        latest, reals, steps = carry
        return ~latest.converged & (steps < most_steps) & jnp.isfinite(reals).all()

    blank = Maximum(
        start, jnp.diag(start) if dense else start, start[0], start[0], jnp.asarray(False)
    )
    return jax.lax.while_loop(is_unfinished, take_step, (blank, start, jnp.int32(0)))[0]


class _Climb(NamedTuple):
    reals: Array
    height: Array
    gradient: Array
    memory: Any  # L-BFGS's, up to these reals
    step: Array  # the next to try
    steps: Array
    has_ended: Array


def climb(value: Callable[[Array], Array], start: Array, most_steps: Array | int) -> Array:
    """Where L-BFGS takes `start`, up a log density whose curvature is too costly for Newton.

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
        memory = jax.tree.map(partial(jnp.where, is_concave), now.memory, lbfgs.init(reals))
        downhill, memory = lbfgs.update(-gradient, memory, reals)
        length = jnp.where(is_concave | (now.steps == 0), 0, 2 * jnp.linalg.norm(now.step))
        step = -downhill * jnp.maximum(1, length / (jnp.linalg.norm(downhill) + tiny))
        has_ended = jnp.maximum(gain, jnp.sum(step * gradient)) <= _LEAST_GAIN
        taken = _Climb(reals, height, gradient, memory, step, now.steps + 1, has_ended)
        refused = now._replace(
            step=now.step / 4, steps=now.steps + 1, has_ended=~(promise > _LEAST_GAIN)
        )
        return jax.tree.map(partial(jnp.where, is_taken), taken, refused)

    zero, tiny = jnp.zeros_like(start), jnp.finfo(start.dtype).tiny
    lowest = jnp.full((), -jnp.inf, start.dtype)
    first = _Climb(start, lowest, zero, lbfgs.init(start), zero, jnp.int32(0), jnp.asarray(False))
    return jax.lax.while_loop(
        lambda now: ~now.has_ended & (now.steps < most_steps), try_step, first
    ).reals


def laplace_at(maximum: Maximum, position: Any, of_order: Array, log_likelihood: Array) -> Laplace:
    """Laplace's approximation at a maximum over the reals, given the choice order's log prior."""
    log_density = maximum.value + of_order
    log_mass = log_density + maximum.log_volume
    is_usable = jnp.isfinite(log_mass) & jnp.isfinite(maximum.precision).all()
    unit = jnp.ones_like(maximum.reals)
    identity = unit if maximum.precision.ndim == 1 else jnp.diag(unit)
    return Laplace(
        position=position,
        precision=jnp.where(is_usable, maximum.precision, identity),
        log_density=log_density,
        log_likelihood=log_likelihood,
        log_mass=jnp.where(is_usable, log_mass, -jnp.inf),
        converged=maximum.converged,
    )


def _dirichlet_precision(shapes: Float[Array, " K"], log_worth: Float[Array, " K"]) -> Array:
    """The prior's curvature in the log worths, and 1 along their shift, which nothing sees."""
    worth, size = jax.nn.softmax(log_worth), len(log_worth)
    ridge = _RIDGE * shapes.min() / size * jnp.eye(size, dtype=worth.dtype)
    return laplacian(shapes.sum() * jnp.outer(worth, worth)) + ridge + 1 / size


def find_worth_mode(
    likelihood: Likelihood,
    prior: PriorArrays,
    start: Parameters[Array],
    shapes: Float[Array, " K"],
    *,
    beta: Array | float,
    n: Array,
    tolerance: Array | float,
    dense: bool = True,
) -> Laplace:
    """Maximise prior × likelihood^β over the log worths, with the choice order fixed.

    `shapes` are the items' gamma shapes under that order, and `n` is the rankings' total weight.
    Unless it is `dense`, the precision is only a diagonal, and nothing costs K².
    """
    order, size = start.choice_order, len(shapes)
    of_worths = partial(worth_log_density, prior, shapes)

    def value(log_worth: Array) -> Array:
        return beta * likelihood.value(log_worth, order) + of_worths(log_worth)

    def derivatives(log_worth: Array) -> tuple[Array, Array, Array]:
        height, gradient = likelihood.value_and_gradient(log_worth, order)
        prior_height, prior_gradient = jax.value_and_grad(of_worths)(log_worth)
        scale = expected_shape(jax.nn.log_softmax(log_worth)) if prior.learned else 1
        if dense:
            precision = beta * likelihood.curvature(log_worth, order)
            precision += _dirichlet_precision(scale * shapes, log_worth)
        else:
            precision = beta * likelihood.curvature_diagonal(log_worth, order)
            precision += scale * (shapes.sum() * jax.nn.softmax(log_worth) + _RIDGE * shapes)
        gradient = beta * gradient + prior_gradient
        return beta * height + prior_height, gradient - gradient.mean(), precision

    # Newton's method would crawl back from the long flat tail that a small shape allows. So the
    # start's gaps between neighbouring log worths are cut to the widest that a mode can have.
    weight = n + shapes.max()
    line = descending_order(start.log_worth)
    descending = take(start.log_worth, line)
    gaps = jnp.minimum(-jnp.diff(descending, prepend=descending[:1]), jnp.log1p(weight))
    depth = take(jnp.cumsum(gaps), invert(line))

    maximum = maximise(
        value,
        derivatives,
        -depth,
        tolerance=tolerance,
        magnitude=weight * likelihood.n_stages * math.log1p(likelihood.n_stages),
        widest_step=2 * size,
        most_steps=300,
        dense=dense,
    )
    return laplace_at(
        maximum,
        position=start.with_reals(maximum.reals).normalised(),
        of_order=choice_order_log_prob(prior, order),
        log_likelihood=maximum.value - of_worths(maximum.reals),
    )
