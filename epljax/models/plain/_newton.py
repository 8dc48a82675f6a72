"""The mode of the log worths under each of many choice orders, by Newton's method.

The states lie along the last axis of every array, so that each operation works on whole vectors.
Over the log worths a mode is finite for any data. Their density need not be log-concave, but the
curvature that Newton's method is given is never negative, so every step points uphill.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.likelihoods._interface import UnderOrders
from epljax.maths._linalg import roots
from epljax.maths._trees import choose
from epljax.maths._vectors import product
from epljax.moves._density import Density
from epljax.parameters._prior_arrays import PriorArrays, expected_shape, worth_log_density

# A search stops within a third of a standard deviation of a mode, as a squared distance.
NEAR_ENOUGH = 0.1
# A share of the prior's curvature, added so that the matrix has an inverse far out in a tail.
_RIDGE = 1e-3
# The rounding error of a log density, in units of the last digit of its largest terms.
_ROUNDING = 8
# No step changes the range of the log worths by more than this for each item.
_WIDEST_STEP = 2.0
_MOST_TURNS = 300


class Worths(NamedTuple):
    """Where Newton's method stopped, for each state."""

    log_worth: Float[Array, "K state"]
    log_density: Float[Array, " state"]  # of the worths' prior × likelihood^β
    precision: Float[Array, "K *K state"]
    root: Float[Array, "K-1 K-1 state"] | None  # of the covariance, with the last log worth fixed
    log_volume: Float[Array, " state"]
    step: Float[Array, "K state"]  # the next to try
    distance: Float[Array, " state"]  # from the mode: squared, and in standard deviations


def prior_values(prior: PriorArrays, shapes: Array, log_worth: Array) -> Float[Array, " state"]:
    """`worth_log_density` for states along the last axis."""
    if prior.learned:
        return jax.vmap(worth_log_density, (None, 1, 1))(prior, shapes, log_worth)
    return jnp.sum(shapes * jax.nn.log_softmax(log_worth, axis=0), axis=0)


def expected_shapes(prior: PriorArrays, shapes: Array, log_worth: Array) -> Float[Array, "K state"]:
    """The gamma shapes that the worths are pulled by, which differ if they are learned."""
    if not prior.learned:
        return shapes
    return shapes * expected_shape(jax.nn.log_softmax(log_worth, axis=0).T)


def slopes(
    prior: PriorArrays, under: UnderOrders, shapes: Array, at: Array, beta: Array | float = 1.0
) -> tuple[Float[Array, " state"], Float[Array, "K state"]]:
    """The log of the worths' prior × likelihood^β at these log worths, and its gradient."""
    (value, gradient), pull = under.slopes(at), expected_shapes(prior, shapes, at)
    gradient = beta * gradient + pull - pull.sum(axis=0) * jax.nn.softmax(at, axis=0)
    return beta * value + prior_values(prior, shapes, at), gradient


def _evaluate(
    prior: PriorArrays, under: UnderOrders, shapes: Array, beta: Array, at: Array, dense: bool
) -> Worths:
    size, share = len(at), jax.nn.softmax(at, axis=0)
    pull = expected_shapes(prior, shapes, at)
    log_density, gradient = slopes(prior, under, shapes, at, beta)
    precision = beta * under.curvatures(at, dense=dense)
    ridge = _RIDGE * pull.min(axis=0)
    if dense:
        is_own = np.eye(size, dtype=bool)[..., None]
        coupling = jnp.where(is_own, 0, pull.sum(axis=0) * share[:, None] * share + ridge / size**2)
        precision += jnp.where(is_own, coupling.sum(axis=0), -coupling)
        root, _, log_volume = roots(precision[:-1, :-1])
        whitened = product(root.swapaxes(0, 1), gradient[:-1])
        step = jnp.pad(product(root, whitened), ((0, 1), (0, 0)))
    else:
        precision += pull.sum(axis=0) * share + ridge
        root, log_volume, step = None, -jnp.log(precision).sum(axis=0) / 2, gradient / precision
    distance = jnp.sum(step * gradient, axis=0)
    step /= jnp.maximum(1, jnp.ptp(step, axis=0) / (_WIDEST_STEP * size))
    return Worths(at, log_density, precision, root, log_volume, step, distance)


def find_worths(
    model: Density,
    under: UnderOrders,
    shapes: Float[Array, "K state"],
    start: Float[Array, "K state"],
    *,
    beta: Array | float = 1.0,
    tolerance: Array | float = NEAR_ENOUGH,
    of_order: Float[Array, " state"] | None = None,
    dense: bool = True,
) -> Worths:
    """Maximise prior × likelihood^β over each state's log worths.

    Each turn tries one step, and takes it or shortens it.

    Args:
        model: The posterior.
        under: Its likelihood, with a choice order for each state.
        shapes: The items' gamma shapes under each of those.
        start: Where to begin.
        beta: The power of the likelihood, for all the states or for each.
        tolerance: Stop within this squared distance of the mode, in standard deviations.
        of_order: The log prior of each choice order. If it is given, the states that can hold
            only a negligible share of the mass need not come so near.
        dense: Whether the precision is a matrix. With its diagonal alone, the steps are Jacobi's,
            and nothing costs K².
    """
    magnitude = (model.n + shapes.max()) * model.n_stages * math.log1p(model.n_stages)
    rounding = _ROUNDING * jnp.finfo(start.dtype).eps * magnitude

    def evaluate(at: Array) -> Worths:
        return _evaluate(model.prior, under, shapes, jnp.asarray(beta, at.dtype), at, dense)

    def try_step(carry: tuple[Worths, Array]) -> tuple[Worths, Array]:
        now, turns = carry
        tried = evaluate(now.log_worth + now.step)
        is_taken = (tried.log_density >= now.log_density - rounding) & (tried.distance < jnp.inf)
        return choose(is_taken, tried, now._replace(step=now.step / 4)), turns + 1

    def is_unfinished(carry: tuple[Worths, Int[Array, ""]]) -> Bool[Array, ""]:
        now, turns = carry
        is_open = (now.distance > tolerance) & ((turns == 0) | (jnp.ptp(now.step, axis=0) > 1e-12))
        if of_order is not None:
            is_open &= ~_is_negligible(now, of_order)
        return is_open.any() & (turns < _MOST_TURNS)

    # The first turn only evaluates the start, so that the derivatives are compiled once.
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate := jax.jit(evaluate), start))
    lowest = blank.log_density - jnp.inf
    first = blank._replace(log_worth=start, log_density=lowest, distance=-lowest)
    return jax.lax.while_loop(is_unfinished, try_step, (first, jnp.int32(0)))[0]


def _is_negligible(now: Worths, of_order: Float[Array, " state"]) -> Bool[Array, " state"]:
    """Whether a state would hold under e⁻¹² of the mass, even with four times its next gain."""
    log_mass = now.log_density + now.log_volume + of_order
    return log_mass + 2 * now.distance < log_mass.max() - 12
