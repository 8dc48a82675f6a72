"""Choose the number of a mixture's groups by how well it predicts rankings that are left out."""

import time
import warnings
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

from epljax.api._compare_elpd import elpd_table, warn_if_unreliable
from epljax.api._mixture import Mixture
from epljax.common._errors import Argument, DataWarning, InputError
from epljax.common._progress import Progress
from epljax.data._rankings import Rankings
from epljax.fitting._one import fit_one
from epljax.fitting._settings import DEFAULT_ESS_IN_A_BATCH, checked_settings
from epljax.models.mixture._plan import asked, checked_groups
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Device, Place
from epljax.runtime._workers import Resources, run_jobs

if TYPE_CHECKING:
    import pandas as pd


def _numbers(groups: object, data: Rankings) -> list[int]:
    given = groups if isinstance(groups, Iterable) and not isinstance(groups, str) else ()
    numbers = sorted({checked_groups(each, data) for each in given})
    if len(numbers) < 2:
        raise InputError(
            Argument("groups"),
            f" must list two or more numbers of groups to compare; got {groups}.",
        )
    return numbers


def _table(found: dict[int, Mixture]) -> "pd.DataFrame":
    numbers = sorted(found)
    fits = [found[number] for number in numbers]
    table = elpd_table(dict(zip(numbers, fits, strict=True)), None).rename_axis("groups")
    table["distinct"] = [fit.distinct for fit in fits]
    chosen = int(table.index[~table.pop("clearly_worse")][0])
    table["recommended"] = table.index == chosen
    table.attrs = {"recommended": chosen, "model": fits[0].model}
    return table


def compare_groups(
    data: Rankings,
    groups: Iterable[int] = range(1, 6),
    prior: Prior | None = None,
    model: str = "extended",
    *,
    min_ess: int | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Device = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Fit a mixture with each number of `groups`, and estimate how well each predicts.

    The arguments that are not listed here are those of `fit_mixture`.

    Args:
        data: The rankings.
        groups: The numbers of groups to compare, such as `range(1, 6)`.
        min_ess: Sample each mixture until its effective sample size reaches this. The default is
            400.

    Returns:
        A row for each number. `elpd` says how well that mixture predicts each ranking when it is
        left out, and higher is better. `difference` is from the best row. The `recommended` row,
        which `attrs` names too, has the fewest groups that are not clearly worse. A row that is
        not `reliable` comes with a warning that says why.
    """
    settings = checked_settings(
        model, None, min_ess, None, None, max_iterations, seed, default_ess=DEFAULT_ESS_IN_A_BATCH
    )
    plans = {number: asked(data, prior, settings, number) for number in _numbers(groups, data)}
    for caution in plans[max(plans)][1]:
        warnings.warn(DataWarning(*caution), stacklevel=2)
    place, found = Place(device, threads), {}
    jobs = [partial(fit_one, plan) for plan, _ in reversed(plans.values())]
    with place.entered(), Progress(progress, "Fitting mixtures", "group") as shown:
        # A mixture's work grows about as its number of groups does.
        left, last = sum(plans), time.monotonic()
        for record in run_jobs(jobs, Resources.of(place)):
            found[number := record.settings.groups or 1] = Mixture(record, place)
            now, left = time.monotonic(), left - number
            shown.advance(number, now - last, left)
            last = now
    table = _table(found)
    for number, doubtful in zip(plans, table["doubtful_rankings"], strict=True):
        warn_if_unreliable(f"{number} group{'s' * (number > 1)}", found[number], doubtful, 3)
    return table
