"""A regression's log worths and log prior, as functions of the reals that the sampler moves.

A term's coefficients are b = τ·A·z, with z standard normal. A is its scale, and for a walk it also
sums the steps. τ is 1 for a fixed term, and otherwise is learnt under an Exponential(1) prior.

Sampling z makes a funnel where the data are strong, and sampling b makes one where they are weak.
So with J roughly the data's information in A·z, the sampler moves u, where

    z = (I + τ²J)^(−1/2) u.

Given τ, u then has a spread near 1 in every direction, whatever τ is. The log prior holds the
Jacobian, so J decides only how fast the chains mix. `Whitening` works in NumPy as in JAX.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.maths._permutations import library, take
from epljax.models.custom._functions import Functions
from epljax.models.regression._design import CodedTerm, Design, Entries

# The search for a mode starts from this τ.
_FIRST_SD = 0.5

Reals = dict[str, Any]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Whitening:
    """One term's map from u to its coefficients. Its methods take any leading axes."""

    eigenvalues: Float[Array, " real"]  # of J
    eigenvectors: Float[Array, "real real"]
    loading: Float[Array, "real level"]  # A times the eigenvectors, transposed
    name: str = field(metadata={"static": True})  # of u
    log_sd_name: str | None = field(metadata={"static": True})  # of log τ, if that is learnt

    @classmethod
    def of(cls, coded: CodedTerm, entries: Entries) -> "Whitening":
        root = coded.scale * (np.eye(len(coded.levels)) if coded.times is None else _sums(coded))
        values, vectors = np.linalg.eigh(root.T @ entries.information(coded.columns) @ root)
        arrays: Any = np.maximum(values, 0), vectors, np.ascontiguousarray((root @ vectors).T)
        log_sd_name = None if coded.term.kind == "fixed" else f"log {coded.term.sd_name}"
        return cls(*arrays, name=f"whitened {coded.name}", log_sd_name=log_sd_name)  # type: ignore[misc]

    def sd(self, reals: Reals) -> Any:
        """τ, with a last axis of length 1."""
        if self.log_sd_name is None:
            return 1.0
        log_sd = reals[self.log_sd_name]
        return library(log_sd).exp(log_sd)[..., None]

    def _shrunk(self, reals: Reals) -> tuple[Any, Any]:
        """z along the eigenvectors, and the variance that u has there for each unit of z's."""
        stretch = 1 + self.sd(reals) ** 2 * self.eigenvalues
        return reals[self.name] @ self.eigenvectors / stretch**0.5, stretch

    def coefficients(self, reals: Reals) -> Any:
        """b, by level."""
        return (self.sd(reals) * self._shrunk(reals)[0]) @ self.loading

    def log_prior(self, reals: Reals) -> Any:
        """The log density of u and log τ, up to a constant."""
        z, stretch = self._shrunk(reals)
        total = -(z**2).sum(axis=-1) / 2
        if self.log_sd_name is None:
            return total
        of_sd = reals[self.log_sd_name] - self.sd(reals)[..., 0]
        return total - library(z).log(stretch).sum(axis=-1) / 2 + of_sd


def _sums(walk: CodedTerm) -> Float[np.ndarray, "level step"]:
    """The matrix that sums standard normal steps into each walker's path, which starts at 0."""
    assert walk.times is not None
    walker, steps = np.cumsum(walk.is_first), np.flatnonzero(~walk.is_first)
    is_taken = (walker[:, None] == walker[steps]) & (np.arange(len(walker))[:, None] >= steps)
    return is_taken * np.sqrt(walk.times[steps] - walk.times[steps - 1])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogWorth:
    """By item, or by row and slot. None stands for one level, or for numbers that are all 1."""

    terms: tuple[Whitening, ...]
    index: tuple[Int[Array, "*row M"] | None, ...]
    number: tuple[Float[Array, "*row M"] | None, ...]

    def __call__(self, reals: Reals) -> Any:
        total: Any = 0
        for term, index, number in zip(self.terms, self.index, self.number, strict=True):
            coefficients = term.coefficients(reals)
            part = coefficients[0] if index is None else take(coefficients, index)
            total += part if number is None else part * number
        return total


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogPrior:
    terms: tuple[Whitening, ...]

    def __call__(self, reals: Reals) -> Any:
        return sum(term.log_prior(reals) for term in self.terms)


def regression_functions(design: Design) -> tuple[Functions, Reals]:
    """The two functions of a design, and where the sampler starts."""
    entry = design.entries.by_slot if design.entry_of_item is None else design.entry_of_item
    terms = tuple(Whitening.of(coded, design.entries) for coded in design.terms)
    index: Any = tuple(
        coded.index[entry].astype(np.int32) if len(coded.levels) > 1 else None
        for coded in design.terms
    )
    number: Any = tuple(coded.number[entry] if coded.numbers else None for coded in design.terms)
    start: Reals = {term.name: np.zeros(len(term.eigenvalues)) for term in terms}
    start |= {term.log_sd_name: np.log(_FIRST_SD) for term in terms if term.log_sd_name}
    return Functions(LogWorth(terms, index, number), LogPrior(terms)), start
