"""From what a user asks for to a job that fits it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epljax._checks import whole_number
from epljax._errors import Message
from epljax.data._rankings import Rankings
from epljax.inference._data_limits import check_paper_sampler, linking_cautions, settle
from epljax.inference._diagnostics import faults
from epljax.inference._ensemble import WarmUpResult
from epljax.inference._filler import pad_items
from epljax.inference._prior import Prior
from epljax.inference._problem import Problem, prepare, require_rankings
from epljax.inference._record import Record
from epljax.inference._run import Run, resume_run, sample, start_run
from epljax.inference._samplers import PaperSampler
from epljax.inference._settings import (
    Settings,
    check_size,
    iteration_limit,
    stopping_rule,
)
from epljax.inference.models._model import Model
from epljax.inference.warmup import _paper, _trial
from epljax.inference.warmup._layout import Layout, lay_out
from epljax.runtime._devices import warn_if_double
from epljax.runtime._driver import Resources
from epljax.runtime._task import Job


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A fit that has passed every check, and has yet to run."""

    data: Rankings
    prior: Prior
    settings: Settings
    problem: Problem
    warm_up: Callable[[Model, Settings, np.ndarray, Layout], Job[WarmUpResult]] = _trial.warm_up
    custom: dict | None = None  # as for a `Record`

    def recorded(self, run: Run, stopped: bool = False) -> Record:
        """The record of a run of this plan."""
        subject = {"data": self.data, "prior": self.prior, "custom": self.custom}
        return run.record(self.settings, stopped=stopped, **subject)

    def job(
        self,
        resources: Resources,
        previous: Record | None = None,
        observe: Callable[[Run], None] = lambda run: None,
    ) -> Job[Record]:
        """Warm up and sample, or go on from a `previous` record. `observe` sees each leg."""
        has_ended = previous is not None and not previous.stopped
        if previous is not None:
            previous = replace(previous, settings=self.settings, stopped=False)
            made, wanted = previous.draws.log_likelihood.shape[1], self.settings.draws
            done = not faults(previous) if wanted is None else made >= wanted
            if previous.resume is None and done:
                return previous
        warn_if_double(resources.devices, self.problem.precision.dtype)
        # In a batch it is a copy, so that the likelihood's arrays go when the job ends.
        problem = replace(self.problem) if resources.for_batch else self.problem
        settings = self.settings
        model, on_cpu = problem.model, resources.on_cpu

        def warm_up(
            settings: Settings, iterations_before: int, trapped: tuple | None
        ) -> Job[WarmUpResult]:
            is_paper = isinstance(settings.sampler, PaperSampler)
            key = problem.make_key(settings.seed, settings.dataset, iterations_before, is_paper)
            layout = lay_out(model, settings, on_cpu=on_cpu, in_batch=resources.for_batch)
            if trapped is not None:
                return _trial.warm_up(model, settings, key, layout, trapped)
            return self.warm_up(model, settings, key, layout)

        if previous is None:
            run = yield from start_run(settings, warm_up)
        else:
            run = yield from resume_run(model, settings, previous, warm_up, on_cpu=on_cpu)
        # A run that ended and is not being extended must not be judged anew, and so lose its draws.
        if not (has_ended and run.may_discard):
            run = yield from sample(run, settings, warm_up, observe, resources.stride)
        return self.recorded(run)


def planned(data: Rankings, prior: Prior | None, settings: Settings) -> Plan:
    """The plan for the plain model, with the sampler that the settings name."""
    problem = prepare(data, prior, settings.model)
    check_size(settings, problem.size)
    plan = Plan(data=data, prior=prior or Prior(), settings=settings, problem=problem)
    if not isinstance(settings.sampler, PaperSampler):
        return replace(plan, problem=pad_items(problem))
    check_paper_sampler(data)
    _paper.check(settings.sampler, problem.prior)
    return replace(plan, problem=replace(problem, needs_rows=True), warm_up=_paper.burn_in)


def asked(data: Rankings, prior: Prior | None, settings: Settings) -> tuple[Plan, list[Message]]:
    """The plan for a user's own data, and what they should know before it runs."""
    fitted, model, reasons = settle(require_rankings(data), prior, settings.model)
    plan = planned(data, fitted, replace(settings, model=model))
    return plan, reasons + linking_cautions(data)


def extended(record: Record) -> Record:
    """The record as the start of a longer run, which keeps all its draws and checks them first."""
    if record.resume is None:
        return record
    resume = record.resume._replace(next_check=0, kept_from=record.effort.iterations)
    return replace(record, resume=resume)


def longer(
    record: Record, draws: int | None, min_ess: int | None, max_iterations: int | None
) -> Settings:
    """The settings of a run that goes on from the record."""
    settings, (chains, made) = record.settings, record.draws.log_likelihood.shape
    if draws is not None:
        draws = made + whole_number(draws, "draws", least=1)
    min_ess, draws = stopping_rule(settings.min_ess if min_ess is None else min_ess, draws, 0)
    if (more := iteration_limit(max_iterations, draws, record.effort.thin)) is not None:
        more += record.effort.iterations
    settings = replace(settings, min_ess=min_ess, draws=draws, max_iterations=more)
    n_reals = record.draws.position.reals.shape[-1]
    check_size(replace(settings, chains=chains, groups=None), n_reals)
    return settings
