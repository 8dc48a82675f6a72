"""A source's cells, parted into headings and data."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epljax.common._errors import InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._covariates import Column
from epljax.data.tables import _cells
from epljax.data.tables._grid import Grid
from epljax.readers._words import serial

_SAMPLE = 300
_WITH_POINT, _WITH_COMMA = (_cells.score_parser((), mark) for mark in ".,")


def measure(cell: str) -> float:
    """Roughly the number in a cell, whatever its decimal mark. It is NaN if there is none."""
    return _WITH_COMMA(cell) if np.isnan(value := _WITH_POINT(cell)) else value


def is_measure(cell: str) -> bool:
    """Whether a cell is a rank, a score or a time."""
    return not (np.isnan(measure(cell)) and np.isnan(_cells.rank(cell)))


class NoRankings(InputError):
    """Nothing in a table is like the rankings that were asked for. Another sheet may hold them."""


class Sheet(NamedTuple):
    grid: Grid
    form: str  # the kind of source, in words
    spaced: bool = False  # whether only white space separates the cells
    is_ssv: bool = False  # whether it is named as the paper's files are, which have no header


@dataclass(frozen=True)
class Table:
    """The rows of data, and what stands above them.

    Attributes:
        header: The rows of column names, from the top.
        spaced: Whether only white space separates the cells.
        labels: The name of a frame's index, and its value for each row of the frame.
        numbers: In a file with labelled values, the numbers behind the cells of every row.
        of_columns: In a table that was turned, covariates with a value for each column.
    """

    body: Grid
    header: list[list[str]]
    spaced: bool = False
    labels: tuple[str, np.ndarray] | None = None
    numbers: Grid | None = None
    of_columns: dict[str, Column] = field(default_factory=dict)
    notes: tuple[str | Message, ...] = ()
    cautions: tuple[str | Message, ...] = ()

    @cached_property
    def headings(self) -> list[str]:
        """One name for each column. A question that spans several stands before each one's own."""
        if len(self.header) < 2:
            return self.header[0] if self.header else [""] * self.body.width
        upper, lower = self.header[0], self.header[-1]
        above, below = Counter(upper), Counter(lower)

        def joined(question: str, own: str) -> str:
            is_unit = below[own] > 1 or not re.search(r"\w", own)
            if not own or (is_unit and above[question] == 1 and not serial(question)):
                return question
            is_shared = question and question != own and (above[question] > 1 or is_unit)
            return f"{question} [{own}]" if is_shared else own

        return list(map(joined, upper, lower))

    def names(self, column: int) -> list[str]:
        """Every name by which the caller may know a column."""
        found = [*(row[column] for row in self.header), self.headings[column]]
        return list(dict.fromkeys(filter(None, found)))

    def title(self, column: int) -> str:
        heading = self.headings[column]
        return quote(heading) if heading else f"column {column + 1}"

    def titles(self, columns: Iterable[int], separator: str = ", ") -> str:
        return in_words(list(map(self.title, columns)), separator, 12, None)

    def key(self, column: int) -> str | int:
        """How a call would name the column."""
        unique = (x for x in self.names(column) if len(self._columns_named[x.casefold()]) == 1)
        plain = (x for x in unique if len(x) <= 40 and x.isprintable() and not set(x) & set('"+='))
        return next(plain, column + 1)

    def keys(self, columns: Sequence[int]) -> list[str | int] | str:
        if len(columns) > 6 and list(columns) == list(range(columns[0], columns[-1] + 1)):
            return f"{columns[0] + 1}-{columns[-1] + 1}"
        return list(map(self.key, columns))

    def find(self, key: object) -> int:
        """The column with that name, or else with that number from 1."""
        width, wanted = self.body.width, _cells.clean(str(key))
        if isinstance(key, str):
            for spell in (str, str.casefold):
                named = self._columns_named.get(wanted.casefold(), [])
                named = [j for j in named if spell(wanted) in map(spell, self.names(j))]
                if len(named) == 1:
                    return named[0]
        if wanted.isdecimal() and 1 <= float(wanted) <= width:
            return int(float(wanted)) - 1
        raise NoRankings(
            f"There is no single column {quote(key)}. Give a name or a number from 1 to {width}. "
            f"The columns are {self.titles(range(width))}."
        )

    @cached_property
    def _columns_named(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for j in range(self.body.width):
            for name in {name.casefold() for name in self.names(j)}:
                found.setdefault(name, []).append(j)
        return found

    def listed(self, keys: Sequence[object] | str) -> list[object]:
        """A list of columns may also come as one text, with commas."""
        if not isinstance(keys, str):
            return list(keys)
        return [keys] if self.has(keys) else list(keys.split(","))

    def has(self, key: object) -> bool:
        return isinstance(key, str) and _cells.clean(key).casefold() in self._columns_named

    def find_all(self, keys: Sequence[object] | str) -> list[int]:
        """Names, numbers and ranges such as "2-5"."""
        columns: list[int] = []
        for key in self.listed(keys):
            if not self.has(key) and (span := re.fullmatch(r"\s*(\d{1,9})-(\d{1,9})\s*", str(key))):
                first, last = (self.find(int(end)) for end in span.groups())
                columns += range(first, last + 1) if last >= first else range(first, last - 1, -1)
            else:
                columns.append(self.find(key))
        return columns

    @cached_property
    def sample(self) -> Grid:
        """Rows from all over the table, with a cell in every column that has one."""
        size = len(self.body)
        rows = np.random.default_rng(0).choice(size, min(size, _SAMPLE), replace=False)
        rare = self.body.codes[:, ~self.body.codes[rows].any(axis=0)]
        return self.body.rows(np.union1d(rows, [0, *(rare > 0).argmax(axis=0)]))

    def cells(self, column: int) -> list[str]:
        """A column's answers in the sample."""
        return self._answers[column]

    @cached_property
    def _answers(self) -> list[list[str]]:
        answered = self.sample.without(_cells.is_no_answer)
        return [[answered.words[x] for x in own if x] for own in answered.codes.T.tolist()]

    def is_filled(self, column: int) -> bool:
        return bool(self.sample.codes[:, column].any())

    def is_dates(self, column: int) -> bool:
        return bool(self.cells(column)) and all(map(_cells.is_date, self.cells(column)))

    def holds_numbers(self, column: int) -> bool:
        """Whether most of a column's answers are ranks or measurements."""
        return self._numeric[column]

    @cached_property
    def _numeric(self) -> list[bool]:
        n_numbers = self.sample.map(is_measure, bool).sum(axis=0).tolist()
        return [n > len(own) / 2 for n, own in zip(n_numbers, self._answers, strict=True)]

    def numbers_the_rows(self, column: int) -> bool:
        """Whether a column counts up in ones."""
        steps = np.diff([_cells.number(self.body.words[x]) for x in self.body.codes[:100, column]])
        return bool(len(steps) and (steps == 1).all())

    def refuse_formulas(self, columns: Iterable[int]) -> None:
        """A formula that was never calculated would pass for a blank."""
        cells = self.body.columns(sorted(columns))
        if _cells.FORMULA in cells.words and _cells.FORMULA in cells.used_words():
            _, place = cells.first(cells.codes == cells.words.index(_cells.FORMULA))
            raise InputError(
                f"The formulas on {place} have no stored values. Open the workbook in a "
                "spreadsheet program and save it, so that they are calculated."
            )

    def as_numbers(self, columns: Sequence[int]) -> Grid:
        """Cells that should hold ranks or scores. A label that states none gives its number."""
        cells = self.body.columns(columns)
        if self.numbers is None:
            return cells
        stored = self.numbers.rows(cells.lines - 1).columns(columns)
        speaks = cells.map(lambda x: _cells.is_no_answer(x) or _cells.rank(x) >= 0, bool)
        codes = np.where(speaks, cells.codes, stored.codes + len(cells.words))
        return replace(cells, codes=codes, words=[*cells.words, *stored.words])
