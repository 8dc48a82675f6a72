"""Sample in legs until the draws are good enough, or the cap is reached.

A check may find that the trial was too hopeful. The draws so far then count as burn-in, and the run
starts again with a shorter step, with more moves, or with a ladder.

Every decision is a function of the `Run`, never of the clock. So a run that is saved between two
legs and resumed gives the draws of one that was never stopped. Work is counted in *cell updates*:
one item of one ranking, evaluated once. Read `yield from f()` as a plain call of a `Job`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from epljax.analysis._diagnostics import Mixing
from epljax.inference._ensemble import Ensemble, TaskRunner, WarmUpResult
from epljax.inference._record import MOST_RHAT, Effort, Record, Resume
from epljax.inference._samplers import TunedSampler
from epljax.inference._settings import Settings, ess_goal
from epljax.inference.models._model import Model
from epljax.inference.warmup._runner import ROUND
from epljax.inference.warmup._trial import shorten_if_divergent, slowest_untempered
from epljax.runtime._task import Job, Tree, cast, joined, select
from epljax.sampling._engine import Counts, State, Trace
from epljax.sampling._kernels import TunedKernel

# `warmup._trial.warm_up`, or the paper's `burn_in`, as a `Plan` binds it to a model. Besides the
# settings, it is given the iterations that the run has made before, whose random numbers it must
# not repeat; and the state and draws of chains that were trapped, if any.
WarmUp = Callable[[Settings, int, tuple[State, Trace] | None], Job[WarmUpResult]]

# A leg is about a quarter of a second's work, in cell updates. Progress is reported between legs.
_CELLS_IN_A_LEG = 2**25
# The default cap, in cell updates for each effective draw, of at least so many.
_CELLS_PER_EFFECTIVE_DRAW, _LEAST_BUDGETED_ESS = 2e6, 2_000
# However large the data, a sampler that mixes well gets this many iterations for each.
_ITERATIONS_PER_EFFECTIVE_DRAW = 50
# Each check is planned a little beyond the estimate, since a near miss costs another one.
_FIRST_MARGIN, _MARGIN, _CLOSE_MARGIN = 1.15, 1.1, 1.08
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 4
# With this much in each chain, R-hat is expected to pass, and only the ESS is wanting.
_AMPLE_ESS_PER_CHAIN = 200
# The estimate is rough, so a way of more cell updates than this is checked after this share of it.
_LONG_WAY, _SHARE_OF_A_LONG_WAY = 2**26, 2 / 3
# Thinning leaves each chain at least twice this many draws.
_LEAST_THINNED = 64
_ROUND_TRIPS_PER_CHAIN = 2
# A trial is too short to see a long tail. Past this autocorrelation time, its verdict is overruled.
_SLOWEST_WITH_USUAL_MOVES = 60


def _during(trace: Tree, draws: slice) -> Tree:
    return jax.tree.map(lambda values: values[:, draws], trace)


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """Chains that have warmed up, and their draws so far."""

    ensemble: Ensemble
    chains: int  # how many of the ensemble's are kept
    thin: int
    next_check: int = 0  # in draws of each chain
    iterations: int = 0  # since warm-up
    legs: tuple[Trace, ...] = ()
    counts: Counts | None = None
    kept_from: int = 0  # the iteration at which the run was last extended
    earlier_divergences: int = 0  # those before the `counts` began
    judged: Mixing | None = None  # as for a `Record`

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
        if self.judged is not None and self.judged.is_of(self.trace):
            return self.judged
        return Mixing(self.trace.log_likelihood, self.trace.position)

    @property
    def autocorrelation_time(self) -> float:
        """In iterations, of the quantity that mixes worst."""
        return self.iterations * self.chains / max(self.mixing.least_ess, self.chains)

    @property
    def round_trips(self) -> np.ndarray:
        """For each chain that is kept, how often a replica came back from the hottest."""
        if self.counts is None or self.counts.swaps is None:
            return np.zeros(self.chains, int)
        return np.asarray(self.counts.swaps.round_trips[: self.chains, 0], int)

    @property
    def ladder_is_blocked(self) -> bool:
        """Too few replicas have crossed the ladder for it to have carried the modes down."""
        is_needed = self.ensemble.temperatures > 1 and self.ensemble.model.order_is_free
        return is_needed and bool(self.round_trips.sum() < _ROUND_TRIPS_PER_CHAIN * self.chains)

    def converged(self, min_ess: int) -> bool:
        """The stopping rule. R-hat costs more than the ESS, so it comes second."""
        has_mixed = self.mixing.least_ess >= min_ess and self.mixing.largest_rhat <= MOST_RHAT
        return has_mixed and not self.ladder_is_blocked

    def _effort(self) -> Effort:
        assert self.counts is not None
        moves, swaps, no_swaps = *self.counts, np.zeros(1)
        divergences = int(moves.divergent[: self.chains, 0].sum())
        return Effort(
            iterations=self.iterations,
            thin=self.thin,
            beta=np.asarray(self.ensemble.ladder.beta, float),
            moves=self.ensemble.move_names,
            moves_accepted=np.sum(moves.accepted, axis=0),
            moves_proposed=np.sum(moves.proposed, axis=0),
            swaps_accepted=no_swaps if swaps is None else np.sum(swaps.accepted, axis=0),
            swaps_proposed=no_swaps if swaps is None else np.sum(swaps.proposed, axis=0),
            round_trips=self.round_trips,
            ladder_is_blocked=self.ladder_is_blocked,
            divergences=self.earlier_divergences + divergences,
        )

    def record(self, settings: Settings, *, stopped: bool, **subject: Any) -> Record:
        """The record of the run so far. The `subject` is the fields that say what was fitted."""
        assert self.counts is not None
        ensemble, shown = self.ensemble, min(self.draws, settings.draws or self.draws)
        resume = Resume(
            kernel=ensemble.runner.kernel,
            width=ensemble.runner.width,
            ladder=cast(ensemble.ladder, ensemble.model.dtype),
            state=ensemble.state,
            counts=self.counts,
            spare=_during(self.trace, slice(shown, None)),
            next_check=self.next_check,
            kept_from=self.kept_from,
        )
        return Record(
            **subject,
            settings=settings,
            draws=self.trace if shown == self.draws else _during(self.trace, slice(shown)),
            effort=self._effort(),
            stopped=stopped,
            resume=resume,
            judged=self.mixing if shown == self.draws else None,
        )


def _iteration_cap(run: Run, settings: Settings) -> int:
    """The most iterations after warm-up: the user's, or a fixed amount of work."""
    if settings.max_iterations is not None:
        return settings.max_iterations
    work = _CELLS_PER_EFFECTIVE_DRAW * max(settings.min_ess, _LEAST_BUDGETED_ESS)
    affordable = work / run.ensemble.cells
    needed = _ITERATIONS_PER_EFFECTIVE_DRAW * ess_goal(settings, run.chains) / run.chains
    return run.kept_from + int(max(affordable, needed))


def _thinning(time: float) -> int:
    """The power of two that keeps two to four draws in each autocorrelation time."""
    return 2 ** max(0, int(math.log2(max(time, 1) / 2)))


def _thin_out(trace: Trace, factor: int) -> Trace:
    """Every `factor`-th draw, ending with the last."""
    if factor == 1:
        return trace
    first = (trace.log_likelihood.shape[1] - 1) % factor
    return jax.tree.map(np.copy, _during(trace, slice(first, None, factor)))


def _aim_at(run: Run, draws: float) -> Run:
    """Set the next check, given the draws that each chain seems to need."""
    way = draws - run.draws
    if way * run.thin * run.ensemble.cells > _LONG_WAY:
        way *= _SHARE_OF_A_LONG_WAY
    return replace(run, next_check=run.draws + math.ceil(way))


def start_run(settings: Settings, warm_up: WarmUp, trapped: Run | None = None) -> Job[Run]:
    """Warm up, and plan the first check.

    The trial's last draws count, if the chains had settled by then and the user has set no length.
    A `trapped` run is one that this replaces. Only the modes that it met are kept.
    """
    earlier = None if trapped is None else (trapped.ensemble.state, trapped.trace)
    ensemble, time, first_leg = yield from warm_up(settings, 0, earlier)
    thin = 1 if settings.draws else _thinning(min(time, (settings.max_iterations or math.inf) / 2))
    thin = getattr(settings.sampler, "thin", thin) or 1
    run = Run(ensemble=ensemble, chains=settings.chains or ensemble.chains, thin=thin)
    if first_leg is not None and settings.draws is None and settings.max_iterations is None:
        (trace, counts, _), mixing = first_leg
        iterations = trace.log_likelihood.shape[1]
        if run.chains < ensemble.chains:
            trace = select(trace, slice(run.chains))
        legs = (_thin_out(trace, thin),)
        run = replace(run, legs=legs, counts=counts, iterations=iterations, judged=mixing)
        if mixing.least_ess >= settings.min_ess:
            return run
    goal = max(_FIRST_MARGIN * settings.min_ess, ess_goal(settings, run.chains))
    return _aim_at(run, goal * max(1, time / thin) / run.chains)


def resume_run(
    model: Model, settings: Settings, record: Record, warm_up: WarmUp, *, on_cpu: bool
) -> Job[Run]:
    """The recorded run, from its own sampler's state if this release can use that."""
    effort, resume = record.effort, record.resume
    chains, draws = record.draws.log_likelihood.shape
    known: dict = {"chains": chains, "thin": effort.thin, "iterations": effort.iterations}
    if resume is not None:
        runner = TaskRunner(resume.kernel, resume.width, on_cpu)
        ensemble = Ensemble(model, runner, resume.ladder, resume.state)
        has_its_shape = resume.state.position.reals.shape[-1] == model.n_reals
        if has_its_shape and ensemble.move_names == effort.moves:
            counted = int(resume.counts.moves.divergent[:chains, 0].sum())
            return Run(
                **known,
                ensemble=ensemble,
                legs=(record.draws, resume.spare),
                counts=resume.counts,
                next_check=resume.next_check,
                kept_from=resume.kept_from,
                earlier_divergences=effort.divergences - counted,
            )
    warm = yield from warm_up(replace(settings, chains=chains), effort.iterations, None)
    run = Run(
        **known,
        ensemble=warm.ensemble,
        legs=(record.draws,),
        next_check=draws + 1,
        kept_from=effort.iterations,
        earlier_divergences=effort.divergences,
    )
    return (yield from _add_leg(run, 1))


def _add_leg(run: Run, draws: int, stride: int = 1) -> Job[Run]:
    """Add up to `draws` draws to each chain, or the few more that complete a round."""
    unit = math.lcm(ROUND, run.thin)
    most = stride * _CELLS_IN_A_LEG // (run.ensemble.cells * unit)
    iterations = unit * max(1, min(most, math.ceil(draws * run.thin / unit)))
    ensemble, (trace, counts, _) = yield from run.ensemble.advance(iterations, thin=run.thin)
    if run.counts is not None:
        counts = jax.tree.map(np.add, run.counts, counts)
    return replace(
        run,
        ensemble=ensemble,
        iterations=run.iterations + iterations,
        legs=(*run.legs, ensemble.model.drop_padding(select(trace, slice(run.chains)))),
        counts=counts,
        judged=None,
    )


def _plan_next_check(run: Run, settings: Settings) -> Run:
    """Plan the next check from the ESS so far, and thin further if the draws are piling up."""
    ess = max(run.mixing.least_ess, 1)
    growth = max(_LEAST_GROWTH, _MARGIN * ess_goal(settings, run.chains) / ess)
    if settings.min_ess > ess >= _AMPLE_ESS_PER_CHAIN * run.chains:
        growth = _CLOSE_MARGIN * settings.min_ess / ess
    extra = 1
    if run.may_discard and getattr(settings.sampler, "thin", None) is None:
        extra = _thinning(min(run.chains * run.draws / ess, run.draws / _LEAST_THINNED))
    run = replace(run, legs=(_thin_out(run.trace, extra),), thin=run.thin * extra)
    return _aim_at(run, min(growth, _MOST_GROWTH) * run.draws)


def _needs_ladder(run: Run, settings: Settings) -> bool:
    """Whether untempered chains that passed their trial have since found a mode that traps them."""
    model, is_tempered = run.ensemble.model, run.ensemble.temperatures > 1
    may_temper = settings.sampler == TunedSampler() and model.can_be_tempered
    if is_tempered or not may_temper or not run.may_discard:
        return False
    return run.autocorrelation_time > 2 * slowest_untempered(model)


def _needs_thorough_moves(run: Run) -> bool:
    """Whether chains that passed their trial with the usual moves have since proved slow."""
    ensemble = run.ensemble
    has_usual_moves = ensemble.runner.kernel == TunedKernel() and ensemble.model.has_thorough_moves
    if not has_usual_moves or not run.may_discard:
        return False
    return run.autocorrelation_time > _SLOWEST_WITH_USUAL_MOVES


def _restart_thoroughly(run: Run) -> Run:
    """The same chains, working harder in each iteration."""
    model, runner, ladder = run.ensemble.model, run.ensemble.runner, run.ensemble.ladder
    assert ladder.shared is not None
    ensemble = replace(
        run.ensemble,
        runner=replace(runner, kernel=TunedKernel(thorough=True)),
        ladder=ladder._replace(shared=model.intensify(ladder.shared, run.autocorrelation_time)),
    )
    return _restart(run, ensemble)


def _restart(run: Run, ensemble: Ensemble) -> Run:
    """A run as long, of these chains. The draws so far count as burn-in."""
    return Run(ensemble=ensemble, chains=run.chains, thin=run.thin, next_check=run.draws)


def _with_shorter_step(run: Run) -> Run | None:
    """A new start, if trajectories that did not diverge in the short trial have done so since."""
    if run.counts is None or not run.may_discard:
        return None
    state = shorten_if_divergent(run.ensemble.state, run.counts, run.iterations)
    return state and _restart(run, replace(run.ensemble, state=state))


def sample(
    run: Run,
    settings: Settings,
    warm_up: WarmUp,
    observe: Callable[[Run], None] = lambda run: None,
    stride: int = 1,
) -> Job[Run]:
    """Go on until the run ends. `observe` sees it after every leg, which `stride` lengthens."""
    while True:
        left = (_iteration_cap(run, settings) - run.iterations) // run.thin
        if settings.draws is not None:
            left = settings.draws - run.draws
        elif run.legs and run.draws >= run.next_check:
            if left > 0 and (shortened := _with_shorter_step(run)):
                run = shortened
            elif left <= 0 or run.converged(settings.min_ess):
                return run
            elif _needs_thorough_moves(run):
                run = _restart_thoroughly(run)
            elif _needs_ladder(run, settings):
                tempered = replace(settings, sampler=TunedSampler(temper=True))
                run = yield from start_run(tempered, warm_up, trapped=run)
            else:
                run = _plan_next_check(run, settings)
            continue
        if left <= 0 and run.legs:
            return run
        draws = left if settings.draws else min(left, run.next_check - run.draws)
        run = yield from _add_leg(run, draws, stride)
        observe(run)
