"""Fit one data set."""

import warnings
from dataclasses import replace
from typing import Any

from epljax._checks import whole_number
from epljax._errors import ConvergenceWarning
from epljax._files import PathLike
from epljax._progress import progress_bar
from epljax.api._result import Fit
from epljax.inference._prior import Prior
from epljax.inference._problem import Problem, prepare
from epljax.inference._run import Run, sample
from epljax.inference._samplers import PaperSampler, Sampler
from epljax.inference._settings import (
    Settings,
    check_size,
    checked_settings,
    iteration_limit,
    stopping_rule,
)
from epljax.inference.warmup import _paper as _paper_start
from epljax.readers._rankings import Rankings
from epljax.runtime._driver import Resources, drive_one
from epljax.runtime._program import find_devices
from epljax.storage._checkpoint import Checkpoint


def checked_problem(data: Rankings, prior: Prior | None, settings: Settings) -> Problem:
    problem = prepare(data, prior, settings.model)
    check_size(settings, problem.size)
    if isinstance(settings.sampler, PaperSampler):
        _paper_start.check(settings.sampler, problem)
    return problem


def fit(
    data: Rankings,
    prior: Prior | None = None,
    model: str = "extended",
    sampler: Sampler | None = None,
    *,
    min_ess: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Fit:
    """Sample the posterior of the Extended Plackett-Luce model.

    Ctrl-C returns the draws made so far. A fit that has not converged comes with a warning.

    Args:
        data: The rankings.
        prior: By default, flat in the worths and the choice order.
        model: "extended", "standard" or "reverse".
        sampler: By default `TunedSampler()`, which needs no tuning.
        min_ess: Sample until the effective sample size reaches this; 10,000 by default.
        draws: Instead, make this many draws in each chain.
        chains: The number of independent chains; by default 4 or more, as suits the run.
        max_iterations: The cap on each chain's iterations after warm-up. The default allows a
            fixed amount of work for each effective draw asked for.
        seed: The same seed gives the same draws on one machine and release, on any cores.
        device: "cpu", "gpu", "gpu:1", or JAX devices. By default, all of JAX's default kind.
        checkpoint: A file that holds the run as it goes. If it exists, the run resumes from it.
        progress: Whether to show a progress bar; by default, only on a terminal.
    """
    settings = checked_settings(
        model, sampler, min_ess, draws, chains, max_iterations, seed, default_ess=10_000
    )
    problem = checked_problem(data, prior, settings)
    resources = Resources(find_devices(device))
    prior = prior or Prior()
    saved = None if checkpoint is None else Checkpoint(checkpoint, data, prior, settings)
    run = None if saved is None else saved.resume()
    return _complete(data, prior, settings, problem, run, resources, saved, progress)


def extend(
    start: Fit, draws: Any, min_ess: Any, max_iterations: Any, device: Any, progress: bool | None
) -> Fit:
    run, settings = start._run, start._settings
    if draws is not None:
        draws = start._shown.draws + whole_number(draws, "draws", least=1)
    min_ess, draws = stopping_rule(settings.min_ess if min_ess is None else min_ess, draws, 0)
    if (more := iteration_limit(max_iterations, draws, run.thin)) is not None:
        more += run.iterations
    settings = replace(settings, min_ess=min_ess, draws=draws, max_iterations=more)
    check_size(replace(settings, chains=run.chains), len(start.items))
    run = replace(run, next_check=run.draws, kept_from=run.iterations)
    resources = Resources(find_devices(device))
    problem = run.ensemble.problem
    return _complete(
        start.data, start.prior, settings, problem, run, resources, None, progress, extending=True
    )


def _complete(
    data: Rankings,
    prior: Prior,
    settings: Settings,
    problem: Problem,
    latest: Run | None,
    resources: Resources,
    checkpoint: Checkpoint | None,
    progress: bool | None,
    *,
    extending: bool = False,
) -> Fit:
    bar = progress_bar(progress, desc="Compiling and warming up", bar_format="{desc}")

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
            bar.total = max((settings.draws or run.next_check) * run.thin, run.iterations)
            bar.update(run.iterations - bar.n)

    with bar:
        try:
            run = drive_one(sample(problem, settings, latest, observe), resources)
            result = Fit(data, prior, settings, run)
        except KeyboardInterrupt:
            if latest is None:
                raise
            result = Fit(data, prior, settings, latest, stopped=True)
    if checkpoint is not None:
        checkpoint.write(result)
    if not result.converged:
        advice = "Do not rely on its results yet; Fit.extend() draws more."
        message = " ".join(["The fit has not converged.", *result.diagnostics.reasons, advice])
        warnings.warn(message, ConvergenceWarning, stacklevel=4 if extending else 3)
    return result
