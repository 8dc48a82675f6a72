"""From what a user asks for to a plan for its fit, and from that plan's outcome to a record."""

from dataclasses import dataclass, replace

import numpy as np

from epljax._checks import whole_number
from epljax._errors import Message
from epljax.data._rankings import Rankings
from epljax.fitting._outcome import Outcome
from epljax.fitting._problem import Problem, prepare, require_rankings
from epljax.fitting._record import Effort, Record, Resume
from epljax.fitting._samplers import PaperSampler
from epljax.fitting._settings import Settings, check_size, iteration_limit, stopping_rule
from epljax.inference._data_limits import check_paper_sampler, linking_cautions, settle
from epljax.maths._trees import joined
from epljax.parameters._prior import Prior


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A fit that has passed every check, and has yet to run."""

    data: Rankings
    prior: Prior
    settings: Settings
    problem: Problem
    custom: dict | None = None  # as for a `Record`


@dataclass(frozen=True)
class Kernel:
    """What a record says of the kernel that made its draws."""

    name: str
    moves: tuple[str, ...]
    draws: int


def recorded(
    plan: Plan,
    kernel: Kernel,
    outcome: Outcome,
    earlier: Record | None = None,
    stopped: bool = False,
) -> Record:
    """The record of a run of this plan. Its draws follow those of any `earlier` one."""
    (moves, swaps), draws = outcome.counts, outcome.draws
    iterations, divergences = int(outcome.iterations), int(moves.divergent[:, 0].sum())
    thin = max(1, round(iterations / draws.log_likelihood.shape[1]))
    if draws.diverged is not None:  # A running count becomes a mark on the next draw kept.
        draws = draws._replace(diverged=np.diff(draws.diverged, axis=1, prepend=0) > 0)
    if earlier is not None:
        if earlier.draws.diverged is None:
            draws = draws._replace(diverged=None)
        draws = joined(earlier.draws, draws, axis=1)
        iterations += earlier.effort.iterations
        divergences += earlier.effort.divergences
    effort = Effort(
        iterations=iterations,
        thin=thin,
        beta=np.asarray(outcome.beta, float),
        moves=kernel.moves,
        moves_accepted=moves.accepted.sum(axis=0, dtype=float),
        moves_proposed=moves.proposed.sum(axis=0, dtype=float),
        swaps_accepted=swaps.accepted.sum(axis=0, dtype=float),
        swaps_proposed=swaps.proposed.sum(axis=0, dtype=float),
        round_trips=swaps.round_trips[:, 0].astype(int),
        divergences=divergences,
        starts=int(outcome.starts),
        hits=int(outcome.hits),
    )
    return Record(
        data=plan.data,
        prior=plan.prior,
        settings=plan.settings,
        draws=draws,
        effort=effort,
        verdict=outcome.verdict,
        stopped=stopped,
        resume=Resume(kernel.name, kernel.draws, outcome.state),
        custom=plan.custom,
    )


def planned(data: Rankings, prior: Prior | None, settings: Settings) -> Plan:
    """The plan for the plain model, with the sampler that the settings name."""
    problem = prepare(data, prior, settings.model)
    check_size(settings, problem.size)
    if isinstance(settings.sampler, PaperSampler):
        check_paper_sampler(data)
        settings.sampler._check(problem.prior)
        problem = replace(problem, needs_rows=True)
    return Plan(data=data, prior=prior or Prior(), settings=settings, problem=problem)


def asked(data: Rankings, prior: Prior | None, settings: Settings) -> tuple[Plan, list[Message]]:
    """The plan for a user's own data, and what they should know before it runs."""
    fitted, model, reasons = settle(require_rankings(data), prior, settings.model)
    plan = planned(data, fitted, replace(settings, model=model))
    return plan, reasons + linking_cautions(data)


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
