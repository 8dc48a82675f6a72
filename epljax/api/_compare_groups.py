"""Choose the number of a mixture's groups by how well it predicts rankings that are left out."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from epljax._errors import Argument, ConvergenceWarning, DataWarning, InputError
from epljax._progress import progress_bar
from epljax.analysis._leave_one_out import LeftOut, left_out
from epljax.api._mixture import Mixture
from epljax.data._rankings import Rankings
from epljax.inference._diagnostics import faults
from epljax.inference._prior import Prior
from epljax.inference._settings import checked_settings
from epljax.inference.mixture._plan import asked, checked_groups
from epljax.runtime._devices import Device, Place, find_devices
from epljax.runtime._driver import Resources, drive

if TYPE_CHECKING:
    import pandas as pd

_MOST_DRAWS = 2_000
# Clearly worse is by this many standard errors, and by at least so much: between models that
# predict nearly alike, the error is itself unreliable.
_ERRORS, _LEAST_DIFFERENCE = 2, 4


def _numbers(groups: object, data: Rankings) -> list[int]:
    given = groups if isinstance(groups, Iterable) and not isinstance(groups, str) else ()
    numbers = sorted({checked_groups(each, data) for each in given})
    if len(numbers) < 2:
        raise InputError(
            Argument("groups"),
            f" must list two or more numbers of groups to compare; got {groups}.",
        )
    return numbers


def _row(own: LeftOut, best: LeftOut) -> dict[str, float]:
    elpd, error = own.total(own.log_probability)
    difference, difference_error = own.total(own.log_probability - best.log_probability)
    doubtful = int(own.repeats[own.pareto_k > own.most_k].sum())
    return {
        "elpd": elpd,
        "standard_error": error,
        "difference": difference,
        "difference_error": difference_error,
        "effective_parameters": own.total(own.fitted)[0] - elpd,
        "pareto_k": float(own.pareto_k.max()),
        "doubtful_rankings": doubtful,
    }


def _table(found: dict[int, tuple[Mixture, LeftOut]]) -> "pd.DataFrame":
    import pandas as pd

    numbers = sorted(found)
    fits, estimates = zip(*map(found.get, numbers), strict=True)
    best = max(estimates, key=lambda own: own.total(own.log_probability)[0])
    table = pd.DataFrame([_row(own, best) for own in estimates], pd.Index(numbers, name="groups"))
    table["converged"] = [fit.converged for fit in fits]
    table["reliable"] = table["converged"] & (table["doubtful_rankings"] == 0)
    table["distinct"] = [fit.distinct for fit in fits]
    margin = np.maximum(_ERRORS * table["difference_error"], _LEAST_DIFFERENCE)
    chosen = int(table.index[table["difference"] >= -margin][0])
    table["recommended"] = table.index == chosen
    table.attrs = {"recommended": chosen, "model": fits[0].model}
    return table


def _warn(mixture: Mixture, doubtful: int) -> None:
    which = f"The estimate for {mixture.groups} group{'s' * (mixture.groups > 1)} is unreliable."
    if reasons := [part for fault in faults(mixture._record) for part in (" ", *fault)]:
        warnings.warn(ConvergenceWarning(which, " Its fit has not converged.", *reasons), None, 3)
    elif doubtful:
        cause = (
            f" The fit leans so hard on {doubtful:,} of the {mixture.data.n:,} rankings that the "
            "effect of leaving one out is in doubt (high Pareto k), so its elpd may be too high. "
            "A larger "
        )
        warnings.warn(ConvergenceWarning(which, cause, Argument("min_ess"), " may help."), None, 3)


def compare_groups(
    data: Rankings,
    groups: Iterable[int] = range(1, 6),
    prior: Prior | None = None,
    model: str = "extended",
    *,
    min_ess: int = 400,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Device = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Fit a mixture with each number of `groups`, and estimate how well each predicts.

    `elpd` is the expected log predictive density of the rankings, each left out in turn, by
    Pareto-smoothed importance sampling. `difference` is from the best, with an error of its own.
    The `recommended` row, which `attrs` names too, has the fewest groups that are not clearly
    worse. A row is `reliable` if its fit converged and no ranking's Pareto k is too high; a
    warning says why it is not. The other arguments are those of `fit_mixture`.
    """
    settings = checked_settings(
        model, None, min_ess, None, None, max_iterations, seed, default_ess=400
    )
    plans = {number: asked(data, prior, settings, number) for number in _numbers(groups, data)}
    for caution in plans[max(plans)][1]:
        warnings.warn(DataWarning(*caution), stacklevel=2)
    place, found = Place(device, threads), {}
    resources = Resources(find_devices(device))
    jobs = [(number, plan.job(resources)) for number, (plan, _) in plans.items()]
    with place.entered(), progress_bar(progress, desc="Fits", total=len(jobs), unit="fit") as bar:
        for number, record in drive(jobs, resources):
            mixture = Mixture(record, place)
            found[number] = mixture, left_out(mixture._pooled.thinned(_MOST_DRAWS), data)
            bar.update()
    table = _table(found)
    for number, doubtful in zip(plans, table["doubtful_rankings"], strict=True):
        _warn(found[number][0], doubtful)
    return table
