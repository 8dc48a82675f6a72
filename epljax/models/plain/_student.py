"""Multivariate t distributions of the log worths, one at the mode of each of many choice orders.

They are of the log worths less the last one. Their tails are heavier than the posterior's, which
falls off exponentially, so the ratio of the two densities is bounded. States lie along the last
axis.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.linalg import helmert

from epljax.maths._random import to_normal
from epljax.maths._vectors import columns, product, total
from epljax.models.plain._newton import find_worths, slopes
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import choice_order_log_prob, item_shapes


class Students(NamedTuple):
    """A t distribution for each state."""

    mean: Float[Array, "K-1 state"]
    factor: Float[Array, "K-1 K-1 state"]  # lower triangular: factorᵀ·factor is the scale matrix
    log_volume: Float[Array, " state"]  # the factor's log determinant
    of_order: Float[Array, " state"]  # the log prior of the choice order
    log_mass: Float[Array, " state"]  # Laplace's approximation to it, up to a constant

    def at(self, index: Int[Any, " chosen"]) -> "Students":
        """Those of the states chosen."""
        parts = [each.reshape(-1, each.shape[-1]) for each in self]
        chosen = columns(jnp.concatenate(parts), index)
        pieces = jnp.split(chosen, np.cumsum([len(part) for part in parts[:-1]]))
        return Students(*(x.reshape(*y.shape[:-1], -1) for x, y in zip(pieces, self, strict=True)))


def fit_students(model: Any, starts: Parameters, *, all_matter: bool = True) -> Students:
    """The distribution for the permutations of each start."""
    prior, orders = model.prior, starts.choice_order
    of_order = jax.vmap(choice_order_log_prob, (None, 0))(prior, orders)
    if prior.space == "table" and not all_matter:  # The list repeats an order to fill up.
        of_order = jnp.asarray(prior.table_log_prob)
    arguments = model.likelihood.under(orders), item_shapes(prior, starts).T, starts.log_worth.T
    found = find_worths(model, *arguments, of_order=None if all_matter else of_order)
    assert found.root is not None
    log_mass = found.log_density + found.log_volume + of_order
    mean = found.log_worth[:-1] - found.log_worth[-1]
    return Students(mean, found.root.swapaxes(0, 1), found.log_volume, of_order, log_mass)


def posterior_means(
    model: Any, starts: Parameters, students: Students
) -> Float[Array, "K-1 state"]:
    """Nearly the posterior means, which a skewed posterior has away from its modes.

    The gradient averages 0 over the posterior. So this is one Newton step on its average over the
    corners of a simplex that has the mode's covariance.
    """
    under, shapes = model.likelihood.under(starts.choice_order), item_shapes(model.prior, starts).T
    size = len(students.mean)
    corners = (helmert(size + 1).T * math.sqrt(size + 1)).astype(model.dtype)

    def add_corner(pull: Array, corner: Array) -> tuple[Array, None]:
        offset = total(students.factor * corner[:, None, None])
        log_worth = jnp.pad(students.mean + offset, ((0, 1), (0, 0)))
        return pull + slopes(model.prior, under, shapes, log_worth)[1][:-1] / (size + 1), None

    pull = jax.lax.scan(add_corner, jnp.zeros_like(students.mean), corners)[0]
    whitened = jnp.nan_to_num(product(students.factor, pull))
    return students.mean + total(students.factor * jnp.clip(whitened, -1, 1)[:, None])


def _degrees(n_items: int) -> int:
    """With too few degrees of freedom, the radius would vary more than the posterior's."""
    return 2 * max(4, n_items - 1)


def count_variates(n_items: int) -> int:
    """How many uniform variates one draw takes."""
    return n_items - 1 + _degrees(n_items) // 2


def _log_density(students: Students, whitened: Float[Array, "K-1 state"]) -> Float[Array, " state"]:
    size = len(whitened)
    degrees = _degrees(size + 1)
    constant = math.lgamma((degrees + size) / 2) - math.lgamma(degrees / 2)
    constant -= size / 2 * math.log(degrees * math.pi)
    falling = (degrees + size) / 2 * jnp.log(1 + total(whitened**2) / degrees)
    return constant - falling - students.log_volume


def draw_worths(students: Students, uniform: Float[Array, "variate state"]) -> tuple[Array, Array]:
    """One draw of the K log worths from each distribution, and its log density."""
    size = len(students.mean)
    # The mean of exponential variates is a chi-squared one over its degrees of freedom.
    mean_square = total(-jnp.log(uniform[size:])) / (len(uniform) - size)
    whitened = to_normal(uniform[:size]) * jax.lax.rsqrt(mean_square)
    log_worth = students.mean + total(students.factor * whitened[:, None])
    return jnp.pad(log_worth, ((0, 1), (0, 0))), _log_density(students, whitened)


def log_density_of_worths(students: Students, log_worth: Float[Array, "K state"]) -> Array:
    """Each distribution's log density at its own state's log worths, on any scale."""
    size, offset = len(students.mean), log_worth[:-1] - log_worth[-1] - students.mean

    def substitute(done: Array, whitened: Array) -> Array:
        row = students.factor[:, place := size - 1 - done]
        return whitened.at[place].set((offset[place] - total(row * whitened)) / row[place])

    return _log_density(students, jax.lax.fori_loop(0, size, substitute, jnp.zeros_like(offset)))
