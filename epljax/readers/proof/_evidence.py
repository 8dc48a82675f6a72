"""A sample of a table's cells, and what can be concluded from it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.data.tables import _cells
from epljax.data.tables._ballots import OVERVOTE, UNDERVOTE
from epljax.data.tables._ranks import NO_ANSWER_CODES
from epljax.readers import _words
from epljax.readers._options import Options
from epljax.readers._table import Table
from epljax.readers.layouts._pairs import find_matrix
from epljax.readers.layouts._roles import Roles

# In fewer rows than this, chance alone makes columns look alike or unlike.
FEW_ROWS = 4
_MOST_COMPARED = 40


class Block(NamedTuple):
    """Columns that hold rankings. They are proven unless there is a `doubt`.

    Attributes:
        name: The question that their headings share.
        ways: With a doubt, the readings that may be right, as `offers._offer.WAYS` names them.
        odd: With a doubt, the columns that may not belong.
    """

    layout: str
    columns: Sequence[int]
    name: str = ""
    doubt: str = ""
    ways: Sequence[str] = ()
    odd: Sequence[int] = ()

    def unless(self, doubt: str, *ways: str) -> "Block":
        return self._replace(doubt=doubt, ways=ways)


class Evidence:
    """`free` are the columns that the caller has given no role."""

    def __init__(self, table: Table, options: Options) -> None:
        if table.numbers is not None and (options.layout == "ranks" or options.best):
            table = replace(table, body=table.as_numbers(range(table.body.width)))
        if options.missing:
            table = replace(table, body=table.body.without(options.says_missing))
        self.table, self.options = table, options
        self.sample, self.headings = table.sample, table.headings
        self.n_rows, taken = len(self.sample), Roles.of(table, options).named
        filled = [j for j in range(table.body.width) if table.is_filled(j)]
        inner = range(0) if table.header or not filled else range(filled[0], filled[-1])
        self.free = [
            j
            for j, heading in enumerate(self.headings)
            if j not in taken and heading not in _words.NO_RANKING
            if heading or j in inner or table.is_filled(j)
        ]

    @cached_property
    def ranks(self) -> Float[np.ndarray, "row column"]:
        """Each cell as a rank, or NaN."""
        ranks = self.sample.map(_cells.rank, np.float64)
        is_code = np.isin(ranks, NO_ANSWER_CODES) & (ranks > self.sample.width)
        return np.where((ranks < 0) | is_code, np.nan, ranks)

    @cached_property
    def codes(self) -> Int[np.ndarray, "row column"]:
        """Each cell as a label, whatever its spelling. 0 is a blank, or a ballot's marker."""
        index = {"": 0}

        def code(word: str) -> int:
            is_marker = UNDERVOTE.fullmatch(word) or OVERVOTE.fullmatch(word)
            is_gap = is_marker or word in ("NA", "-") or _cells.number(word) < 0
            return 0 if is_gap else index.setdefault(_cells.folded(word), len(index))

        return self.sample.map(code, np.int32)

    @cached_property
    def labels(self) -> list[set[int]]:
        """The labels in each column."""
        return [set(column) - {0} for column in self.codes.T.tolist()]

    def is_key(self, column: int) -> bool:
        """Whether a column only tells the rows apart, or counts them by the convention."""
        return column in self._keys

    @cached_property
    def _keys(self) -> set[int]:
        return set(filter(self._is_key, range(self.sample.width)))

    def _is_key(self, column: int) -> bool:
        heading, table = self.headings[column], self.table
        is_named = heading in _words.RANKER or (bool(table.header) and not heading)
        is_id = is_named and len(self.labels[column]) == self.n_rows
        is_numbering = self.n_rows > FEW_ROWS + 2 and table.numbers_the_rows(column)
        return is_id or is_numbering or table.is_dates(column) or heading in _words.COUNT

    def is_ranker(self, column: int) -> bool:
        return self.is_key(column) or self.headings[column] in _words.RANKER

    def is_named_oddly(self, column: int) -> bool:
        words = _words.RANKER, _words.MAY_COUNT, _words.MAY_SUM_UP, _words.MAY_BE_NO_ITEM
        return any(self.headings[column] in each for each in words)

    def doubt_columns(self, layout: str, columns: Sequence[int], odd: Sequence[int]) -> Block:
        doubt = f"Cannot tell whether the rankings include {self.table.titles(odd, ' or ')}."
        return Block(layout, columns, "", doubt, [layout], odd)

    def are_few(self, rows: np.ndarray) -> bool:
        """Whether the marked rows may be slips: a tenth, or just one among several."""
        return bool(rows.sum() <= max(self.n_rows / 10, self.n_rows > 2))

    def repeats(self, columns: Sequence[int]) -> np.ndarray:
        """Which rows hold a label twice in these columns. A 0 may only pad them."""
        is_padding = self.ranks[:, columns] == 0
        ordered = np.sort(self.codes[:, columns] * ~is_padding, axis=1)
        return np.asarray(((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] > 0)).any(axis=1))

    def same_labels(self, columns: Sequence[int]) -> bool:
        """Whether most rows hold the same labels in these columns, each once."""
        ordered = np.sort(self.codes[:, columns], axis=1)
        rows, times = np.unique(ordered, axis=0, return_counts=True)
        return times.max() > self.n_rows / 2 and len(set(rows[times.argmax()])) == len(columns)

    def linked(self, columns: Sequence[int]) -> list[list[int]]:
        """Sets of two or more columns that share labels, and so may hold the same items."""
        sets: list[tuple[list[int], set[int]]] = []
        for j in columns:
            met = [each for each in sets if each[1] & self.labels[j]]
            sets = [each for each in sets if each not in met]
            own = sorted([j, *(k for others, _ in met for k in others)])
            sets.append((own, self.labels[j].union(*(labels for _, labels in met))))
        return sorted(own for own, _ in sets if len(own) > 1)

    @cached_property
    def sides(self) -> list[tuple[int, int]]:
        """Two columns that hold the same items, and hardly ever in one row. Names come first."""
        full = [j for j in self.free if (self.codes[:, j] > 0).mean() > 0.8 and not self.is_key(j)]
        full = [j for j in full if self.headings[j] not in _words.MAY_COUNT]
        found = []
        for a, b in combinations(full[:_MOST_COMPARED], 2):
            is_names = not self.table.holds_numbers(a)
            fewer, more = sorted(len(self.labels[j]) for j in (a, b))
            is_whole = all(map(str.isdecimal, (*self.table.cells(a), *self.table.cells(b))))
            is_codes = is_whole and 2 < more <= 2 * fewer
            same = self.codes[:, a] == self.codes[:, b]
            if (is_names or is_codes) and self.labels[a] & self.labels[b] and self.are_few(same):
                found.append((not is_names, (a, b)))
        return [pair for _, pair in sorted(found)]

    @property
    def may_be_a_matrix(self) -> bool:
        """Whether the names along the top recur down the side."""
        found = find_matrix(self.table)
        return found is not None and not self.table.holds_numbers(found[0])

    @property
    def may_be_pairs(self) -> bool:
        return bool(self.sides) and not self.table.holds_numbers(self.sides[0][0])
