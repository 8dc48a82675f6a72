"""Forecast each period from those before it.

Every refit is of all the rankings, with a weight of 0 for those that are still to come. So the
refits have one shape and share their programs, and each has the posterior of its past alone.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epljax.analysis._backtest import Backtest
from epljax.analysis._forecasts import forecast
from epljax.api._base_fit import BaseFit
from epljax.api._periods import PAST, UNUSED, periods_of
from epljax.api._regression import Regression
from epljax.api._result import Fit
from epljax.common._errors import Argument, ConvergenceWarning, DataWarning, InputError
from epljax.common._progress import Progress
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import settle
from epljax.fitting._one import quietly
from epljax.fitting._problem import require_rankings
from epljax.fitting._settings import DEFAULT_ESS_IN_A_BATCH, OUTCOME, Settings, checked_settings
from epljax.models._plans import plan_of_worths
from epljax.models.davidson._plan import with_settled_ties
from epljax.models.plain._plan import reweighted
from epljax.models.regression._design import Design
from epljax.models.regression._plan import checked_scale, plan_regression
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Device, Place

# From which rows have been seen to the fit of those.
Refit = Callable[[np.ndarray], BaseFit]


def _plain_refit(data: Rankings, prior: Prior | None, settings: Settings, place: Place) -> Refit:
    whole = plan_of_worths(data, prior, settings)

    def refit(seen: np.ndarray) -> Fit:
        problem = reweighted(whole.problem, data, data.counts * data.weights * seen)
        return Fit(quietly(replace(whole, problem=problem), place), place)

    return refit


def _regression_refit(
    data: Rankings, prior: Prior | None, settings: Settings, place: Place, *terms: Any
) -> Refit:
    def refit(seen: np.ndarray) -> Regression:
        design = Design.of(data, *terms, ties=settings.ties == OUTCOME, seen=seen)
        plan = plan_regression(design, prior, settings)
        return Regression(quietly(plan, place), place, plan, design)

    return refit


def backtest(
    data: Rankings,
    by: str | None = None,
    start: object = None,
    *,
    end: object = None,
    every: str | float | None = None,
    formula: str | None = None,
    scale: float | None = None,
    prior: Prior | None = None,
    model: str = "extended",
    ties: str | None = None,
    min_ess: int | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Device = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Forecast each period's rankings from all those before it, and score the forecasts.

    A forecast knows its ranking's field and covariates. An item that has not yet been ranked is
    forecast from its prior. To compare backtests, give them to `compare`. The arguments that are
    not listed here are those of `fit`.

    Args:
        data: The rankings.
        by: The covariate that says when each was made, as a number or a date. By default it is
            the number of its row, from 1.
        start: When the first period to forecast begins. By default, half the rankings come before.
        end: The last time to forecast. The default is the end of the data.
        every: The length of a period. For dates it is "year", which is the default, "quarter",
            "month", "week" or "day". For numbers, each value is a period by default.
        formula: The terms of a regression, as for `fit_regression`. Without it the fit is plain.
        scale: As for `fit_regression`.
        min_ess: That of each period's fit. The default is 400.

    Returns:
        A table of the mean log scores, each beside that of chance.
    """
    ess: dict = {"default_ess": DEFAULT_ESS_IN_A_BATCH}
    settings = checked_settings(model, None, min_ess, None, None, max_iterations, seed, ties, **ess)
    if formula is None and scale is not None:
        raise InputError(Argument("scale"), " applies only with ", Argument("formula"), ".")
    of_row, starts = periods_of(require_rankings(data), by, start, end, every)
    own = data[used := np.flatnonzero(of_row != UNUSED)]
    prior, model, reasons = settle(own, prior, model)
    for reason in reasons:
        warnings.warn(DataWarning(*reason), stacklevel=2)
    settings, period = with_settled_ties(replace(settings, model=model), own), of_row[used]
    is_scored = own._telling(ties=settings.ties == OUTCOME) & (period != PAST)
    if not is_scored.any():
        raise InputError("Every ranking to forecast ties its whole field, so none can be scored.")
    given = own, prior, settings, Place(device, threads)
    if formula is None:
        refit = _plain_refit(*given)
    else:
        refit = _regression_refit(*given, formula, checked_scale(scale))

    numbers, lines, forecasts, rows = np.unique(period[is_scored]), {}, [], []
    with Progress(progress, "Forecasting", "period") as shown:
        shown.advance(0, 0, len(numbers))
        for number in numbers:
            began, next_rows = time.monotonic(), np.flatnonzero(is_scored & (period == number))
            try:
                fit = refit(period < number)
            except InputError as error:
                raise error._within(f"In the rankings before {starts[number]}") from None
            found = forecast(fit._pooled, own, next_rows, seed % 2**32, int(is_scored.sum()))
            forecasts.append(
                found._replace(events=found.events._replace(row=used[found.events.row]))
            )
            rows.append(used[next_rows])
            sizes = own.counts[period < number].sum(), own.counts[next_rows].sum()
            lines[starts[number]] = *sizes, fit.converged
            shown.advance(1, time.monotonic() - began, len(numbers) - len(lines))
    index = pd.Index(list(lines), name="period")
    periods = pd.DataFrame(list(lines.values()), index, ["fitted", "forecast", "converged"])
    if failed := list(periods.index[~periods["converged"]]):
        warning = ConvergenceWarning(
            f"{len(failed):,} of the {len(periods):,} fits have not converged, the first being for "
            f"the period {failed[0]}. Fit the rankings before it to see why."
        )
        warnings.warn(warning, stacklevel=2)
    name = model if formula is None else f"{model}, {formula}"
    return Backtest._of(data, np.concatenate(rows), forecasts, periods, name)
