"""A table of text, held as small integers.

Rankings repeat a few words many times. Each distinct word is therefore interpreted once, and the
work on rows is done by NumPy.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import TypeVar

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike, DTypeLike

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import quote
from epljax.data._covariates import text_array
from epljax.data._limits import LIMITS, check_limit
from epljax.readers._cells import FORMULA, clean, score_parser, unclear_number

# Few enough rows to die young, which keeps the garbage collector's slow passes away.
CHUNK_ROWS = 256
_LONG_CELL = 1000
Row = TypeVar("Row", bound=Sized)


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

    def rows(self, index: slice | np.ndarray | np.bool_) -> "Grid":
        return replace(self, codes=self.codes[index], lines=self.lines[index])

    def columns(self, index: Sequence[int]) -> "Grid":
        index = list(index)
        is_run = len(index) > 1 and index == list(range(index[0], index[-1] + 1))
        return replace(
            self, codes=self.codes[:, slice(index[0], index[-1] + 1) if is_run else index]
        )

    def sample(self, size: int = 200) -> list[list[str]]:
        """Rows from all over the table."""
        return [self.row(i) for i in spread(len(self), size)]

    def is_distinct(self, column: int) -> bool:
        return len(np.unique(self.codes[:, column])) == len(self)

    def groups(self, columns: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Rows that agree in these columns: the first row of each group, and each row's group."""
        firsts, group = np.zeros(1, np.int64), np.zeros(len(self), np.int64)
        for j in columns:
            keys = group << 32 | self.codes[:, j]
            _, firsts, group = np.unique(keys, return_index=True, return_inverse=True)
        return firsts, group

    def used_words(self) -> list[str]:
        return [self.words[code] for code in np.flatnonzero(self.frequencies()).tolist()]

    def frequencies(self) -> Int[np.ndarray, " word"]:
        total = np.zeros(len(self.words), np.int64)
        for column in self.codes.T:  # One at a time, since bincount widens its input.
            total += np.bincount(column, minlength=len(self.words))
        return total

    def map(self, meaning: Callable[[str], object], dtype: DTypeLike) -> np.ndarray:
        """`meaning` of every cell."""
        used = np.zeros(len(self.words), bool)
        used[self.codes] = True
        table = np.zeros(len(self.words), dtype)
        table[used] = [meaning(self.words[code]) for code in np.flatnonzero(used).tolist()]
        return table[self.codes]

    def texts(self, column: int) -> np.ndarray:
        """A column's words, to outlive the grid."""
        return text_array(list(map(self.words.__getitem__, self.codes[:, column].tolist())))

    def without(self, is_gap: Callable[[str], bool]) -> "Grid":
        """The grid with those words blanked."""
        return replace(self, codes=np.where(self.map(is_gap, bool), 0, self.codes))


def refuse_formulas(grid: Grid, columns: Sequence[int], more: Message = ()) -> None:
    """A formula that was never calculated would pass for a blank."""
    if FORMULA not in grid.words:
        return
    if len(rows := np.nonzero(grid.codes[:, columns] == grid.words.index(FORMULA))[0]):
        raise InputError(
            f"The formulas on {grid.where(rows[0])} have no stored values. Open the workbook in a "
            "spreadsheet program and save it, so that they are calculated.",
            *more,
        )


def measures_in(grid: Grid, decimal: str | None) -> Callable[[str], float]:
    """How to read the scores or weights in these cells."""
    words = grid.used_words()
    if not decimal and (unclear := unclear_number(words)):
        row = int((grid.codes == grid.words.index(unclear)).any(axis=1).argmax())
        raise InputError(
            f"Cannot tell whether the mark in {quote(unclear)} on {grid.where(row)} is a decimal "
            "mark or separates thousands. Name the decimal mark, with ",
            Argument("decimal", "."),
            " or ",
            Argument("decimal", ","),
            " as the case may be.",
        )
    return score_parser(words, decimal)


def spread(n: int, size: int) -> list[int]:
    """Up to `size` indices below `n`, in order. They have no period, as sorted data may."""
    if n <= size:
        return list(range(n))
    return sorted(np.random.default_rng(0).choice(n, size, replace=False).tolist())


class Builder:
    """Collects the rows of a `Grid`, and refuses as soon as they pass a limit."""

    def __init__(self) -> None:
        self._code: defaultdict[str, int] = defaultdict(count(1).__next__, {"": 0})
        self._blocks: list[np.ndarray] = []
        self._lines: list[np.ndarray] = []
        self._n_rows = 0
        self._width = 0

    def encode(self, cells: Iterable[str], size: int) -> Int[np.ndarray, " cell"]:
        return np.fromiter(map(self._code.__getitem__, cells), np.int32, size)

    def add_codes(self, block: Int[np.ndarray, "row column"], lines: ArrayLike) -> None:
        self._n_rows += len(block)
        self._width = max(self._width, block.shape[1])
        check_shape(self._n_rows, self._width)
        self._blocks.append(block)
        self._lines.append(np.asarray(lines, np.int32))

    def add_rows(self, rows: Sequence[Sequence[str]], lines: ArrayLike) -> None:
        """Add rows of any lengths. Short ones are padded with blanks."""
        lengths = set(map(len, rows))
        width = max(lengths)
        check_limit("columns", width)
        if len(lengths) == 1:
            block = self.encode(chain.from_iterable(rows), len(rows) * width)
        else:
            filled = np.arange(width) < np.array([len(row) for row in rows])[:, None]
            block = np.zeros(filled.shape, np.int32)
            block[filled] = self.encode(chain.from_iterable(rows), int(filled.sum()))
        self.add_codes(block.reshape(len(rows), width), lines)

    def finish(self, unit: str) -> Grid:
        words = list(self._code)
        self._code.clear()
        cleaned = list(map(clean, words))
        recode = None
        if cleaned != words:
            self._code = defaultdict(count(1).__next__, {"": 0})
            recode = self.encode(cleaned, len(cleaned))
            words = list(self._code)
        codes = np.zeros((self._n_rows, self._width), np.int32)
        stop = self._n_rows
        while self._blocks:
            block = self._blocks.pop()
            codes[stop - len(block) : stop, : block.shape[1]] = (
                block if recode is None else recode[block]
            )
            stop -= len(block)
        lines = np.concatenate([np.zeros(0, np.int32), *self._lines])
        grid = Grid(codes, words, lines, unit)
        _check_repeats(grid)
        return grid


def _check_repeats(grid: Grid) -> None:
    """A format with a dictionary stores a long text once, however many cells hold it."""
    if max(map(len, grid.words)) > _LONG_CELL:
        sizes = np.fromiter(map(len, grid.words), np.int64, len(grid.words))
        repeats = np.maximum(grid.frequencies() - 1, 0)
        check_limit(
            "characters in repeated long cells", (sizes * repeats)[sizes > _LONG_CELL].sum()
        )


def check_shape(n_rows: int, width: int) -> None:
    check_limit("rows", n_rows)
    check_limit("columns", width)
    check_limit("cells", n_rows * width)


def chunks(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """The rows in lists. One that is past the limit on columns ends its list, to be refused."""
    chunk: list[Row] = []
    most = LIMITS["columns"]
    for row in rows:
        chunk.append(row)
        if len(chunk) == CHUNK_ROWS or len(row) > most:
            yield chunk
            chunk = []
    if chunk:
        yield chunk


def grid_of(rows: Iterable[Sequence[str]], unit: str = "line", first: int = 1) -> Grid:
    """A grid of rows that are numbered consecutively from `first`."""
    builder = Builder()
    for chunk in chunks(rows):
        builder.add_rows(chunk, np.arange(first, first + len(chunk)))
        first += len(chunk)
    return builder.finish(unit)


@dataclass(frozen=True)
class Sheet:
    """A grid, and what its source says about it.

    Attributes:
        form: The kind of source, in words.
        spaced: Whether only white space separates the cells.
        suffix: The file name's extension, in lower case.
        lengths: For text, the number of cells written on each of the first lines, by line number.
    """

    grid: Grid
    form: str
    spaced: bool = False
    suffix: str = ""
    lengths: dict[int, int] | None = None
