"""One data set and its prior, checked, from which the engine's model is made."""

import hashlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.engine._model import Model
from epljax.fitting._data_limits import known_orders
from epljax.likelihoods._choose import cheapest, counts_pay
from epljax.likelihoods._complete import padded_rows
from epljax.likelihoods._interface import Likelihood
from epljax.likelihoods._plan import FEW_ROWS, Table
from epljax.maths._arithmetic import Precision
from epljax.maths._groups import ABSENT, Grouped, alike_ranks, grouped
from epljax.maths._trees import cast
from epljax.parameters._prior_arrays import PriorArrays


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(ABC):
    """Each model has a subclass. Arrays are made on first use, so that many problems can wait."""

    table: Table  # the distinct rankings
    count: Float[np.ndarray, " row"]
    prior: PriorArrays[np.ndarray]
    precision: Precision
    spread: float  # a limit on the range of the log worths; see `cheapest`
    needs_rows: bool = False  # whether the likelihood must give each row's value

    @classmethod
    def of(cls, plain: "Problem", /, **others: Any) -> Self:
        """A problem of this class with the data and prior of another, and these `others` too."""
        return cls(**{x.name: getattr(plain, x.name) for x in fields(Problem)} | others)

    @cached_property
    def n(self) -> float:
        return float(self.count.sum())

    @property
    def size(self) -> int:
        """K."""
        return self.table.n_items

    @property
    def n_stages(self) -> int:
        return len(self.prior.q)

    @property
    def dtype(self) -> type[np.floating]:
        return self.precision.dtype

    @property
    def rows(self) -> int:
        """How many rows its likelihood is likely to hold, with their padding."""
        return padded_rows(max(len(self.count), min(round(self.n), FEW_ROWS - 1)))

    @cached_property
    def kind(self) -> tuple:
        """Problems of one kind are likely to share a compiled program."""
        prior, is_complete, rows = self.prior, self.table.is_complete, self.rows
        if is_complete and not self.needs_rows and counts_pay(rows - 1, self.size, self.precision):
            rows = 0
        of_data = self.size, self.n_stages, is_complete
        return *of_data, repr(self.precision), prior.space, prior.informative, prior.learned, rows

    @cached_property
    def likelihood(self) -> Likelihood:
        return cheapest(
            self.table,
            self.count,
            self.precision,
            rows=self.needs_rows,
            n_stages=self.n_stages,
            orders=known_orders(self.prior),
            spread=self.spread,
        )

    @cached_property
    @abstractmethod
    def model(self) -> Model:
        """The problem as the engine sees it."""

    def density_fields(self) -> dict:
        """The fields that every model has."""
        items, _, present, size = self.table
        weight = self.count[:, None] * present
        exposure = np.bincount(np.broadcast_to(items, weight.shape).ravel(), weight.ravel(), size)
        can_be_alike = self.prior.space == "all" and self.likelihood.sums_completions
        alike = alike_ranks(self.grouped.pattern) if can_be_alike else None
        arrays = {"n": self.n, "exposure": exposure, "alike": alike}
        arrays["chance_log_likelihood"] = self._chance_log_likelihood
        return {"likelihood": self.likelihood, "prior": self.prior} | cast(arrays, self.dtype)

    def make_key(self, *stream: int) -> np.ndarray:
        """The random key of a run, from whole numbers such as its seed, and from this problem.

        Runs of different data, priors or models are thus independent, even with one seed.
        """
        digest = hashlib.sha256(repr([int(number) for number in stream]).encode())
        for part in self._identity():
            digest.update(repr((part.shape, part.dtype.str)).encode() + part.tobytes())
        return np.frombuffer(digest.digest(), "<u4", 2).astype(np.uint32)

    def _identity(self) -> list[np.ndarray]:
        """All that decides the posterior."""
        prior = self.prior
        choices = np.array([prior.space == "all", prior.space == "top_or_bottom", prior.learned])
        of_prior = prior.shape, prior.mode, prior.q, prior.table, prior.table_log_prob, choices
        return [*self.table[:3], self.count, *of_prior]

    @cached_property
    def grouped(self) -> Grouped:
        """The rows as an ordering and a pattern, each of M ranks."""
        items, ranks, present, size = self.table
        if self.table.is_complete:
            return Grouped(np.argsort(ranks, axis=1), np.broadcast_to(np.arange(size), ranks.shape))
        column, pattern = (each[:, : self.n_stages] for each in grouped(ranks, present))
        return Grouped(np.take_along_axis(items, column, axis=1), pattern)

    @cached_property
    def _chance_log_likelihood(self) -> float:
        """The log-likelihood if all worths are equal: Σ w·log(Π b! / m!)."""
        if self.table.fills_ranks(self.n_stages):
            return -self.n * math.lgamma(self.n_stages + 1)
        pattern, rank = np.sort(self.grouped.pattern, axis=1), np.arange(self.n_stages)
        start = np.maximum.accumulate((np.diff(pattern, prepend=ABSENT) > 0) * rank, axis=1)
        filled = pattern != ABSENT
        ratio = (1 + rank - start) / np.maximum(np.cumsum(filled, axis=1), 1)
        by_row = np.log(ratio, where=filled, out=np.zeros(ratio.shape)).sum(axis=1)
        return float(self.count @ by_row)


def require_rankings(data: object) -> Rankings:
    """The data, if they are `Rankings`; and otherwise an error that says how to make them."""
    if not isinstance(data, Rankings):
        raise InputError(
            f"The data must be Rankings; got {type(data).__name__}. If each row lists the items "
            "from best to worst, use epljax.Rankings.from_orderings(rows). If each column is an "
            "item and the cells are its ranks, use epljax.Rankings.from_ranks(table). "
            "For a file, use epljax.read(path)."
        )
    return data
