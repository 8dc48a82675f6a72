"""The plan for a fit, and the record of its outcome."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from epljax.common._checks import whole_number
from epljax.data._rankings import Rankings
from epljax.fitting._outcome import Outcome
from epljax.fitting._problem import Problem
from epljax.fitting._record import Effort, Record, Resume
from epljax.fitting._settings import Settings, check_size, iteration_limit, stopping_rule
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
    (moves, swaps), draws = jax.tree.map(np.asarray, outcome.counts), outcome.draws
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
