"""The counts, the means and the ranks of each cell and method."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from epljax.study._calibration import RankCounts
from epljax.study._cells import Labels
from epljax.study._names import COUNTS, FAILED, NOT_CONVERGED, RANKS
from epljax.study._table import Table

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


def mean_of(values: np.ndarray, *, is_share: bool) -> Figures:
    """The mean of the values that are not NaN. Those of a share lie between 0 and 1."""
    values = values[~np.isnan(values)]
    if not (count := len(values)):
        return Figures(*[math.nan] * 4)
    with np.errstate(invalid="ignore"):  # A score may be infinite.
        mean = float(values.mean())
        # Measured from one of them, equal values have an error of exactly 0.
        error = math.sqrt((values - values[0]).var() / (count - 1)) if count > 1 else math.nan
    if is_share and np.isin(values, (0, 1)).all():
        return Figures(mean, error or error_if_unanimous(count), *wilson(mean, count))
    ends = mean + error * stdtrit(count - 1, [0.025, 0.975])
    return Figures(mean, error, *(np.clip(ends, 0, 1) if is_share else ends).tolist())


class Totals(NamedTuple):
    """One line of the summary: a method in a cell."""

    labels: Labels
    counts: dict[str, int]
    means: dict[str, Figures]
    rank_counts: RankCounts

    def figures(self) -> dict[str, object]:
        figures = self.labels | self.counts
        for name, mean in self.means.items():
            # A score's own name, such as gap_lower, comes before the end of another's interval.
            columns = mean.columns(name).items()
            figures |= {x: value for x, value in columns if x == name or x not in self.means}
        return figures


def _lines(table: Table) -> Iterator[tuple[Labels, np.ndarray]]:
    """The labels of each cell and method, and its rows."""
    grid = table.grid
    cell_of_row, _, method_of_row = grid.place(table.fits)
    bounds = np.searchsorted(cell_of_row, range(len(grid.cells) + 1))
    for cell, first, end in zip(grid.cells, bounds, bounds[1:], strict=False):
        for number, name in enumerate(grid.method_names):
            labels = cell.labels if name is None else cell.labels | {"method": name}
            yield labels, first + np.flatnonzero(method_of_row[first:end] == number)


def totals(table: Table) -> list[Totals]:
    """Unconverged fits count too: leaving out the hard data sets would flatter the means."""
    scores = {name: table[name] for name in (*table.columns.scores, "ess")}
    is_share = {name: not ((own < 0) | (own > 1)).any() for name, own in scores.items()}
    ranks = {name.removeprefix("rank_"): table[name] for name in table.columns.ranks}
    marks = table["status"] == NOT_CONVERGED, table["status"] == FAILED, table["probability"] == 0
    found = []
    for labels, rows in _lines(table):
        counts = [len(rows), *(int(marked[rows].sum()) for marked in marks)]
        means = {x: mean_of(own[rows], is_share=is_share[x]) for x, own in scores.items()}
        known = {name: own[rows][own[rows] >= 0].astype(int) for name, own in ranks.items()}
        histograms = {x: np.bincount(own, minlength=RANKS) for x, own in known.items() if own.size}
        found.append(Totals(labels, dict(zip(COUNTS, counts, strict=True)), means, histograms))
    return found
