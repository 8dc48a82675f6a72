"""The tables that set a fit's own rankings beside its predictions, which every kind of fit has."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np
import pandas as pd

from epljax.analysis._conditions import Conditions, noted
from epljax.analysis._observed import Observed
from epljax.analysis._tables import Tables
from epljax.common._checks import whole_number
from epljax.common._errors import InputError


class BasePredictive(ABC):
    """What `Predictive` and `RowPredictive` share."""

    _names: tuple[str, ...]
    _given: Conditions  # what a regression's prediction holds for

    @property
    @abstractmethod
    def _observed(self) -> Observed:
        """The data, with the draws that predict them."""

    def top_counts(self, top: int | Iterable[int] = 1, *, n: int | None = None) -> pd.DataFrame:
        """How many of `n` rankings are expected to put each item in the first `top` positions.

        `top` is a number or several: (1, 3, 10) gives a race's wins, podiums and points finishes.
        The columns are ("expected", top) and ("observed", top). `n` is by default the number of
        rankings in the data; `n=1` gives probabilities. Observed counts are scaled to `n` too.

        For incomplete data, both count rankings with the data's fields, cut as the data were.
        """
        own, expected, observed = self._counts_by_position()
        listed = top if np.iterable(top) and not isinstance(top, str) else [top]
        tops = [whole_number(each, "top", least=1, most=len(expected)) for each in listed]
        if not tops:
            raise InputError("top is empty. Give a number of positions, such as 1 or (1, 3).")
        n = own if n is None else whole_number(n, "n", least=1)
        counts = {"expected": n * expected, "observed": observed * (n / own)}
        columns = {(kind, p): table[:p].sum(axis=0) for kind, table in counts.items() for p in tops}
        table = pd.DataFrame(columns, self._items("item")).rename_axis(columns=["count", "top"])
        return noted(table, self._given)

    def discrepancies(self, *, signed: bool = False) -> pd.DataFrame:
        """|predicted − observed| share of each item at each position, or the `signed` gap.

        For incomplete data, the prediction is for rankings with the same fields, cut alike. With
        subsets, a share is of the rankings that hold the item, and is NaN if none does.
        """
        gap = self._gaps().position
        return self._by_position(gap if signed else np.abs(gap))

    def pairwise_discrepancies(self, *, signed: bool = False) -> pd.DataFrame:
        """The same for the share of rankings with the row's item ahead of the column's."""
        gap = self._observed.pairs.square(self._gaps().ahead)
        return self._by_pair(gap if signed else np.abs(gap))

    def p_values(self, replicates: int | None = None) -> pd.DataFrame:
        """Posterior predictive p-values. A value near 0 says that the model misses something.

        There is a row for each of three tables: positions, pairs and first place. Pairs that have
        sides add a fourth, of how the first side's games end. `observed` is the Freeman-Tukey
        distance of the data's table from its prediction. `replicated` is the mean distance for data
        sets simulated from single draws, and `p_value` is the share of those that lie at least as
        far off. `rankings` is the size of the sets compared: with large data, random subsets stand
        in for the whole.

        Args:
            replicates: How many data sets to simulate. The default is 1,000, or as few as 300 for
                large data, and the table's `attrs` give it.
        """
        if replicates is not None:
            replicates = whole_number(replicates, "replicates", least=1, most=100_000)
        check = self._observed.check(replicates)
        columns = {
            "observed": check.observed.mean(axis=0),
            "replicated": check.replicated.mean(axis=0),
            "p_value": check.p_value,
            "rankings": check.rankings,
        }
        table = pd.DataFrame(columns, pd.Index(check.names, name="statistic"))
        table.attrs = {"replicates": len(check.replicated)}
        return table

    @property
    def _expected(self) -> Tables:
        return self._observed.expected

    def _gaps(self) -> Tables:
        return self._observed.gaps(self._expected)

    def _counts_by_position(self) -> tuple[int, np.ndarray, np.ndarray]:
        """The number of rankings, the expected shares, and the observed counts."""
        n = self._observed.data.n
        # Rounding leaves whole counts whole, and a tie's fractions as they are.
        return n, self._expected.position, np.round(self._observed.shares.position * n, 5)

    def _items(self, name: str) -> pd.Index:
        return pd.Index(self._names, name=name)

    def _by_position(self, table: np.ndarray) -> pd.DataFrame:
        positions = pd.RangeIndex(1, len(table) + 1, name="position")
        return pd.DataFrame(table, positions, self._items("item"), copy=True)

    def _by_pair(self, table: np.ndarray) -> pd.DataFrame:
        table = np.where(np.eye(len(table), dtype=bool), np.nan, table)
        return pd.DataFrame(table, self._items("item"), self._items("ahead of"))
