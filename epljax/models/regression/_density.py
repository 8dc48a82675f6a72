"""A regression's log worths and log prior, as functions of the reals that the sampler moves."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epljax.maths._sparse import Matrix
from epljax.models.custom._functions import Functions
from epljax.models.davidson._position import tie_log_prior
from epljax.models.regression._design import Design
from epljax.models.regression._whitening import Reals, Whitening, product

LOG_TIE = "log tie"
# The search for a mode starts from this τ.
_FIRST_SD = 0.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogWorth:
    """What the likelihood takes, followed by any log ν.

    That is the log worths in some `shape`: by item, or by row and slot. With no `matrix` it is the
    coefficients themselves, for a likelihood that holds its own.
    """

    terms: tuple[Whitening, ...]
    matrix: Matrix | None
    shape: tuple[int, ...] = field(metadata={"static": True})

    def __call__(self, reals: Reals) -> Any:
        values = jnp.concatenate([term.coefficients(reals) for term in self.terms])
        if self.matrix is not None:
            values = product(self.matrix, values).reshape(self.shape)
        return jnp.append(values, reals[LOG_TIE]) if LOG_TIE in reals else values


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogPrior:
    terms: tuple[Whitening, ...]

    def __call__(self, reals: Reals) -> Any:
        return sum(term.log_prior(reals) for term in self.terms) + tie_log_prior(
            reals.get(LOG_TIE, 0.0)
        )


def regression_functions(
    design: Design, entry: np.ndarray | None, most_dense: int
) -> tuple[Functions, Reals]:
    """The two functions of a design, and where the sampler starts.

    `entry` says whose log worths the likelihood takes. None leaves it the coefficients.
    """
    terms = tuple(Whitening.of(coded, design.entries, most_dense) for coded in design.terms)
    start: Reals = {term.name: np.zeros(len(term.information)) for term in terms}
    start |= {term.log_sd_name: np.log(_FIRST_SD) for term in terms if term.log_sd_name}
    start |= {LOG_TIE: 0.0} if design.ties else {}
    if entry is None:
        return Functions(LogWorth(terms, None, ()), LogPrior(terms)), start
    matrix = Matrix.of(design.matrix(entry.ravel()), float)
    return Functions(LogWorth(terms, matrix, entry.shape), LogPrior(terms)), start
