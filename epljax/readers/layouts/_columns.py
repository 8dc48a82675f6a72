"""What the cells of each column look like, judged from a sample of them."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np
from jaxtyping import Float

from epljax.readers import _cells
from epljax.readers._grid import Grid, spread


class Columns:
    """A sample of a table's data rows.

    Attributes:
        cells: For each column, some of its cells that hold an answer.
        numeric: For each column, whether most of those cells state a number or a rank.
        rows: Some whole rows as labels in lower case, with blanks for missing answers.
        ranks: The same rows as whole ranks, with 0 for no answer and -1 for anything else.
    """

    def __init__(self, body: Grid) -> None:
        self.body = body
        missing = cache(_cells.is_missing)
        rank = cache(_cells.rank)
        fold = cache(lambda cell: "" if missing(cell) else _cells.label(cell).casefold())
        self.cells = []
        for column in body.codes.T:
            filled = column[column > 0]
            words = (body.words[code] for code in filled[spread(len(filled), 200)].tolist())
            self.cells.append([word for word in words if not missing(word)])
        self.numeric = [
            bool(cells) and sum(not math.isnan(rank(cell)) for cell in cells) >= len(cells) / 2
            for cells in self.cells
        ]
        self.labels = [set(map(fold, cells)) for cells in self.cells]
        sample = body.sample()
        self.rows = [list(map(fold, row)) for row in sample]
        values: Float[np.ndarray, "row column"] = np.array(
            [[0 if missing(cell) else rank(cell) for cell in row] for row in sample]
        )
        if body.width < 99:
            values[np.isin(values, (99, 999))] = 0
        self.ranks = np.where((values <= body.width) & (values % 1 == 0), values, -1).astype(int)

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

    def all_differ(self, column: int) -> bool:
        cells = self.cells[column]
        return len(self.body) > 1 and len(set(cells)) == len(cells) == len(self.rows)

    def numbers_the_rows(self, column: int) -> bool:
        start = self.body.rows(slice(200)).columns([column])
        values = start.map(_cells.number, np.float64)[:, 0]
        steps = np.diff(values)
        # Row numbers keep rising where rows were removed. Counts rarely do so for long.
        return len(steps) > 0 and bool((steps == 1).all() or (len(steps) > 8 and (steps > 0).all()))
