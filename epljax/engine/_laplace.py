"""Modes with their Laplace approximations, and the table that the moves make of them.

A mode's *line* is the order in which it lists the reals, such as from the largest worth down.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.maths._linalg import roots
from epljax.maths._permutations import compose
from epljax.moves._density import Density
from epljax.moves._modes import ModeTable

# A jump by mass aims at a mode in proportion to this power of it. The modes of no note share this
# much more between them, in case one is underrated.
_POWER_OF_MASS, _FOR_THE_UNDERRATED = 0.7, 0.07
# A jump between basins aims at one by this power of its mass, and at least this often relative to
# the best. It stays in its own only so often.
_POWER_OF_BASIN, _LEAST_APPEAL, _STAYING = 0.25, 0.02, 0.1


class Laplace(NamedTuple):
    """Normal approximations to the reals, each at a mode given its permutations.

    The modes lie along a first axis. One whose `log_mass` is −∞ only fills a place.
    """

    position: Any
    precision: Float[Any, "mode D *D"]  # or its diagonal
    log_density: Float[Any, " mode"]  # log prior + β·log-likelihood
    log_mass: Float[Any, " mode"]  # of the posterior near the mode, up to a constant


def laplace(position: Any, precision: Array, log_density: Array, log_volume: Array) -> Laplace:
    """The modes, of which any that overflowed only fill their places."""
    log_mass, size = log_density + log_volume, precision.shape[-1]
    is_usable = jnp.isfinite(log_mass) & jnp.isfinite(precision.reshape(len(log_mass), -1)).all(1)
    unit = np.eye(size) if precision.ndim == 3 else np.ones(size)
    return Laplace(
        position=position.with_reals(jnp.where(is_usable[:, None], position.reals, 0)),
        precision=jnp.where(is_usable, precision.T, unit.astype(precision.dtype)[..., None]).T,
        log_density=jnp.where(is_usable, log_density, -jnp.inf),
        log_mass=jnp.where(is_usable, log_mass, -jnp.inf),
    )


def covariance_roots(
    model: Density, precision: Float[Array, "mode D *D"], line: Int[Array, "mode D"] | None = None
) -> tuple[Array, Array, Array]:
    """The root of each covariance in its line, its inverse, and its log determinant.

    Those of the reals that are pinned at 0 have no variance. So a jump maps only the others, and
    its Jacobian is the ratio of two determinants.
    """
    if precision.ndim == 2:
        # A diagonal root pins nothing. So the modes share the first, and a jump is a translation.
        root = jnp.broadcast_to(precision[:1] ** -0.5, precision.shape)
        return root, 1 / root, jnp.log(root).sum(axis=1)
    if line is not None:
        mode = np.arange(len(line))[:, None, None]
        precision = precision[mode, line[:, :, None], line[:, None, :]]
    is_free = model.pinned(np.arange(1, model.n_reals + 1)) != 0
    both_free = is_free[:, None] & is_free
    identity = np.eye(model.n_reals, dtype=precision.dtype)
    found = roots(jnp.moveaxis(jnp.where(both_free, precision, identity), 0, 2))
    root, inverse_root = (jnp.where(both_free, jnp.moveaxis(x, 2, 0), 0) for x in found[:2])
    return root, inverse_root, found.log_volume


def _chances_of_leaving(weight: Array) -> Array:
    """By (from, to). A jump to its own mode does nothing, and is made only if there is no other."""
    weight = jnp.where(np.eye(weight.shape[-1], dtype=bool), 1e-30, weight)
    return weight / weight.sum(axis=1, keepdims=True)


def _jump_proposal(log_mass: Float[Array, " mode"], basin: Int[Array, " mode"] | None) -> Array:
    """The chance that a jump from each mode (row) aims at each other.

    Jumps by mass are accepted most often, but would seldom try a basin whose mass lies in more
    choice orders than the table holds. So the others pick a basin, and then a mode within it.
    """
    is_mode = jnp.isfinite(log_mass)
    relative = jnp.where(is_mode, log_mass, -1e30)
    root_mass = jnp.exp(jnp.maximum(relative - relative.max(), -100) / 2) * is_mode
    least = _FOR_THE_UNDERRATED / len(is_mode) * is_mode
    by_mass = _chances_of_leaving(jnp.maximum(root_mass ** (2 * _POWER_OF_MASS), least))
    if basin is None:
        return by_mass
    same_basin = basin[:, None] == basin
    share_of_basin = root_mass / jnp.maximum((same_basin * root_mass).sum(axis=1), 1e-30)
    appeal = jnp.maximum(
        (same_basin * root_mass).max(axis=1) ** (2 * _POWER_OF_BASIN), _LEAST_APPEAL
    )
    weight = share_of_basin * appeal * jnp.where(same_basin, _STAYING, 1)
    return (by_mass + _chances_of_leaving(weight)) / 2


def mode_table(model: Any, modes: Laplace) -> ModeTable:
    """The table of these modes, of which the first is the best."""
    landmarks, line = model.line_up(modes.position)
    reals = modes.position.reals
    root, inverse_root, log_determinant = covariance_roots(model, modes.precision, line)
    return ModeTable(
        landmarks=landmarks,
        mean=model.pinned(reals if line is None else compose(reals, line)),
        root=root,
        inverse_root=inverse_root,
        log_determinant=log_determinant,
        proposal=_jump_proposal(modes.log_mass, model.basins(modes)).astype(model.dtype),
    )
