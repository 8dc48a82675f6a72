"""The data beside what the draws predict for data of that kind."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._draws import Draws
from epljax.analysis._enumeration import lexicographic_index
from epljax.analysis._model_checks import Check, Sample, affordable_replicates, predictive_check
from epljax.analysis._simulation import tables_as_observed
from epljax.analysis._tables import Rows, Tables, rows_of, tables
from epljax.data._rankings import Rankings

# Incomplete data are imitated this many times over, which leaves a noise of 4% of their own,
# within these bounds on the number of rankings.
_IMITATIONS = 600
_LEAST_SIMULATED, _MOST_SIMULATED = 20_000, 200_000


class Gap(NamedTuple):
    """The shares of rankings that have one item at one position, which counts from 1."""

    item: str
    position: int
    observed: float
    predicted: float


class Observed:
    """`predicted` gives the tables of a new complete ranking, when they are needed."""

    def __init__(
        self, data: Rankings, draws: Draws, predicted: Callable[[], Tables], seed: int
    ) -> None:
        self.data, self._draws, self._predicted, self._seed = data, draws, predicted, seed
        self.weight: Float[np.ndarray, " row"] = data.counts * data.weights
        self._checks: dict[int, Check] = {}

    @cached_property
    def _rows(self) -> Rows:
        return rows_of(self.data)

    @cached_property
    def shares(self) -> Tables:
        return tables(self._rows, self.weight, self.data.n_items)

    @cached_property
    def expected(self) -> Tables:
        """The prediction of `shares`: for rankings with the same fields, cut in the same way."""
        if self.data.complete:
            return self._predicted()
        rankings = int(np.clip(_IMITATIONS * self.data.n, _LEAST_SIMULATED, _MOST_SIMULATED))
        return tables_as_observed(self._draws, self._rows, self.weight, rankings, self._seed)

    def check(self, replicates: int | None = None) -> Check:
        data = self.data
        if replicates is None:
            replicates = affordable_replicates(data.n, data._n_stages, data.n_items)
        if replicates not in self._checks:
            sample, draws = Sample(self._rows, data.counts, data.weights), self._draws
            found = predictive_check(sample, draws.spaced(replicates), self.expected, self._seed)
            self._checks[replicates] = found
        return self._checks[replicates]

    def largest_gap(self) -> Gap:
        observed, predicted = self.shares.position, self.expected.position
        cell = rank, item = divmod(int(abs(predicted - observed).argmax()), self.data.n_items)
        return Gap(self.data.items[item], rank + 1, observed.item(cell), predicted.item(cell))

    def complete_rows(self) -> tuple[Int[np.ndarray, " row"], Int[np.ndarray, " row"]]:
        """The rows that are complete rankings, and the place of each in `all_orders`."""
        items, cut = self._rows
        whole = np.ones(len(items), bool) if cut is None else (cut.first == cut.last).all(axis=1)
        rows = np.flatnonzero(whole & (items.shape[1] == self.data.n_items))
        return rows, lexicographic_index(items[rows])
