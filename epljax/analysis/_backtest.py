"""The tables of a backtest, and the comparison of several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from epljax.analysis._elpd import is_clearly_worse, total
from epljax.analysis._forecasts import A_TIE, FORECASTS, Events, Forecasts
from epljax.analysis._summary import TAIL
from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings

# A bin of the calibration holds at least so many forecasts, if there are as many.
_LEAST_IN_A_BIN = 30


def _mean(data: Rankings, values: np.ndarray) -> tuple[float, float]:
    """Over the rankings that have a value, by their counts and weights, with its standard error."""
    is_scored = ~np.isnan(values)
    mass = (data.counts * data.weights) @ is_scored
    value, error = total(data, np.nan_to_num(values), is_scored)
    return value / mass, error / mass


class Backtest(pd.DataFrame):
    """How well a model forecast rankings from those before them. Made by `epljax.backtest`.

    It is a table with a row for each forecast: of the whole "ranking", the "winner", and the
    "first two" and "first three" in their order. Its columns are the mean log `score` with its
    `standard_error`, the score of `chance`, the `gain` over that, and the number of `rankings`
    scored. Higher is better. For pairs, the winner is forecast given that there is no tie.

    Attributes:
        periods: A row for each period, by its start: the rankings that were `fitted` and
            `forecast`, its mean scores, and whether its fit `converged`.
        scores: Those of each ranking that was forecast, by its row of the data, with its `period`.
        forecasts: Each item's `probability` of the `event` "win" in each of those rankings, and a
            pair's of a "tie", with whether it `happened`.
    """

    _metadata = ["periods", "scores", "forecasts", "_data", "_chance", "_name"]  # noqa: RUF012
    periods: pd.DataFrame
    scores: pd.DataFrame
    forecasts: pd.DataFrame

    @classmethod
    def _of(
        cls, data: Rankings, rows: np.ndarray, each: Sequence[Forecasts], periods: Any, name: str
    ) -> "Backtest":
        """`rows` of the data were forecast, in that order, and `each` has those of one period."""
        score, chance = (np.concatenate(x) for x in zip(*(own[:2] for own in each), strict=True))
        kept = {x: k for k, x in enumerate(FORECASTS) if not np.isnan(score[:, k]).all()}
        own, lines = data[rows], {}
        for forecast, k in kept.items():
            (mean, error), by_chance = _mean(own, score[:, k]), _mean(own, chance[:, k])[0]
            count = int(own.counts @ ~np.isnan(score[:, k]))
            lines[forecast] = mean, error, by_chance, mean - by_chance, count
        columns = ["score", "standard_error", "chance", "gain", "rankings"]
        table = cls(list(lines.values()), pd.Index(list(lines), name="forecast"), columns)

        period = np.repeat(periods.index, [len(x.score) for x in each])
        scores = pd.DataFrame({x: score[:, k] for x, k in kept.items()}, pd.Index(rows, name="row"))
        mass = scores.notna().mul(own.counts * own.weights, axis=0)
        means = (scores * mass).groupby(period).sum() / mass.groupby(period).sum()
        table.periods = periods.drop(columns="converged").join(means).join(periods["converged"])
        table.scores = scores.assign(period=period)[["period", *kept]]

        events = Events(*map(np.concatenate, zip(*(x.events for x in each), strict=True)))
        table.forecasts = pd.DataFrame(
            {
                "event": np.where(events.item == A_TIE, "tie", "win"),
                "item": np.array([*data.items, ""], object)[events.item],
                "probability": events.probability,
                "happened": events.happened,
            },
            pd.Index(events.row, name="row"),
        ).sort_index(kind="stable")
        table._data, table._chance, table._name = own, chance, name
        return table

    @property
    def converged(self) -> bool:
        """Whether the fit of every period did."""
        return bool(self.periods["converged"].all())

    def calibration(self, bins: int = 10) -> pd.DataFrame:
        """Do events that are given a chance of 30% happen 30% of the time?

        The `forecasts` of each event are sorted into `bins` of equal size. Each has its mean
        `predicted` chance, and the `observed` share with Wilson's 90% interval.
        """
        bins, table, z = whole_number(bins, "bins", least=1), self.forecasts, ndtri(1 - TAIL)
        weights = {"count": self._data.counts, "mass": self._data.counts * self._data.weights}
        table = table.join(pd.DataFrame(weights, self.scores.index)).sort_values("probability")
        table = table.reset_index(drop=True)
        counts = table.groupby("event")["count"]
        whole = counts.transform("sum")
        place = (counts.cumsum() - table["count"] / 2) / whole
        table["bin"] = 1 + (place * np.clip(whole // _LEAST_IN_A_BIN, 1, bins)).astype(int)
        table["predicted"], table["observed"] = (
            table[name] * table["mass"] for name in ("probability", "happened")
        )
        sums = table.groupby(["event", "bin"])[["predicted", "observed", "mass", "count"]].sum()
        found, n = sums[["predicted", "observed"]].div(sums["mass"], axis=0), sums["count"]
        share = found["observed"]
        middle, half = share + z**2 / (2 * n), z * np.sqrt(share * (1 - share) * n + z**2 / 4) / n
        lower, upper = ((middle + sign * half) / (1 + z**2 / n) for sign in (-1, 1))
        return found.assign(lower=lower.clip(0, share), upper=upper.clip(share, 1), forecasts=n)


def compare_backtests(tables: Mapping[str, Backtest]) -> pd.DataFrame:
    """Each one's scores, and their differences from the best, with errors from paired rows."""
    (first_name, first), *others = tables.items()
    for name, other in others:
        same = (
            first.scores.index.equals(other.scores.index) and first._data.items == other._data.items
        )
        same = same and all(map(np.array_equal, first._data._fields[:3], other._data._fields[:3]))
        if not (same and np.array_equal(first._chance, other._chance, equal_nan=True)):
            raise InputError(
                f"The backtests {first_name!r} and {name!r} forecast different rankings, or only "
                "one takes a tie for an outcome. Give them the same data, start, end and ties."
            )
    rows = {}
    for forecast in first.index:
        best = max(tables.values(), key=lambda table: table["score"][forecast])
        for name, table in tables.items():
            gaps = (table.scores[forecast] - best.scores[forecast]).to_numpy()
            in_all = total(first._data, np.nan_to_num(gaps), ~np.isnan(gaps))
            difference, error = _mean(first._data, gaps)
            rows[forecast, name] = {
                **table.loc[forecast, ["score", "standard_error", "chance"]],
                "difference": difference,
                "difference_error": error,
                "clearly_worse": is_clearly_worse(*in_all),
                "converged": table.converged,
            }
    index = pd.MultiIndex.from_tuples(rows, names=["forecast", "model"])
    return pd.DataFrame(list(rows.values()), index)
