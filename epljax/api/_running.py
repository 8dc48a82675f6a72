"""Run one fit for a user: with its progress, a checkpoint, Ctrl-C and a verdict."""

import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext
from contextvars import copy_context
from dataclasses import replace

import numpy as np

from epljax.api._pace import Pace
from epljax.common._errors import ConvergenceWarning, DataWarning, Message
from epljax.common._files import PathLike
from epljax.engine._state import Run
from epljax.fitting._alone import over_cores
from epljax.fitting._diagnostics import faults, more_draws_help
from epljax.fitting._one import fit_one, lone_worker
from epljax.fitting._plan import Plan
from epljax.fitting._record import Record
from epljax.runtime._devices import Place
from epljax.runtime._workers import Worker
from epljax.storage._checkpoint import Checkpoint


class _Interrupted(Exception):
    """Carries the draws so far out of a run."""

    record: Record


def _interruptible(
    fit: Callable[[Worker, Callable], Record], worker: Worker, observe: Callable
) -> Record:
    """Fit on another thread, so that Ctrl-C reaches this one at once, and never splits a step.

    It gives the draws so far, and is raised if there are none.
    """
    is_wanted, has_draws = threading.Event(), threading.Event()

    def after_step(run: Run, record: Callable[[], Record] | None) -> None:
        (has_draws.clear if record is None else has_draws.set)()
        observe(run, record)
        if is_wanted.is_set() and record is not None:
            interrupted = _Interrupted()
            interrupted.record = record()
            raise interrupted

    pool = ThreadPoolExecutor(1, "epljax")
    try:
        future = pool.submit(copy_context().run, fit, worker, after_step)
        while not future.done():
            try:
                wait([future], 0.25)
            except KeyboardInterrupt:
                if is_wanted.is_set():
                    raise
                is_wanted.set()
            if is_wanted.is_set() and not has_draws.is_set() and not future.done():
                raise KeyboardInterrupt
        return future.result()
    except _Interrupted as interrupted:
        return interrupted.record
    finally:
        worker.stop.set()
        pool.shutdown(wait=False)


def carried_out(
    plan: Plan,
    place: Place,
    progress: bool | None,
    cautions: Sequence[Message] = (),
    path: PathLike | None = None,
    previous: Record | None = None,
) -> Record:
    """Run a plan, from its start or on from a `previous` record, with any checkpoint at `path`.

    It first warns of the `cautions`. Warnings point at the caller's caller.
    """
    for caution in cautions:
        warnings.warn(DataWarning(*caution), stacklevel=3)
    extends, worker = previous is not None, lone_worker(plan.problem, place)
    checkpoint = None if path is None else Checkpoint(path, plan)

    def observe(run: Run, record: Callable[[], Record] | None) -> None:
        pace.update(run)
        if checkpoint is not None and record is not None:
            checkpoint.update(record)

    def fit(worker: Worker, observe: Callable) -> Record:
        with place.entered(), over_cores(plan.problem.dtype == np.float64) as each:
            return fit_one(plan, worker, previous, extends=extends, each=each, observe=observe)

    with nullcontext() if checkpoint is None else checkpoint.claimed(), Pace(progress) as pace:
        if checkpoint is not None:
            previous = checkpoint.resume()
        try:
            record = _interruptible(fit, worker, observe)
        except KeyboardInterrupt:
            if previous is None:
                raise
            record = replace(previous, settings=plan.settings, stopped=True)
        if checkpoint is not None:
            checkpoint.write(record)
    if not record.converged:
        reasons = [part for fault in faults(record) for part in (" ", *fault)]
        advice = " Do not rely on its results yet"
        advice += "; Fit.extend() goes on." if more_draws_help(record) else "."
        warnings.warn(ConvergenceWarning("The fit has not converged.", *reasons, advice), None, 3)
    return record
