"""Fit many data sets at once."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from epljax._cores import asked_for
from epljax._errors import Argument, ConvergenceWarning, DataWarning, InputError
from epljax._progress import progress_bar
from epljax.api._mixture import Mixture
from epljax.api._result import Fit
from epljax.data._rankings import Rankings
from epljax.inference._plan import Plan, asked
from epljax.inference._prior import Prior
from epljax.inference._samplers import Sampler
from epljax.inference._settings import Settings, checked_settings
from epljax.inference.mixture._plan import asked as asked_of_mixture
from epljax.runtime._batches import DEFAULT_MEMORY, runner
from epljax.runtime._devices import Device, Place
from epljax.runtime._driver import Resources, drive
from epljax.runtime._task import Job

if TYPE_CHECKING:
    from distributed import Client


def _job(plan: Plan, resources: Resources, place: Place) -> Job[Fit | Mixture]:
    try:
        record = yield from plan.job(resources)
        return Fit(record, place) if plan.settings.groups is None else Mixture(record, place)
    except Exception as error:
        error.add_note(f"This happened while fitting datasets[{plan.settings.dataset}].")
        raise


def _fit_each(
    entries: Iterable[tuple[Plan, int]], resources: Resources
) -> Iterator[tuple[int, Any]]:
    """Fit plans, each given with the number that are of its kind. Yield each index and fit."""
    place = Place(resources.devices, asked_for())
    jobs = (
        ((plan.settings.dataset, alike), _job(plan, resources, place)) for plan, alike in entries
    )
    with closing(drive(jobs, resources, alike=lambda label: label[1])) as results:
        for (index, _), fit in results:
            yield index, fit


def _plans(
    datasets: object, prior: Prior | Sequence | None, settings: Settings, groups: int | None
) -> list[Plan]:
    """Check every data set, and sort them by the program that they need, so that batches fill."""
    if isinstance(datasets, Rankings | str | dict) or not isinstance(datasets, Iterable):
        raise InputError("datasets must be a list of Rankings. For a single one, use epljax.fit.")
    datasets = list(datasets)
    priors = prior if isinstance(prior, Sequence) else [prior] * len(datasets)
    if len(priors) != len(datasets):
        raise InputError(
            f"prior has {len(priors)} entries for {len(datasets)} data sets. "
            "Give one Prior for all, or one for each."
        )
    plans, cautions = [], []
    for index, (data, own) in enumerate(zip(datasets, priors, strict=True)):
        try:
            settings = replace(settings, dataset=index)
            if groups is None:
                plan, due = asked(data, own, settings)
            else:
                plan, due = asked_of_mixture(data, own, settings, groups)
        except InputError as error:
            raise error._within(f"datasets[{index}]") from None
        plans.append(plan)
        cautions += [(f"datasets[{index}]: ", *caution) for caution in due]
    if cautions:
        more = f" There are {len(cautions) - 1:,} more such warnings." * (len(cautions) > 1)
        warnings.warn(DataWarning(*cautions[0], more), stacklevel=3)
    return sorted(plans, key=lambda plan: plan.problem.kind)


def fit_many(
    datasets: Iterable[Rankings],
    prior: Prior | Sequence[Prior | None] | None = None,
    model: str = "extended",
    sampler: Sampler | None = None,
    *,
    groups: int | None = None,
    min_ess: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Device = None,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> list[Fit]:
    """Fit many data sets in batches, and return their fits in the same order.

    The sets may differ in n, K and prior. Each is tuned and diagnosed by itself, and its random
    stream depends only on the seed and its index. On Ctrl-C, the `KeyboardInterrupt` carries
    `fits`, with None for each unfinished one. The other arguments are those of `fit`.

    Args:
        prior: One prior for all, or one for each data set.
        groups: Fit a mixture of so many groups to each, as `fit_mixture` does.
        min_ess: 400 by default.
        memory: The budget for the batches being sampled, in bytes or as text such as "4GB". The
            fits that are returned come on top of it.
        client: A `distributed.Client`, to fit on its workers. `device`, `threads` and `memory`
            then apply to each worker thread.
    """
    settings = checked_settings(
        model, sampler, min_ess, draws, chains, max_iterations, seed, default_ess=400
    )
    if groups is not None and sampler is not None:
        raise InputError(
            "A mixture has a sampler of its own, so leave out ", Argument("sampler"), "."
        )
    plans = _plans(datasets, prior, settings, groups)
    place = Place(device, threads)
    run = runner(_fit_each, lambda entry: entry[0].problem.table.ranks.size, client, place, memory)
    kinds = Counter(plan.problem.kind for plan in plans)
    entries = [(plan, kinds[plan.problem.kind]) for plan in plans]
    fits: list = [None] * len(plans)
    with (
        progress_bar(progress, total=len(plans), unit="fit") as bar,
        closing(run(entries, len(entries))) as results,
    ):
        try:
            for index, result in results:
                fits[index] = result
                bar.update()
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["fits"] = fits
            raise
    if failed := [index for index, result in enumerate(fits) if not result.converged]:
        warnings.warn(
            f"{len(failed):,} of {len(fits):,} fits have not converged, the first being "
            f"datasets[{failed[0]}]. Each one's diagnostics.reasons says why.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return fits
