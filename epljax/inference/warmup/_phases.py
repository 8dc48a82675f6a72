"""The warm-up of every model, as pure phases of fixed shape.

1. `Model.search` finds the posterior's modes, and spreads the chains among them.
2. `start_at_modes` makes the table of those modes, which the moves lean on.
3. `adapt` runs the chains there, learns their step size, and adds any modes that they come upon.
4. If a ladder of temperatures is wanted, `_ladder.py` builds it from those chains.

The tuning is always held in a `Ladder`. Until step 4, that has a single temperature.

`epljax.mcmc.warm_up` traces these as they stand. A fit runs them through the runtime, and between
them decides on the host whether to search further, and whether a ladder is needed: see `_trial.py`.
"""

from typing import Any, NamedTuple

import numpy as np

from epljax.inference.models._model import Found, Model
from epljax.inference.warmup._chains import (
    LONGEST_LOG_STEP,
    learnt_log_step,
    start_untempered,
    with_step,
)
from epljax.inference.warmup._mode_table import mode_table
from epljax.inference.warmup._random import subkey
from epljax.inference.warmup._runner import Runner
from epljax.model._mode import Laplace
from epljax.model._permutations import library
from epljax.runtime._task import Job
from epljax.sampling._engine import Ladder, State, Trace
from epljax.sampling._modes import ModeTable
from epljax.sampling._tuning import SharedTuning
from epljax.sampling.moves._hmc import LEAPFROG_STEPS

_MOST_LEAPFROGS = 10
# The purposes for which a warm-up's key is used.
TO_SEARCH, TO_SEARCH_FURTHER, TO_RUN_CHAINS, TO_RUN_LADDERS = range(4)


class WarmUpState(NamedTuple):
    """Chains, with all that warm-up has learnt so far."""

    ladder: Ladder
    state: State
    modes: Laplace


def untempered_ladder(model: Model, table: ModeTable, beta: Any = 1.0) -> Ladder:
    """A single temperature, whose step size is to be learnt, with the usual number of each move."""
    shared = SharedTuning(
        modes=table,
        adapting=np.array(True),
        leapfrogs=np.array(LEAPFROG_STEPS),
        sweeps=np.array(True),
        far_moves=np.array(1),
        fallback_rate=np.array(1.0),
    )
    return Ladder(beta * np.ones(1), None, shared)


def retune(ladder: Ladder, **changes: Any) -> Ladder:
    """The ladder with some fields of its shared tuning changed."""
    assert ladder.shared is not None
    return ladder._replace(shared=ladder.shared._replace(**changes))


def rebuild_mode_table(
    runner: Runner, model: Model, tuned: WarmUpState, trace: Trace
) -> Job[WarmUpState]:
    """Remake the table of modes, with what the chains' latest draws show.

    Normals that were fitted to the draws enter only the table. The list keeps Laplace's.
    """
    modes = yield from model.add_visited_modes(runner, tuned.modes, tuned.state, trace)
    table = mode_table(model, (yield from model.fit_normals_to_draws(runner, modes, trace)))
    return WarmUpState(retune(tuned.ladder, modes=table), tuned.state, modes)


def _plan_moves(model: Model, tuned: WarmUpState) -> WarmUpState:
    assert tuned.ladder.shared is not None
    shared = model.plan_moves(tuned.ladder.shared, tuned.modes)
    return tuned._replace(ladder=tuned.ladder._replace(shared=shared))


def _settle_step(tuned: WarmUpState, state: State) -> WarmUpState:
    """Give all the chains the step that they learnt. Shorter steps are made up for by more."""
    log_step = learnt_log_step(state)
    xp = library(log_step)
    leapfrogs = xp.round(LEAPFROG_STEPS * xp.exp(LONGEST_LOG_STEP - log_step[0]))
    ladder = retune(tuned.ladder, leapfrogs=xp.minimum(leapfrogs, _MOST_LEAPFROGS).astype(np.int32))
    return WarmUpState(ladder, with_step(state, log_step), tuned.modes)


def learn_step(
    runner: Runner, model: Model, tuned: WarmUpState, iterations: int
) -> Job[tuple[WarmUpState, Trace]]:
    """Run the chains while their step size adapts, and then fix it."""
    adapting = retune(tuned.ladder, adapting=np.array(True))
    state, output = yield from runner.advance(model, adapting, tuned.state, iterations)
    tuned = tuned._replace(ladder=retune(adapting, adapting=np.array(False)))
    return _settle_step(tuned, state), output.trace


def start_at_modes(model: Model, key: Any, found: Found) -> WarmUpState:
    """Untempered chains where the search left them, with a table of the modes that it found."""
    ladder = untempered_ladder(model, mode_table(model, found.modes))
    state = start_untempered(found.starts, subkey(key, TO_RUN_CHAINS))
    return _plan_moves(model, WarmUpState(ladder, state, found.modes))


def search_and_start(runner: Runner, model: Model, key: Any, chains: int) -> Job[WarmUpState]:
    """Search for the modes, with no second thoughts, and start so many chains among them."""
    found = yield from model.search(runner, subkey(key, TO_SEARCH), chains)
    return start_at_modes(model, key, found)


def adapt(runner: Runner, model: Model, tuned: WarmUpState) -> Job[WarmUpState]:
    """Tune chains that have just started, through the model's windows."""
    for window in model.windows:
        tuned, trace = yield from learn_step(runner, model, tuned, window.iterations)
        if window.rebuilds_table:
            tuned = _plan_moves(model, (yield from rebuild_mode_table(runner, model, tuned, trace)))
    return tuned
