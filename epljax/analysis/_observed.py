"""The data beside what the draws predict for data of that kind."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._draws import BaseDraws
from epljax.analysis._enumeration import lexicographic_index
from epljax.analysis._model_checks import Check, Sample, affordable_replicates, predictive_check
from epljax.analysis._simulation import tables_as_observed
from epljax.analysis._tables import Rows, Tables, rows_of, tables
from epljax.data._rankings import Rankings

# Incomplete data are imitated this many times over, which leaves a noise of 4% of their own,
# within these bounds on the number of rankings.
_IMITATIONS = 600
_LEAST_SIMULATED, _MOST_SIMULATED = 20_000, 200_000


class Discrepancy(NamedTuple):
    """One cell of a table of the data, beside its prediction.

    `observed` and `predicted` are shares of the `rankings` that hold the item, or the pair.
    """

    table: str  # "positions", "pairs" or "first place"
    item: str
    position: int | None  # from 1; None for a pair
    ahead_of: str | None  # the other item of a pair
    observed: float
    predicted: float
    rankings: int


class Observed:
    """The tables of the data, their predictions, and the checks that compare the two.

    `predicted` gives the tables of a new complete ranking, if all rankings have the same ones.
    """

    def __init__(
        self,
        data: Rankings,
        draws: BaseDraws,
        predicted: Callable[[], Tables] | None,
        seed: int,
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
        if self.data.complete and self._predicted is not None:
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

    def _meetings(self, weight: Float[np.ndarray, " row"]) -> Float[np.ndarray, "K K"]:
        """The weight of the rows that hold both of two items; on the diagonal, that hold one."""
        size = self.data.n_items
        if not self.has_subsets:
            return np.full((size, size), float(weight.sum()))
        from scipy.sparse import csr_array

        present = csr_array(self.data.present).astype(float)
        return (present.T @ present.multiply(weight[:, None])).toarray()

    @cached_property
    def has_subsets(self) -> bool:
        return not self.data.complete and not self.data.present.all()

    @cached_property
    def rankings_behind(self) -> Tables:
        """The number of rankings that hold each cell's item, or its pair."""
        meetings = self._meetings(self.data.counts * (self.weight > 0))
        return Tables(np.broadcast_to(meetings.diagonal(), self.shares.position.shape), meetings)

    def of_appearances(self, shares: Tables) -> Tables:
        """Shares of all the rankings, as shares of those that hold the item or the pair.

        Where none does, the share is NaN.
        """
        if not self.has_subsets:
            return shares
        held = self._meetings(self.weight) / self.weight.sum()
        held[held == 0] = np.nan
        return Tables(shares.position / held.diagonal(), shares.ahead / held)

    def gaps(self, expected: Tables) -> Tables:
        """`expected` less observed shares, of the rankings that hold the item or the pair."""
        return self.of_appearances(Tables(*map(np.subtract, expected, self.shares)))

    def residuals(self) -> Tables:
        """Freeman and Tukey's, whose squares the checks sum. Positive is more than was seen."""
        pairs = zip(self.expected, self.shares, strict=True)
        return Tables(*(2 * np.sqrt(self.data.n) * (own**0.5 - seen**0.5) for own, seen in pairs))

    def largest_discrepancy(self, table: str) -> Discrepancy:
        """The cell of one of the checks' tables that lies furthest from its prediction.

        A share of few rankings varies widely by chance, so each gap counts in proportion to the
        square root of the number of rankings behind it.
        """
        pairs = table == "pairs"
        observed, predicted, rankings = (
            each.ahead if pairs else each.position[: 1 if table == "first place" else None]
            for each in (
                *map(self.of_appearances, (self.shares, self.expected)),
                self.rankings_behind,
            )
        )
        gap = abs(observed - predicted)
        if pairs:
            # Of a pair's two equal gaps, this takes that of the item that beats its prediction.
            gap += 1e-9 * (observed > predicted)
            np.fill_diagonal(gap, np.nan)
        cell = row, column = divmod(int(np.nanargmax(gap * np.sqrt(rankings))), self.data.n_items)
        figures = observed.item(cell), predicted.item(cell), round(rankings.item(cell))
        names = self.data.items
        if pairs:
            return Discrepancy(table, names[row], None, names[column], *figures)
        return Discrepancy(table, names[column], row + 1, None, *figures)

    def worst_discrepancy(self) -> Discrepancy:
        """The largest one in the table that did worst in the checks."""
        return self.largest_discrepancy(self.check().worst_statistic)

    def complete_rows(self) -> tuple[Int[np.ndarray, " row"], Int[np.ndarray, " row"]]:
        """The rows that are complete rankings, and the place of each in `all_orders`."""
        items, cut = self._rows
        whole = np.ones(len(items), bool) if cut is None else (cut.first == cut.last).all(axis=1)
        rows = np.flatnonzero(whole & (items.shape[1] == self.data.n_items))
        return rows, lexicographic_index(items[rows])
