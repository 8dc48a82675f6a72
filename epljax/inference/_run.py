"""Sample in legs until the draws are good enough, or the cap is reached.

Every decision is a function of the `Run`, never of the clock. So a run that is saved between two
legs and resumed gives the draws of one that was never stopped.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np

from epljax.analysis._diagnostics import Mixing, draw_mixing
from epljax.data._rankings import Rankings
from epljax.inference._ensemble import Ensemble, Stream, Warm, advance
from epljax.inference._prior import Prior
from epljax.inference._problem import ROUND, Problem
from epljax.inference._record import MOST_RHAT, Effort, Record, Resume
from epljax.inference._samplers import TunedSampler
from epljax.inference._settings import ESS_PER_CHAIN, Settings
from epljax.inference.warmup._tuned import slowest_untempered
from epljax.inference.warmup._tuned import warm_up as tuned_warm_up
from epljax.runtime._task import Job, Tree, cast, joined, select
from epljax.sampling._engine import Counts, Trace

WarmUp = Callable[[Problem, Settings, Stream], Job[Warm]]

# A leg is about a quarter of a second's work, in cell updates. Progress is reported between legs.
_CELLS_IN_A_LEG = 2**25
# The default cap, in cell updates for each effective draw, of at least so many.
_CELLS_PER_EFFECTIVE_DRAW, _LEAST_BUDGETED_ESS = 2e6, 2_000
# However large the data, a sampler that mixes well gets this many iterations for each.
_ITERATIONS_PER_EFFECTIVE_DRAW = 50
# Each check is planned a little beyond the estimate, since a near miss costs another one.
_FIRST_MARGIN, _MARGIN, _CLOSE_MARGIN = 1.15, 1.1, 1.08
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 4
# The estimate is rough, so a way of more cell updates than this is checked after this share of it.
_LONG_WAY, _SHARE_OF_A_LONG_WAY = 2**26, 2 / 3
# Thinning leaves each chain at least twice this many draws.
_LEAST_THINNED = 64
_ROUND_TRIPS_PER_CHAIN = 2


def _during(trace: Tree, draws: slice) -> Tree:
    return jax.tree.map(lambda values: values[:, draws], trace)


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    ensemble: Ensemble
    chains: int  # how many of the ensemble's are kept
    thin: int
    next_check: int = 0  # in draws of each chain
    iterations: int = 0  # since warm-up
    legs: tuple[Trace, ...] = ()
    counts: Counts | None = None
    kept_from: int = 0  # the iteration at which the run was last extended

    @property
    def may_discard(self) -> bool:
        """Draws that a user has already seen are never thinned or thrown away."""
        return not self.kept_from

    @property
    def draws(self) -> int:
        return sum(leg.log_likelihood.shape[1] for leg in self.legs)

    @cached_property
    def trace(self) -> Trace:
        return joined(*self.legs, axis=1)

    @cached_property
    def mixing(self) -> Mixing:
        return draw_mixing(self.trace.log_likelihood, self.trace.parameters)

    @property
    def round_trips(self) -> np.ndarray:
        assert self.counts is not None
        trips = self.ensemble.by_rung(self.counts.swaps.round_trips)
        return trips[: self.chains, 0].astype(int)

    @property
    def ladder_is_blocked(self) -> bool:
        """Too few replicas have crossed the ladder for it to have carried the modes down."""
        needed = self.ensemble.rungs > 1 and self.ensemble.problem.prior.space != "fixed"
        return needed and bool(self.round_trips.sum() < _ROUND_TRIPS_PER_CHAIN * self.chains)

    def converged(self, min_ess: int) -> bool:
        mixed = self.mixing.least_ess >= min_ess and self.mixing.largest_rhat <= MOST_RHAT
        return mixed and not self.ladder_is_blocked

    def recorded(
        self, data: Rankings, prior: Prior, settings: Settings, stopped: bool = False
    ) -> Record:
        assert self.counts is not None
        ensemble, shown = self.ensemble, min(self.draws, settings.draws or self.draws)
        moves, swaps = jax.tree.map(lambda x: ensemble.by_rung(x).sum(axis=0), self.counts)
        own, shared = cast((ensemble.rung_tuning, ensemble.shared_tuning), ensemble.problem.dtype)
        effort = Effort(
            iterations=self.iterations,
            thin=self.thin,
            beta=ensemble.beta,
            moves=ensemble.moves,
            moves_accepted=moves.accepted,
            moves_proposed=moves.proposed,
            swaps_accepted=swaps.accepted,
            swaps_proposed=swaps.proposed,
            round_trips=self.round_trips,
            ladder_is_blocked=self.ladder_is_blocked,
        )
        resume = Resume(
            iteration=ensemble.iteration,
            stream=ensemble.stream,
            width=ensemble.width,
            rung_tuning=own,
            shared_tuning=shared,
            state=ensemble.state,
            counts=self.counts,
            spare=_during(self.trace, slice(shown, None)),
            next_check=self.next_check,
            kept_from=self.kept_from,
        )
        draws = _during(self.trace, slice(shown))
        record = Record(
            data=data,
            prior=prior,
            settings=settings,
            draws=draws,
            effort=effort,
            stopped=stopped,
            resume=resume,
        )
        if shown == self.draws and "mixing" in vars(self):
            vars(record)["mixing"] = self.mixing
        return record


def _iteration_cap(run: Run, settings: Settings) -> int:
    """The most iterations after warm-up: the user's, or a fixed amount of work."""
    if settings.max_iterations is not None:
        return settings.max_iterations
    work = _CELLS_PER_EFFECTIVE_DRAW * max(settings.min_ess, _LEAST_BUDGETED_ESS)
    affordable = work / run.ensemble.cells
    needed = _ITERATIONS_PER_EFFECTIVE_DRAW * ess_goal(settings, run.chains) / run.chains
    return run.kept_from + int(max(affordable, needed))


def ess_goal(settings: Settings, chains: int) -> float:
    return max(settings.min_ess, ESS_PER_CHAIN * chains)


def _thinning(time: float) -> int:
    """The power of two that keeps two to four draws in each autocorrelation time."""
    return 1 << max(0, int(math.log2(max(time, 1) / 2)))


def _aimed_at(run: Run, draws: float) -> Run:
    """Set the next check, given the draws that each chain seems to need."""
    way = draws - run.draws
    if way * run.thin * run.ensemble.cells > _LONG_WAY:
        way *= _SHARE_OF_A_LONG_WAY
    return replace(run, next_check=run.draws + math.ceil(way))


def started(problem: Problem, settings: Settings, warm_up: WarmUp) -> Job[Run]:
    stream = Stream(settings.seed, settings.dataset)
    ensemble, time, first_leg = yield from warm_up(problem, settings, stream)
    thin = 1 if settings.draws else _thinning(min(time, (settings.max_iterations or math.inf) / 2))
    thin = getattr(settings.sampler, "thin", thin) or 1
    run = Run(ensemble=ensemble, chains=settings.chains or ensemble.chains, thin=thin)
    if first_leg and thin == 1 and settings.draws is settings.max_iterations is None:
        trace, counts = select(first_leg[0], slice(run.chains)), first_leg[1]
        run = replace(run, legs=(trace,), counts=counts, iterations=trace.log_likelihood.shape[1])
    needed = _FIRST_MARGIN * ess_goal(settings, run.chains) * max(1, time / thin) / run.chains
    return _aimed_at(run, needed)


def resumed(problem: Problem, settings: Settings, record: Record, warm_up: WarmUp) -> Job[Run]:
    """The recorded run, from its own sampler's state if this release can use that."""
    effort, resume, (chains, draws) = (
        record.effort,
        record.resume,
        record.draws.log_likelihood.shape,
    )
    known: dict = {"chains": chains, "thin": effort.thin, "iterations": effort.iterations}
    if resume is not None:
        ensemble = Ensemble(
            problem=problem,
            stream=resume.stream,
            iteration=resume.iteration,
            width=resume.width,
            beta=effort.beta,
            rung_tuning=resume.rung_tuning,
            shared_tuning=resume.shared_tuning,
            state=resume.state,
        )
        if ensemble.moves == effort.moves:
            known |= {"next_check": resume.next_check, "kept_from": resume.kept_from}
            legs = record.draws, resume.spare
            return Run(ensemble=ensemble, legs=legs, counts=resume.counts, **known)
    stream = Stream(settings.seed, settings.dataset, epoch=effort.iterations)
    ensemble = (yield from warm_up(problem, replace(settings, chains=chains), stream)).ensemble
    known |= {"next_check": draws + 1, "kept_from": effort.iterations}
    return (yield from _leg(Run(ensemble=ensemble, legs=(record.draws,), **known), 1))


def _leg(run: Run, draws: int, stride: int = 1) -> Job[Run]:
    """Add up to `draws` draws to each chain, or the few more that complete a round."""
    ensemble = run.ensemble
    unit = math.lcm(ROUND, run.thin)
    most = stride * _CELLS_IN_A_LEG // (ensemble.cells * unit)
    iterations = unit * max(1, min(most, -(-draws * run.thin // unit)))
    ensemble, trace, counts = yield from advance(ensemble, iterations, thin=run.thin)
    if run.counts is not None:
        counts = jax.tree.map(np.add, run.counts, counts)
    return replace(
        run,
        ensemble=ensemble,
        iterations=run.iterations + iterations,
        legs=(*run.legs, select(trace, slice(run.chains))),
        counts=counts,
    )


def _replanned(run: Run, settings: Settings) -> Run:
    """Plan the next check from the ESS so far, and thin further if the draws are piling up."""
    ess = max(run.mixing.least_ess, 1)
    growth = max(_LEAST_GROWTH, _MARGIN * ess_goal(settings, run.chains) / ess)
    if ess < settings.min_ess and run.mixing.largest_rhat <= MOST_RHAT:
        growth = _CLOSE_MARGIN * settings.min_ess / ess
    extra = 1
    if run.may_discard and getattr(settings.sampler, "thin", None) is None:
        extra = _thinning(min(run.chains * run.draws / ess, run.draws / _LEAST_THINNED))
    trace = jax.tree.map(np.copy, _during(run.trace, slice((run.draws - 1) % extra, None, extra)))
    run = replace(run, legs=(trace,), thin=run.thin * extra)
    return _aimed_at(run, min(growth, _MOST_GROWTH) * run.draws)


def _needs_ladder(run: Run, settings: Settings) -> bool:
    """Whether untempered chains that passed their trial have since found a mode that traps them."""
    if settings.sampler != TunedSampler() or run.ensemble.rungs > 1 or not run.may_discard:
        return False
    time = run.iterations * run.chains / max(run.mixing.least_ess, run.chains)
    return time > 2 * slowest_untempered(run.ensemble.problem)


def sample(
    run: Run,
    settings: Settings,
    observe: Callable[[Run], None] = lambda run: None,
    stride: int = 1,
) -> Job[Run]:
    """Go on until the run ends. `observe` sees it after every leg, which `stride` lengthens."""
    while True:
        left = (_iteration_cap(run, settings) - run.iterations) // run.thin
        if settings.draws is not None:
            left = settings.draws - run.draws
        elif run.legs and run.draws >= run.next_check:
            if left <= 0 or run.converged(settings.min_ess):
                return run
            if _needs_ladder(run, settings):
                tempered = replace(settings, sampler=TunedSampler(temper=True))
                run = yield from started(run.ensemble.problem, tempered, tuned_warm_up)
            else:
                run = _replanned(run, settings)
            continue
        if left <= 0 and run.legs:
            return run
        draws = left if settings.draws else min(left, run.next_check - run.draws)
        run = yield from _leg(run, draws, stride)
        observe(run)
