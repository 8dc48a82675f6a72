"""Take one plan through its stages: from nothing, from a checkpoint, or on from an earlier fit."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from epljax.common._errors import InputError
from epljax.engine import _run
from epljax.engine._iteration import Trace
from epljax.engine._model import Model
from epljax.engine._state import Layout, Phase, Run
from epljax.fitting import _outcome
from epljax.fitting._alone import Machine, machine_for, over_cores, take_steps
from epljax.fitting._plan import Kernel, Plan, recorded
from epljax.fitting._problem import Problem
from epljax.fitting._record import Record
from epljax.fitting._settings import Settings
from epljax.fitting._stages import Stage, next_stages, stages
from epljax.maths._trees import cast
from epljax.runtime._call import Bound
from epljax.runtime._devices import Place, find_devices
from epljax.runtime._settings import neutral
from epljax.runtime._workers import Worker, is_accelerator

# An extension aims this far beyond its ESS, and at so much for each chain, which R-hat needs. It
# takes its own draws to have this autocorrelation time.
_MARGIN, _ESS_A_CHAIN, _TIME_OF_NEW_DRAWS = 1.1, 150, 1.6
# With fewer cells, an iteration on a CPU takes less time than an accelerator needs to launch it.
_WORTH_AN_ACCELERATOR = 2**13


def described(stage: Stage, model: Model) -> Kernel:
    """What a record says of a stage."""
    return Kernel(stage.name, stage.layout.kernel.move_names(model), stage.layout.draws)


def _begin(layout: Layout, model: Model, key: Any, goal: Any, earlier: Trace | None) -> Run:
    return _run.begin(layout, model, key, goal, None, earlier)


@dataclass(eq=False)
class Fitter:
    """One fit on one worker. Use it under `neutral`."""

    model: Model
    stages: list[Stage]
    key: np.ndarray
    worker: Worker
    earlier: Trace | None = None
    each: Callable = field(default=map)  # over the blocks of chains
    observe: Callable[[Stage, Run], None] = field(default=lambda stage, run: None)

    @property
    def machine(self) -> Machine:
        return machine_for(self.stages[0].layout, self.model, self.worker.device, self.earlier)

    def begin(self, found: Any = None) -> Run:
        """A new run of the first stage, with what an earlier stage's search has found."""
        layout, goal = self.stages[0]
        run = self.machine.program(Bound(_begin, (layout,)))(
            self.model, self.key, goal, self.earlier
        )
        if found is None or run.found is None:
            return run
        is_ready = found.is_settled and not found.leads.are_new
        return run._replace(found=found, phase=np.int32(Phase.START if is_ready else Phase.SEARCH))

    def complete(self, run: Run) -> Run:
        """The run at its end. `stages` then starts with the one that ended it."""
        while True:
            for run in take_steps(self.machine, self.model, run, self.worker, self.each):  # noqa: B020
                self.observe(self.stages[0], run)
            if int(run.phase) == Phase.DONE:
                return run
            self.stages, self.key = next_stages(self.stages), self.key + np.uint32(1)
            run = self.begin(run.found)

    def finish(self, run: Run, function: Callable = _outcome.finished, extra: Any = None) -> Any:
        """`function(layout, model, run, extra)` in NumPy."""
        program = self.machine.program(Bound(function, (self.stages[0].layout,)))
        return jax.tree.map(np.asarray, program(self.model, run, extra))


def _draws_to_add(record: Record, min_ess: int) -> int:
    """N, such that E old draws of autocorrelation time τ and N new ones reach an ESS G.

    That is (E + N)² = G·(E·τ + N·τ′).
    """
    chains, old = len(record.draws.log_likelihood), record.draws.log_likelihood.size
    goal, time = (
        _MARGIN * max(min_ess, _ESS_A_CHAIN * chains),
        old / max(record.mixing.least_ess, 1),
    )
    half = goal * _TIME_OF_NEW_DRAWS / 2
    total = half + math.sqrt(max(0, half**2 + goal * old * (time - _TIME_OF_NEW_DRAWS)))
    return max(1, math.ceil(total - old), old // 4)


def _going_on(settings: Settings, earlier: Record) -> tuple[Settings, int | None]:
    """The settings of the run that follows the earlier draws, and how many it should return."""
    chains, made = earlier.draws.log_likelihood.shape
    settings = replace(settings, chains=chains)
    if settings.draws is not None:
        return replace(settings, draws=max(1, settings.draws - made)), None
    if settings.max_iterations is not None:
        left = max(1, settings.max_iterations - earlier.effort.iterations)
        settings = replace(settings, max_iterations=left)
    return settings, _draws_to_add(earlier, settings.min_ess)


def _resumed(fitter: Fitter, record: Record, fields: tuple[str, ...]) -> Run | None:
    """A run with these fields of the record's, if this release can use them."""
    resume, names = record.resume, [stage.name for stage in fitter.stages]
    if resume is None or resume.kernel not in names:
        return None
    first, *later = fitter.stages[names.index(resume.kernel) :]
    if "buffer" in fields:
        first = first._replace(layout=replace(first.layout, draws=resume.draws))
    trial = replace(fitter, stages=[first, *later])
    if (run := _outcome.restored(trial.begin(), fields, resume.arrays)) is not None:
        fitter.stages = trial.stages
        if "key" in fields:  # Each stage's key follows from that of the one before.
            fitter.key = np.asarray(run.key)
    return run


def _has_enough(record: Record, settings: Settings) -> bool:
    if settings.draws is not None:
        return record.draws.log_likelihood.shape[1] >= settings.draws
    return replace(record, settings=settings).converged


def fit_one(
    plan: Plan,
    worker: Worker,
    previous: Record | None = None,
    *,
    extends: bool = False,
    each: Callable = map,
    observe: Callable[[Run, Callable[[], Record] | None], None] = lambda run, record: None,
) -> Record:
    """Fit a plan.

    Args:
        plan: What to fit.
        worker: Where.
        previous: A record of the same plan. If it `extends` that, the new draws follow its own.
            Otherwise it is a checkpoint, and its run goes on as if it had never stopped.
        extends: See `previous`.
        each: A `map` over the blocks of chains.
        observe: Called after each step with the run, and with a function that gives its record so
            far if it has draws. Neither can be used once the call has returned.
    """
    problem, settings = plan.problem, plan.settings
    if previous is not None and not previous.stopped and not extends:
        return previous
    if previous is not None and not previous.stopped and _has_enough(previous, settings):
        return replace(previous, settings=settings)
    with neutral(double=problem.dtype == np.float64):
        model = jax.device_put(problem.model, worker.device)

        def fitter_for(settings: Settings, before: int = 0, total: int | None = None) -> Fitter:
            found = stages(model, settings, problem.n, on_cpu=worker.on_cpu, total=total)
            return Fitter(
                model, found, problem.make_key(settings.seed, settings.dataset, before), worker
            )

        fitter, run, earlier = fitter_for(settings), None, None
        if previous is not None and not extends:
            run = _resumed(fitter, previous, Run._fields)
        if previous is not None and run is None:
            fitter, run, earlier = _extension(fitter_for, previous, settings)

        def after_step(stage: Stage, run: Run) -> None:
            def record() -> Record:
                # A run that follows earlier draws cannot be resumed without them, only extended.
                fields = Run._fields if earlier is None else _outcome.WARM
                outcome = _outcome.stopped(run, fields)
                return recorded(plan, described(stage, model), outcome, earlier, stopped=True)

            is_sampling = int(run.phase) in (Phase.SAMPLE, Phase.JUDGE) and not int(run.window)
            observe(
                run,
                record
                if is_sampling and int(run.buffer.iterations) >= int(run.buffer.thin)
                else None,
            )

        fitter.each, fitter.observe = each, after_step
        outcome = fitter.finish(fitter.complete(run or fitter.begin()))
        return recorded(plan, described(fitter.stages[0], model), outcome, earlier)


def _extension(
    fitter_for: Callable[..., Fitter], previous: Record, settings: Settings
) -> tuple[Fitter, Run, Record | None]:
    """The run that goes on from a record, and the record if its draws are kept.

    They are not if its search had not settled, since they may then be of the wrong mode.
    """
    before = previous.effort.iterations
    if not previous.verdict.search_is_settled:
        fitter = fitter_for(replace(settings, chains=len(previous.draws.log_likelihood)), before)
        run = _resumed(fitter, previous, ("found",)) or fitter.begin()
        assert run.found is not None
        starts = np.int32(previous.effort.starts)
        fitter.stages = [
            x._replace(goal=x.goal._replace(starts_before=starts)) for x in fitter.stages
        ]
        phase = np.int32(Phase.WIDEN if run.found.is_wide else Phase.SEARCH)
        return fitter, run._replace(goal=fitter.stages[0].goal, phase=phase), None

    own, total = _going_on(settings, previous)
    fitter = fitter_for(own, before, total)
    fitter.earlier = Trace(previous.draws.position, previous.draws.log_likelihood)
    fitter.earlier = fitter.earlier._replace(
        position=fitter.earlier.position.with_reals(
            cast(fitter.earlier.position.reals, fitter.model.dtype)
        ),
        log_likelihood=cast(fitter.earlier.log_likelihood, fitter.model.dtype),
    )
    thin = np.int32(previous.effort.thin)
    fitter.stages = [x._replace(goal=x.goal._replace(thin=thin)) for x in fitter.stages]
    if (warm := _resumed(fitter, previous, _outcome.WARM)) is None:
        return fitter, fitter.begin(), previous
    return fitter, _run.warmed_up(fitter.stages[0].layout, warm), previous


def lone_worker(problem: Problem, place: Place) -> Worker:
    """Where one fit runs. Unless a device is named, a small one stays on the CPU."""
    device = find_devices(place.device)[0]
    is_named = place.device is not None or jax.default_device.value is not None
    if not is_named and is_accelerator(device) and problem.model.cells < _WORTH_AN_ACCELERATOR:
        with suppress(InputError):  # JAX may have been told to use the accelerator alone.
            device = find_devices("cpu")[0]
    return Worker(device, threading.Event())


def quietly(plan: Plan, place: Place) -> Record:
    """Run a plan that an answer needs, with no progress and no warning."""
    worker = lone_worker(plan.problem, place)
    with place.entered(), over_cores(plan.problem.dtype == np.float64) as each:
        return fit_one(plan, worker, each=each)
