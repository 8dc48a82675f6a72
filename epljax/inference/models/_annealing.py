"""The plain model's search, where the choice orders are too many to list.

Chains start from the prior, and run a round at each of several temperatures down to the posterior.
Each is then turned round and runs once more, since the reversal of a mode is often near another.
The modes are the Laplace approximations at the choice orders where they ended.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from epljax.inference.models._model import Found
from epljax.inference.models._single_order import SingleOrderModel
from epljax.inference.warmup._chains import (
    cold_position,
    learnt_log_step,
    start_untempered,
    with_step,
)
from epljax.inference.warmup._mode_table import table_without_modes
from epljax.inference.warmup._phases import retune, untempered_ladder
from epljax.inference.warmup._random import subkey, uniforms
from epljax.inference.warmup._runner import ROUND, Runner
from epljax.model._parameters import Parameters
from epljax.model._permutations import compose, descending_order, invert, library
from epljax.model._prior import PriorArrays, draw_choice_order, item_shapes
from epljax.runtime._task import Job, Tree, joined, select
from epljax.sampling._engine import State, Trace

# Annealing starts with this many rankings' worth of likelihood, and multiplies it by so much.
_HOTTEST_RANKINGS, _COOLING = 3, 2.7
# Among rival modes, the best may draw as few as one chain in fifty.
_LEAST_CHAINS, _MOST_CHAINS = 16, 256
# On large data the search ends sooner: after this many chains, if it has made so many cell updates;
# and on very large data after fewer still, if it has made the larger number.
_FEWER_CHAINS, _MOST_CELLS, _MOST_CELLS_EVER = 64, 5e8, 2e9
_USUAL_ROUNDS = 8
# Data that explains fewer nats than this for each item leaves barriers that the moves cross.
_LOW_BARRIERS = 20
# A mode is a rival if it explains all but this share of what the best does.
_RIVAL_SHORTFALL = 0.1
# The first draws at each temperature still show the last one.
_UNSETTLED_DRAWS = 8


class Outcomes(NamedTuple):
    """Where each annealed chain stayed in its round at β = 1."""

    log_likelihood: Any  # its mean
    stage: Any  # (chain, rank): the mean stage of each rank
    spread: Any  # the variances of those stages, summed


class _Progress(NamedTuple):
    state: State
    rounds_left: Any  # the rounds left before that at β = 1. The turned chains run at −1.
    ends: Parameters
    outcomes: Outcomes


def _where(condition: Any, if_true: Tree, if_false: Tree) -> Tree:
    if library(condition) is np:
        return if_true if condition else if_false
    return jax.tree.map(lambda a, b: jax.numpy.where(condition, a, b), if_true, if_false)


def _draw_starts(model: SingleOrderModel, key: Any, chains: int) -> Parameters:
    """Permutations from the prior, with typical worths: a small shape could draw absurd ones."""
    prior = model.prior
    for_order, for_mode = uniforms(key, 0, (2, chains, model.n_items))
    orders = draw_choice_order(for_order[:, : model.n_stages], prior)
    modes = compose(prior.mode, descending_order(-(prior.tie_start + for_mode / 2)))
    shapes = item_shapes(prior, Parameters(modes, orders, modes))
    return Parameters(library(shapes).log(shapes), orders, modes)


def _turn_round(state: State, prior: PriorArrays) -> State:
    """Reverse each choice order and negate its log worths. A filler keeps its stage and lead."""
    now, first = state.position, prior.first_free_stage
    xp, stage = library(now.log_worth), np.arange(now.choice_order.shape[-1])
    order = now.choice_order[..., xp.where(stage < first, stage, stage[-1] + first - stage)]
    is_filler, others = np.arange(now.log_worth.shape[-1]) < first, now.log_worth[..., 1:]
    ends = others.max(axis=-1, keepdims=True) + others.min(axis=-1, keepdims=True)
    log_worth = xp.where(is_filler, now.log_worth - ends, -now.log_worth)
    return state._replace(position=now._replace(log_worth=log_worth, choice_order=order))


def _summarise(trace: Trace) -> Outcomes:
    stage = invert(trace.position.choice_order[:, _UNSETTLED_DRAWS:].astype(np.int32))
    height = trace.log_likelihood[:, _UNSETTLED_DRAWS:].mean(axis=1)
    return Outcomes(height, stage.mean(axis=1), stage.var(axis=1).sum(axis=1))


def _anneal(
    runner: Runner, model: SingleOrderModel, key: Any, chains: int
) -> Job[tuple[Parameters, Outcomes]]:
    """Where so many chains ended, followed by where they ended when turned; and their outcomes."""
    xp, can_turn = library(key), model.prior.space == "all"
    log_hottest = xp.minimum(0, xp.log(_HOTTEST_RANKINGS / model.n))
    hot_rounds = xp.ceil(-log_hottest / math.log(_COOLING)).astype(np.int32)

    def run_round(progress: _Progress) -> Job[_Progress]:
        state, rounds_left = progress.state, progress.rounds_left
        beta = xp.exp(log_hottest * xp.maximum(rounds_left, 0) / xp.maximum(hot_rounds, 1))
        # This mass bounds the curvature from above.
        table = table_without_modes(model, (model.prior.shape + beta * model.exposure) ** -0.5)
        # Turned chains make none of the far moves, which would turn them back.
        ladder = retune(
            untempered_ladder(model, table, beta), far_moves=xp.where(rounds_left < 0, 0, 1)
        )
        state = _where(rounds_left < 0, _turn_round(state, model.prior), state)
        state, output = yield from runner.advance(
            model, ladder, state, model.round_length, thin=model.round_length // ROUND
        )
        latest = cold_position(state), _summarise(output.trace)
        ends, outcomes = _where(rounds_left == 0, latest, (progress.ends, progress.outcomes))
        # Where no chain changes its order, colder ones will not either, so those are skipped.
        orders = output.trace.position.choice_order
        skips = can_turn & (rounds_left > 0) & (orders == orders[:, :1]).all()
        state = with_step(state, learnt_log_step(state))
        return _Progress(state, xp.where(skips, 0, rounds_left - 1), ends, outcomes)

    starts = _draw_starts(model, key, chains)
    unknown = Outcomes(np.zeros(chains), np.zeros((chains, model.n_stages)), np.zeros(chains))
    first = _Progress(start_untempered(starts, subkey(key, 1)), hot_rounds, starts, unknown)
    last = -1 if can_turn else 0
    done = yield from runner.repeat_while(lambda now: now.rounds_left >= last, run_round, first)
    return joined(done.ends, cold_position(done.state)), done.outcomes


def _affordable_chains(model: SingleOrderModel, cells: float) -> float:
    return cells / (model.cells * model.round_length * _USUAL_ROUNDS)


def search_by_annealing(
    runner: Runner, model: SingleOrderModel, key: Any, chains: int
) -> Job[Found]:
    """Anneal at least 16 chains. Half of the `chains` start where one ended, and half turned."""
    least = _LEAST_CHAINS
    if _affordable_chains(model, _MOST_CELLS_EVER) < 2 * _LEAST_CHAINS:
        least //= 2
    annealed = chains * math.ceil(least / chains)
    ends, outcomes = yield from _anneal(runner, model, key, annealed)
    modes = yield from model.find_modes(runner, ends)
    chain = np.arange(chains)
    starts = select(modes.position, chain + chain % 2 * annealed)
    return Found(model.shortlist_modes(modes), starts, outcomes)


def chains_wanted(outcomes: Outcomes, chance_log_likelihood: float, n_items: int) -> float:
    """More, the more chains are trapped apart from the best in modes that fit nearly as well.

    Data from the model funnels most chains to one mode, and traps the rest far below it. Rankers
    in camps leave many modes of like height, and the one that draws most chains need not be best.
    """
    height = outcomes.log_likelihood
    explained = height.max() - chance_log_likelihood
    if explained < _LOW_BARRIERS * n_items:
        return 0.0
    distance = ((outcomes.stage - outcomes.stage[height.argmax()]) ** 2).sum(axis=1)
    is_apart = distance > 1 + 4 * outcomes.spread.mean()
    is_rival = is_apart & (height > height.max() - _RIVAL_SHORTFALL * explained)
    return float(_MOST_CHAINS * (2 * is_rival.mean()) ** 2)


def anneal_further(
    runner: Runner, model: SingleOrderModel, key: Any, found: Found, chance_log_likelihood: float
) -> Job[Found]:
    """Anneal more chains, the more rival modes there are, as far as that is affordable."""
    most = min(
        max(_affordable_chains(model, _MOST_CELLS), _FEWER_CHAINS),
        max(_affordable_chains(model, _MOST_CELLS_EVER), _LEAST_CHAINS),
        _MOST_CHAINS,
    )
    modes, outcomes, at_once = found.modes, found.notes, len(found.notes.spread)
    while (annealed := len(outcomes.spread)) < min(
        most, chains_wanted(outcomes, chance_log_likelihood, model.n_items)
    ):
        ends, more = yield from _anneal(runner, model, subkey(key, annealed), at_once)
        modes = model.shortlist_modes(modes, (yield from model.find_modes(runner, ends)))
        outcomes = joined(outcomes, more)
    return Found(modes, found.starts, outcomes)
