"""The data beside what the draws predict for data of that kind."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from epljax.analysis._draws import BaseDraws
from epljax.analysis._enumeration import lexicographic_index
from epljax.analysis._model_checks import Check, Sample, affordable_replicates, predictive_check
from epljax.analysis._pairs import Pairs, pairs_that_met
from epljax.analysis._simulation import tables_as_observed
from epljax.analysis._tables import Rows, Tables, fields_of, rows_of, tables
from epljax.data._rankings import Rankings

# Incomplete data are imitated this many times over, which leaves a noise of 4% of their own,
# within these bounds on the number of rankings.
_IMITATIONS = 600
_LEAST_SIMULATED, _MOST_SIMULATED = 20_000, 200_000
# With subsets a cell may rest on one row, so however many there are, each gets this many.
_LEAST_IMITATIONS = 20


class Discrepancy(NamedTuple):
    """One cell of a table of the data, beside its prediction.

    Attributes:
        table: "positions", "pairs", "first place" or "first side".
        item: The item that the cell is about.
        position: Its position, from 1. None for a pair.
        ahead_of: The other item of a pair, or else None.
        observed: The share of rankings that put the item at that position, or ahead of the other.
        predicted: The share that the model predicts.
        rankings: How many rankings hold the item or the pair. The shares are of those.
    """

    table: str
    item: str
    position: int | None
    ahead_of: str | None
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
    def field_sizes(self) -> Int[np.ndarray, " row"]:
        items, cut = self._rows
        return np.full(len(items), items.shape[1]) if cut is None else (cut.first >= 0).sum(axis=1)

    @cached_property
    def has_subsets(self) -> bool:
        return bool(self.field_sizes.min() < self.data.n_items)

    def has_field(self, field: Int[np.ndarray, " m"]) -> Bool[np.ndarray, " row"]:
        """The rows that are of exactly these items. A row lists its field first."""
        leading = np.isin(self._rows.items[:, : len(field)], field).all(axis=1)
        return leading & (self.field_sizes == len(field))

    @cached_property
    def pairs(self) -> Pairs:
        """Those that the pairwise tables here have a cell for."""
        size = self.data.n_items
        return pairs_that_met(fields_of(self._rows, size)) if self.has_subsets else Pairs(size)

    @cached_property
    def shares(self) -> Tables:
        return tables(self._rows, self.weight, self.data.n_items, self.pairs)

    @cached_property
    def expected(self) -> Tables:
        """The prediction of `shares`: for rankings with the same fields, cut in the same way."""
        if self.data.complete and self._predicted is not None:
            return self._predicted()
        draws, rows = self._draws, self._rows
        rankings = int(np.clip(_IMITATIONS * self.data.n, _LEAST_SIMULATED, _MOST_SIMULATED))
        rankings = max(rankings, _LEAST_IMITATIONS * len(self.weight) * self.has_subsets)
        return tables_as_observed(draws, rows, self.weight, rankings, self._seed, self.pairs)

    def check(self, replicates: int | None = None) -> Check:
        data = self.data
        if replicates is None:
            replicates = affordable_replicates(data.n, data._n_stages, data.n_items)
        if replicates not in self._checks:
            self._checks[replicates] = self._check(self._draws.spaced(replicates))
        return self._checks[replicates]

    def _check(self, draws: BaseDraws) -> Check:
        sample = Sample(self._rows, self.data.counts, self.data.weights, self.pairs)
        return predictive_check(sample, draws, self.expected, self._seed)

    def _holding(self, weight: Float[np.ndarray, " row"]) -> Tables:
        """The weight of the rows that hold each cell's item, or both items of its pair."""
        shape = self.shares.position.shape
        if not self.has_subsets:
            return Tables(*(np.full(x, float(weight.sum())) for x in (shape, self.pairs.shape)))
        fields = fields_of(self._rows, self.data.n_items)
        met, both = (fields.T @ fields.multiply(weight[:, None])).tocoo(), np.zeros(self.pairs.size)
        both[self.pairs.cell(met.row.astype(np.intp), met.col)] = met.data
        return Tables(np.broadcast_to(met.diagonal(), shape), both.reshape(self.pairs.shape))

    @cached_property
    def rankings_behind(self) -> Tables:
        """The number of rankings that hold each cell's item, or its pair."""
        return self._holding(self.data.counts * (self.weight > 0))

    @cached_property
    def _share_behind(self) -> Tables:
        held = self._holding(self.weight / self.weight.sum())
        return Tables(*(np.where(each > 0, each, np.nan) for each in held))

    def of_appearances(self, shares: Tables) -> Tables:
        """Shares of all the rankings, as shares of those that hold the item or the pair.

        Where none does, the share is NaN.
        """
        return Tables(*map(np.divide, shares, self._share_behind)) if self.has_subsets else shares

    def gaps(self, expected: Tables) -> Tables:
        """`expected` less observed shares, of the rankings that hold the item or the pair."""
        return self.of_appearances(Tables(*map(np.subtract, expected, self.shares)))

    def residuals(self) -> Tables:
        """Freeman and Tukey's, whose squares the checks sum. Positive is more than was seen."""
        return Tables(*map(self._residual, self.expected, self.shares))

    def _residual(self, expected: np.ndarray, observed: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(self.data.n) * (expected**0.5 - observed**0.5)

    def residuals_between(self, band: Int[np.ndarray, " K"]) -> Float[np.ndarray, "band band"]:
        """The pairs' residuals with the items pooled into bands. NaN if two bands never met."""
        (first, second), size = self.pairs.items(), band.max() + 1
        cell = (band[first] * size + band[second]).ravel()
        expected, observed = (
            np.bincount(cell, each.ahead.ravel(), size**2).reshape(size, size)
            for each in (self.expected, self.shares)
        )
        return np.where(expected > 0, self._residual(expected, observed), np.nan)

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
            gap += 1e-5 * (observed > predicted)
            first, second = self.pairs.items()
            gap[first == second] = np.nan
        cell = row, column = divmod(int(np.nanargmax(gap * np.sqrt(rankings))), gap.shape[1])
        figures = observed.item(cell), predicted.item(cell), round(rankings.item(cell))
        names = self.data.items
        if pairs:
            return Discrepancy(table, names[first[cell]], None, names[second[cell]], *figures)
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
