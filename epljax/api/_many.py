"""Fit many data sets at once."""

import re
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from epljax._errors import ConvergenceWarning, InputError
from epljax._progress import progress_bar
from epljax.api._fit import checked_problem
from epljax.api._result import Fit
from epljax.inference._ensemble import Job
from epljax.inference._prior import Prior
from epljax.inference._run import sample
from epljax.inference._samplers import Sampler
from epljax.inference._settings import Settings, checked_settings
from epljax.readers._rankings import Rankings
from epljax.runtime._dask import Workers
from epljax.runtime._driver import Resources, drive
from epljax.runtime._program import find_devices

DEFAULT_MEMORY = "1GB"
_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


class Entry(NamedTuple):
    """One data set of a batch. Its index and the seed fix its random stream."""

    dataset: int
    data: Rankings
    prior: Prior | None


def memory_bytes(memory: Any) -> int:
    """A memory budget, given in bytes or as text such as "500MB"."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?)\s*([kmgt]?)i?b?", str(memory).strip().lower())
    if match is None or float(match[1]) == 0:
        raise InputError(
            f"memory must be a number of bytes, or a size such as '2GB'; got {memory!r}."
        )
    return int(float(match[1]) * _UNITS[match[2]])


def batch_resources(device: Any, memory: Any) -> Resources:
    return Resources(find_devices(device), memory_bytes(memory))


def _job(entry: Entry, settings: Settings, keep_going: bool) -> Job[Fit | Exception]:
    settings = replace(settings, dataset=entry.dataset)
    try:
        run = yield from sample(checked_problem(entry.data, entry.prior, settings), settings)
    except Exception as error:
        if keep_going:
            return error
        error.add_note(f"This happened while fitting datasets[{entry.dataset}].")
        raise
    return Fit(entry.data, entry.prior or Prior(), settings, run)


def fit_each(
    entries: Iterable[Entry], settings: Settings, resources: Resources, *, keep_going: bool = False
) -> Iterator[tuple[int, Any]]:
    """Yield each entry's index and `Fit` as it finishes, reading `entries` only as there is room.

    With `keep_going`, an entry that fails yields its exception instead. Entries of one shape
    should come together, so that the batches fill.
    """
    jobs = ((entry.dataset, _job(entry, settings, keep_going)) for entry in entries)
    return drive(jobs, resources)


def runner(
    work: Callable[..., Iterable[Any]],
    cells: Callable[[Any], int],
    client: Any,
    device: Any,
    memory: Any,
) -> Callable[[Iterable[Any], int], Generator[Any, None, None]]:
    """Check where `work(items, resources)` is to run: here, or on the workers of a Dask client.

    Returns a function of the items and their number, which yields the results as they come.
    `cells` tells the size of an item's data.
    """
    if client is not None:
        return partial(
            Workers.checked(client, work, device, memory_bytes(memory)).results, cells=cells
        )
    resources = batch_resources(device, memory)

    def here(items: Iterable[Any], count: int) -> Generator[Any, None, None]:
        yield from work(items, resources)

    return here


def _fit_entries(
    settings: Settings, entries: Iterable[Entry], resources: Resources
) -> Iterator[tuple[int, Fit]]:
    return fit_each(entries, settings, resources)


def _entries(datasets: Any, prior: Any, settings: Settings) -> list[Entry]:
    """Check every data set, and sort them by the program that they need."""
    if isinstance(datasets, Rankings | str | dict) or not isinstance(datasets, Iterable):
        raise InputError("datasets must be a list of Rankings. For a single one, use epljax.fit.")
    datasets = list(datasets)
    priors = prior if isinstance(prior, Sequence) else [prior] * len(datasets)
    if len(priors) != len(datasets):
        raise InputError(
            f"prior has {len(priors)} entries for {len(datasets)} data sets. "
            "Give one Prior for all, or one for each."
        )
    keyed = []
    for index, (data, own) in enumerate(zip(datasets, priors, strict=True)):
        try:
            problem = checked_problem(data, own, settings)
        except InputError as error:
            raise InputError(f"datasets[{index}]: {error}") from None
        shape = problem.data.item.shape, problem.dtype.itemsize
        keyed.append(((shape, problem.prior.space, problem.prior.informative), index))
    return [Entry(index, datasets[index], priors[index]) for _, index in sorted(keyed)]


def fit_many(
    datasets: Iterable[Rankings],
    prior: Prior | Sequence[Prior | None] | None = None,
    model: str = "extended",
    sampler: Sampler | None = None,
    *,
    min_ess: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Any = None,
    memory: int | str = DEFAULT_MEMORY,
    client: Any = None,
    progress: bool | None = None,
) -> list[Fit]:
    """Fit many data sets in batches, and return their fits in the same order.

    The sets may differ in n, K and prior. Each is tuned and diagnosed by itself, and its random
    stream depends only on the seed and its index. On Ctrl-C, the `KeyboardInterrupt` carries
    `fits`, with None for each unfinished one. The other arguments are those of `fit`.

    Args:
        prior: One prior for all, or one for each data set.
        min_ess: 400 by default.
        memory: The budget for the batches being sampled, in bytes or as text such as "4GB". The
            fits that are returned come on top of it.
        client: A `distributed.Client`, to fit on its workers. `device` and `memory` then apply
            to each worker thread.
    """
    settings = checked_settings(
        model, sampler, min_ess, draws, chains, max_iterations, seed, default_ess=400
    )
    entries = _entries(datasets, prior, settings)
    work = partial(_fit_entries, settings)
    run = runner(work, lambda entry: entry.data.orderings.size, client, device, memory)
    fits: list[Any] = [None] * len(entries)
    with (
        progress_bar(progress, total=len(entries), unit="fit") as bar,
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
