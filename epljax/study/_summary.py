"""Totals by cell, taken in one pass so that the rows need never be in memory together."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from epljax.study._calibration import RANKS
from epljax.study._cells import Cell
from epljax.study._design import Grid
from epljax.study._rows import COUNTS, Row, rank_columns
from epljax.study._scores import RECOVERY


@dataclass
class _Mean:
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
    def __init__(self, cell: Cell, own_scores: Sequence[str], calibration: bool) -> None:
        self.labels = cell.labels
        self.counts = dict.fromkeys(COUNTS, 0)
        self._means = {name: _Mean() for name in (*RECOVERY, *own_scores, "ess")}
        self._ranked = rank_columns(cell.size, cell.n_stages) if calibration else []
        self.rank_counts = np.zeros((len(self._ranked), RANKS), np.int64)

    def add(self, row: Row) -> None:
        self.counts["fits"] += 1
        if row["status"] == "failed":
            self.counts["failed"] += 1
            return
        # Unconverged fits count too: leaving out the hard data sets would flatter the means.
        self.counts["not_converged"] += row["status"] == "not converged"
        self.counts["never_drawn"] += row["probability"] == 0
        for name, mean in self._means.items():
            mean.add(row.get(name))
        if self._ranked:
            self.rank_counts[range(len(self._ranked)), [row[name] for name in self._ranked]] += 1

    def figures(self) -> dict[str, object]:
        figures = self.labels | self.counts
        for name, mean in self._means.items():
            figures |= mean.figures(name)
        return figures


def totals(grid: Grid, own_scores: Sequence[str], rows: Iterable[Row]) -> list[Totals]:
    cells = [Totals(cell, own_scores, grid.study.calibration) for cell in grid.cells]
    for row in rows:
        cells[(row["fit"] - 1) // grid.study.replicates].add(row)
    return cells
