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
    ties: str | None = None,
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

    Each set is tuned and judged by itself, with a random stream of its own. On Ctrl-C, the
    `KeyboardInterrupt` carries the `fits` so far, with None for each unfinished one. The arguments
    that are not listed here are those of `fit`.

    Args:
        datasets: One integer array by (set, row, position), in which each row lists items from
            best to worst, numbered from 0. Or a list of `Rankings`, which is slower, but whose
            members may differ in size and in kind.
        prior: One prior for all the sets. Its `a` and `q` may be tables with a row for each set,
            as in `Prior(a=shapes[:, None])`. A list of `Rankings` also takes a list of priors.
        weights: For an array, how much each row counts, by (set, row). A row of weight 0 is
            padding, and may hold anything, so sets of unequal size can share an array.
        n_items: For an array whose rows list only the best few items, the number of all of them.
        summarise: A JAX function from one fit's `mcmc.Draws` to arrays, or to a dictionary of them.
            It runs on the device and only its results are kept, so the number of sets has no limit.
        groups: Fit a mixture of this many groups to each set, as `fit_mixture` does.
        min_ess: Sample each set until its effective sample size reaches this. The default is 400.
        memory: The budget for the fits that are running, in bytes or as text such as "4GB". What
            is returned comes on top of it.
        client: A `distributed.Client`, to fit on its workers. `device`, `threads` and `memory`
            then apply to each worker thread.
        checkpoint: A folder that holds the finished sets. If it exists, only the others are fitted.

    Returns:
        With `summarise`, its results as NumPy arrays with a first axis of sets. Otherwise `Fits`
        for an array, and a list of fits for a list.
    """
    settings = checked_settings(
        model,
        sampler,
        min_ess,
        draws,
        chains,
        max_iterations,
        seed,
        ties,
        default_ess=DEFAULT_ESS_IN_A_BATCH,
    )
    if groups is not None and summarise is not None:
        raise InputError(
            "A mixture's groups have no fixed labels, so leave out ", Argument("summarise"), "."
        )
    if summarise is not None and not callable(summarise):
        raise InputError(Argument("summarise"), " must be a function of one fit's draws.")
    settings, place = replace(settings, groups=groups), Place(device, threads)
    batch = batch_of(datasets, weights, n_items, prior, settings, is_kept=summarise is None)
    if not batch.count:
        return []
    finish: Callable = finished
    if summarise is None:
        results: Fits | Summaries = Fits(batch, place if client is None else Place())
    else:
        finish, results = Summarise.of(summarise, batch), Summaries(batch.count)
        batch.finish_with(finish)

    run, saved = runner(batch.work, batch.cells, client, place, memory), None
    if checkpoint is not None:
        with batch.example(finish) as example:
            identity = batch.identity(getattr(finish, "fingerprint", ""))
            saved = BatchCheckpoint(checkpoint, identity, example)
    with nullcontext() if saved is None else saved.claimed():
        try:
            _fit_the_rest(batch, run, client is not None, results, saved, progress)
        except KeyboardInterrupt as interrupt:
            if isinstance(results, Fits):
                vars(interrupt)["fits"] = results._returned()
            raise
    if (failed := np.flatnonzero(~results.converged)).size:
        why = (
            "Each one's diagnostics.reasons says why."
            if summarise is None
            else "Keep draws.converged among the summaries to tell which."
        )
        warnings.warn(
            f"{len(failed):,} of {batch.count:,} fits have not converged, the first being "
            f"datasets[{failed[0]}]. {why}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return results._returned()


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
        results._add(fitted)
        is_left[fitted.labels] = False
    if not (left := int(is_left.sum())):
        return
    items = batch.items(np.flatnonzero(is_left), is_remote)
    with (
        Progress(show, "Fitting", "fit") as progress,
        closing(run(*items, batch.count)) as finishing,
    ):
        last = time.monotonic()
        for fitted in finishing:
            results._add(fitted)
            if saved is not None:
                saved.add(fitted)
            now, left = time.monotonic(), left - len(fitted.labels)
            progress.advance(len(fitted.labels), now - last, left)
            last = now
