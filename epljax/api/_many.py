"""Fit many data sets at once."""

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epljax.api._batches import Batch, batch_of
from epljax.api._collected import Fits, Summaries, Summarise
from epljax.common._errors import Argument, ConvergenceWarning, InputError
from epljax.common._files import PathLike
from epljax.common._progress import Progress
from epljax.data._rankings import Rankings
from epljax.fitting._outcome import finished
from epljax.fitting._samplers import Sampler
from epljax.fitting._settings import DEFAULT_ESS_IN_A_BATCH, checked_settings
from epljax.parameters._prior import Prior
from epljax.runtime._batches import DEFAULT_MEMORY, runner
from epljax.runtime._devices import Device, Place
from epljax.storage._batch_checkpoint import BatchCheckpoint

if TYPE_CHECKING:
    from distributed import Client

    from epljax.summaries._draws import Draws


def fit_many(
    datasets: Iterable[Rankings] | ArrayLike,
    prior: Prior | Sequence[Prior | None] | None = None,
    model: str = "extended",
    sampler: Sampler | None = None,
    *,
    weights: ArrayLike | None = None,
    n_items: int | None = None,
    summarise: "Callable[[Draws], Any] | None" = None,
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
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Any:
    """Fit many data sets, and return their fits or their summaries in the same order.

    Each set is tuned and diagnosed by itself, with a random stream of its own. On Ctrl-C, the
    `KeyboardInterrupt` carries any `fits`, with None for each unfinished one. The arguments that
    are not listed here are those of `fit`.

    Args:
        datasets: A list of `Rankings`, which may differ in size and in kind. Or one integer array
            by (set, row, position), of zero-based items from best to worst, which is far quicker.
        prior: One prior for all, or a list with one for each of the `Rankings`. Its `a` and `q`
            may instead be tables, with a row for each set.
        weights: For an array, how much each row counts, by (set, row). A row of weight 0 is
            padding, and may hold anything.
        n_items: For an array whose rows list only the best few items, the number of all of them.
        summarise: A JAX function from one fit's `mcmc.Draws` to arrays. It runs on the device, and
            only its results are kept.
        groups: Fit a mixture of so many groups to each set, as `fit_mixture` does.
        min_ess: Sample each set until its effective sample size reaches this; 400 by default.
        memory: The budget for the fits that are running, in bytes or as text such as "4GB". What
            is returned comes on top of it.
        client: A `distributed.Client`, to fit on its workers. `device`, `threads` and `memory`
            then apply to each worker thread.
        checkpoint: A folder that holds the finished sets. If it exists, only the others are fitted.

    Returns:
        With `summarise`, its results as NumPy arrays with a first axis of sets. Otherwise a
        sequence of fits. Those of an array are made when they are asked for.
    """
    settings = checked_settings(
        model,
        sampler,
        min_ess,
        draws,
        chains,
        max_iterations,
        seed,
        default_ess=DEFAULT_ESS_IN_A_BATCH,
    )
    for name, given in ("sampler", sampler), ("summarise", summarise):
        if groups is not None and given is not None:
            text = "A mixture has a sampler and summaries of its own, so leave out "
            raise InputError(text, Argument(name), ".")
    if summarise is not None and not callable(summarise):
        raise InputError(Argument("summarise"), " must be a function of one fit's draws.")
    finish = finished if summarise is None else Summarise(summarise)
    batch = batch_of(datasets, weights, n_items, prior, replace(settings, groups=groups), finish)
    place = Place(device, threads)
    results = (
        Fits(batch, place if client is None else Place())
        if summarise is None
        else Summaries(batch.count)
    )

    run = runner(batch.work, batch.cells, client, place, memory)
    saved = None if checkpoint is None else BatchCheckpoint(checkpoint, *batch.identity(finish))
    with nullcontext() if saved is None else saved.claimed():
        try:
            _fit_the_rest(batch, run, client is not None, results, saved, progress)
        except KeyboardInterrupt as interrupt:
            if isinstance(results, Fits):
                vars(interrupt)["fits"] = results.returned()
            raise
    if (failed := np.flatnonzero(~results.converged)).size:
        why = (
            "Each one's diagnostics.reasons says why."
            if summarise is None
            else ("Keep draws.converged among the summaries to tell which.")
        )
        warnings.warn(
            f"{len(failed):,} of {batch.count:,} fits have not converged, the first being "
            f"datasets[{failed[0]}]. {why}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return results.returned()


def _fit_the_rest(
    batch: Batch,
    run: Callable,
    is_remote: bool,
    results: Fits | Summaries,
    saved: BatchCheckpoint | None,
    show: bool | None,
) -> None:
    is_left = np.ones(batch.count, bool)
    for fitted in [] if saved is None else saved.read():
        results.add(fitted)
        is_left[fitted.labels] = False
    if not (left := int(is_left.sum())):
        return
    items = batch.items(np.flatnonzero(is_left), is_remote)
    with (
        Progress(show, "Fitting", "fit") as progress,
        closing(run(*items, batch.count)) as finishing,
    ):
        last = None  # The first result waited for the compiler, so it says nothing of the pace.
        for fitted in finishing:
            results.add(fitted)
            if saved is not None:
                saved.add(fitted)
            now, left = time.monotonic(), left - len(fitted.labels)
            progress.advance(len(fitted.labels), now - (last or now), left)
            last = now
