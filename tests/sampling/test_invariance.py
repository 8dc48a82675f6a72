"""Each move of the plain model keeps the joint distribution: see joint_draws.py."""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import NamedTuple

import incomplete_oracle
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from monte_carlo import LIMIT
from sampling import joint_draws
from sampling.joint_draws import Case, largest_z

import epljax
from epljax.engine._paper import PaperKernel, poisson_offsets
from epljax.engine._tuned import TunedKernel
from epljax.likelihoods._complete import CompleteRows
from epljax.likelihoods._counts import SubsetCounts
from epljax.maths._subsets import subsets
from epljax.maths._trees import cast, select
from epljax.models.plain._model import PlainModel
from epljax.models.plain._plan import prepare
from epljax.moves import (
    _adjacent,
    _alike,
    _gibbs,
    _hmc,
    _independent,
    _jump,
    _move,
    _proposals,
    _rearrange,
    _seams,
    _stages,
    _stretch,
    _swap,
    _ties,
    _walk,
)
from epljax.moves._move import one_of
from epljax.moves._replica import Target, evaluate
from epljax.moves._tuning import PaperTuning, Tuning
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import SHAPE_GRID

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


def joint_of_orderings(truth, orderings, problem):
    item = orderings[:, [*range(N), 0]].swapaxes(1, 2)
    count = np.tile([2.0] * N + [0.0], (DRAWS, 1))
    rows = cast(CompleteRows(item, item.argsort(axis=1), count, False), problem.dtype)
    return Joint(cast(truth, problem.dtype), orderings.argsort(axis=2), rows, 0, problem)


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
        return joint_of_orderings(truth, orderings, problem)
    # One likelihood holds every row that can occur, and each draw has counts of its own.
    rows, which = zip(
        *(joint_draws.cut_rankings(rng, *truth[:2], *cut) for cut in CUTS[name]), strict=True
    )
    row = np.column_stack([which[0], len(rows[0]) + which[1]])
    ranks, present = map(np.array, zip(*rows[0], *rows[1], strict=True))
    data = epljax.Rankings._from_arrays(ranks, present, tuple("abcde"))
    problem = prepare(data, prior, "extended")
    likelihood = joint_draws.counted_twice(problem.model, data._distinct_fields().of_row[row])
    return Joint(cast(truth, np.float32), data.ranks[row], *likelihood, problem)


def statistics(parameters, name, scale=False):
    """The last is the log-likelihood."""
    log_worth, order, mode = (np.asarray(values) for values in parameters)
    log_total = np.logaddexp.reduce(log_worth.astype(float), axis=1, keepdims=True)
    log_worth, ranks = log_worth - log_total, joint(name).ranks
    by_stage = np.take_along_axis(log_worth, np.take_along_axis(mode, order, 1), 1)
    holder = np.argsort(np.where(ranks < 0, K, ranks), axis=2, kind="stable")
    picked = np.take_along_axis(log_worth, np.take_along_axis(holder[:, 0], order, 1), 1)
    indicators = [(x[:, :, None] == np.arange(K)).reshape(DRAWS, -1) for x in (order, mode)]
    if name in CUTS:
        table = joint(name).problem.table
        each = incomplete_oracle.log_prob(*joint_draws.by_item(table), log_worth, order)
        likelihood = (each * joint(name).likelihood.count[:, : each.shape[1]]).sum(axis=1)
    else:
        likelihood = 2 * oracle.log_prob(holder, log_worth, order).sum(axis=1)
    columns = [log_worth, np.sort(log_worth), by_stage, picked, *indicators]
    return np.hstack([*columns, *[log_total] * scale, likelihood[:, None]])


@cache
def statistics_at_the_start(name, scale):
    return statistics(joint(name).parameters, name, scale)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class DiagonalModel(PlainModel):
    """As a model of very many items is."""

    has_dense_metric = False


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BareRows(CompleteRows):
    shortcuts = frozenset()


def recast(value, kind):
    return kind(**{field.name: getattr(value, field.name) for field in fields(value)})


@cache
def tuned(name, variant):
    """A model and its tuning. They have nothing to do with the data, so that they are uneven."""
    truth, *_, problem = joint(name)
    rng, model = np.random.default_rng(3), problem.model
    factor = rng.normal(size=(6, K, K)) / 3
    precision = (factor @ factor.mT + np.eye(K)) * np.geomspace(2, 0.25, 6)[:, None, None]
    places = cast(rng.exponential(size=model.places.shape) ** 3, model.dtype)
    model = replace(model, places=places, follows_rank=model.n_stages == K and variant != "no line")
    tempered_root = 0.7 * np.eye(K) + 0.2 * np.tri(K, k=-1)
    if variant == "diagonal":
        model, precision = recast(model, DiagonalModel), precision.diagonal(axis1=1, axis2=2)
    own = None if variant in ("diagonal", "no ladder") else tempered_root
    modes = joint_draws.shortlisted(
        model, joint_draws.made_up_modes(select(truth, slice(6)), precision)
    )
    return model, joint_draws.tuning_from(model, modes, step=0.6, own=own)


def as_in_the_paper(proposal):
    """With that one proposal, or with all five if it names none."""
    chosen = [each == proposal or proposal not in _proposals.MOVES for each in _proposals.MOVES]
    offsets = np.cumsum(poisson_offsets(1.5, K))
    return Tuning(PaperTuning(np.ones(K), np.cumsum(chosen, dtype=float), 2, offsets), None, None)


def as_subset_counts(rows):
    sets, chosen = subsets(K), np.arange(1, 2**K)
    table = np.zeros((DRAWS, sets.pair_lines, width := sets.member.shape[1]), np.float32)
    held = np.einsum("sr,drn->dsn", chosen[:, None] >> np.arange(K) & 1, 1 << rows.item[..., :N])
    line, place = np.divmod(sets.place[held], width)
    np.add.at(table, (np.arange(DRAWS)[:, None, None], sets.start[chosen, None] + line, place), 2)
    return SubsetCounts(table, K)


def drift(move, name, variant=""):
    """The largest z-score after a few applications of the move."""
    truth, _, likelihood, axes, _ = joint(name)
    model, tuning = tuned(name, variant)
    steps = {each.step for each in move.parts or [move]}
    # The paper's moves keep the gamma scale of the worths too.
    scale = bool(steps & {_walk.WALK.step, _walk.RESCALE.step})
    if scale or FIVE_PROPOSALS.step in steps:
        tuning = as_in_the_paper(variant)
    if move is _stages.SWEEPS:
        likelihood = as_subset_counts(likelihood)
    if variant == "no shortcuts":
        likelihood = recast(likelihood, BareRows)
    arguments = move, model, likelihood, axes, truth, tuning, REPEATS
    end = joint_draws.make_move(*arguments, with_gradient=variant != "no gradient")
    before = statistics_at_the_start(name, scale)
    return joint_draws.drift_of(end, before, statistics(end.position, name, scale))


FIVE_PROPOSALS = _proposals.five_proposals(2)
COMPLETE = ("flat", "informative", "q", "top_or_bottom", "table")
CASES = [
    *(Case(_hmc.HMC, name, "no gradient") for name in ("informative", "learn")),
    Case(_hmc.HMC, "flat"),
    Case(_hmc.LONGER_HMC, "informative", "no ladder"),
    Case(_independent.INDEPENDENT, "q"),
    Case(_independent.INDEPENDENT, "subsets", long=True),
    Case(one_of([_jump.JUMP, _rearrange.REARRANGE]), "q"),
    Case(one_of([_adjacent.BY_STAND_IN, _jump.JUMP]), "subsets", long=True),
    *(Case(_adjacent.EXACT, name) for name in ("flat", "informative", "top_or_bottom")),
    *(Case(_stages.SWEEPS, name) for name in ("informative", "top_or_bottom")),
    Case(_adjacent.BY_STAND_IN, "subsets"),
    Case(_alike.SHUFFLE, "top", "no gradient"),
    Case(_alike.SHUFFLE, "top", long=True),
    *(Case(_jump.JUMP, name) for name in ("flat", "informative", "table")),
    *(Case(_rearrange.REARRANGE, name) for name in COMPLETE),
    *(Case(_seams.SEAMS, name) for name in ("flat", "informative")),
    Case(_stretch.STRETCH, "informative"),
    Case(_stretch.STRETCH, "learn", long=True),
    *(Case(move, "informative") for move in (_ties.PAIR_OFF, _ties.EXCHANGE)),
    *(Case(_gibbs.GIBBS, name) for name in ("informative", "table")),
    *(Case(move, "informative") for move in (_walk.WALK, _walk.RESCALE)),
    *(Case(FIVE_PROPOSALS, "informative", proposal) for proposal in _proposals.MOVES[:-1]),
    Case(FIVE_PROPOSALS, "q", "reverse"),
    *(Case(FIVE_PROPOSALS, name, "prior") for name in ("top_or_bottom", "table")),
    *(
        Case(move, name, long=True)
        for move in (_hmc.HMC, _jump.JUMP, _rearrange.REARRANGE)
        for name in CUTS
    ),
    *(Case(x, "top", long=True) for x in (_adjacent.BY_STAND_IN, _seams.SEAMS, _ties.EXCHANGE)),
    *(Case(move, "learn", long=True) for move in (_jump.JUMP, _rearrange.REARRANGE)),
    *(Case(move, "q", "diagonal", long=True) for move in (_hmc.LONGER_HMC, _jump.JUMP)),
    Case(_jump.JUMP, "top", "no line", long=True),
    *(Case(move, "informative", "no shortcuts", long=True) for move in (_walk.WALK, _gibbs.GIBBS)),
]


@pytest.mark.parametrize(("move", "name", "variant"), joint_draws.as_parameters(CASES))
def test_a_move_is_invariant(move, name, variant):
    assert drift(move, name, variant) < LIMIT


@pytest.mark.long
@pytest.mark.parametrize(
    "kernel", [TunedKernel(), PaperKernel(epljax.PaperSampler())], ids=["tuned", "paper"]
)
def test_the_moves_compose_in_the_opposite_order(kernel):
    model = replace(tuned("informative", "")[0], likelihood=joint("informative").likelihood)
    assert drift(joint_draws.in_turn(kernel.moves(model)[::-1]), "informative") < LIMIT


@pytest.mark.parametrize(
    ("field", "message"), [("log_likelihood", "Not equal"), ("gradient", "gradient is stale")]
)
def test_a_move_that_leaves_its_replica_stale_fails(field, message):
    def step(noise, replica, *rest):
        moved, info = _ties.EXCHANGE.step(noise, replica, *rest)
        return moved._replace(**{field: getattr(replica, field)}), info

    with pytest.raises(AssertionError, match=message):
        drift(replace(_ties.EXCHANGE, step=step), "informative")


def test_the_swap_is_invariant():
    cold, _, data, _, problem = joint("informative")
    rng = np.random.default_rng(2)
    hot = cast(from_prior(rng, "informative"), np.float32)
    pair = jax.tree.map(lambda *x: np.stack(x, axis=1), cold, hot)

    def swap(uniform, pair, data):
        target = Target(replace(jax.device_put(problem.model), likelihood=data))
        pair = jax.vmap(evaluate, (None, 0))(target, pair)
        beta, lower = jnp.array([0.5, 0.0]), jnp.array([True, False])
        return _swap.swap_temperatures(uniform, pair, jnp.zeros(2, bool), beta, lower)[0].position

    swapped = jax.jit(jax.vmap(swap))(rng.random((DRAWS, 2)), pair, data)
    for rung in range(2):
        states = ([np.asarray(x)[:, rung] for x in each] for each in (pair, swapped))
        assert largest_z(*(statistics(each, "informative", True) for each in states)) < LIMIT


def test_the_printed_prior_proposal_fails(monkeypatch):
    monkeypatch.setattr(_proposals, "choice_order_log_prob", lambda prior, order: 0.0)
    assert drift(FIVE_PROPOSALS, "informative", "prior") > 2 * LIMIT


def test_redrawing_the_prior_mode_with_no_acceptance_step_fails():
    def redraw(noise, *rest):
        return _ties.PAIR_OFF.step(noise._replace(uniform=noise.uniform.at[K:].set(0)), *rest)

    assert drift(replace(_ties.PAIR_OFF, step=redraw), "informative") > 2 * LIMIT


@pytest.mark.parametrize(
    ("module", "move", "name"),
    [
        (_move, _jump.JUMP, "flat"),
        (_seams, _seams.SEAMS, "flat"),
        (_move, _adjacent.BY_STAND_IN, "subsets"),
        (_move, _independent.INDEPENDENT, "q"),
    ],
    ids=["jump", "seams", "stand-in", "independent"],
)
def test_a_move_with_no_correction_fails(module, move, name, monkeypatch):
    metropolis = module.metropolis
    monkeypatch.setattr(module, "metropolis", lambda *arguments: metropolis(*arguments[:4]))
    assert drift(move, name) > 2 * LIMIT


def test_the_carried_prior_mode_stays_in_its_ties_and_comes_back():
    old, *_, problem = joint("informative")
    new = cast(from_prior(np.random.default_rng(1), "informative"), np.float32)
    carry = jax.jit(jax.vmap(_ties.carry_prior_mode, (None, 0, 0)))
    there = np.asarray(carry(problem.prior, old, new))
    assert (np.sort(there) == np.arange(K)).all() and (there != old.prior_mode).any()
    assert (np.take(A, there) == sorted(A, reverse=True)).all()
    back = carry(problem.prior, new._replace(prior_mode=there), old._replace(prior_mode=there))
    np.testing.assert_array_equal(back, old.prior_mode)
