"""Each move of a user's own model keeps the joint distribution: see joint_draws.py.

The log worths are linear in three standard normal coefficients. Each of the two rankings has
covariates of its own, unless the worths are by item.
"""

from dataclasses import replace
from functools import cache

import incomplete_oracle
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from monte_carlo import LIMIT
from sampling import joint_draws
from sampling.joint_draws import Case

import epljax
from epljax import mcmc
from epljax.engine._tuned import TunedKernel
from epljax.likelihoods._counts import SubsetCounts
from epljax.maths._trees import select
from epljax.moves import _adjacent, _alike, _hmc, _jump, _rearrange, _stages

K, D, DRAWS, REPEATS = 4, 3, 8_000, 4
Q = (1, 6, 0.5, 3)
WHOLE = (range(K), (), ())
# The prior; and for each ranking its field, its ties and the ranks that it hides.
JOINTS = {
    "by row": ({"q": Q}, [WHOLE] * 2),
    "by item": ({"q": Q}, [WHOLE] * 2),
    "top_or_bottom": ({"choice_order": "top_or_bottom"}, [WHOLE] * 2),
    "top": ({"q": Q}, [(range(K), (), (2, 3)), (range(K), (), (1, 2, 3))]),
    "subsets": ({"q": Q[:3]}, [((0, 1, 2), ((1, 2),), ()), ((1, 2, 3), (), ())]),
}


def covariates(name):
    """By (ranking, item, coefficient)."""
    values = np.random.default_rng(4).normal(size=(2, K, D))
    return values[[0, 0]] if name == "by item" else values


@cache
def joint(name):
    """The model; its likelihood for each draw, with its axes; the truth; and the rankings."""
    rng, (stated, cuts), x = np.random.default_rng(0), JOINTS[name], covariates(name)
    stages, beta = len(stated.get("q", Q)), rng.normal(size=(DRAWS, D))
    order = rng.choice(oracle.all_orders(stages), DRAWS, p=oracle.order_prior(stages, **stated))
    rows, which = zip(
        *(joint_draws.cut_rankings(rng, beta @ x[i].T, order, *cuts[i]) for i in range(2)),
        strict=True,
    )
    ranks, present = map(np.array, zip(*rows[0], *rows[1], strict=True))
    row = np.column_stack([which[0], len(rows[0]) + which[1]])
    design = x[0] if name == "by item" else np.repeat(x, [len(own) for own in rows], axis=0)
    model = mcmc.model(
        epljax.Rankings._from_arrays(ranks, present, tuple("abcd")),
        epljax.Prior(**stated),
        log_worth=lambda p: design.astype(np.float32) @ p["beta"],
        log_prior=lambda p: -jnp.sum(p["beta"] ** 2) / 2,
        start={"beta": np.zeros(D)},
    )
    if name == "by item":
        tables = [SubsetCounts.of(own[None], np.full(1, 2), np.float32).table for own in ranks]
        likelihood = SubsetCounts(np.array(tables)[row].sum(axis=1), K), 0
        model = replace(model, likelihood=SubsetCounts(tables[0], K))
    else:
        likelihood = joint_draws.counted_twice(model, row)
    truth = model.start.with_reals(beta).with_choice_order(order)
    return model, likelihood, truth, (ranks, present, row)


def statistics(name, position):
    """The last is the log-likelihood."""
    (ranks, present, row), beta, order = joint(name)[3], position.reals, position.choice_order
    each = [
        incomplete_oracle.log_prob(ranks, present, beta @ x.T, order)[np.arange(DRAWS), own]
        for x, own in zip(covariates(name), row.T, strict=True)
    ]
    at_stage = order[:, :, None] == np.arange(order.shape[1])
    columns = [beta, beta**2, at_stage, beta[:, :, None] * order[:, None], *each, 2 * sum(each)]
    return np.hstack([x.reshape(DRAWS, -1) for x in columns])


@cache
def tuned(name):
    """Modes that have nothing to do with the data, so that their frames are uneven."""
    model, _, truth, _ = joint(name)
    factor = np.random.default_rng(3).normal(size=(6, D, D)) / 3
    precision = (factor @ factor.mT + np.eye(D)) * np.geomspace(2, 0.5, 6)[:, None, None]
    points = select(truth, slice(6))
    modes = joint_draws.made_up_modes(points.with_reals(points.reals / 3), precision)
    return joint_draws.tuning_from(model, joint_draws.shortlisted(model, modes), step=0.6)


def drift(move, name, tuning=None):
    """The largest z-score after a few applications of the move."""
    model, likelihood, truth, _ = joint(name)
    assert move.applies(model)
    end = joint_draws.make_move(move, model, *likelihood, truth, tuning or tuned(name), REPEATS)
    return joint_draws.drift_of(end, statistics(name, truth), statistics(name, end.position))


CASES = [
    Case(_hmc.CAREFUL_HMC, "by item"),
    Case(_adjacent.EXACT, "by row"),
    Case(_jump.JUMP, "by row"),
    Case(_rearrange.REORDER, "by row"),
    Case(_stages.SWEEPS, "by item", long=True),
    Case(_hmc.CAREFUL_HMC, "by row", long=True),
    Case(_hmc.CAREFUL_HMC, "subsets", long=True),
    *(Case(x, "top_or_bottom", long=True) for x in (_adjacent.EXACT, _rearrange.REORDER)),
    *(Case(x, "top", long=True) for x in (_adjacent.BY_STAND_IN, _alike.SHUFFLE, _jump.JUMP)),
    Case(_adjacent.BY_STAND_IN, "subsets", long=True),
]


@pytest.mark.parametrize(("move", "name", "variant"), joint_draws.as_parameters(CASES))
def test_a_move_is_invariant(move, name, variant):
    assert drift(move, name) < LIMIT


@pytest.mark.long
def test_the_moves_compose_in_the_opposite_order():
    moves = TunedKernel().moves(joint("by row")[0])
    assert drift(joint_draws.in_turn(moves[::-1]), "by row") < LIMIT


def test_a_jump_without_its_jacobian_is_caught():
    tuning = tuned("by row")
    modes = tuning.shared.modes._replace(log_determinant=0 * tuning.shared.modes.log_determinant)
    wrong = tuning._replace(shared=tuning.shared._replace(modes=modes))
    assert drift(_jump.JUMP, "by row", wrong) > LIMIT
