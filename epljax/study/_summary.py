"""Totals by cell and method, taken in one pass so that the rows are never in memory together."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from epljax.study._calibration import RANKS, RankCounts
from epljax.study._cells import Labels
from epljax.study._columns import Row, is_rank
from epljax.study._design import Grid
from epljax.study._names import COUNTS


@dataclass
class Mean:
    """A running mean and its standard error, by Welford's updates."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, value: float | None) -> None:
        if value is None or math.isnan(value):
            return
        self.count += 1
        step = value - self.mean
        # An infinite score makes the mean infinite, where the update would make it NaN.
        self.mean += step / self.count if math.isfinite(step) else value
        self.squares += step * (value - self.mean)

    def figures(self, name: str) -> dict[str, float]:
        pairs = self.count * (self.count - 1)
        return {
            name: self.mean if self.count else math.nan,
            f"{name}_se": math.sqrt(self.squares / pairs) if pairs else math.nan,
        }


class Totals:
    """The counts, means and ranks of one method in one cell."""

    def __init__(self, labels: Labels, scores: Sequence[str]) -> None:
        self.labels = labels
        self.counts = dict.fromkeys(COUNTS, 0)
        self.rank_counts: RankCounts = defaultdict(lambda: np.zeros(RANKS, np.int64))
        self._means = {name: Mean() for name in (*scores, "ess")}

    def add(self, row: Row) -> None:
        self.counts["fits"] += 1
        if row["status"] == "failed":
            self.counts["failed"] += 1
            return
        # Unconverged fits count too: leaving out the hard data sets would flatter the means.
        self.counts["not_converged"] += row["status"] == "not converged"
        self.counts["never_drawn"] += row.get("probability") == 0
        for name, mean in self._means.items():
            mean.add(row.get(name))
        for column, value in row.items():
            if is_rank(column, value) and column not in self.labels:
                self.rank_counts[column.removeprefix("rank_")][value] += 1

    def figures(self) -> dict[str, object]:
        figures = self.labels | self.counts
        for name, mean in self._means.items():
            figures |= mean.figures(name)
        return figures


def line_labels(grid: Grid) -> list[Labels]:
    """The labels of each cell and method, which are the lines of a summary."""
    methods = [{} if name is None else {"method": name} for name in grid.method_names]
    return [cell.labels | method for cell in grid.cells for method in methods]


def totals(grid: Grid, scores: Sequence[str], rows: Iterable[Row]) -> list[Totals]:
    """One for each line of the summary."""
    lines = [Totals(labels, scores) for labels in line_labels(grid)]
    for row in rows:
        cell, _, method = grid.place(row["fit"] - 1)
        lines[cell * len(grid.method_names) + method].add(row)
    return lines
