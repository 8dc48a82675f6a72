"""The precision of the reals in a model that the user writes, by automatic differentiation."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.engine._laplace import Laplace, covariance_roots, laplace
from epljax.maths._linalg import made_positive
from epljax.maths._permutations import invert
from epljax.maths._trees import copies, map_in_pieces, select
from epljax.models._choice_orders import find_basins
from epljax.models.custom._lbfgs import climb
from epljax.models.custom._position import CustomPosition
from epljax.models.custom._search import MOST_STEPS, log_density

# A climb has reached a maximum if Newton's method would move it by less than this squared distance,
# in standard deviations, for each real.
_NEAR_ENOUGH = 0.05
# No direction is taken to be flatter than this.
_LEAST_CURVATURE = 1e-6
# The columns of a Hessian that are worked out at once have about this many cells.
_CELLS_AT_ONCE = 2**17
# A diagonal is estimated from the Hessian's products with so many vectors of random signs.
_PROBES = 32
# A basin's curvature is the mean of that at its share of this many draws.
_DRAWS_FOR_CURVATURE = 16


def _derivatives(
    model: Any, position: CustomPosition, beta: Array | float = 1.0
) -> tuple[Float[Array, ""], Float[Array, " D"], Float[Array, "D *D"]]:
    """The log density, its gradient, and its precision: a positive matrix, or a diagonal."""
    of_reals = jax.value_and_grad(lambda x: log_density(model, position.with_reals(x), beta))
    (height, gradient), derivative = jax.linearize(of_reals, position.reals)
    if model.has_dense_metric:
        directions = jnp.eye(model.n_reals, dtype=model.dtype)
    else:
        signs = np.random.default_rng(0).choice([-1, 1], (_PROBES, model.n_reals))
        directions = jnp.asarray(signs.astype(np.int8)).astype(model.dtype)
    at_once = _CELLS_AT_ONCE // model.likelihood.cells
    falls = -map_in_pieces(lambda direction: derivative(direction)[1], directions, at_once)
    if model.has_dense_metric:
        return height, gradient, made_positive(falls[None], _LEAST_CURVATURE)[0]
    # The root mean square of a row bounds its diagonal, so the first steps are short enough.
    return height, gradient, jnp.maximum(jnp.sqrt((falls**2).mean(axis=0)), _LEAST_CURVATURE)


def approximate(model: Any, found: Laplace) -> Laplace:
    """Laplace's approximation at each of the modes that the search found.

    A density may have no maximum, as in the neck of a funnel. Then the start stands in for it.
    """

    def approximate_next(carry: tuple[Laplace, Array, Array]) -> tuple[Laplace, Array, Array]:
        modes, index, has_failed = carry
        position = select(found.position, index)
        position = position.with_reals(jnp.where(has_failed, model.start.reals, position.reals))
        height, gradient, precision = _derivatives(model, position)
        [root], _, log_volume = covariance_roots(model, precision[None])
        whitened = gradient @ root if model.has_dense_metric else gradient * root
        is_done = has_failed | (jnp.sum(whitened**2) <= _NEAR_ENOUGH * model.n_reals)
        one = laplace(copies(position, 1), precision[None], height[None], log_volume)
        modes = jax.tree.map(lambda x, y: x.at[index].set(y[0]), modes, one)
        return modes, index + is_done, ~is_done

    count = jnp.isfinite(found.log_mass).sum()
    first = found, jnp.int32(0), jnp.array(False)
    return jax.lax.while_loop(lambda carry: carry[1] < count, approximate_next, first)[0]


def tempered_precision(model: Any, start: CustomPosition, beta: Float[Array, " rung"]) -> Array:
    """The precision at the mode under each power of the likelihood."""

    def at_mode(beta: Array) -> Array:
        reals, _ = climb(
            lambda x: log_density(model, start.with_reals(x), beta), start.reals, MOST_STEPS
        )
        return _derivatives(model, start.with_reals(reals), beta)[2]

    return jax.lax.map(at_mode, beta)


def fit_to_draws(model: Any, modes: Laplace, draws: CustomPosition) -> Laplace:
    """Shift each basin's modes to where its later draws lie, and give them the curvature there.

    A diagonal is from the draws' own spread and that of their gradients. For a normal density the
    root of their ratio is its precision (Seyboldt's rule in nutpie).
    """
    later = jax.tree.map(lambda x: x[:, x.shape[1] // 2 :].reshape(-1, x.shape[2]), draws)
    later, of_modes = model.restored(later), model.tidy(modes.position.choice_order)
    apart = invert(model.tidy(later.choice_order))[:, None] - invert(of_modes)
    nearest = (apart**2).sum(axis=2).argmin(axis=1)
    basin = find_basins(of_modes, jnp.isfinite(modes.log_mass))
    shares_basin = (basin[:, None] == basin[nearest]).astype(model.dtype)

    def mean_in_basin(values: Array, is_counted: Array) -> Array:
        weight = is_counted / jnp.maximum(is_counted.sum(axis=1, keepdims=True), 1)
        return jnp.tensordot(weight, values, axes=1, precision="highest")

    offset = later.reals - modes.position.reals[nearest]
    shift = mean_in_basin(offset, shares_basin)
    if model.has_dense_metric:
        chosen = np.linspace(0, len(nearest) - 1, _DRAWS_FOR_CURVATURE).astype(int)
        at_draws = jax.lax.map(lambda x: _derivatives(model, x)[2], select(later, chosen))
        has_draws = shares_basin[:, chosen].any(axis=1)
        precision = mean_in_basin(at_draws, shares_basin[:, chosen])
    else:
        gradients = jax.lax.map(
            lambda x: jax.grad(lambda reals: log_density(model, x.with_reals(reals)))(x.reals),
            later,
        )
        variance = mean_in_basin((offset - shift[nearest]) ** 2, shares_basin)
        has_draws = (variance > 0).all(axis=1)
        precision = jnp.sqrt(mean_in_basin(gradients**2, shares_basin) / variance)
    return modes._replace(
        position=modes.position.with_reals(modes.position.reals + has_draws[:, None] * shift),
        precision=jnp.where(has_draws, precision.T, modes.precision.T).T,
    )
