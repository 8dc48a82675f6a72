"""One fit's way through a batch. The host takes over the few that need more than the usual."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from epljax.inference._ensemble import Ensemble, Stream, Warm, block_floats, chunk_length
from epljax.inference._laplace import FLOATS_PER_CELL, limits
from epljax.inference._problem import ROUND, Problem
from epljax.inference._run import Run, ess_goal, sample, started
from epljax.inference._samplers import TunedSampler
from epljax.inference._settings import Settings
from epljax.inference.batch._sampling import Progress, Sampling
from epljax.inference.batch._warm_up import Facts, Warmed, WarmUp
from epljax.inference.warmup import _search, _tuned
from epljax.model._prior import allowed_orders
from epljax.runtime._task import Job, Task, cast, only_step, select
from epljax.sampling._engine import Chunk
from epljax.sampling._iterations import TunedIteration

# There is room for the draws of chains whose autocorrelation time is under this many iterations.
_ROOM_FOR = 3.5
# Chains up to this slow go on as they are. Slower ones get the trial of a single fit.
_SLOWEST = 8
# A run is checked this many times as that room fills, or half as often if it has few cells: a
# check then costs as much as half a round.
_CHECKS, _FEW_CELLS = 16, 500
# Peak memory, in floats: of a check, for each entry of the trace; and for each pair of candidates.
_FLOATS_PER_DRAW, _FLOATS_PER_PAIR = 8, 4


def suits(problem: Problem, settings: Settings) -> bool:
    """Whether this is a short fit of a small problem, by the default sampler and stopping rule."""
    default = (
        settings.chains is settings.draws is settings.max_iterations is settings.groups is None
    )
    tuned = isinstance(settings.sampler, TunedSampler) and not settings.sampler.temper
    slots = _slots(problem, settings)
    # The scripts look at a round as one chunk. In a problem too large for that, the host's share
    # of the work is slight anyway.
    small = slots <= _search.LEAST_ANNEALED and chunk_length(problem, slots) == ROUND
    return default and tuned and small


def _slots(problem: Problem, settings: Settings) -> int:
    blocks, width = _tuned.layout(problem, settings)
    return blocks * width


def _facts(problem: Problem, stream: Stream) -> Facts:
    listed = _search.is_listed(problem.prior)
    own = (
        _tuned.confusion_of(problem),
        problem.alike,
        problem.exposure,
        0.0 if listed else problem.chance_log_likelihood,
        _search.hottest(problem),
        allowed_orders(problem.prior) if listed else None,
    )
    keys, newton = stream.keys(0, 2), limits(problem, float(problem.prior.shape[0]))
    return Facts._make((*keys, problem.target, newton, *cast(own, problem.dtype)))


def _ensemble(problem: Problem, stream: Stream, warmed: Warmed, progress: Progress) -> Ensemble:
    return Ensemble(
        problem=problem,
        stream=stream,
        iteration=TunedIteration(),
        width=len(progress.state.returning),
        beta=np.ones(1),
        rung_tuning=select(warmed.setting.metric, slice(1)),
        shared_tuning=warmed.setting.guides,
        state=progress.state,
    )


def _run(ensemble: Ensemble, progress: Progress) -> Run:
    draws = int(progress.draws)
    run = Run(
        ensemble=ensemble,
        chains=ensemble.slots,
        thin=1,
        next_check=draws,
        iterations=draws,
        legs=(jax.tree.map(lambda x: x[:, :draws].copy(), progress.trace),),
        counts=cast(progress.counts, np.float64),
    )
    if progress.converged:
        vars(run)["mixing"] = cast(progress.mixing, np.float64)
    return run


def _sampled(task: Callable[..., Task], warmed: Warmed) -> Job[Progress]:
    state: tuple | None = warmed.state
    while not (isinstance(state, Progress) and state.done):
        yield [sampling := task(state=state)]
        state = sampling.state
    return state


def _floats(problem: Problem, slots: int, room: int, points: int) -> int:
    """The most that any step holds at once."""
    newton = FLOATS_PER_CELL * (problem.likelihood.cells + problem.size**2)
    check = _FLOATS_PER_DRAW * slots * room * (1 + 2 * problem.size)
    return max(block_floats(problem, slots), points * (newton + _FLOATS_PER_PAIR * points), check)


def _on_the_host(problem: Problem, settings: Settings, warm_up: Job[Warm]) -> Job[Run]:
    run = yield from started(problem, settings, lambda *_: warm_up)
    return (yield from sample(run, settings))


def in_batch(problem: Problem, settings: Settings) -> Job[Run]:
    stream, slots = Stream(settings.seed, settings.dataset), _slots(problem, settings)
    facts, chunk = _facts(problem, stream), Chunk(TunedIteration(), ROUND)
    room = 1 << int(_ROOM_FOR * ess_goal(settings, slots) / slots).bit_length()
    listed = facts.orders is not None
    points = 2 * _search.LEAST_ANNEALED if facts.orders is None else len(facts.orders)
    floats = _floats(problem, slots, room, points)
    task = partial(Task, cells=slots * problem.cells, floats=floats, dtype=problem.dtype)

    temperatures = 0 if listed else len(_search.schedule(problem))
    script = WarmUp(chunk, slots, temperatures, problem.round, _tuned.first_look(problem))
    yield [warming := task(program=script, fixed=facts, keep=only_step)]
    warmed = Warmed._make(warming.outputs[0])
    if (wanted := float(warmed.chains_wanted)) > _search.LEAST_ANNEALED:
        wider = _tuned.warm_up(problem, settings, stream, annealed=wanted)
        return (yield from _on_the_host(problem, settings, wider))

    leg = max(ROUND, room // _CHECKS * (2 if problem.cells < _FEW_CELLS else 1))
    sampling = Sampling(chunk, leg, room)
    fixed = warmed.setting.block(facts), np.asarray(settings.min_ess, problem.dtype)
    progress = yield from _sampled(partial(task, program=sampling, fixed=fixed), warmed)
    run = _run(_ensemble(problem, stream, warmed, progress), progress)
    if progress.converged:
        return run
    if run.draws * slots <= _SLOWEST * run.mixing.least_ess:
        return (yield from sample(run, settings))
    trial = _tuned.tried(run.ensemble, cast(warmed.modes, np.float64), settings)
    return (yield from _on_the_host(problem, settings, trial))
