"""A table of text, held as small integers.

Rankings repeat a few words many times. Each distinct word is therefore interpreted once, and the
work on rows is done by NumPy.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count

import numpy as np
from jaxtyping import Int
from numpy.typing import DTypeLike

from epljax.data._covariates import text_array
from epljax.data._limits import LIMITS, check_limit
from epljax.data.tables._cells import are_clean, clean

# Few enough rows to die young, which keeps the garbage collector's slow passes away.
_ROWS_AT_ONCE = 256
_LONG_CELL = 1000


@dataclass(frozen=True)
class Grid:
    """Cell (i, j) holds `words[codes[i, j]]`. Code 0 is the blank."""

    codes: Int[np.ndarray, "row column"]
    words: list[str]
    lines: Int[np.ndarray, " row"]
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def width(self) -> int:
        return self.codes.shape[1]

    def row(self, i: int) -> list[str]:
        return [self.words[code] for code in self.codes[i].tolist()]

    def where(self, i: int) -> str:
        """Row `i` as the user would look it up, such as "line 12"."""
        return f"{self.unit} {self.lines[i]}"

    def without_cells(self) -> "Grid":
        """Only the rows' places, which a draft keeps for its messages."""
        return Grid(np.empty((len(self), 0), np.int32), [""], self.lines, self.unit)

    def first(self, cells: np.ndarray) -> tuple[str, str]:
        """The word in the first of the cells that are marked, and where it is."""
        row, column = np.unravel_index(cells.argmax(), self.codes.shape)
        return self.words[self.codes[row, column]], self.where(int(row))

    def rows(self, index: slice | np.ndarray | np.bool_) -> "Grid":
        return replace(self, codes=self.codes[index], lines=self.lines[index])

    def columns(self, index: Iterable[int]) -> "Grid":
        index = list(index)
        is_run = bool(index) and index == list(range(index[0], index[-1] + 1))
        chosen = slice(index[0], index[-1] + 1) if is_run else index
        return replace(self, codes=self.codes[:, chosen])

    def beside(self, other: "Grid") -> "Grid":
        """These columns, and then those of a grid with as many rows."""
        index = {word: code for code, word in enumerate(self.words)}
        recode = np.array([index.setdefault(word, len(index)) for word in other.words], np.int32)
        return replace(self, codes=np.hstack([self.codes, recode[other.codes]]), words=list(index))

    def sample(self, size: int) -> "Grid":
        """Rows from all over the table, in order. They have no period, as sorted data may."""
        if len(self) <= size:
            return self
        return self.rows(np.sort(np.random.default_rng(0).choice(len(self), size, replace=False)))

    def is_distinct(self, column: int) -> bool:
        return np.bincount(self.codes[:, column]).max() == 1

    def groups(self, columns: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Rows that agree in these columns: the first row of each group, and each row's group."""
        firsts, group = np.zeros(1, np.int64), np.zeros(len(self), np.int64)
        for j in columns:
            keys = group << 32 | self.codes[:, j]
            _, firsts, group = np.unique(keys, return_index=True, return_inverse=True)
        return firsts, group

    def frequencies(self) -> Int[np.ndarray, " word"]:
        total = np.zeros(len(self.words), np.int64)
        for column in self.codes.T:  # One at a time, since bincount widens its input.
            total += np.bincount(column, minlength=len(self.words))
        return total

    def used_codes(self) -> list[int]:
        used = np.zeros(len(self.words), bool)
        used[self.codes] = True
        return np.flatnonzero(used).tolist()

    def used_words(self) -> list[str]:
        return [self.words[code] for code in self.used_codes()]

    def map(self, meaning: Callable[[str], object], dtype: DTypeLike) -> np.ndarray:
        """`meaning` of every cell."""
        table, used = np.zeros(len(self.words), dtype), self.used_codes()
        table[used] = [meaning(self.words[code]) for code in used]
        return table[self.codes]

    def texts(self, column: int) -> np.ndarray:
        """A column's words, to outlive the grid."""
        return text_array(list(map(self.words.__getitem__, self.codes[:, column].tolist())))

    def without(self, is_gap: Callable[[str], bool]) -> "Grid":
        """The grid with those words blanked."""
        return replace(self, codes=np.where(self.map(is_gap, bool), 0, self.codes))


class Builder:
    """Collects the rows of a `Grid`, and refuses as soon as they pass a limit."""

    def __init__(self) -> None:
        self._code: defaultdict[str, int] = defaultdict(count(1).__next__, {"": 0})
        self._blocks: list[np.ndarray] = []
        self._n_rows = self._width = 0

    def encode(self, cells: Iterable[str]) -> Int[np.ndarray, " cell"]:
        return np.fromiter(map(self._code.__getitem__, cells), np.int32)

    def add_codes(self, block: Int[np.ndarray, "row column"]) -> None:
        self._n_rows += len(block)
        self._width = max(self._width, block.shape[1])
        check_shape(self._n_rows, self._width)
        self._blocks.append(block)

    def add_rows(self, rows: Sequence[Sequence[str]]) -> None:
        """Add rows of any lengths. Short ones are padded with blanks."""
        lengths = np.fromiter(map(len, rows), np.int32, len(rows))
        check_limit("columns", width := lengths.max(initial=0))
        block = np.zeros((len(rows), width), np.int32)
        block[np.arange(width) < lengths[:, None]] = self.encode(chain.from_iterable(rows))
        self.add_codes(block)

    def finish(self, unit: str, first: int = 1) -> Grid:
        """The grid, with its rows numbered from `first`. Words that look the same become one."""
        words = list(self._code)
        self._code = defaultdict(count(1).__next__, {"": 0})
        recode = None
        if not are_clean(words[1:]) and (cleaned := list(map(clean, words))) != words:
            recode, words = self.encode(cleaned), list(self._code)
        codes, stop = np.zeros((self._n_rows, self._width), np.int32), self._n_rows
        while self._blocks:
            block = self._blocks.pop() if recode is None else recode[self._blocks.pop()]
            codes[stop - len(block) : stop, : block.shape[1]] = block
            stop -= len(block)
        grid = Grid(codes, words, np.arange(first, first + len(codes), dtype=np.int32), unit)
        # A format with a dictionary stores a long text once, however many cells hold it.
        if max(map(len, words)) > _LONG_CELL:
            sizes, repeats = np.array(list(map(len, words))), np.maximum(grid.frequencies() - 1, 0)
            check_limit("characters in repeated long cells", (sizes > _LONG_CELL) * sizes @ repeats)
        return grid


def check_shape(n_rows: int, width: int) -> None:
    check_limit("rows", n_rows)
    check_limit("columns", width)
    check_limit("cells", n_rows * width)


def grid_of(rows: Iterable[Sequence[str]], unit: str = "line", first: int = 1) -> Grid:
    """A grid of rows that are numbered consecutively from `first`."""
    builder, most = Builder(), LIMITS["columns"]
    chunk: list[Sequence[str]] = []
    for row in rows:
        chunk.append(row)
        if len(chunk) == _ROWS_AT_ONCE or len(row) > most:
            builder.add_rows(chunk)
            chunk = []
    builder.add_rows(chunk)
    return builder.finish(unit, first)
