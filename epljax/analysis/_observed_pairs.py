"""Pairs beside their predictions. The tables and the checks need only the pairs that met."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._draws import BaseDraws, Draws, Index
from epljax.analysis._games import (
    LOSS,
    TIE,
    WIN,
    are_pairs,
    chances,
    drawn_results,
    mean_chances,
    results_of,
)
from epljax.analysis._model_checks import REPLICATE_CELLS, STATISTICS, Check, subsample
from epljax.analysis._observed import Discrepancy, Observed
from epljax.analysis._pairs import Pairs
from epljax.analysis._tables import Tables
from epljax.data._covariates import FIRST_SIDE
from epljax.data._rankings import Rankings

SIDES = "first side"
# The prediction takes as many draws as make this many chances, and at least the second number.
_CHANCES, _LEAST_DRAWS = 10_000_000, 32
# Where the data are too many to replicate whole, so many replicates share each subset.
_REPLICATES_A_SUBSET = 5

Shares = Float[np.ndarray, "result cell"]


class _Games(NamedTuple):
    """Rows that are pairs and have some weight, in the order of their two items."""

    row: Index
    cell: Index  # the number of its pair among those that met
    result: Int[np.ndarray, " game"]  # for the earlier item
    side: Int[np.ndarray, " game"]  # 1 if that is the first side, −1 if the other is, or else 0


def _sides(data: Rankings, rows: Index) -> Int[np.ndarray, " game"]:
    column = data._covariates.entries.get(FIRST_SIDE)
    if column is None or column.levels is not None or column.values.dtype.kind not in "biuf":
        return np.zeros(len(rows), np.int8)
    first, second = data._fields.present.T
    last_entry = np.cumsum(first.astype(np.intp) + second)[rows] - 1
    one, other = column.values[last_entry - 1], column.values[last_entry]
    return (one > other).astype(np.int8) - (one < other)


def _by_side(by_result: Shares, side: np.ndarray) -> Float[np.ndarray, " result"]:
    """The totals as the first side sees them."""
    return by_result @ (side > 0) + (by_result @ (side < 0))[::-1]


def _positions(shares: Shares, pair: Int[np.ndarray, "2 cell"], size: int) -> np.ndarray:
    """Tied items share both places."""
    won, lost = shares[WIN] + shares[TIE] / 2, shares[LOSS] + shares[TIE] / 2
    by_place = (won, lost), (lost, won)
    return np.array([sum(map(np.bincount, pair, own, [size] * 2)) for own in by_place])


class ObservedPairs(Observed):
    """If the pairs have sides, the checks have a further table: how the first side's games end."""

    def __init__(self, data: Rankings, draws: BaseDraws, seed: int) -> None:
        super().__init__(data, draws, None, seed)
        (first, second), ranks = data._fields.items.T, data._fields.ranks.T
        rows = np.flatnonzero((ranks[0] >= 0) & (ranks[1] >= 0) & (self.weight > 0))
        key = first[rows].astype(np.int64) * data.n_items + second[rows]
        rows, key = rows[by_pair := np.argsort(key)], key[by_pair]
        is_new = np.diff(key, prepend=-1) > 0
        self._games = _Games(rows, is_new.cumsum() - 1, results_of(data)[rows], _sides(data, rows))
        self._pair = np.array(np.divmod(key[is_new], data.n_items))
        self._share = self.weight[rows] / self.weight.sum()

    @cached_property
    def field_sizes(self) -> Int[np.ndarray, " row"]:
        first, second = self.data._fields.present.T
        return first.astype(int) + second

    @cached_property
    def pairs(self) -> Pairs:
        size, (first, second) = self.data.n_items, self._pair
        return Pairs(size, np.concatenate([first * size + second, second * size + first]))

    def _by_cell(self, by_game: Shares) -> Shares:
        return np.array([np.bincount(self._games.cell, each) for each in by_game])

    def _tables(self, shares: Shares) -> Tables:
        ahead = np.concatenate([shares[WIN], shares[LOSS]])[None]
        return Tables(_positions(shares, self._pair, self.data.n_items), ahead)

    @property
    def _seen_by_game(self) -> Shares:
        return (self._games.result == np.arange(3)[:, None]) * self._share

    @cached_property
    def _predicted_shares(self) -> tuple[Shares, Float[np.ndarray, " result"]]:
        """By pair, and for the first side. A tie that is no outcome stays as it was."""
        (row, cell, result, side), draws = self._games, self._draws
        is_by_item = isinstance(draws, Draws)
        pair = self._pair if is_by_item else self._pair[:, cell]
        draws = draws.thinned(max(_CHANCES // (draws.groups * pair.shape[1]), _LEAST_DRAWS))
        shares = mean_chances(draws, pair, row[: pair.shape[1]])
        shares = shares.take(cell, axis=1) if is_by_item else shares
        if draws.log_tie is None:
            shares[:, result == TIE] = np.eye(3)[TIE, :, None]
        shares *= self._share
        return self._by_cell(shares), _by_side(shares, side)

    @cached_property
    def _totals(self) -> Float[np.ndarray, " result"]:
        return self._predicted_shares[0].sum(axis=1)

    @cached_property
    def shares(self) -> Tables:
        return self._tables(self._by_cell(self._seen_by_game))

    @cached_property
    def expected(self) -> Tables:
        return self._tables(self._predicted_shares[0])

    def _holding(self, weight: Float[np.ndarray, " row"]) -> Tables:
        met, size = np.bincount(self._games.cell, weight[self._games.row]), self.data.n_items
        of_items = sum(np.bincount(items, met, size) for items in self._pair)
        return Tables(np.broadcast_to(of_items, (2, size)), np.tile(met, 2)[None])

    def _check(self, draws: BaseDraws) -> Check:
        """As `predictive_check`, with each replicate drawn from its three chances."""
        rng, counts = np.random.default_rng(self._seed), self.data.counts[self._games.row]
        cumulative, size = np.cumsum(counts), min(int(counts.sum()), REPLICATE_CELLS // 2)
        is_whole, subset = size == cumulative[-1], None
        observed: list[list[float]] = []
        replicated: list[list[float]] = []
        for first in range(0, draws.size, _REPLICATES_A_SUBSET):
            if subset is None or not is_whole:
                subset = _Subset(self, subsample(cumulative, size, rng))
                seen = subset.distances(subset.result)
            piece = draws.at(np.arange(first, min(first + _REPLICATES_A_SUBSET, draws.size)))
            replicated += map(subset.distances, subset.replicates(piece, rng))
            observed += [seen] * piece.size
        names = (*STATISTICS, SIDES) if self._games.side.any() else STATISTICS
        kept = np.s_[:, : len(names)]
        return Check(np.array(observed)[kept], np.array(replicated)[kept], size, names)

    def largest_discrepancy(self, table: str) -> Discrepancy:
        if table != SIDES:
            return super().largest_discrepancy(table)
        row, _, _, side = self._games
        both = _by_side(self._seen_by_game, side), self._predicted_shares[1]
        observed, predicted = (float(each[WIN] / each.sum()) for each in both)
        rankings = int(self.data.counts[row] @ (side != 0))
        return Discrepancy(
            table, "the first side", None, "the second", observed, predicted, rankings
        )


class _Subset:
    """Some of the games, each as often as it was chosen, and how far their results lie off."""

    def __init__(self, whole: ObservedPairs, chosen: Index) -> None:
        self._row, cell, self.result, side = (each[chosen] for each in whole._games)
        is_new, (by_pair, by_side) = np.diff(cell, prepend=-1) > 0, whole._predicted_shares
        weight = whole.data.weights[self._row]
        self._weight = weight / weight.sum()
        self._of_game, self._pair = whole._pair.take(cell, 1), whole._pair.take(cell[is_new], 1)
        self._cell, self._side = is_new.cumsum() - 1, 3 * (side.astype(np.intp) + 1)
        self._results = slice(None) if whole._draws.log_tie is not None else slice(None, None, 2)
        # The pairs that it lacks have no share, so they add just what is expected of them.
        own = by_pair.take(cell[is_new], 1)[self._results]
        self._lacking = whole._totals[self._results].sum() - own.sum()
        self._roots = np.sqrt(whole.expected.position), np.sqrt(own), np.sqrt(by_side)

    def replicates(
        self, draws: BaseDraws, rng: np.random.Generator
    ) -> Int[np.ndarray, "draw game"]:
        """New results of these games."""
        chance = chances(draws, draws.gaps(self._of_game, self._row, np.float32))
        result = drawn_results(chance, rng.random(chance.shape[1:], np.float32))
        return result if draws.log_tie is not None else np.where(self.result == TIE, TIE, result)

    def distances(self, result: Int[np.ndarray, " game"]) -> list[float]:
        """Freeman and Tukey's, for each of `STATISTICS` and then for the sides."""
        (of_positions, of_pairs, of_sides), cells = self._roots, self._pair.shape[1]
        shares = np.bincount(self._cell + cells * result.astype(np.intp), self._weight, 3 * cells)
        shares = shares.reshape(3, cells)
        _, _, first = by_side = np.bincount(self._side + result, self._weight, 9).reshape(3, 3)
        places = (
            np.sqrt(_positions(shares, self._pair, of_positions.shape[1])) - of_positions
        ) ** 2
        pairs = ((np.sqrt(shares[self._results]) - of_pairs) ** 2).sum() + self._lacking
        sides = ((np.sqrt(first + by_side[0, ::-1]) - of_sides) ** 2).sum()
        return [4 * len(result) * x for x in (places.sum(), pairs, places[0].sum(), sides)]


def observed_beside(
    data: Rankings, draws: BaseDraws, predicted: Callable[[], Tables] | None, seed: int
) -> Observed:
    """An `Observed` of the kind that suits the data. Complete pairs need this one for sides."""
    is_plain = data.complete and draws.log_tie is None and FIRST_SIDE not in data._covariates.names
    if are_pairs(data) and not is_plain and data._telling(ties=True).any():
        return ObservedPairs(data, draws, seed)
    return Observed(data, draws, predicted, seed)
