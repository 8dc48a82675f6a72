"""The log worths of entries at each draw: those of the fitted data, or of new ones.

A new level of a varying effect is drawn from its normal distribution. A walk is drawn at a new time
given its neighbours: by a Brownian bridge between two, and by a free step beyond the last.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._draws import Index, RowDraws
from epljax.common._errors import InputError
from epljax.common._text import in_words, quote
from epljax.data._covariates import Column
from epljax.models.regression._design import (
    CodedTerm,
    Design,
    Entries,
    Level,
    cross_levels,
    times_of,
)
from epljax.models.regression._expressions import Lookup
from epljax.models.regression._novelty import refuse_slips
from epljax.runtime._devices import Place

_MOST_LEVELS_NAMED = 8


class TermDraws(NamedTuple):
    """A term's posterior, with the chains end to end."""

    coded: CodedTerm
    coefficients: Float[np.ndarray, "draw level"]
    sd: Float[np.ndarray, " draw"]  # of a coefficient's prior, or of a walk in one unit of time

    def at(self, draws: Index) -> "TermDraws":
        return TermDraws(self.coded, self.coefficients[draws], self.sd[draws])


class Part(NamedTuple):
    """What one term adds to the log worths of some entries."""

    coefficients: Float[np.ndarray, "draw level"]
    level: Int[np.ndarray, " entry"]
    number: Float[np.ndarray, " entry"]

    @classmethod
    def fitted(cls, term: TermDraws) -> "Part":
        return cls(term.coefficients, term.coded.index, term.coded.number)


def log_worths(
    parts: list[Part], draws: Index | slice, entries: Int[np.ndarray, "*entry"]
) -> Float[np.ndarray, "draw *entry"]:
    """The sum of the parts."""
    total = 0.0
    for coefficients, index, number in parts:
        total = total + coefficients[draws].take(index[entries], axis=1) * number[entries]
    return np.asarray(total)


def row_draws(
    parts: list[Part],
    entries: Entries,
    orders: np.ndarray,
    place: Place,
    log_tie: np.ndarray | None,
) -> RowDraws:
    """The draws of the model of each row of the rankings that hold these entries."""
    fields = entries.data._fields

    def make_log_worth(draws: Index, rows: Index) -> np.ndarray:
        return log_worths(parts, draws, entries.by_slot[rows])

    return RowDraws(make_log_worth, orders, fields.n_items, place, log_tie, fields.items)


def new_parts(
    design: Design, terms: list[TermDraws], lookup: Lookup, size: int, rng: np.random.Generator
) -> list[Part]:
    """Each term's part in `size` new entries, with draws for levels that the fit has not seen."""
    refuse_slips(design, lookup)
    return [_new_part(term, lookup, size, rng) for term in terms]


def _new_part(term: TermDraws, lookup: Lookup, size: int, rng: np.random.Generator) -> Part:
    coded, number = term.coded, np.ones(size)
    for factor, centre, _, _ in coded.numbers:
        if (column := factor.evaluate(lookup)).levels is not None:
            raise InputError(f"{quote(factor.name)} was a number in the fit, and here it is text.")
        number = number * (column.values - centre)
    crossed = [category.factor.evaluate_levels(lookup) for category in coded.categories]
    if coded.term.time is not None:
        times = times_of(coded.term, lookup)
        walkers, walker = cross_levels(crossed, size)
        cells, index = np.unique(np.column_stack([walker, times]), axis=0, return_inverse=True)
        wanted = [(walkers[int(own)], time) for own, time in cells.tolist()]
        return Part(walk_at(term, wanted, rng), index.ravel(), number)

    if coded.term.kind == "fixed":
        _check_levels(coded, crossed)
    levels, index = cross_levels(crossed, size)
    known = {level: place for place, level in enumerate(coded.levels)}
    columns = [
        term.coefficients[:, known[level]]
        if level in known
        else term.sd * rng.standard_normal(len(term.sd))
        for level in levels
    ]
    return Part(np.column_stack(columns), index, number)


def _check_levels(coded: CodedTerm, columns: list[Column]) -> None:
    """A fixed term knows nothing of a new level, which is as likely to be a misspelling."""
    for (factor, known, _), (codes, names) in zip(coded.categories, columns, strict=True):
        if new := sorted(set(np.asarray(names)[np.unique(codes)].tolist()) - known):
            raise InputError(
                f"The term {quote(coded.name)} has no coefficient for {quote(new[0])}. The levels "
                f"of {quote(factor.name)} are {in_words(sorted(known), ', ', _MOST_LEVELS_NAMED)}. "
                f"To predict new ones, fit a varying effect, as in {quote(f'(1 | {factor.name})')}."
            )


def walk_at(
    term: TermDraws, wanted: list[tuple[Level, float]], rng: np.random.Generator
) -> Float[np.ndarray, "draw wanted"]:
    """A walk's value for each walker and time. A new walker starts at 0, as the fitted ones did."""
    coded, paths = term.coded, dict[Level, tuple[list[float], list[np.ndarray]]]()
    assert coded.times is not None
    for level, time, value in zip(coded.levels, coded.times, term.coefficients.T, strict=True):
        times, values = paths.setdefault(level[:-1], ([], []))
        times.append(time)
        values.append(value)
    columns = []
    for walker, time in wanted:
        times, values = paths.setdefault(walker, ([time], [np.zeros(len(term.sd))]))
        place = bisect_left(times, time)
        if place == len(times) or times[place] != time:
            near = range(max(place - 1, 0), min(place + 1, len(times)))
            precision = {each: 1 / abs(times[each] - time) for each in near}
            total = sum(precision.values())
            mean = sum(precision[each] * values[each] for each in near) / total
            times.insert(place, time)
            values.insert(place, mean + term.sd / total**0.5 * rng.standard_normal(len(term.sd)))
        columns.append(values[place])
    return np.column_stack(columns)
