"""A formula set against the data: each entry's level and number in each term.

An entry's log worth is Σ_terms coefficient[level] × number. The number is the product of the term's
numeric factors, each less its mean, or 1 if it has none.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from epljax.analysis._support import Support
from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._covariates import Column
from epljax.data._rankings import Rankings
from epljax.models.custom._functions import MOST_REALS
from epljax.models.regression._expressions import Factor, Lookup
from epljax.models.regression._formula import Term, parse_formula

ITEM = "item"
# The default prior's standard deviation, for a level or for one spread of a number.
DEFAULT_SCALE = 2.5

Level = tuple[str, ...]


class Entries:
    """The entries of some rankings, in the order of `Rankings.covariates`.

    Rows that are not `seen` keep their places and their levels, but tell the model nothing.
    """

    def __init__(self, data: Rankings, seen: Bool[np.ndarray, " row"] | None = None) -> None:
        self.data, seen = data, np.ones(len(data.counts), bool) if seen is None else seen
        self.row, self.item = data._fields.entries()
        self.row_weight = data.counts * data.weights * seen
        self.weight, self.is_seen = self.row_weight[self.row], seen[self.row]
        self.field_size = np.bincount(self.row, minlength=len(data.counts))
        self._first_in_row = (np.cumsum(self.field_size) - self.field_size)[self.row]

    def lookup(self, name: str) -> Column:
        """A covariate's value for each entry. "item" is always the items themselves."""
        if name == ITEM:
            return Column(self.item, np.array(self.data.items, object))
        return self.data._covariate(name)

    @cached_property
    def by_slot(self) -> Int[np.ndarray, "row M"]:
        """The entry in each slot of the data's fields. An empty slot has some other one."""
        present = self.data._fields.present
        return np.maximum(np.cumsum(present).reshape(present.shape) - 1, 0)

    @property
    def is_first(self) -> Bool[np.ndarray, " entry"]:
        """Whether each entry is the first of its ranking."""
        return self._first_in_row == np.arange(len(self.row))

    def varies_in_rankings(self, values: np.ndarray) -> bool:
        """Whether any ranking has two different values."""
        return bool((values != values[self._first_in_row]).any())

    def spread(self, values: Float[np.ndarray, " entry"]) -> float:
        """The standard deviation within rankings; or between them, of a ranker's own number."""
        centred = values - np.average(values, weights=self.weight)
        if self.varies_in_rankings(values):
            totals = np.bincount(self.row, centred)
            centred = centred - totals[self.row] / self.field_size[self.row]
        return math.sqrt(np.average(centred**2, weights=self.weight))

    def information(self, columns: sparse.csr_array) -> sparse.csr_array:
        """Roughly the Fisher information in the coefficients of these columns, at equal worths.

        A pick from j items gives 1 − 1/j, which is shared among the contrasts of the field.
        """
        fields, size = self.data._fields, np.maximum(self.field_size, 2)
        ranks = np.sort(np.where(fields.present, fields.ranks, -1), axis=1)
        picks = np.minimum((np.diff(ranks, prepend=-1) > 0).sum(axis=1), size)
        harmonic = np.cumsum(1 / np.arange(1, size.max() + 1))
        harmonic = np.concatenate([[0], harmonic])
        of_row = (picks - harmonic[size] + harmonic[size - picks]) / (size - 1)
        of_row *= self.row_weight * (self.field_size > 1)
        places = self.row, np.arange(len(self.row))
        totals = sparse.csr_array((np.ones(len(self.row)), places), (len(size), len(self.row)))
        totals = totals @ columns
        whole = columns.T @ sparse.diags_array(of_row[self.row]) @ columns
        return (whole - totals.T @ sparse.diags_array(of_row / size) @ totals).tocsr()


class Number(NamedTuple):
    """A numeric factor, as the fitted data had it."""

    factor: Factor
    centre: float
    spread: float
    varies_in_rankings: bool


class Category(NamedTuple):
    """A factor with levels, as the fitted data had it."""

    factor: Factor
    levels: frozenset[str]
    varies_in_rankings: bool


@dataclass(frozen=True, eq=False)
class CodedTerm:
    """A term with what the data say of it.

    Attributes:
        levels: Each coefficient's level in each category. A walk's ends with its time.
        times: For a walk, each coefficient's time. Those of one walker are together, and rise.
        index: Each entry's coefficient.
        number: What that is multiplied by.
        scale: The prior standard deviation of a fixed coefficient, or the prior mean of a learnt
            one. A walk's is for one unit of time.
    """

    term: Term
    numbers: list[Number]
    categories: list[Category]
    levels: list[Level]
    times: Float[np.ndarray, " level"] | None
    index: Int[np.ndarray, " entry"]
    number: Float[np.ndarray, " entry"]
    scale: float

    @property
    def name(self) -> str:
        return self.term.name

    @property
    def labels(self) -> list[str]:
        return [":".join(level) for level in self.levels]

    @cached_property
    def is_first(self) -> Bool[np.ndarray, " level"]:
        """For a walk, whether each coefficient is the first of its walker."""
        walkers = [level[:-1] for level in self.levels]
        return np.array([own != last for own, last in zip(walkers, [None, *walkers], strict=False)])

    @property
    def columns(self) -> sparse.csr_array:
        """Its part of the design matrix."""
        shape = len(self.index), len(self.levels)
        return sparse.csr_array((self.number, (np.arange(shape[0]), self.index)), shape)


def cross_levels(columns: list[Column], size: int) -> tuple[list[Level], Int[np.ndarray, " entry"]]:
    """The combinations of levels that occur among `size` entries, and each entry's."""
    index, first = np.zeros(size, np.int64), np.zeros(1, int)
    for column in columns:
        codes = index * (int(column.values.max()) + 1) + column.values
        _, first, index = np.unique(codes, return_index=True, return_inverse=True)
    names = [np.asarray(column.levels)[column.values[first]].tolist() for column in columns]
    return list(zip(*names, strict=True)) or [()], index


def times_of(term: Term, lookup: Lookup) -> Float[np.ndarray, " entry"]:
    """Each entry's time in a walk."""
    assert term.time is not None
    if (column := term.time.evaluate(lookup)).levels is not None:
        raise InputError(
            f"In {quote(term.name)}, the time {quote(term.time.name)} is text. A walk takes "
            "numbers or dates first, and then what walks, as in walk(season, team)."
        )
    return column.values


def _code_term(term: Term, entries: Entries, scale: float | None) -> CodedTerm:
    as_given = scale is not None and term.kind == "fixed"
    columns = {factor: factor.evaluate(entries.lookup) for factor in term.factors}
    numbers, number = [], np.ones(len(entries.row))
    for factor, (values, names) in columns.items():
        if names is None:
            centre = 0.0 if as_given else float(np.average(values, weights=entries.weight))
            spread = entries.spread(values) if np.ptp(values[entries.is_seen]) else 0.0
            if not spread and not as_given:
                raise InputError(
                    f"{quote(factor.name)} is {values[entries.is_seen][0]:g} throughout, so it "
                    "explains nothing. Leave it out of the formula."
                )
            numbers.append(Number(factor, centre, spread, entries.varies_in_rankings(values)))
            number = number * (values - centre)
    by_level = {factor: column for factor, column in columns.items() if column.levels is not None}
    by_level |= {factor: factor.evaluate_levels(entries.lookup) for factor in term.groups}
    categories = [
        Category(factor, frozenset(np.asarray(names).tolist()), entries.varies_in_rankings(codes))
        for factor, (codes, names) in by_level.items()
    ]
    crossed, times = list(by_level.values()), None
    if term.time is not None:
        of_entries = times_of(term, entries.lookup)
        crossed.append(term.time.evaluate_levels(entries.lookup))
    levels, index = cross_levels(crossed, len(number))
    unit = math.prod(each.spread for each in numbers)
    if term.time is not None:
        times = np.zeros(len(levels))
        times[index] = of_entries
        unit = math.sqrt(np.ptp(of_entries[entries.is_seen])) or 1.0
    if not as_given:
        scale = (DEFAULT_SCALE if term.kind == "fixed" else 1) / unit
    assert scale is not None
    return CodedTerm(term, numbers, categories, levels, times, index, number, scale)


def _cancels(coded: CodedTerm, entries: Entries) -> bool:
    return not any(map(entries.varies_in_rankings, (coded.index, coded.number)))


def _check_term(coded: CodedTerm, entries: Entries) -> None:
    name, term = quote(coded.name), coded.term
    if _cancels(coded, entries):
        factors = ":".join(factor.name for factor in term.factors + term.groups)
        example = f"(1 | item:{factors})" if term.groups else f"item:{factors}"
        if term.time is not None:
            example = f"walk({term.time.name}, item)"
        elif term.factors and term.groups:
            example = f"(0 + {term.factors[0].name} | item)"
        raise InputError(
            f"The term {name} cancels: it is the same for all the items of each ranking, and only "
            "differences within a ranking count. A ranker's covariate acts in an interaction, "
            f"such as {quote(example)}."
        )
    if term.time is not None and coded.is_first.all():
        raise InputError(f"In {name}, no level is seen at two times, so nothing can walk.")


@dataclass(frozen=True, eq=False)
class Design:
    """The terms of a regression, coded for its data."""

    formula: str
    scale: float | None
    entries: Entries
    terms: list[CodedTerm]
    ties: bool  # whether a tied pair is an outcome

    @classmethod
    def of(
        cls,
        data: Rankings,
        formula: str,
        scale: float | None,
        *,
        ties: bool = False,
        seen: np.ndarray | None = None,
    ) -> "Design":
        """Code a formula. An unknown column, a missing value or a term that cancels is refused."""
        entries, terms = Entries(data, seen), []
        for term in parse_formula(formula):
            coded = _code_term(term, entries, scale)
            if not (term.is_implied and _cancels(coded, entries)):
                _check_term(coded, entries)
                terms.append(coded)
        if not terms:
            _check_term(coded, entries)
        if (size := sum(len(coded.levels) + 1 for coded in terms)) > MOST_REALS:
            largest = max(terms, key=lambda coded: len(coded.levels))
            raise InputError(
                f"The formula has about {size:,} parameters, and may have {MOST_REALS:,}. The term "
                f"{quote(largest.name)} has {len(largest.levels):,}. Merge rare levels, give a "
                "walk coarser times, or fit fewer rankings."
            )
        return cls(formula, scale, entries, terms, ties)

    def matrix(self, entries: Int[np.ndarray, " chosen"]) -> sparse.csr_array:
        """From the coefficients of all the terms, end to end, to these entries' log worths."""
        starts = np.cumsum([0, *(len(coded.levels) for coded in self.terms)])
        column = np.column_stack([coded.index[entries] for coded in self.terms]) + starts[:-1]
        number = np.column_stack([coded.number[entries] for coded in self.terms])
        ends = len(self.terms) * np.arange(len(entries) + 1)
        return sparse.csr_array((number.ravel(), column.ravel(), ends), (len(entries), starts[-1]))

    @property
    def columns(self) -> list[str]:
        """The covariates that the formula reads."""
        names = (name for coded in self.terms for name in coded.term.columns)
        return [name for name in dict.fromkeys(names) if name != ITEM]

    @cached_property
    def ranker_columns(self) -> list[str]:
        """Those that are the same for all the items of a ranking."""
        entries = self.entries
        return [x for x in self.columns if not entries.varies_in_rankings(entries.lookup(x).values)]

    @property
    def reads_items(self) -> bool:
        """Whether an item's name matters, and not only its covariates."""
        return any(ITEM in coded.term.columns for coded in self.terms)

    @cached_property
    def support(self) -> Support:
        """What the data say of each item. One with coefficients of its own is as in a plain fit."""
        terms, has_own = [], False
        for coded in self.terms:
            if factors := [x.factor for x in coded.categories if x.varies_in_rankings]:
                columns = [factor.evaluate_levels(self.entries.lookup) for factor in factors]
                terms.append(cross_levels(columns, len(coded.index))[1])
            has_own |= any(ITEM in category.factor.columns for category in coded.categories)
        if has_own:
            return Support(self.entries.data, ties=self.ties)
        return Support(self.entries.data, None, terms, ties=self.ties)

    @cached_property
    def entry_of_item(self) -> Int[np.ndarray, " K"] | None:
        """An entry of each item, if every item has one log worth in all its rankings."""
        item = self.entries.item
        seen, first = np.unique(item, return_index=True)
        if len(seen) < self.entries.data.n_items:
            return None
        parts = (part for coded in self.terms for part in (coded.index, coded.number))
        return first if all((part == part[first[item]]).all() for part in parts) else None
