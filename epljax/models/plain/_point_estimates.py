"""The most probable worths given each of many choice orders."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from epljax.fitting._problem import Problem
from epljax.maths._trees import joined, select
from epljax.models.plain._climbs import find_modes
from epljax.models.plain._newton import slopes
from epljax.parameters._prior_arrays import item_shapes
from epljax.runtime._call import Jitted
from epljax.runtime._devices import Place

# One call takes choice orders that have about this many cells and entries of their curvature.
_CELLS_AT_ONCE, _MOST_AT_ONCE = 2**18, 512
# A search has ended if no log worth's gradient is over this share of its rankings and its shape.
_LEVEL = 1e-6


class Estimates(NamedTuple):
    """One for each choice order."""

    log_worth: Float[Any, "order K"]
    log_likelihood: Float[Any, " order"]
    converged: Bool[Any, " order"]


def _maximise(model: Any, orders: Any, tolerance: Any) -> Estimates:
    position = find_modes(model, model.starts_at(orders), tolerance=tolerance).position
    under, at = model.likelihood.under(orders), position.log_worth.T
    shapes = item_shapes(model.prior, position).T
    _, gradient = slopes(model.prior, under, shapes, at)
    level = jnp.maximum(_LEVEL, jnp.sqrt(tolerance)) * (model.exposure[:, None] + shapes)
    return Estimates(position.log_worth, under.values(at), (abs(gradient) <= level).all(axis=0))


def most_probable_worths(
    problem: Problem,
    orders: Int[np.ndarray, "order M"],
    tolerance: float | None = None,
    place: Place | None = None,
) -> Estimates:
    """The mode given each order, for a problem in double precision.

    The `tolerance` is a squared distance from it in standard deviations. By default that is the
    rounding error of the gradient, which grows with n.
    """
    tolerance = 1e-15 + (1e-13 * problem.n) ** 2 if tolerance is None else tolerance
    maximise = Jitted(_maximise, place or Place(), double=True)
    model = problem.model
    affordable = _CELLS_AT_ONCE // (model.likelihood.cells + problem.size**2)
    width = int(np.clip(affordable, 1, min(_MOST_AT_ONCE, len(orders))))
    pieces = np.minimum(np.arange(len(orders) + -len(orders) % width), len(orders) - 1)
    model, orders = maximise.put(model), orders.astype(np.int32)
    found = [maximise(model, orders[piece], tolerance) for piece in pieces.reshape(-1, width)]
    return jax.tree.map(np.asarray, select(joined(*found), slice(len(orders))))
