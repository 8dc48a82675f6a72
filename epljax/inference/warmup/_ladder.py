"""Build a ladder of temperatures from tuned chains, and space it so that swaps succeed."""

from typing import Any

import jax
import numpy as np

from epljax.inference.models._model import Model, find_mode
from epljax.inference.warmup._chains import learnt_log_step, start_chains, with_step
from epljax.inference.warmup._mode_table import covariance_roots
from epljax.inference.warmup._phases import (
    TO_RUN_LADDERS,
    WarmUpState,
    learn_step,
    rebuild_mode_table,
    retune,
)
from epljax.inference.warmup._random import subkey
from epljax.inference.warmup._runner import Runner
from epljax.model._permutations import library
from epljax.runtime._task import Job, select

# The hottest temperature sees this many rankings' worth of likelihood, and at most this share.
_HOTTEST_RANKINGS, _HOTTEST_SHARE = 1.5, 0.25
# A pair that never fails to swap still takes up a little of the ladder.
_LEAST_REJECTION = 1e-3
# A ladder is respaced twice roughly, and twice closely, after so many rounds each time.
_RESPACINGS, ROUGH_ROUNDS, _CLOSE_ROUNDS = 2, 3, 10


def space_evenly(beta: Any, rejection: Any, temperatures: int, n: Any) -> Any:
    """A ladder with the same ends, whose pairs share the rejections equally (Syed et al. 2022).

    Args:
        beta: The inverse temperatures, from cold to hot.
        rejection: How often each adjacent pair of them fails to swap.
        temperatures: The length of the new ladder.
        n: The weight of all the rankings.
    """
    xp = library(beta, rejection, n)
    barrier = xp.concatenate([xp.zeros(1), xp.cumsum(xp.maximum(rejection, _LEAST_REJECTION))])
    # Below about one ranking's worth of likelihood, even steps in β suit better than even ratios.
    offset = 0.5 / n
    even = np.linspace(0, 1, temperatures) * barrier[-1]
    spaced = xp.exp(xp.interp(even, barrier, xp.log(beta + offset))) - offset
    return xp.concatenate([beta[:1], spaced[1:-1], beta[-1:]])


def start_ladder(
    model: Model, key: Any, tuned: WarmUpState, chains: int, temperatures: int, hottest: Any = None
) -> WarmUpState:
    """Stretch tuned chains over a new ladder, which keeps the shape of any that they have.

    Each temperature starts from the old one that stood as far along. The `hottest` β may be 0.
    """
    xp, old = library(model.n), tuned.ladder.beta
    if hottest is None:
        hottest = xp.minimum(_HOTTEST_SHARE, _HOTTEST_RANKINGS / model.n)
    ends = old if len(old) > 1 else xp.asarray([1.0, hottest])
    beta = space_evenly(ends, np.ones(len(ends) - 1), temperatures, model.n)

    old_chain = np.arange(chains)[:, None] % len(tuned.state.returning)
    old_temperature = np.arange(temperatures) * len(old) // temperatures
    position = jax.tree.map(lambda values: values[old_chain, old_temperature], tuned.state.position)
    state = start_chains(position, subkey(subkey(key, TO_RUN_LADDERS), temperatures))
    state = with_step(state, learnt_log_step(tuned.state)[old_temperature])
    return WarmUpState(tuned.ladder._replace(beta=beta, own=None), state, tuned.modes)


def _with_hot_metrics(runner: Runner, model: Model, tuned: WarmUpState) -> Job[WarmUpState]:
    """Give each temperature the covariance of the best mode, as it is when tempered so far."""
    beta = tuned.ladder.beta
    best = select(tuned.modes.position, np.zeros(len(beta), int))
    tempered = yield from runner.map(find_mode, model, (best, beta), True)
    _, line = model.line_up(best)
    if model.has_dense_metric:
        roots, _, _ = covariance_roots(model, tempered.precision, line)
    else:
        roots = tempered.precision**-0.5
    return tuned._replace(ladder=tuned.ladder._replace(own=roots))


def respace(
    runner: Runner, model: Model, tuned: WarmUpState, rounds: int
) -> Job[tuple[WarmUpState, Any]]:
    """Run the ladder for so many rounds and respace it, twice. Give its rejection rate too."""

    def once(carry: tuple) -> Job[tuple]:
        tuned, _, times = carry
        ladder = (yield from _with_hot_metrics(runner, model, tuned)).ladder
        ladder, iterations = retune(ladder, adapting=np.array(True)), rounds * model.round_length
        state, output = yield from runner.advance(
            model, ladder, tuned.state, iterations, thin=iterations
        )
        swaps = output.counts.swaps
        assert swaps is not None
        rejection = 1 - swaps.accepted.sum(axis=0)[:-1] / swaps.proposed.sum(axis=0)[:-1]
        beta = space_evenly(ladder.beta, rejection, len(ladder.beta), model.n)
        state = with_step(state, learnt_log_step(state))
        respaced = WarmUpState(tuned.ladder._replace(beta=beta), state, tuned.modes)
        return respaced, rejection.mean(), times + 1

    tuned, rejection, _ = yield from runner.repeat_while(
        lambda carry: carry[2] < _RESPACINGS, once, (tuned, 0.0, 0)
    )
    return tuned, rejection


def finish_ladder(runner: Runner, model: Model, tuned: WarmUpState) -> Job[WarmUpState]:
    """Space a ladder closely, fix its tuning, and add the modes that it has brought down."""
    tuned, _ = yield from respace(runner, model, tuned, _CLOSE_ROUNDS)
    tuned = yield from _with_hot_metrics(runner, model, tuned)
    tuned, trace = yield from learn_step(runner, model, tuned, 4 * model.round_length)
    return (yield from rebuild_mode_table(runner, model, tuned, trace))
