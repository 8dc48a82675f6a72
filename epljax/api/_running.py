"""Run one fit for a user: with a progress bar, a checkpoint, Ctrl-C and a verdict."""

import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

from epljax._errors import ConvergenceWarning, DataWarning, Message
from epljax._files import PathLike
from epljax._progress import progress_bar
from epljax.inference._diagnostics import faults, has_diverged
from epljax.inference._forecast import forecast_delay
from epljax.inference._plan import Plan
from epljax.inference._record import Record
from epljax.inference._run import Run
from epljax.runtime._devices import Place, find_devices
from epljax.runtime._driver import Resources, drive_one
from epljax.storage._checkpoint import Checkpoint


def carried_out(
    plan: Plan,
    place: Place,
    progress: bool | None,
    cautions: Sequence[Message] = (),
    path: PathLike | None = None,
    previous: Record | None = None,
) -> Record:
    """Run a plan, from its start or from a `previous` record, with any checkpoint at `path`.

    A new fit first warns of the `cautions`, and of its time if that is long. Warnings point at the
    caller's caller.
    """
    if previous is None:
        with place.entered():
            for caution in (*cautions, *forecast_delay(plan.problem.model, plan.settings)):
                warnings.warn(DataWarning(*caution), stacklevel=3)
    resources, latest = Resources(find_devices(place.device)), None
    checkpoint = None if path is None else Checkpoint(path, plan)

    def observe(run: Run) -> None:
        nonlocal latest
        latest = run
        if checkpoint is not None:
            checkpoint.update(run)
        if not bar.disable:
            if bar.total is None:
                bar.set_description_str("Sampling", refresh=False)
                bar.bar_format = None
                bar.reset()
            bar.total = max((plan.settings.draws or run.next_check) * run.thin, run.iterations)
            bar.update(run.iterations - bar.n)

    with (
        place.entered(),
        nullcontext() if checkpoint is None else checkpoint.claimed(),
        progress_bar(progress, desc="Compiling and warming up", bar_format="{desc}") as bar,
    ):
        if checkpoint is not None:
            previous = checkpoint.resume()
        try:
            record = drive_one(plan.job(resources, previous, observe), resources)
        except KeyboardInterrupt:
            if latest is not None:
                record = plan.recorded(latest, stopped=True)
            elif previous is not None:
                record = replace(previous, settings=plan.settings, stopped=True)
            else:
                raise
        if checkpoint is not None:
            checkpoint.write(record)
    if reasons := [part for fault in faults(record) for part in (" ", *fault)]:
        advice = " Do not rely on its results yet"
        advice += "." if has_diverged(record) else "; Fit.extend() draws more."
        warnings.warn(ConvergenceWarning("The fit has not converged.", *reasons, advice), None, 3)
    return record
