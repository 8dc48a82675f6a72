"""Totals by cell and method, taken in one pass so that the rows are never in memory together."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from epljax.study._calibration import RANKS, RankCounts
from epljax.study._cells import Labels
from epljax.study._columns import Row, is_rank
from epljax.study._design import Grid
from epljax.study._names import COUNTS

# Intervals are of 95%.
_Z = 1.959964


def wilson(share: float, count: int) -> tuple[float, float]:
    """Wilson's (1927) interval of a probability, which neither passes 0 or 1 nor shrinks to them.

    >>> [round(end, 3) for end in wilson(1, 40)]
    [0.912, 1.0]
    """
    pull = _Z**2 / count
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    lower, upper = ((share + pull / 2 + sign * half) / (1 + pull) for sign in (-1, 1))
    return max(min(lower, share), 0.0), min(max(upper, share), 1.0)


def error_if_unanimous(count: int) -> float:
    """For shares of 0 or 1, whose usual standard error is 0: that of Wilson's interval's width."""
    return wilson(0, count)[1] / (2 * _Z)


class Figures(NamedTuple):
    mean: float
    se: float
    lower: float
    upper: float

    def columns(self, name: str) -> dict[str, float]:
        return {name if key == "mean" else f"{name}_{key}": x for key, x in self._asdict().items()}


@dataclass
class Mean:
    """A running mean and its standard error, by Welford's updates.

    Attributes:
        least: The least value that the score takes, here or in any other cell.
        most: The greatest.
        is_whole: Whether all the values here are whole numbers.
    """

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    is_whole: bool = True

    @classmethod
    def of(cls, values: Iterable[float]) -> "Mean":
        mean = cls()
        for value in values:
            mean.add(float(value))
        return mean

    def add(self, value: float | None) -> None:
        if value is None or math.isnan(value):
            return
        self.count += 1
        step = value - self.mean
        # An infinite score makes the mean infinite, where the update would make it NaN.
        self.mean += step / self.count if math.isfinite(step) else value
        self.squares += step * (value - self.mean)
        self.least, self.most = min(self.least, value), max(self.most, value)
        self.is_whole &= float(value).is_integer()

    @property
    def is_share(self) -> bool:
        return self.least >= 0 and self.most <= 1

    def figures(self) -> Figures:
        mean, pairs = self.mean if self.count else math.nan, self.count * (self.count - 1)
        error = math.sqrt(self.squares / pairs) if pairs else math.nan
        if self.count and self.is_share and self.is_whole:
            return Figures(mean, error or error_if_unanimous(self.count), *wilson(mean, self.count))
        ends = mean + error * stdtrit(self.count - 1, [0.025, 0.975])
        return Figures(mean, error, *(np.clip(ends, 0, 1) if self.is_share else ends).tolist())


class Totals:
    """The counts, means and ranks of one method in one cell."""

    def __init__(self, labels: Labels, scores: Sequence[str]) -> None:
        self.labels = labels
        self.counts = dict.fromkeys(COUNTS, 0)
        self.rank_counts: RankCounts = defaultdict(lambda: np.zeros(RANKS, np.int64))
        self.means = {name: Mean() for name in (*scores, "ess")}

    def add(self, row: Row) -> None:
        self.counts["fits"] += 1
        if row["status"] == "failed":
            self.counts["failed"] += 1
            return
        # Unconverged fits count too: leaving out the hard data sets would flatter the means.
        self.counts["not_converged"] += row["status"] == "not converged"
        self.counts["never_drawn"] += row.get("probability") == 0
        for name, mean in self.means.items():
            mean.add(row.get(name))
        for column, value in row.items():
            if is_rank(column, value) and column not in self.labels:
                self.rank_counts[column.removeprefix("rank_")][value] += 1

    def figures(self) -> dict[str, object]:
        figures = self.labels | self.counts
        for name, mean in self.means.items():
            # A score's own name, such as gap_lower, comes before the end of another's interval.
            columns = mean.figures().columns(name).items()
            figures |= {x: value for x, value in columns if x == name or x not in self.means}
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
    for name in scores:
        means = [line.means[name] for line in lines]
        least, most = min(x.least for x in means), max(x.most for x in means)
        for mean in means:
            mean.least, mean.most = least, most
    return lines
