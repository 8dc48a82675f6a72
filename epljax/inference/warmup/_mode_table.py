"""From a list of modes with their Laplace approximations, to the table that the moves use.

A mode's *line* is the order in which it lists the reals, such as from the largest worth down.
"""

from typing import Any

import jax
import numpy as np

from epljax.inference.models._model import Model
from epljax.model._linalg import eigh
from epljax.model._mode import Laplace
from epljax.model._permutations import compose, library
from epljax.runtime._task import cast, select
from epljax.sampling._modes import ModeTable

# A jump by mass aims at a mode in proportion to this power of it. The modes of no note share this
# much more between them, in case one is underrated.
_POWER_OF_MASS, _FOR_THE_UNDERRATED = 0.7, 0.07
# A jump between basins aims at one by this power of its mass, and at least this often relative to
# the best. It stays in its own only so often.
_POWER_OF_BASIN, _LEAST_APPEAL, _STAYING = 0.25, 0.02, 0.1
# Rounding can leave an eigenvalue below this share of the largest, or even below 0.
_LEAST_EIGENVALUE = 1e-12


def covariance_roots(model: Model, precision: Any, line: Any) -> tuple[Any, Any, Any]:
    """The symmetric root of each covariance in its line, its inverse, and its log determinant.

    Along a shift that the density ignores, every root is 1. So a jump, which takes no notice of
    such shifts, has the ratio of two determinants for its Jacobian.
    """
    xp, precision = library(precision), precision.astype(float)
    if precision.ndim == 2:
        # Diagonal roots cannot all be 1 along a shift. So the modes share the first one, and a
        # jump is a translation.
        root = xp.broadcast_to(precision[:1] ** -0.5, precision.shape)
        return root, 1 / root, xp.log(root).sum(axis=1)
    if line is not None:
        mode = np.arange(len(line))[:, None, None]
        precision = precision[mode, line[:, :, None], line[:, None, :]]
    identity = xp.eye(model.n_reals)
    centring = model.typical_position().with_reals(identity).centred().reals
    centred = _product(centring, precision, centring) + identity - centring
    values, vectors = np.linalg.eigh(centred) if xp is np else eigh(centred)
    scale = xp.maximum(abs(values), _LEAST_EIGENVALUE * values[:, -1:])[:, None, :] ** -0.5
    root, inverse_root = (_product(vectors * each, vectors.mT) for each in (scale, 1 / scale))
    return root, inverse_root, xp.log(scale).sum(axis=(1, 2))


def _product(first: Any, *others: Any) -> Any:
    """A GPU's default would keep only 10 bits."""
    options = {} if library(first, *others) is np else {"precision": "highest"}
    for other in others:
        first = library(first, other).matmul(first, other, **options)
    return first


def _chances_of_leaving(weight: Any) -> Any:
    """By (from, to). A jump to its own mode does nothing, and is made only if there is no other."""
    weight = library(weight).where(np.eye(weight.shape[-1], dtype=bool), 1e-30, weight)
    return weight / weight.sum(axis=1, keepdims=True)


def _jump_proposal(model: Model, modes: Laplace) -> Any:
    """The chance that a jump from each mode (row) aims at each other.

    Jumps by mass are accepted most often, but would seldom try a basin whose mass lies in more
    choice orders than the table holds. So the others pick a basin, and then a mode within it.
    """
    xp = library(modes.log_mass)
    is_mode = xp.isfinite(modes.log_mass)
    relative = xp.where(is_mode, modes.log_mass, -1e30)
    root_mass = xp.exp(xp.maximum(relative - relative.max(), -100) / 2) * is_mode
    least = _FOR_THE_UNDERRATED / len(is_mode) * is_mode
    by_mass = _chances_of_leaving(xp.maximum(root_mass ** (2 * _POWER_OF_MASS), least))
    if model.knows_every_mass:
        return by_mass

    basin = model.basins(modes)
    same_basin = basin[:, None] == basin
    share_of_basin = root_mass / xp.maximum((same_basin * root_mass).sum(axis=1), 1e-30)
    appeal = (same_basin * root_mass).max(axis=1) ** (2 * _POWER_OF_BASIN)
    weight = share_of_basin * xp.maximum(appeal, _LEAST_APPEAL) * xp.where(same_basin, _STAYING, 1)
    return (by_mass + _chances_of_leaving(weight)) / 2


def mode_table(model: Model, modes: Laplace) -> ModeTable:
    """The table of `mode_count` modes, of which the first is the best."""
    landmarks, line = model.line_up(modes.position)
    mean = modes.position.centred().reals
    table = ModeTable(
        landmarks,
        mean if line is None else compose(mean, line),
        *covariance_roots(model, modes.precision, line),
        _jump_proposal(model, modes),
    )
    return cast(table, model.dtype)


def table_without_modes(model: Model, scale: Any) -> ModeTable:
    """A table for before any mode is known: nowhere to jump, and a diagonal root of this scale."""
    xp, count = library(scale), model.mode_count
    position = jax.tree.map(lambda values: values[None], model.typical_position())
    landmarks, _ = model.line_up(position.with_reals(np.zeros((1, model.n_reals))))
    root, inverse_root = (xp.diag(x) if model.has_dense_metric else x for x in (scale, 1 / scale))
    one = landmarks, np.zeros((1, model.n_reals)), root[None], inverse_root[None], np.zeros(1)
    return ModeTable._make((*select(one, np.zeros(count, int)), np.eye(count)))
