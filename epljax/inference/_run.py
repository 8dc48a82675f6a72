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
from epljax.inference._ensemble import Ensemble, Job, Stream, advance
from epljax.inference._problem import ROUND, Problem
from epljax.inference._samplers import PaperSampler, TunedSampler
from epljax.inference._settings import Settings
from epljax.inference.warmup import _paper as _paper_start
from epljax.inference.warmup import _tuned as _warmup
from epljax.sampling._engine import Counts, Trace

MOST_RHAT = 1.01
# R-hat of split chains stays above its limit until each chain has about this ESS.
_ESS_PER_CHAIN = 130
# A leg is about a quarter of a second's work, in cell updates. Progress is reported between legs.
_CELLS_IN_A_LEG = 2**25
# The default cap, in cell updates for each effective draw asked for.
_CELLS_PER_EFFECTIVE_DRAW = 2e6


@dataclass(frozen=True, eq=False)
class Run:
    ensemble: Ensemble
    chains: int  # how many of the ensemble's are kept
    thin: int
    next_check: int  # in draws of each chain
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
        if len(self.legs) == 1:
            return self.legs[0]
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *self.legs)

    @cached_property
    def mixing(self) -> Mixing:
        return draw_mixing(self.trace.log_likelihood, self.trace.log_worth, self.trace.choice_order)

    def merged(self) -> "Run":
        """The same run with its legs in one piece, and its diagnostics if they are known."""
        if len(self.legs) == 1:
            return self
        merged = replace(self, legs=(self.trace,))
        vars(merged).update({key: vars(self)[key] for key in vars(self).keys() & {"mixing"}})
        return merged

    def first(self, draws: int | None) -> "Run":
        if draws is None or draws >= self.draws:
            return self
        return replace(self, legs=(Trace(*(values[:, :draws] for values in self.trace)),))

    @property
    def round_trips(self) -> np.ndarray:
        assert self.counts is not None
        trips = self.ensemble.by_rung(self.counts.swaps.round_trips)
        return trips[: self.chains, 0].astype(int)

    @property
    def ladder_is_blocked(self) -> bool:
        """Too few replicas have crossed the ladder for it to have carried the modes down."""
        needed = self.ensemble.rungs > 1 and self.ensemble.problem.prior.space != "fixed"
        return needed and self.round_trips.sum() < 2 * self.chains

    def converged(self, min_ess: int) -> bool:
        mixed = self.mixing.least_ess >= min_ess and self.mixing.largest_rhat <= MOST_RHAT
        return mixed and not self.ladder_is_blocked


def iteration_cap(run: Run, settings: Settings) -> int:
    """The most iterations after warm-up: the user's, or a fixed amount of work."""
    if settings.max_iterations is not None:
        return settings.max_iterations
    work = _CELLS_PER_EFFECTIVE_DRAW * max(settings.min_ess, 2_000)
    affordable = work / (run.ensemble.slots * run.ensemble.problem.cells)
    # However large the data, a sampler that mixes well gets the iterations that it needs.
    return run.kept_from + int(max(affordable, 50 * _ess_goal(run, settings) / run.chains))


def _ess_goal(run: Run, settings: Settings) -> float:
    return max(settings.min_ess, _ESS_PER_CHAIN * run.chains)


def _blocks(problem: Problem, settings: Settings) -> int:
    """Blocks of untempered chains. It cannot depend on the cores, or the draws would."""
    if settings.draws is not None:
        blocks = 2
    elif settings.min_ess <= 1_000 and problem.size <= 7:
        blocks = 1
    else:
        blocks = 2 if settings.min_ess < 5_000 else 4 if settings.min_ess < 40_000 else 8
    return blocks if settings.chains is None else max(2, -(-settings.chains // _warmup.WIDTH))


def _thinning(time: float) -> int:
    """The power of two that keeps two to four draws in each autocorrelation time."""
    return 1 << max(0, int(math.log2(max(time, 1) / 2)))


def _started(problem: Problem, settings: Settings, temper: bool = False) -> Job[Run]:
    sampler, stream = settings.sampler, Stream(settings.seed, settings.dataset)
    ladders = settings.chains or _warmup.LEAST_CHAINS
    if isinstance(sampler, PaperSampler):
        ensemble = yield from _paper_start.burn_in(sampler, problem, stream, ladders)
        time, thin = 4.0, sampler.thin or 1
    else:
        blocks = _blocks(problem, settings)
        ensemble, time = yield from _warmup.warm_up(
            problem, stream, blocks, ladders, temper or sampler.temper, settings.max_iterations
        )
        thin = 1 if settings.draws else _thinning(time)
        if settings.max_iterations:
            thin = min(thin, _thinning(settings.max_iterations / 2))
    run = Run(ensemble, settings.chains or ensemble.chains, thin, 0)
    needed = 1.15 * _ess_goal(run, settings) * max(1, time / thin) / run.chains
    return replace(run, next_check=math.ceil(needed))


def _leg(run: Run, draws: int) -> Job[Run]:
    """Add up to `draws` draws to each chain, or the few more that complete a round."""
    ensemble = run.ensemble
    unit = math.lcm(ROUND, run.thin)
    most = _CELLS_IN_A_LEG // (ensemble.slots * ensemble.problem.cells * unit)
    iterations = unit * max(1, min(most, -(-draws * run.thin // unit)))
    ensemble, trace, counts = yield from advance(ensemble, iterations, thin=run.thin)
    if run.counts is not None:
        counts = jax.tree.map(np.add, run.counts, counts)
    kept = Trace(*(values[: run.chains] for values in trace))
    return replace(
        run,
        ensemble=ensemble,
        iterations=run.iterations + iterations,
        legs=(*run.legs, kept),
        counts=counts,
    )


def _replanned(run: Run, settings: Settings) -> Run:
    """Plan the next check from the ESS so far, and thin further if the draws are piling up."""
    ess, trace = max(run.mixing.least_ess, 1), run.trace
    growth = min(4, max(1.3, 1.1 * _ess_goal(run, settings) / ess))
    if ess < settings.min_ess and run.mixing.largest_rhat <= MOST_RHAT:
        growth = min(4, 1.08 * settings.min_ess / ess)
    extra = 1
    if run.may_discard and getattr(settings.sampler, "thin", None) is None:
        extra = min(_thinning(run.chains * run.draws / ess), _thinning(run.draws / 64))
    trace = Trace(*(values[:, (run.draws - 1) % extra :: extra].copy() for values in trace))
    next_check = math.ceil(growth * trace.log_likelihood.shape[1])
    return replace(run, legs=(trace,), thin=run.thin * extra, next_check=next_check)


def _needs_ladder(run: Run, settings: Settings) -> bool:
    """Whether untempered chains that passed their trial have since found a mode that traps them."""
    if settings.sampler != TunedSampler() or run.ensemble.rungs > 1 or not run.may_discard:
        return False
    time = run.iterations * run.chains / max(run.mixing.least_ess, run.chains)
    return time > 2 * _warmup.slowest_untempered(run.ensemble.problem)


def sample(
    problem: Problem,
    settings: Settings,
    run: Run | None = None,
    observe: Callable[[Run], None] = lambda run: None,
) -> Job[Run]:
    """Run a fit, or go on with `run`. `observe` sees the run after every leg."""
    if run is None:
        run = yield from _started(problem, settings)
    while True:
        left = (iteration_cap(run, settings) - run.iterations) // run.thin
        if settings.draws is not None:
            left = settings.draws - run.draws
        elif run.legs and run.draws >= run.next_check:
            if left <= 0 or run.converged(settings.min_ess):
                return run
            if _needs_ladder(run, settings):
                run = yield from _started(problem, settings, temper=True)
            else:
                run = _replanned(run, settings)
            continue
        if left <= 0 and run.legs:
            return run
        run = yield from _leg(
            run, left if settings.draws else min(left, run.next_check - run.draws)
        )
        observe(run)
