"""From the reals that the sampler moves to one term's coefficients.

A term's coefficients are b = τ·A·z, with z standard normal. A is its scale, and for a walk it also
sums the steps. τ is 1 for a fixed term, and otherwise is learnt under an Exponential(1) prior.

Sampling z makes a funnel where the data are strong, and sampling b makes one where they are weak.
So with J roughly the data's information in A·z, the sampler moves u, where

    z = (I + τ²J)^(−1/2) u.

Given τ, u then has a spread near 1 in every direction, whatever τ is. The log prior holds the
Jacobian, so J decides only how fast the chains mix. A term with many levels takes just its
diagonal, so that nothing costs their square. All this works in NumPy as in JAX.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import sparse

from epljax.likelihoods._interface import for_one_state
from epljax.maths._logarithm import log
from epljax.maths._permutations import library
from epljax.maths._sparse import Matrix
from epljax.models.regression._design import CodedTerm, Entries

# With more levels than this, the whole of J would cost more than the steps that it spares.
MOST_DENSE = 500

Reals = dict[str, Any]


@jax.custom_vjp
def product(matrix: Matrix, vector: Array) -> Array:
    """That of a sparse matrix and a vector. Chains side by side share each look-up."""
    return _times(matrix, vector)


@for_one_state
def _times(matrix: Matrix, vectors: Array) -> Array:
    return matrix.times(vectors.T).T


@for_one_state
def _pulled_back(matrix: Matrix, slopes: Array, like: Array) -> Array:
    return matrix.transposed_times(slopes.T, like.shape[1]).T


product.defvjp(
    lambda matrix, vector: (_times(matrix, vector), (matrix, vector)),
    lambda given, slope: (None, _pulled_back(given[0], slope, given[1])),
)


class Eigenvectors(NamedTuple):
    """The directions in which J is diagonal."""

    vectors: Float[Array, "real real"]
    loading: Float[Array, "real level"]  # A times them, transposed

    def rotated(self, whitened: Any) -> Any:
        return whitened @ self.vectors

    def loaded(self, z: Any) -> Any:
        return z @ self.loading


class Axes(NamedTuple):
    """The reals' own directions, in which J is taken to be diagonal."""

    scale: Float[Array, ""]
    bridges: Matrix | None  # for a walk

    def rotated(self, whitened: Any) -> Any:
        return whitened

    def loaded(self, z: Any) -> Any:
        if self.bridges is not None:
            is_drawn = isinstance(z, np.ndarray)
            z = self.bridges.times(z.T.copy()).T if is_drawn else product(self.bridges, z)
        return self.scale * z


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Whitening:
    """One term's map from u to its coefficients. In NumPy, its methods take an axis of draws."""

    information: Float[Array, " real"]  # J, along each of the directions
    directions: Eigenvectors | Axes
    name: str = field(metadata={"static": True})  # of u
    log_sd_name: str | None = field(metadata={"static": True})  # of log τ, if that is learnt

    @classmethod
    def of(cls, coded: CodedTerm, entries: Entries, most_dense: int) -> "Whitening":
        size, is_walk = len(coded.levels), coded.times is not None
        information = coded.scale**2 * entries.information(coded.columns)
        arrays: Any
        if size <= most_dense:
            root = _sums(coded) if is_walk else np.eye(size)
            values, vectors = np.linalg.eigh(root.T @ information.toarray() @ root)
            arrays = vectors, np.ascontiguousarray((coded.scale * root @ vectors).T)
            directions: Eigenvectors | Axes = Eigenvectors(*arrays)
        else:
            bridges = _bridges(coded) if is_walk else sparse.eye_array(size, format="csr")
            values = bridges.multiply(information @ bridges).sum(axis=0)
            arrays = np.array(coded.scale), Matrix.of(bridges, float) if is_walk else None
            directions = Axes(*arrays)
        log_sd_name = None if coded.term.kind == "fixed" else f"log {coded.term.sd_name}"
        return cls(np.maximum(values, 0), directions, f"whitened {coded.name}", log_sd_name)  # type: ignore[arg-type]

    def sd(self, reals: Reals) -> Any:
        """τ, with a last axis of length 1."""
        if self.log_sd_name is None:
            return 1.0
        log_sd = reals[self.log_sd_name]
        return library(log_sd).exp(log_sd)[..., None]

    def _shrunk(self, reals: Reals) -> tuple[Any, Any]:
        """z along the directions, and the variance that u has there for each unit of z's."""
        stretch = 1 + self.sd(reals) ** 2 * self.information
        return self.directions.rotated(reals[self.name]) / library(stretch).sqrt(stretch), stretch

    def coefficients(self, reals: Reals) -> Any:
        """b, by level."""
        return self.directions.loaded(self.sd(reals) * self._shrunk(reals)[0])

    def log_prior(self, reals: Reals) -> Any:
        """The log density of u and log τ, up to a constant. In JAX only."""
        z, stretch = self._shrunk(reals)
        if self.log_sd_name is None:
            return -(z**2).sum() / 2
        return -(z**2 + log(stretch)).sum() / 2 + reals[self.log_sd_name] - self.sd(reals)[0]


def _sums(walk: CodedTerm) -> Float[np.ndarray, "level step"]:
    """The matrix that sums standard normal steps into each walker's path, which starts at 0."""
    assert walk.times is not None
    walker, steps = np.cumsum(walk.is_first), np.flatnonzero(~walk.is_first)
    is_taken = (walker[:, None] == walker[steps]) & (np.arange(len(walker))[:, None] >= steps)
    return is_taken * np.sqrt(walk.times[steps] - walk.times[steps - 1])


def _bridges(walk: CodedTerm) -> sparse.csr_array:
    """A sparse matrix that makes the same paths from standard normals, by Lévy's construction.

    One variate takes a walker to its last time. Each of the others bends the path at the middle of
    a span whose ends are known. So a path of T times has T·log T entries, and the data inform the
    variates nearly independently, where each step would move all the later times.
    """
    assert walk.times is not None
    times, variate = walk.times, np.cumsum(~walk.is_first) - 1
    left = np.flatnonzero(walk.is_first)
    right = np.append(left[1:], len(times)) - 1
    level, walker = np.arange(len(times)), np.cumsum(walk.is_first) - 1
    level, left, right = (x[~walk.is_first] for x in (level, left[walker], right[walker]))
    since = times[level] - times[left]
    entries = [(since / np.sqrt(times[right] - times[left]), level, variate[right])]
    # Each level follows the halves that hold it, until it is the end of one.
    while (inside := (left < level) & (level < right)).any():
        level, left, right = level[inside], left[inside], right[inside]
        middle = (left + right) // 2
        before, after = times[middle] - times[left], times[right] - times[middle]
        tent = np.minimum(
            (times[level] - times[left]) / before, (times[right] - times[level]) / after
        )
        entries.append((tent * np.sqrt(before * after / (before + after)), level, variate[middle]))
        left, right = np.where(level > middle, [middle, right], [left, middle])
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, places), (len(times), variate[-1] + 1))
