"""A sample of a table's cells, and what can be concluded from it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from epljax.data.tables import _cells
from epljax.data.tables._ballots import OVERVOTE, UNDERVOTE
from epljax.data.tables._ranks import NO_ANSWER_CODES
from epljax.readers import _words
from epljax.readers._options import Options
from epljax.readers._table import Table
from epljax.readers.layouts._roles import Roles

# In fewer rows than this, chance alone makes columns look alike or unlike.
FEW_ROWS = 4
_MOST_COMPARED = 40


class Offer(NamedTuple):
    """A call that may read the table, and what would have to be true of it."""

    condition: str
    roles: dict[str, Any]


class Block(NamedTuple):
    """Columns that hold rankings. With a `doubt` that is not proven, and `offers` are the ways."""

    layout: str
    columns: Sequence[int]
    name: str = ""
    doubt: str = ""
    offers: Sequence[Offer] = ()


class Evidence:
    """`free` are the columns that the caller has given no role."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options, self.headings = table, options, table.headings
        self.sample = table.sample.without(options.says_missing)
        self.n_rows, taken = len(self.sample), Roles.of(table, options).named
        filled = [j for j in range(table.body.width) if table.is_filled(j)]
        self.free = [
            j
            for j, heading in enumerate(self.headings)
            if j not in taken and heading not in _words.NO_RANKING
            if heading or table.is_filled(j) or (not table.header and filled[0] < j < filled[-1])
        ]

    def offer(self, condition: str, layout: str, columns: Sequence[Any], **more: Any) -> Offer:
        """Columns are given by index, and a list among them is the ranker of long form."""
        if layout == "long":
            ranker = [self.table.key(j) for j in columns[0]]
            keys: Any = [
                ranker if len(ranker) > 1 else ranker[0],
                *map(self.table.key, columns[1:]),
            ]
        else:
            keys = self.table.keys(columns)
        return Offer(condition, {"layout": layout, "columns": keys, **more})

    @cached_property
    def ranks(self) -> Float[np.ndarray, "row column"]:
        """Each cell as a rank: NaN for no answer, and infinite for anything else."""

        def rank(word: str) -> float:
            value = _cells.rank(word)
            if value < 0 or _cells.is_no_answer(word) or value in NO_ANSWER_CODES[width >= 99 :]:
                return np.nan
            return value if value == value else np.inf

        width = self.sample.width
        return self.sample.map(rank, np.float64)

    @cached_property
    def codes(self) -> np.ndarray:
        """Each cell as a label, whatever its spelling. 0 is a blank, or a ballot's marker."""
        index = {"": 0}

        def code(word: str) -> int:
            is_marker = UNDERVOTE.fullmatch(word) or OVERVOTE.fullmatch(word)
            return 0 if is_marker else index.setdefault(_cells.folded(word), len(index))

        return self.sample.map(code, np.int32)

    @cached_property
    def labels(self) -> list[set[int]]:
        """The labels in each column, but for words for no answer."""
        answers = np.where(self.sample.map(_cells.is_missing, bool), 0, self.codes)
        return [set(column) - {0} for column in answers.T.tolist()]

    def is_key(self, column: int) -> bool:
        """Whether a column only tells the rows apart."""
        heading, table = self.headings[column], self.table
        named = heading in _words.RANKER or (bool(table.header) and not heading)
        is_distinct = len(self.labels[column]) == self.n_rows
        numbering = self.n_rows > FEW_ROWS + 2 and table.numbers_the_rows(column)
        return table.is_dates(column) or (named and is_distinct) or numbering

    def repeats(self, columns: Sequence[int]) -> float:
        """The share of rows that hold a label twice in these columns."""
        answers = np.isin(
            self.codes[:, columns], list(set().union(*(self.labels[j] for j in columns)))
        )
        ordered = np.sort(self.codes[:, columns] * answers, axis=1)
        return float(
            ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] > 0)).any(axis=1).mean()
        )

    def same_labels(self, columns: Sequence[int]) -> bool:
        """Whether most rows hold the same labels in these columns, each once."""
        rows, times = np.unique(np.sort(self.codes[:, columns], axis=1), axis=0, return_counts=True)
        usual = rows[times.argmax()]
        return times.max() > self.n_rows / 2 and len(set(usual) - {0}) == len(columns)

    def linked(self, columns: Sequence[int]) -> list[list[int]]:
        """Sets of two or more columns that share labels, and so may hold the same items."""
        sets: list[tuple[list[int], set[int]]] = []
        for j in columns:
            met = [each for each in sets if each[1] & self.labels[j]]
            sets = [each for each in sets if each not in met]
            own = sorted([j, *(k for others, _ in met for k in others)])
            sets.append((own, self.labels[j].union(*(labels for _, labels in met))))
        return sorted(own for own, _ in sets if len(own) > 1)

    def rarely(self, share: float) -> bool:
        """Whether so many rows may be slips: a tenth, or just one among several."""
        return share <= 0.1 or (self.n_rows >= FEW_ROWS - 1 and share * self.n_rows < 1.5)

    @cached_property
    def sides(self) -> list[tuple[int, int]]:
        """Two columns that hold the same items, and hardly ever in one row. Names come first."""
        table, found = self.table, []
        full = [j for j in self.free if (self.codes[:, j] > 0).mean() > 0.8 and not self.is_key(j)]
        for pair in combinations(full[:_MOST_COMPARED], 2):
            one, other = (self.labels[j] for j in pair)
            is_numbers = table.holds_numbers(pair[0])
            if is_numbers and not (
                len(one | other) > 2 and all(map(str.isdecimal, table.cells(pair[0])))
            ):
                continue
            if one & other and self.rarely(self.repeats(pair)):
                found.append((is_numbers, pair))
        return [pair for _, pair in sorted(found)]
