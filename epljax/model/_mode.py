"""The mode of the log worths given a choice order, by Newton's method with Optax's line search.

The mode is taken over the log worths, where it is finite for any data. Their density need not be
log-concave, but a likelihood's curvature is never negative, so every step points uphill.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.model._parameters import Parameters
from epljax.model._permutations import Values, take
from epljax.model._prior import (
    PriorArrays,
    choice_order_log_prob,
    expected_shape,
    worth_log_density,
)
from epljax.model.likelihoods._curvature import laplacian
from epljax.model.likelihoods._interface import Likelihood

_MOST_STEPS = 300
# Enough halvings to cut the longest step to a millionth.
_MOST_HALVINGS = 20
# A share of the prior's curvature, added so that the matrix has an inverse far out in a tail.
_RIDGE = 1e-3


class Mode(NamedTuple, Generic[Values]):
    position: Values
    precision: Values
    log_density: Values
    converged: Values


class Laplace(NamedTuple, Generic[Values]):
    log_worth: Values  # normalised
    precision: Values
    log_density: Values  # of the worths and the choice order together
    log_likelihood: Values  # times β
    converged: Values


def _solve(matrix: Float[Array, "K K"], vector: Float[Array, " K"]) -> Float[Array, " K"]:
    """For a positive definite matrix. LAPACK's routines take longer to load than this to run."""

    def eliminate(row: Array, system: Array) -> Array:
        pivot = take(system, row) / take(take(system, row), row)
        rest = system - take(system.T, row)[:, None] * pivot
        return jnp.where(jnp.arange(len(vector))[:, None] == row, pivot, rest)

    return jax.lax.fori_loop(0, len(vector), eliminate, jnp.column_stack([matrix, vector]))[:, -1]


def dirichlet_precision(shapes: Float[Array, " K"], log_worth: Float[Array, " K"]) -> Array:
    """Its curvature in the log worths, and 1 along their shift, which every density ignores."""
    worth, size = jax.nn.softmax(log_worth), len(log_worth)
    ridge = _RIDGE * shapes.min() / size * jnp.eye(size, dtype=worth.dtype)
    return laplacian(shapes.sum() * jnp.outer(worth, worth)) + ridge + 1 / size


def climb(
    value: Callable[[Array], Array],
    slopes: Callable[[Array], tuple[Array, Array, Array]],
    start: Array,
    tolerance: Array,
    rounding: Array,
) -> Mode[Array]:
    """Maximise `value`, of which `slopes` gives the value, the gradient and the precision.

    It stops within a squared distance `tolerance` of the maximum, in standard deviations. A step
    may lose as much as `rounding`, since so small a change in the value means nothing.
    """
    import optax

    search = optax.scale_by_backtracking_linesearch(
        _MOST_HALVINGS, decrease_factor=0.5, increase_factor=jnp.inf, atol=rounding
    )

    def step(carry: tuple[Mode, Array, Array]) -> tuple[Mode, Array, Array]:
        _, position, steps = carry
        height, gradient, precision = slopes(position)
        move = _solve(precision, gradient)
        mode = Mode(position, precision, height, jnp.sum(move * gradient) <= tolerance)
        # Where the density is all but linear, Newton's step has no bound.
        move /= jnp.maximum(1, jnp.ptp(move) / (2 * len(move)))
        move, _ = search.update(
            move,
            search.init(position),
            position,
            value=-height,
            grad=-gradient,
            value_fn=lambda x: -value(x),
        )
        return mode, position + move, steps + 1

    def unfinished(carry: tuple[Mode, Array, Array]) -> Array:
        return ~carry[0].converged & (carry[2] < _MOST_STEPS) & jnp.isfinite(carry[1]).all()

    blank = Mode(start, jnp.diag(start), start[0], jnp.asarray(False))
    return jax.lax.while_loop(unfinished, step, (blank, start, jnp.int32(0)))[0]


def worth_mode(
    likelihood: Likelihood,
    prior: PriorArrays,
    start: Parameters[Array],
    shapes: Float[Array, " K"],
    beta: Float[Array, ""],
    tolerance: Float[Array, ""],
    rounding: Float[Array, ""],
) -> Laplace[Array]:
    """Maximise prior × likelihood^β."""
    order = start.choice_order
    of_worths = partial(worth_log_density, prior, shapes)

    def value(log_worth: Array) -> Array:
        return beta * likelihood.value(log_worth, order) + of_worths(log_worth)

    def slopes(log_worth: Array) -> tuple[Array, Array, Array]:
        height, gradient = likelihood.value_and_gradient(log_worth, order)
        prior_height, pull = jax.value_and_grad(of_worths)(log_worth)
        scale = expected_shape(jax.nn.log_softmax(log_worth)) if prior.learned else 1
        precision = beta * likelihood.curvature(log_worth, order)
        precision += dirichlet_precision(scale * shapes, log_worth)
        gradient = beta * gradient + pull
        return beta * height + prior_height, gradient - gradient.mean(), precision

    mode = climb(value, slopes, start.log_worth, tolerance, rounding)
    return Laplace(
        log_worth=jax.nn.log_softmax(mode.position),
        precision=mode.precision,
        log_density=mode.log_density + choice_order_log_prob(prior, order),
        log_likelihood=mode.log_density - of_worths(mode.position),
        converged=mode.converged,
    )
