"""The results of a study, read from its folder."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from epljax.common._checks import numbers
from epljax.common._errors import InputError
from epljax.common._files import PathLike
from epljax.common._text import in_words, quote
from epljax.data._rankings import Rankings
from epljax.study import _arguments, _calibration, _comparisons, _plots
from epljax.study._cells import Labels
from epljax.study._columns import is_of_recovery
from epljax.study._design import Study
from epljax.study._folder import Folder, as_path, read_header
from epljax.study._names import RECOVERY
from epljax.study._replay import rankings_again
from epljax.study._summary import Totals, totals
from epljax.study._table import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SCORES_IN_AN_OVERVIEW = 4


class Results:
    """The results of a study, from `run` or `load`.

    They hold the rows that the folder had at that moment, so it may then be moved or deleted.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder, self._table = folder, Table(folder)

    @property
    def study(self) -> Study:
        """The design. If it comes from `load`, it has only the names of its functions."""
        return self._folder.study

    @property
    def path(self) -> Path:
        """The study's folder."""
        return self._folder.path

    @property
    def complete(self) -> bool:
        """Whether every fit has its row."""
        return len(self._table.fits) == self.study.fits

    @property
    def converged(self) -> bool:
        """Whether the study is complete, and every fit converged."""
        return self.complete and not self._count("failed") + self._count("not_converged")

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each cell, replicate and method, in that order. Everything is one-based."""
        import pyarrow as pa

        return pa.Table.from_batches(self._table.batches(), self._table.schema).to_pandas()

    def data(self, /, replicate: int, **cell: object) -> Rankings:
        """The rankings that the methods were given in one replicate.

        They are simulated again, and checked against the checksum in the replicate's rows. A study
        with `generate` needs that function, so use the results of `run`, and not those of `load`.

        Args:
            replicate: Its number in the table, counting from 1.
            cell: The cell's values in the table, as in `results.data(3, n=50, prior="flat")`.
                Leave out any axis that has only one value.
        """
        return rankings_again(self._table, self._folder.header.versions, replicate, cell)

    def summary(self) -> "pd.DataFrame":
        """A row for each cell and method: counts of fits, and each score's mean.

        Each mean has its Monte Carlo standard error and its 95% interval, in columns that end in
        `_se`, `_lower` and `_upper`. For a score of 0 or 1, the interval is Wilson's.
        """
        import pandas as pd

        return pd.DataFrame([line.figures() for line in self._totals])

    def paired(self, score: str, against: str) -> "pd.DataFrame":
        """Each method's score less that of the method `against`, on the same data.

        There is a row for each cell and each other method. `difference` is the mean over the
        `pairs` of replicates in which both have the score, and `higher` is the share of them in
        which it is above 0. Each has its Monte Carlo standard error and 95% interval.
        """
        import pandas as pd

        methods = list(self.study.methods or ())
        if len(methods) < 2:
            raise InputError("Paired differences need a study with two methods or more.")
        if against not in methods:
            raise InputError(
                f"against must be one of the methods {in_words(methods, ', ')}; got {against!r}."
            )
        values = self._by_fit(score)
        return pd.DataFrame(_comparisons.paired_differences(self._folder.grid, values, against))

    def sample_size(
        self, score: str, target: float = 0.8, *, falling: bool = False, level: float = 0.95
    ) -> "pd.DataFrame":
        """The n at which the mean of a score reaches `target`, such as a power of 0.8.

        There is a row for each method and each cell apart from its n. The means are made monotone,
        and joined by straight lines in log n. `lower` and `upper` bound the Monte Carlo error of
        `n`, but not the error of those lines, so keep the values of n close near the answer.
        If the target is not met between two of them, `note` says so.

        Args:
            score: The name of a column.
            target: The value that its mean must reach.
            falling: If true, the mean must fall to the target, as an error does.
            level: The probability of the interval.
        """
        import pandas as pd

        if (goal := numbers(target, "target")).ndim:
            raise InputError(f"target must be one number, such as 0.8; got {target!r}.")
        sign = -1 if _arguments.flag(falling, "falling") else 1
        values, level = sign * self._by_fit(score), _arguments.level(level)
        sizes = _comparisons.sample_sizes(self._folder.grid, values, sign * float(goal), level)
        return pd.DataFrame(sizes)

    def plot(
        self, score: "str | Figure | None" = None, figure: "Figure | None" = None, *, x: str = "n"
    ) -> "Figure":
        """Draw a score's mean in each cell, with its 95% interval.

        Args:
            score: The name of a column. The default is an overview of up to four scores.
            figure: An empty figure to draw on. The default is a new one from pyplot.
            x: The axis of the grid to draw them against: n, K, a factor or any other.
        """
        if not isinstance(score, str | None):
            score, figure = None, score
        canvas = _plots.canvas(figure)
        if score is None:
            return self._draw_overview(canvas, x)
        return _plots.scores(self._totals, [self._checked_score(score)], x, canvas)

    def calibration(self) -> "pd.DataFrame":
        """A test of uniform ranks for each cell, method and quantity, with Holm's correction.

        A correct sampler has `passed` in every row, in about 99 studies out of 100.
        """
        return _calibration.uniformity_tests(self._rank_counts())

    def plot_ranks(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the histograms of calibration, on an empty figure or a new one from pyplot."""
        return self._draw_ranks(_plots.canvas(figure))

    def __repr__(self) -> str:
        return (
            f"{self._count('fits'):,} of {self.study.fits:,} fits in {self.path}: "
            f"{self._count('not_converged'):,} not converged, {self._count('failed'):,} failed."
        )

    @cached_property
    def _totals(self) -> list[Totals]:
        return totals(self._table)

    @property
    def _main_scores(self) -> list[str]:
        """Those to show first: the ones that were asked for, or else those of recovery."""
        scores = [name for name in self._table.columns.scores if name != "log_evidence_error"]
        return [name for name in scores if name not in RECOVERY] or scores

    def _count(self, name: str) -> int:
        return sum(line.counts[name] for line in self._totals)

    def _checked_score(self, score: object) -> str:
        known = [*self._table.columns.scores, "ess"]
        if not isinstance(score, str) or score not in known:
            raise InputError(
                f"The table has no score {quote(score)}. Use one of {in_words(known, ', ')}."
            )
        return score

    def _by_fit(self, score: str) -> _comparisons.ByFit:
        return self._table.by_fit(self._checked_score(score))

    def _draw_overview(self, canvas: _plots.Canvas, x: str = "n") -> "Figure":
        if is_of_recovery(self.study) and x == "n":
            return _plots.recovery(self._totals, self.study.level, canvas)
        if not self._main_scores:
            raise InputError("This study has no scores to draw. Give study.run some.")
        return _plots.scores(self._totals, self._main_scores[:_SCORES_IN_AN_OVERVIEW], x, canvas)

    def _draw_ranks(self, canvas: _plots.Canvas) -> "Figure":
        return _plots.ranks(self._rank_counts(), canvas)

    def _rank_counts(self) -> list[tuple[Labels, _calibration.RankCounts]]:
        if not self.study.calibration:
            raise InputError("This study has no ranks. Run one with calibration set to true.")
        return [(line.labels, line.rank_counts) for line in self._totals]


def load(out: PathLike) -> Results:
    """Open a study's folder without changing it. The study may be unfinished, or still running."""
    path = as_path(out)
    return Results(Folder(path, read_header(path)))
