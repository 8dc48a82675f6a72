"""A fit's warm-up: the pure phases of `_phases.py`, with the host's decisions between them.

The chains start spread among the modes, and then have a *trial*. If they come to agree at one
temperature, the moves cross between the modes by themselves. If not, a ladder is added.

Start reading at `warm_up`, which is last. A *time* here is an autocorrelation time, in iterations.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from epljax.analysis._diagnostics import Mixing
from epljax.inference._ensemble import Ensemble, TaskRunner, WarmUpResult
from epljax.inference._record import MOST_DIVERGENT
from epljax.inference._settings import LEAST_CHAINS, Settings, ess_goal
from epljax.inference.models._model import Model, find_mode
from epljax.inference.warmup import _phases
from epljax.inference.warmup._chains import learnt_log_step, start_untempered, with_step
from epljax.inference.warmup._ladder import ROUGH_ROUNDS, finish_ladder, respace, start_ladder
from epljax.inference.warmup._layout import Layout
from epljax.inference.warmup._mode_table import table_without_modes
from epljax.inference.warmup._phases import (
    WarmUpState,
    rebuild_mode_table,
    retune,
    untempered_ladder,
)
from epljax.inference.warmup._random import subkey
from epljax.inference.warmup._runner import ROUND, TracedRunner
from epljax.runtime._task import Job, cast, finish
from epljax.sampling._engine import Counts, State, Trace
from epljax.sampling._kernels import TunedKernel

# A ladder starts with this many temperatures, and doubles while swaps fail more often than this.
_FEWEST_TEMPERATURES, _MOST_TEMPERATURES, _MOST_REJECTION = 8, 32, 0.7
# A trial must last this many autocorrelation times before its estimate of them is believed.
_TRIAL_TIMES = 8
# Its draws are kept if the chains had run at the modes for this many times before it.
_BURN_IN_TIMES = 4
# The first attempt is as long as the whole run would be at this time, within these bounds.
_HOPED_FOR_TIME, _LONGEST_FIRST_ATTEMPT = 1.2, 6 * ROUND
_MOST_TRIAL_DRAWS = 256
# A ladder costs about 8 times as much, so it pays only past this many iterations a stage.
_SLOWEST_UNTEMPERED, _FEWEST_STAGES = 30.0, 8
# Where no ladder can follow, a trial does at most this many cell updates in a chain.
_MOST_TRIAL_CELLS = 2e7
# While trajectories diverge, the step is shortened by this factor, until it is this short.
_SHORTENING, _SHORT_STEP = 0.6, 0.1
# A trial goes on to this share of the learnt step, if that is shorter still.
_SHORT_SHARE = 0.25


def slowest_untempered(model: Model) -> float:
    """The autocorrelation time, in iterations, beyond which a ladder is worth its cost."""
    return _SLOWEST_UNTEMPERED * max(model.n_stages, _FEWEST_STAGES)


def autocorrelation_time(mixing: Mixing) -> float:
    """In draws, of the quantity that mixes worst."""
    chains, draws = mixing.log_likelihood.shape
    return chains * draws / max(mixing.least_ess, chains)


def compile_ahead(runner: TaskRunner, model: Model, key: np.ndarray) -> Job[None]:
    """Ask for the programs of the sampler and of the modes at once, to compile side by side."""
    point = jax.tree.map(lambda x: np.stack([x] * runner.width), model.typical_position())
    ladder = untempered_ladder(model, table_without_modes(model, np.ones(model.n_reals)))
    yield runner.chunk_tasks(model, ladder, start_untempered(point, key), iterations=0)
    if model.can_be_tempered:
        tasks = runner.map_tasks(find_mode, model, (point, np.ones(runner.width)), True)
        yield [replace(tasks[0], steps=0)]


@dataclass(frozen=True)
class _StartInOneProgram:
    chains: int

    def __call__(self, fixed: tuple[Model, Any], nothing: None) -> tuple[None, WarmUpState]:
        model, key = fixed
        job = _phases.search_and_start(
            TracedRunner(TunedKernel(), model.dtype), model, key, self.chains
        )
        return None, cast(finish(job), model.dtype)


def tune_untempered(runner: TaskRunner, model: Model, key: Any, layout: Layout) -> Job[WarmUpState]:
    """Search for the modes for as long as the model sees fit, and tune chains among them."""
    if layout.in_batch and model.has_quick_search:
        # The host's share of so small a fit would outweigh the device's, so this is compiled.
        program = _StartInOneProgram(layout.chains)
        yield [task := runner.one_task(program, (model, key), model)]
        tuned = WarmUpState._make(task.outputs[0])
    else:
        found = yield from model.search(runner, subkey(key, _phases.TO_SEARCH), layout.chains)
        if found.notes is not None:
            further = subkey(key, _phases.TO_SEARCH_FURTHER)
            found = yield from model.search_further(runner, further, found)
        tuned = _phases.start_at_modes(model, key, found)
    return (yield from _phases.adapt(runner, model, tuned))


def grow_ladder(
    runner: TaskRunner, model: Model, key: Any, tuned: WarmUpState, chains: int, hottest: Any = None
) -> Job[WarmUpState]:
    """Build a ladder from untempered chains, doubling its temperatures while most swaps fail."""
    temperatures = _FEWEST_TEMPERATURES
    while True:
        tuned = start_ladder(model, key, tuned, chains, temperatures, hottest)
        tuned, rejection = yield from respace(runner, model, tuned, ROUGH_ROUNDS)
        if rejection <= _MOST_REJECTION or temperatures >= _MOST_TEMPERATURES:
            return (yield from finish_ladder(runner, model, tuned))
        temperatures *= 2


def _first_attempt(model: Model, settings: Settings, chains: int) -> int:
    """The trial's first length. A short run of a small model needs no other draws."""
    least = 2 * min(model.round_length, 2 * ROUND)
    if settings.draws is not None or settings.max_iterations is not None:
        return least
    hoped_for = _HOPED_FOR_TIME * ess_goal(settings, chains) / chains
    return max(least, min(_LONGEST_FIRST_ATTEMPT, ROUND * round(hoped_for / ROUND)))


def shorten_if_divergent(
    state: State, counts: Counts, iterations: int, short: float = _SHORT_STEP
) -> State | None:
    """The chains with a shorter step, if too many trajectories diverged and it is not `short`."""
    divergent = counts.moves.divergent[:, 0].sum() / (len(state.key) * iterations)
    if divergent <= MOST_DIVERGENT or (log_step := learnt_log_step(state))[0] <= math.log(short):
        return None
    return with_step(state, log_step + math.log(_SHORTENING))


def _make_thorough(runner: TaskRunner, model: Model) -> TaskRunner:
    """Add the moves that are seldom needed. Where there are such, that takes a new program."""
    return replace(runner, kernel=TunedKernel(thorough=model.has_thorough_moves))


def run_trial(
    runner: TaskRunner, model: Model, tuned: WarmUpState, settings: Settings
) -> Job[tuple[WarmUpResult, WarmUpState]]:
    """Run until the autocorrelation time is known, or known to be too long.

    Chains that are slow to agree are split between modes. So each attempt is twice as long as the
    last. Without a ladder, it also has the modes that the last one visited, and works harder to
    cross between them. An attempt with divergences is only repeated, with a shorter step.
    """
    iterations = _first_attempt(model, settings, len(tuned.state.returning))
    burn_in = sum(window.iterations for window in model.windows)
    limit = slowest_untempered(model)
    longest = min(settings.max_iterations or math.inf, 4 * limit)
    if not model.can_be_tempered:
        longest = min(longest, _MOST_TRIAL_CELLS / model.cells / 2)
    short = min(_SHORT_STEP, _SHORT_SHARE * math.exp(learnt_log_step(tuned.state)[0]))
    while True:
        thin = max(1, iterations // _MOST_TRIAL_DRAWS)
        state, output = yield from runner.advance(
            model, tuned.ladder, tuned.state, iterations, thin=thin
        )
        tuned = tuned._replace(state=state)
        if shortened := shorten_if_divergent(state, output.counts, iterations, short):
            tuned = tuned._replace(state=shortened)
            continue

        output = output._replace(trace=model.drop_padding(output.trace))
        mixing = Mixing(output.trace.log_likelihood, output.trace.position)
        time = thin * autocorrelation_time(mixing)
        if time * _TRIAL_TIMES <= iterations or time > limit or iterations > longest:
            is_settled = thin == 1 and time * _BURN_IN_TIMES <= burn_in
            first_leg = (output, mixing) if is_settled else None
            return WarmUpResult(
                Ensemble(model, runner, tuned.ladder, state), time, first_leg
            ), tuned

        if len(tuned.ladder.beta) == 1:
            tuned = yield from rebuild_mode_table(runner, model, tuned, output.trace)
            assert tuned.ladder.shared is not None
            shared = model.intensify(model.plan_moves(tuned.ladder.shared, tuned.modes), time)
            tuned = tuned._replace(ladder=tuned.ladder._replace(shared=shared))
            runner = _make_thorough(runner, model)
        burn_in += iterations
        iterations *= 2


def warm_up(
    model: Model,
    settings: Settings,
    key: np.ndarray,
    layout: Layout,
    trapped: tuple[State, Trace] | None = None,
) -> Job[WarmUpResult]:
    """Tune the default sampler for a fit: untempered if that passes its trial, or else a ladder.

    `trapped` is the last state and the draws of an earlier run, in which some chains fell into a
    mode that they could not leave. The ladder then starts from those chains, and knows that mode.
    """
    runner = TaskRunner(TunedKernel(), layout.width, layout.on_cpu)
    if not layout.in_batch:  # In a batch, other fits fill the wait.
        yield from compile_ahead(runner, model, key)
    tuned = yield from tune_untempered(runner, model, key, layout)
    if trapped is not None:
        state, trace = trapped
        tuned = yield from rebuild_mode_table(runner, model, tuned._replace(state=state), trace)

    # True is always, False is never, and None leaves it to the trial.
    temper = getattr(settings.sampler, "temper", None) if model.can_be_tempered else False
    if not temper:
        warm, tuned = yield from run_trial(runner, model, tuned, settings)
        if temper is not None or warm.autocorrelation_time <= slowest_untempered(model):
            return warm
    runner = _make_thorough(runner, model)
    tuned = tuned._replace(ladder=retune(tuned.ladder, far_moves=np.array(1)))
    tuned = yield from grow_ladder(runner, model, key, tuned, settings.chains or LEAST_CHAINS)
    warm, _ = yield from run_trial(runner, model, tuned, settings)
    return warm
