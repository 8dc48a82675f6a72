"""Each move keeps the joint distribution of the parameters and the data.

Parameters come from the prior and data from the model, so the parameters are an exact posterior
draw. A valid move leaves the mean of every statistic alone, which a paired z-test checks. Each
ranking is counted twice at β = ½, so the counts and the temperature are tested too.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import incomplete_oracle
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from epljax.sampling._base import Target, evaluated
from epljax.sampling._iterations import PaperIteration, TunedIteration
from monte_carlo import LIMIT

import epljax
from epljax.inference._problem import prepare
from epljax.inference.warmup import _anchors
from epljax.inference.warmup._paper import poisson_offsets
from epljax.model._parameters import Parameters
from epljax.model._prior import SHAPE_GRID
from epljax.model._subsets import subsets
from epljax.model.likelihoods._complete import CompleteRows
from epljax.model.likelihoods._counts import SubsetCounts
from epljax.runtime._task import cast, select
from epljax.sampling import _swap
from epljax.sampling._move import Needs, Noise
from epljax.sampling._tuning import Guides, Metric, PaperTuning, StepSize, Tuning
from epljax.sampling.moves import (
    _adjacent,
    _alike,
    _gibbs,
    _hmc,
    _jump,
    _proposals,
    _rearrange,
    _seams,
    _stages,
    _ties,
    _walk,
)

K, N, DRAWS, REPEATS = 5, 2, 20_000, 5
A, Q = (3, 0.7, 3, 1.5, 0.7), (1, 6, 2, 0.5, 4)
PRIORS = {
    "flat": {"a": 1},
    "informative": {"a": A, "q": Q},
    "q": {"a": 1, "q": Q},
    "top_or_bottom": {"a": A, "choice_order": "top_or_bottom"},
    "table": {
        "a": (2, 1, 2, 1, 1),
        "choice_order": {(0, 1, 2, 3, 4): 1, (4, 3, 2, 1, 0): 3, (1, 0, 4, 2, 3): 2},
    },
    "learn": {"a": "learn"},
    "top": {"a": A, "q": Q},
    "subsets": {"a": 1, "q": Q[:4]},
}
# For each of the N rankings: its field, its ties, and the ranks that it hides.
CUTS = {
    "top": [(range(K), (), (2, 3, 4)), (range(K), (), (1, 2, 3, 4))],
    "subsets": [((0, 1, 2, 3), ((1, 2),), ()), ((2, 3, 4), (), ())],
}


class Joint(NamedTuple):
    parameters: Parameters
    ranks: np.ndarray  # (draw, ranking, item)
    likelihood: object
    axes: object  # those of the likelihood's arrays that differ between the draws
    problem: object


def from_prior(rng, name):
    stated = dict(PRIORS[name])
    a, stages = stated.pop("a"), len(stated.get("q", Q))
    order = rng.choice(oracle.all_orders(stages), DRAWS, p=oracle.order_prior(stages, **stated))
    over_all = order if stages == K else np.tile(np.arange(K), (DRAWS, 1))
    log_worth, mode = oracle.draw_worths(rng, 1 if a == "learn" else a, over_all)
    if a == "learn":
        weight = np.exp(-((np.log(SHAPE_GRID) / 1.5) ** 2) / 2)
        shape = rng.choice(SHAPE_GRID, (DRAWS, 1), p=weight / weight.sum()) + np.zeros(K)
        log_worth = np.log(rng.gamma(shape + 1)) + np.log(rng.random(shape.shape)) / shape
    else:
        log_worth += np.log(rng.gamma(np.broadcast_to(a, K).sum(), size=(DRAWS, 1)))
    return Parameters(log_worth, order, mode)


def cut_rankings(rng, truth, field, ties, hidden):
    """The distinct rows that can come of this cut, and the one that each draw gives."""
    field, order = np.array(field), truth.choice_order
    stages = order[order < len(field)].reshape(DRAWS, -1)
    drawn = oracle.simulate(rng, truth.log_worth[:, field], stages, 1)[:, 0]
    orderings, which = np.unique(drawn, axis=0, return_inverse=True)
    ranks, present = zip(
        *(incomplete_oracle.cut(field[x], K, ties, hidden) for x in orderings), strict=True
    )
    return np.array(ranks), np.array(present), which


@cache
def joint(name):
    rng, prior = np.random.default_rng(0), epljax.Prior(**PRIORS[name])
    truth = from_prior(rng, name)
    if name not in CUTS:
        gumbel = truth.log_worth[:, None] + rng.gumbel(size=(DRAWS, N, K))
        orderings = np.take_along_axis(
            np.argsort(-gumbel), truth.choice_order.argsort()[:, None], 2
        )
        if name != "learn":  # Its worths are too far apart for the naive simulator.
            orderings = oracle.simulate(rng, truth.log_worth, truth.choice_order, N)
        problem = prepare(epljax.Rankings.from_orderings(orderings[0]), prior, "extended")
        item = orderings[:, [*range(N), 0]].swapaxes(1, 2)
        count = np.tile([2.0] * N + [0.0], (DRAWS, 1))
        rows = cast(CompleteRows(item, item.argsort(axis=1), count, False), problem.dtype)
        return Joint(cast(truth, problem.dtype), orderings.argsort(axis=2), rows, 0, problem)
    # One likelihood holds every row that can occur, and each draw has counts of its own.
    ranks, present, which = zip(
        *(cut_rankings(rng, truth, *cut) for cut in CUTS[name]), strict=True
    )
    row = np.column_stack([which[0], len(ranks[0]) + which[1]])
    data = epljax.Rankings._from_arrays(np.vstack(ranks), np.vstack(present), tuple("abcde"))
    problem = prepare(data, prior, "extended")
    count = np.zeros((DRAWS, len(problem.rows.count)), np.float32)
    np.add.at(count, (np.arange(DRAWS)[:, None], data._distinct().of_row[row]), 2)
    axes = replace(jax.tree.map(lambda _: None, problem.rows), count=0)
    rows = replace(problem.rows, count=count)
    return Joint(cast(truth, np.float32), data.ranks[row], rows, axes, problem)


def statistics(parameters, name, scale=False):
    log_worth, order, mode = (np.asarray(values) for values in parameters)
    log_total = np.logaddexp.reduce(log_worth.astype(float), axis=1, keepdims=True)
    log_worth, ranks = log_worth - log_total, joint(name).ranks
    by_stage = np.take_along_axis(log_worth, np.take_along_axis(mode, order, 1), 1)
    holder = np.argsort(np.where(ranks < 0, K, ranks), axis=2, kind="stable")
    picked = np.take_along_axis(log_worth, np.take_along_axis(holder[:, 0], order, 1), 1)
    indicators = [(x[:, :, None] == np.arange(K)).reshape(DRAWS, -1) for x in (order, mode)]
    if name in CUTS:
        problem = joint(name).problem
        each = incomplete_oracle.log_prob(problem.ranks, problem.present, log_worth, order)
        likelihood = (each * joint(name).likelihood.count[:, : each.shape[1]]).sum(axis=1)
    else:
        likelihood = oracle.log_prob(holder, log_worth, order).sum(axis=1)
    columns = [log_worth, np.sort(log_worth), by_stage, picked, likelihood[:, None], *indicators]
    # Rounding alone must not count as a change.
    return np.hstack(columns + [log_total] * scale).round(3)


@cache
def statistics_at_the_start(name, scale):
    return statistics(joint(name).parameters, name, scale)


def largest_z(before, after):
    change = after - before
    assert (np.abs(change) > 0.01).any(axis=1).sum() > 200, "the move hardly moves"
    error = np.maximum(change.std(axis=0), 0.01) / np.sqrt(DRAWS)
    return np.abs(change.mean(axis=0) / error).max()


@cache
def tuned(name):
    """Tuning that has nothing to do with the data, so that anchors and cuts are uneven."""
    truth, *_, problem = joint(name)
    rng, modes = np.random.default_rng(3), select(truth, slice(6))
    factor = rng.normal(size=(6, K, K)) / 3
    precision = (factor @ factor.mT + np.eye(K)) * np.geomspace(2, 0.25, 6)[:, None, None]
    orders = _anchors.tidied(problem.alike, modes.choice_order)
    found = _anchors.Candidates(modes, orders, precision, -np.arange(6.0))
    confusion = rng.exponential(size=(K, K)) ** 3 / 8
    guides = Guides(
        anchors=_anchors.anchors(_anchors.shortlist(found)),
        adapting=False,
        sweeps=1,
        far_moves=2,
        seam_moves=2,
        confusion=confusion + confusion.T if problem.n_stages == K else None,
        alike=problem.alike,
    )
    metric = Metric(0.7 * np.eye(K) + 0.2 * np.tri(K, k=-1), False)
    return Tuning(metric, guides, StepSize(*[np.log(0.6)] * 5))


def as_in_the_paper(proposal=None):
    chances = np.cumsum([each == proposal for each in _proposals.MOVES], dtype=float)
    return Tuning(
        PaperTuning(np.ones(K), chances, 2, np.cumsum(poisson_offsets(1.5, K))), None, None
    )


def as_subset_counts(rows):
    sets, chosen = subsets(K), np.arange(1, 2**K)
    table = np.zeros((DRAWS, sets.pair_lines, width := sets.member.shape[1]), np.float32)
    held = np.einsum("sr,drn->dsn", chosen[:, None] >> np.arange(K) & 1, 1 << rows.item[..., :N])
    line, place = np.divmod(sets.place[held], width)
    np.add.at(table, (np.arange(DRAWS)[:, None, None], sets.start[chosen, None] + line, place), 2)
    return SubsetCounts(table, K)


def drift(move, name, tuning=None, scale=False):
    """The largest z-score after a few applications of the move."""
    truth, _, likelihood, axes, problem = joint(name)
    if move is _stages.SWEEPS:
        likelihood = as_subset_counts(likelihood)
    tuning = cast(tuning or tuned(name), problem.dtype)

    def run(noise, parameters, likelihood, prior, tuning):
        target = Target(likelihood, prior, 0.5)
        start = evaluated(target, parameters)

        def step(replica, noise):
            return move.step(noise, replica, target, tuning)[0]._replace(gradient=None), None

        return jax.lax.scan(step, start, noise)[0].parameters

    rng, needs = np.random.default_rng(1), move.needs(problem.target)
    noise = Noise(
        rng.uniform(1e-7, 1 - 1e-7, (DRAWS, REPEATS, needs.uniform)),
        rng.normal(size=(DRAWS, REPEATS, needs.normal)),
        np.log(rng.gamma(problem.prior.shape.sum(), size=(DRAWS, REPEATS, needs.log_total))),
    )
    with jax.enable_x64(problem.dtype == np.float64):
        each = jax.jit(jax.vmap(run, (0, 0, axes, None, None)))
        moved = each(cast(noise, problem.dtype), truth, likelihood, problem.prior, tuning)
    return largest_z(statistics_at_the_start(name, scale), statistics(moved, name, scale))


def twice_with_a_kept_gradient(noise, replica, target, tuning):
    replica = _hmc.HMC.alone(target, replica)
    for half in range(2):
        own = jax.tree.map(lambda x, half=half: x.reshape(2, x.size // 2)[half], noise)
        replica, info = _hmc.HMC.step(own, replica, target, tuning)
    return replica, info


KEPT = replace(
    _hmc.HMC,
    names=("worths, twice",),
    step=twice_with_a_kept_gradient,
    needs=lambda target: Needs(4, 2 * K),
)
COMPLETE = ("flat", "informative", "q", "top_or_bottom", "table")
CASES = [
    *((_hmc.HMC, name) for name in ("informative", "learn")),
    (KEPT, "flat"),
    *((_adjacent.EXACT, name) for name in ("flat", "informative", "top_or_bottom")),
    *((_stages.SWEEPS, name) for name in ("informative", "top_or_bottom")),
    (_adjacent.BY_STAND_IN, "subsets"),
    (_alike.SHUFFLE, "top"),
    *((_jump.JUMP, name) for name in ("flat", "informative", "table")),
    *((_rearrange.REARRANGE, name) for name in COMPLETE),
    (_seams.SEAMS, "flat"),
    (_seams.SEAMS, "informative"),
    (_ties.PAIR_OFF, "informative"),
    (_ties.EXCHANGE, "informative"),
    (_gibbs.GIBBS, "informative"),
    (_gibbs.GIBBS, "table"),
]
LONG_CASES = [
    *((move, name) for move in (_hmc.HMC, _jump.JUMP, _rearrange.REARRANGE) for name in CUTS),
    *((move, "top") for move in (_adjacent.BY_STAND_IN, _seams.SEAMS, _ties.EXCHANGE)),
    *((move, "learn") for move in (_jump.JUMP, _rearrange.REARRANGE)),
]


@pytest.mark.parametrize(
    ("move", "name"),
    [*CASES, *(pytest.param(*case, marks=pytest.mark.long) for case in LONG_CASES)],
    ids=lambda value: value if isinstance(value, str) else value.names[0],
)
def test_a_move_is_invariant(move, name):
    assert drift(move, name) < LIMIT


def test_every_move_has_a_case():
    tested = {name for move, _ in CASES for name in move.names} | set(_proposals.MOVES)
    for iteration in (
        TunedIteration(seams=True),
        PaperIteration(True, 1),
        PaperIteration(False, 1),
    ):
        assert {name for move in iteration.candidates() for name in move.names} <= tested


@pytest.mark.parametrize("move", [_walk.WALK, _walk.RESCALE], ids=["walk", "rescale"])
def test_the_walk_and_the_rescaling_are_invariant(move):
    assert drift(move, "informative", as_in_the_paper(), scale=True) < LIMIT


@pytest.mark.parametrize(
    ("proposal", "prior"),
    [
        *((name, "informative") for name in _proposals.MOVES[:-1]),
        ("reverse", "q"),
        ("prior", "top_or_bottom"),
        ("prior", "table"),
    ],
)
def test_a_proposal_of_the_paper_is_invariant(proposal, prior):
    assert drift(_proposals.proposals(2), prior, as_in_the_paper(proposal)) < LIMIT


def test_the_swap_is_invariant():
    cold, _, data, _, problem = joint("informative")
    rng = np.random.default_rng(2)
    hot = cast(from_prior(rng, "informative"), np.float32)
    pair = jax.tree.map(lambda *x: np.stack(x, axis=1), cold, hot)

    def swap(uniform, pair, data):
        pair = jax.vmap(evaluated, (None, 0))(Target(data, problem.prior), pair)
        ladder = _swap.Ladder(jnp.array([0.5, 0.0]), jnp.int32(2))
        lower = jnp.array([True, False])
        return _swap.step(uniform, pair, jnp.zeros(2, bool), ladder, lower)[0].parameters

    swapped = jax.jit(jax.vmap(swap))(rng.random((DRAWS, 2)), pair, data)
    for rung in range(2):
        states = ([np.asarray(x)[:, rung] for x in each] for each in (pair, swapped))
        assert largest_z(*(statistics(each, "informative", True) for each in states)) < LIMIT


def test_the_printed_prior_proposal_fails(monkeypatch):
    monkeypatch.setattr(_proposals, "choice_order_log_prob", lambda prior, order: 0.0)
    assert drift(_proposals.proposals(2), "informative", as_in_the_paper("prior")) > 2 * LIMIT


def test_redrawing_the_prior_mode_with_no_acceptance_step_fails():
    def redraw(noise, *rest):
        return _ties.PAIR_OFF.step(noise._replace(uniform=noise.uniform.at[K:].set(0)), *rest)

    assert drift(replace(_ties.PAIR_OFF, step=redraw), "informative") > 2 * LIMIT


@pytest.mark.parametrize(
    ("module", "move", "name"),
    [
        (_jump, _jump.JUMP, "flat"),
        (_seams, _seams.SEAMS, "flat"),
        (_adjacent, _adjacent.BY_STAND_IN, "subsets"),
    ],
    ids=["jump", "seams", "stand-in"],
)
def test_a_move_with_no_correction_fails(module, move, name, monkeypatch):
    metropolis = module.metropolis
    monkeypatch.setattr(module, "metropolis", lambda *arguments: metropolis(*arguments[:4]))
    assert drift(move, name) > 2 * LIMIT


def test_the_carried_prior_mode_stays_in_its_ties_and_comes_back():
    old, *_, problem = joint("informative")
    new = cast(from_prior(np.random.default_rng(1), "informative"), np.float32)
    carry = jax.jit(jax.vmap(_ties.carried, (None, 0, 0)))
    there = np.asarray(carry(problem.prior, old, new))
    assert (np.sort(there) == np.arange(K)).all() and (there != old.prior_mode).any()
    assert (np.take(A, there) == sorted(A, reverse=True)).all()
    back = carry(problem.prior, new._replace(prior_mode=there), old._replace(prior_mode=there))
    np.testing.assert_array_equal(back, old.prior_mode)
