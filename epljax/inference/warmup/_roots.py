"""Square roots of the log worths' covariances, which ignore their shift. In NumPy or JAX."""

import numpy as np
from jaxtyping import Float

from epljax.inference.warmup._loop import iterated
from epljax.model._permutations import Values, library


def _contrasts(size: int) -> Float[np.ndarray, "K K-1"]:
    """Helmert's orthonormal basis of the vectors that sum to 0."""
    item, count = np.ogrid[:size, 1:size]
    return ((item < count) - count * (item == count)) / np.sqrt(count * (count + 1))


def _factored(precision: Values) -> tuple[Values, Values, Values]:
    """Lᵀ, L⁻¹ and log det L, for Cholesky's L of each precision of the contrasts.

    LAPACK's routines are of no use in a kept program, which is loaded without them.
    """
    xp, size = library(precision), precision.shape[1] - 1
    basis, row = _contrasts(size + 1).astype(precision.dtype), xp.arange(size)[:, None]
    matrix = basis.T @ precision @ basis
    # A matrix that is singular, to rounding, still gets a factor and its true inverse.
    least = np.finfo(np.float32).eps * abs(xp.diagonal(matrix, 0, 1, 2))

    def eliminate(index: int, system: Values) -> Values:
        root = xp.sqrt(xp.maximum(system[:, index, index], least[:, index]))[:, None, None]
        pivot = xp.where(xp.arange(2 * size) == index, root, system[:, index][:, None] / root)
        return xp.where(row == index, pivot, system - (row > index) * pivot[..., :size].mT * pivot)

    eye = xp.broadcast_to(xp.eye(size, dtype=matrix.dtype), matrix.shape)
    system = iterated(eliminate, xp.concatenate([matrix, eye], axis=2), size)
    upper = xp.triu(system[..., :size])
    return upper, system[..., size:], xp.log(xp.diagonal(upper, 0, 1, 2)).sum(axis=1)


def roots(precision: Values, line: Values) -> tuple[Values, Values, Values]:
    """A root of each covariance in this line, its inverse and its log determinant."""
    each, size = library(line).arange(len(line))[:, None, None], line.shape[1]
    upper, inverse, log_determinant = _factored(precision[each, line[..., None], line[:, None]])
    # A jump ignores the shift of the log worths, so that must be the same axis of every root.
    basis = _contrasts(size).astype(precision.dtype)
    root, inverse_root = (basis @ x @ basis.T + 1 / size for x in (inverse.mT, upper))
    return root, inverse_root, -log_determinant


def log_volume(precision: Values) -> Values:
    """The log determinant of each root."""
    return -_factored(precision)[2]
