"""What the cells of each column look like, judged from a sample of them."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np
from jaxtyping import Float

from epljax.readers import _cells
from epljax.readers._grid import Grid, spread
from epljax.readers._options import Options
from epljax.readers._ties import to_ranks

_SAMPLE_ROWS = 200
_RARE_ROWS = 10
_NO_RANK = 1e9
_WAYS = ("min", "dense", "average")


def prefix_share(values: Float[np.ndarray, "row item"]) -> float:
    """The share of rows that fill the first ranks, with ties written in any one way."""
    values = values[~np.isnan(values).all(axis=1)]
    packed = to_ranks(values, "order")[0]
    rows = max((to_ranks(values, way)[0] == packed).all(axis=1).sum() for way in _WAYS)
    return rows / max(1, len(values))


class Columns:
    """A sample of a table's data rows.

    Attributes:
        cells: For each column, some of its cells that hold an answer.
        numeric: For each column, whether most of those cells state a number or a rank.
        rows: Some whole rows as labels in lower case, with blanks for missing answers.
        values: The same rows as numbers, with NaN for no answer.
        ranks: The same rows as whole ranks, with 0 for no answer and -1 for anything else.
    """

    def __init__(self, body: Grid, options: Options) -> None:
        self.body = body
        sample = body.rows(np.array(spread(len(body), _SAMPLE_ROWS), int))
        self._parse = parse = cache(
            _cells.score_parser(sample.used_words()) if options.best else _cells.rank
        )
        self._missing = missing = cache(
            lambda cell: (
                options.says_missing(cell)
                or (_cells.is_missing(cell) and not (options.best and parse(cell) < 0))
            )
        )
        fold = cache(lambda cell: "" if missing(cell) else _cells.folded(cell))
        # The codes of the usual words for no answer, which may fill most of a column.
        blanks = [0, *(x for x in np.unique(sample.codes).tolist() if missing(body.words[x]))]
        is_answer = np.ones(len(body.words), bool)
        is_answer[blanks] = False
        self.cells = []
        rows = set(spread(len(body), _SAMPLE_ROWS))
        for j, column in enumerate(body.codes.T):
            filled = np.flatnonzero(is_answer[column])
            chosen = filled[spread(len(filled), _SAMPLE_ROWS)]
            words = (body.words[code] for code in column[chosen].tolist())
            self.cells.append([word for word in words if not missing(word)])
            # A question that few were asked, as in stacked trials, still needs some rows.
            if not is_answer[sample.codes[:, j]].any() and len(rows) < 2 * _SAMPLE_ROWS:
                rows.update(chosen[:_RARE_ROWS].tolist())
        sample = body.rows(np.array(sorted(rows), int))
        no_rank = cache(_cells.is_no_rank)
        self.numeric = [
            0
            < sum(not math.isnan(parse(x)) for x in cells)
            >= sum(not no_rank(x) for x in cells) / 2
            for cells in self.cells
        ]
        self.labels = [set(map(fold, cells)) for cells in self.cells]
        self.rows = [list(map(fold, sample.row(i))) for i in range(len(sample))]
        self.values = values = self.values_of(sample)
        whole = (values <= body.width) & (values == np.floor(values))
        self.ranks = np.where(whole, values, np.where(np.isnan(values), 0, -1)).astype(int)

    def values_of(self, grid: Grid) -> Float[np.ndarray, "row column"]:
        """Ranks, with NaN for 0 and no answer, and a number too large for any other word."""

        def value(cell: str) -> float:
            if self._missing(cell) or (math.isnan(self._parse(cell)) and _cells.is_no_rank(cell)):
                return math.nan
            return _NO_RANK if math.isnan(self._parse(cell)) else self._parse(cell)

        values = grid.map(value, np.float64)
        codes = [code for code in _cells.NO_ANSWER_CODES if code > self.body.width]
        return np.where(np.isin(values, [0, *codes]), np.nan, values)

    def fitting_share(self, columns: Sequence[int]) -> float:
        """The share of rows that are rankings with any ties or gaps."""
        values = self.values[:, list(columns)]
        values = values[~np.isnan(values).all(axis=1)]
        return max(to_ranks(values, way)[1].sum() for way in _WAYS) / max(1, len(values))

    def prefix_share(self, columns: Sequence[int]) -> float:
        return prefix_share(self.values[:, list(columns)])

    def distinct_share(self, columns: Sequence[int]) -> float:
        """Of the rows with several labels in these columns, the share that repeat none."""
        rows = [[row[j] for j in columns if row[j]] for row in self.rows]
        rows = [row for row in rows if len(row) > 1]
        return sum(len(set(row)) == len(row) for row in rows) / max(1, len(rows))

    def same_set_share(self, columns: Sequence[int]) -> float:
        """The share of rows that hold the commonest set of labels, each once."""
        rows = [[row[j] for j in columns if row[j]] for row in self.rows]
        sets = Counter(frozenset(row) for row in rows if 1 < len(row) == len(set(row)))
        most = max(sets.values(), default=0)
        return most / len(rows) if most > 1 or len(rows) == 1 else 0

    def ranking_share(self, columns: Sequence[int]) -> float:
        """The share of rows that hold 1, 2, ... once each, up to their last answer."""
        ranks = -np.sort(-self.ranks[:, list(columns)], axis=1)
        answers = (ranks != 0).sum(axis=1, keepdims=True)
        good = (ranks == np.maximum(answers - np.arange(len(columns)), 0)).all(axis=1)
        return float(good[answers[:, 0] > 0].sum() / max(1, (answers > 0).sum()))

    def linked(self, columns: Sequence[int]) -> list[int]:
        """The columns that share a label with another of them, as positions do."""
        homes = Counter(label for j in columns for label in self.labels[j])
        return [j for j in columns if any(homes[label] > 1 for label in self.labels[j])]

    def distinct_cells(self, column: int) -> list[str]:
        """Some of a column's answers, each once. A negative number is one: −1 may be an outcome."""
        codes = self.body.codes[spread(len(self.body), 10 * _SAMPLE_ROWS), column]
        words = [self.body.words[code] for code in list(dict.fromkeys(codes.tolist()))[:20]]
        return [x for x in words if _cells.is_number(x) or not self._missing(x)]

    def all_differ(self, column: int) -> bool:
        cells = self.cells[column]
        return len(self.body) > 1 and len(set(cells)) == len(cells) == min(
            len(self.body), _SAMPLE_ROWS
        )

    def numbers_the_rows(self, column: int) -> bool:
        start = self.body.rows(slice(200)).columns([column])
        values = start.map(_cells.number, np.float64)[:, 0]
        steps = np.diff(values)
        # Row numbers keep rising where rows were removed. Counts rarely do so for long.
        return len(steps) > 0 and bool((steps == 1).all() or (len(steps) > 8 and (steps > 0).all()))
