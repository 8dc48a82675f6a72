"""The table of the posterior's modes, which warm-up makes and the moves lean on.

Each mode has a normal approximation to the reals. Hamiltonian moves take their metric from the
nearest mode, and jumps go from one mode to another. Any table leaves those moves valid.

In a model with very many reals, each matrix is diagonal, and is held as a vector.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.maths._permutations import invert, take

# Up to this size, a product that XLA fuses with its neighbours beats a call of its library.
_SMALL_MATRIX = 48


class ModeTable(NamedTuple):
    """A fixed number of modes, the best first. Spare places repeat it, and are never proposed.

    A mode may list the reals in an order of its own, its *line*. In the plain model that runs from
    the largest worth down, so that nearby choice orders can share one approximation.
    """

    landmarks: Any  # what the model needs to tell which mode a position is nearest to
    mean: Float[Array, "mode D"]
    root: Float[Array, "mode D *D"]  # root·rootᵀ is the covariance of the pinned reals
    inverse_root: Float[Array, "mode D *D"]
    log_determinant: Float[Array, " mode"]  # of the root
    proposal: Float[Array, "mode mode"]  # the chance that a jump from each aims at each other


class Frame(NamedTuple):
    """The mode that a position belongs to, and how the two line up."""

    mode: Int[Array, ""]
    line: Int[Array, " D"] | None  # None if the mode lists the reals as every position does

    def to_line(self, reals: Array) -> Array:
        """A position's reals, in the order in which the mode lists them."""
        return reals if self.line is None else take(reals, self.line)

    def from_line(self, listed: Array) -> Array:
        """The inverse of `to_line`, along the first axis."""
        return listed if self.line is None else take(listed, invert(self.line))

    def equals(self, other: "Frame") -> Array:
        """A move that leans on a frame is undone only from within that frame, so it must check."""
        same_line = True if self.line is None else jnp.all(self.line == other.line)
        return (self.mode == other.mode) & same_line


def multiply(matrix: Float[Array, "D *D"], vector: Array, *, transposed: bool = False) -> Array:
    """The product of a vector with a root, or with its transpose."""
    if matrix.ndim == 1:
        return matrix * vector
    if len(vector) > _SMALL_MATRIX:
        factors = (vector, matrix) if transposed else (matrix, vector)
        return jnp.matmul(*factors, precision="highest")
    if transposed:
        return jnp.sum(matrix * vector[:, None], axis=0)
    return jnp.sum(matrix * vector, axis=1)
