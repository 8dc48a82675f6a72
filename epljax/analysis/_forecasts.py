"""Forecasts of rankings that a fit has not seen, and their log scores beside those of chance."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln, softmax

from epljax.analysis._draws import BaseDraws, Draws, Index, RowDraws, chunk_size
from epljax.analysis._games import LOSS, TIE, WIN, are_pairs, mean_chances, results_of
from epljax.analysis._positions import chances_of_first
from epljax.analysis._probability import row_log_predictive
from epljax.analysis._simulation import simulated_top_probability
from epljax.data._rankings import Rankings

FORECASTS = ("ranking", "winner", "first two", "first three")
A_TIE = -1
_DRAWS = 2_000
# The first places of each field are forecast from so many simulated orders of the other items: as
# many as make this many cells in all the fields together, and at most the second number.
_CELLS, _MOST_ORDERS = 50_000_000, 50_000
# A field's winning chances cost m² steps a draw. The fields share so many steps, but
# each gets at least so many draws.
_STEPS, _LEAST_DRAWS = 50_000_000, 100


class Events(NamedTuple):
    """That an item wins a ranking, or that a pair is tied."""

    row: Index
    item: Index  # or A_TIE
    probability: Float[np.ndarray, " event"]
    happened: np.ndarray


class Forecasts(NamedTuple):
    """A score is NaN where the ranking does not say what happened."""

    score: Float[np.ndarray, "row forecast"]
    chance: Float[np.ndarray, "row forecast"]  # if every outcome were equally likely
    events: Events


def _of_pairs(draws: BaseDraws, data: Rankings, rows: Index) -> Forecasts:
    """The winner is forecast given that there is one."""
    pair, result, has_ties = data._fields.items[rows].T, results_of(data)[rows], draws.log_tie
    chance = mean_chances(draws, pair, rows)
    score, by_chance = np.full((2, len(rows), len(FORECASTS)), np.nan)
    score[:, 0], by_chance[:, 0] = row_log_predictive(draws, data, rows), -np.log(2)
    decided = result != TIE
    score[decided, 1] = (score[:, 0] - np.log(chance[WIN] + chance[LOSS]))[decided]
    by_chance[decided, 1], results = -np.log(2), [WIN, LOSS]
    if has_ties is not None:
        by_chance[:, 0], results = -np.log(3), [WIN, LOSS, TIE]
    items = np.vstack([pair, np.full(len(rows), A_TIE)])[: len(results)]
    each = np.broadcast_arrays(rows, items, chance[results], result == np.c_[results])
    return Forecasts(score, by_chance, Events(*(x.T.ravel() for x in each)))


def _fields(draws: BaseDraws, data: Rankings, rows: Index) -> Iterator[tuple[Index, Index, Draws]]:
    """Each different model of a field: its places among the rows, its items, and its draws."""
    present = data._fields.take(rows).present_by_item()
    if isinstance(draws, Draws):
        fields, which = np.unique(present, axis=0, return_inverse=True)
        for number, items in enumerate(map(np.flatnonzero, fields)):
            yield np.flatnonzero(which == number), items, draws.among(items)
        return
    assert isinstance(draws, RowDraws)
    step = chunk_size(len(rows), draws.size * draws.n_items // 8)
    for first in range(0, len(rows), step):
        block = draws.log_worth(rows[first : first + step]).swapaxes(0, 1)
        for place, log_worth in enumerate(block, first):
            items = np.flatnonzero(present[place])
            own = Draws(log_worth, draws.choice_order, place=draws.place).among(items)
            yield np.array([place]), items, own


def _winning_chances(draws: Draws, most: int) -> Float[np.ndarray, " item"]:
    if (draws.choice_order[:, 0] == 0).all():
        return softmax(draws.log_worth, axis=1).mean(axis=0)
    return chances_of_first(draws.thinned(most)).mean(axis=0)


def _log_chance(ranks: Int[np.ndarray, " item"]) -> float:
    """The share of a field's orderings that agree with a ranking of it."""
    return gammaln(np.unique(ranks, return_counts=True)[1] + 1).sum() - gammaln(len(ranks) + 1)


def _of_fields(draws: BaseDraws, data: Rankings, rows: Index, seed: int, total: int) -> Forecasts:
    score, chance = np.full((2, len(rows), len(FORECASTS)), np.nan)
    # Periods of about one size then share the likelihood's program.
    padded = np.resize(rows, 1 << (len(rows) - 1).bit_length())
    score[:, 0] = row_log_predictive(draws, data, padded)[: len(rows)]
    ranks, events = data._fields.take(rows).ranks_by_item(), []
    for places, items, own in _fields(draws, data, rows):
        size, share = len(items), len(places) / total
        winning = _winning_chances(own, max(int(share * _STEPS) // size**2, _LEAST_DRAWS))
        is_exact = own.from_one_end and not own.choice_order[:, 0].any()
        orders = 1 if is_exact else int(np.clip(_CELLS // (total * size), 1, _MOST_ORDERS))

        @cache
        def of_top(*top: int, own: Draws = own, orders: int = orders) -> float:
            return simulated_top_probability(own, np.array(top), orders, seed)

        for place in places:
            rank, top = ranks[place, items], list[int]()
            chance[place, 0] = _log_chance(rank)
            while len(top) < min(len(FORECASTS), size) - 1 and (rank == len(top)).sum() == 1:
                top.append(int((rank == len(top)).argmax()))
                score[place, len(top)] = np.log(of_top(*top) if top[1:] else winning[top[0]])
                chance[place, len(top)] = gammaln(size + 1 - len(top)) - gammaln(size + 1)
            if top:
                events.append((np.full(size, rows[place]), items, winning, rank == 0))
    none = np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0, bool)
    return Forecasts(score, chance, Events(*map(np.concatenate, zip(none, *events, strict=True))))


def forecast(draws: BaseDraws, data: Rankings, rows: Index, seed: int, total: int) -> Forecasts:
    """Those of some rows that tell something. The work is shared among a `total` of so many."""
    draws = draws.thinned(_DRAWS)
    if are_pairs(data):
        return _of_pairs(draws, data, rows)
    return _of_fields(draws, data, rows, seed, total)
