"""The precision of the reals in a model that the user writes, by automatic differentiation."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.engine._laplace import Laplace, covariance_roots, laplace
from epljax.maths._linalg import made_positive, square_roots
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
# A basin with fewer draws than this keeps its precision.
_FEWEST_DRAWS = 16
# Beside the draws, a lack of any correlation counts as so many more of them for each real.
_DRAWS_A_REAL = 0.5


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


def _matched_precision(model: Any, precision: Array, offsets: Array, gradients: Array) -> Array:
    """The P that best matches the draws' covariance C to their gradients' G: P·C·P = G.

    For a normal density that is its precision, however few the draws are (Seyboldt's rule in
    nutpie). Both tables are centred, with a row for each draw, which is 0 for one of another basin.
    A dense one is a correction of the old `precision`, which stands where the draws say little.
    """
    if not model.has_dense_metric:
        return jnp.sqrt((gradients**2).sum(axis=0) / (offsets**2).sum(axis=0))
    [root], [inverse_root], _ = covariance_roots(model, precision[None])
    offsets, gradients = offsets @ inverse_root.T, gradients @ root
    spread, slope = jnp.linalg.norm(offsets, axis=0), jnp.linalg.norm(gradients, axis=0)
    doubt = _DRAWS_A_REAL * model.n_reals / offsets.any(axis=1).sum()
    of_draws, of_gradients = (
        table.T @ table + doubt * jnp.diag(spread * slope)
        for table in (offsets * jnp.sqrt(slope / spread), gradients * jnp.sqrt(spread / slope))
    )
    [inverse], [factor], _ = covariance_roots(model, of_draws[None])  # factorᵀ·factor is C
    back = inverse.T * jnp.sqrt(slope / spread) @ inverse_root
    return back.T @ square_roots((factor @ of_gradients @ factor.T)[None])[0] @ back


def fit_to_draws(model: Any, modes: Laplace, draws: CustomPosition) -> Laplace:
    """Shift each basin's modes to where its later draws lie, and give them the precision there."""
    later = jax.tree.map(lambda x: x[:, x.shape[1] // 4 :].reshape(-1, x.shape[2]), draws)
    later, of_modes = model.restored(later), model.tidy(modes.position.choice_order)
    apart = invert(model.tidy(later.choice_order))[:, None] - invert(of_modes)
    nearest = (apart**2).sum(axis=2).argmin(axis=1)
    basin = find_basins(of_modes, jnp.isfinite(modes.log_mass))
    offsets = later.reals - modes.position.reals[nearest]
    gradients = map_in_pieces(
        lambda x: jax.grad(lambda reals: log_density(model, x.with_reals(reals)))(x.reals),
        later,
        model.widest_block,
    )

    def refit(mode: tuple[Array, Array]) -> tuple[Array, Array]:
        own, old = mode
        is_in = (basin[nearest] == own)[:, None]
        shift, slope = (x.mean(axis=0, where=is_in) for x in (offsets, gradients))
        centred = (jnp.where(is_in, x, 0) for x in (offsets - shift, gradients - slope))
        new = _matched_precision(model, old, *centred)
        diagonal = jnp.diagonal(new) if model.has_dense_metric else new
        is_sound = (is_in.sum() >= _FEWEST_DRAWS) & jnp.isfinite(new).all() & (diagonal > 0).all()
        return jnp.where(is_sound, shift, 0), jnp.where(is_sound, new, old)

    shift, precision = jax.lax.map(refit, (basin, modes.precision))
    position = modes.position.with_reals(modes.position.reals + shift)
    return modes._replace(position=position, precision=precision)
