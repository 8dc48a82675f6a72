"""Each move of a mixture keeps the joint distribution: see joint_draws.py.

One likelihood holds every row that can occur, and each draw has counts for three of them.
"""

from functools import cache
from typing import NamedTuple

import incomplete_oracle
import mixture_oracle
import numpy as np
import pytest
from monte_carlo import LIMIT
from sampling import joint_draws
from sampling.joint_draws import Case
from scipy.special import logsumexp

import epljax
from epljax.engine._tuned import TunedKernel
from epljax.maths._trees import select
from epljax.models.mixture._each_group import RENEW, for_each_group
from epljax.models.mixture._insertion import INSERTION
from epljax.models.mixture._position import Groups
from epljax.models.mixture._problem import MixtureProblem
from epljax.models.mixture._shares import GIVEN_SHARES, TRADES
from epljax.models.plain._plan import prepare
from epljax.moves import _alike, _hmc, _jump, _rearrange, _ties

K, G, DRAWS, REPEATS = 4, 3, 8_000, 4
A, Q = (3, 0.7, 3, 1.5), (1, 6, 0.5, 3)
WHOLE = (range(K), (), ())
# The prior; and for each ranking its field, its ties and the ranks that it hides.
JOINTS = {
    "flat": ({}, [WHOLE] * 3),
    "informative": ({"a": A, "q": Q}, [WHOLE] * 3),
    "top_or_bottom": ({"a": A, "choice_order": "top_or_bottom"}, [WHOLE] * 3),
    "top": ({"q": Q}, [(range(K), (), (2, 3))] * 2 + [(range(K), (), (1, 2, 3))]),
    "subsets": ({"q": Q[:3]}, [((0, 1, 2), ((1, 2),), ()), ((1, 2, 3), (), ()), ((0, 3), (), ())]),
}


class Joint(NamedTuple):
    model: object
    likelihood: object
    axes: object
    truth: Groups
    rows: tuple


def mixed_rows(rows, point):
    each = incomplete_oracle.log_prob(*rows, *point[1:3])
    log_share = point.log_share - logsumexp(point.log_share, axis=1, keepdims=True)
    return logsumexp(log_share[..., None] + each, axis=1)


@cache
def joint(name):
    rng, (stated, cuts) = np.random.default_rng(0), JOINTS[name]
    truth, rows, which = Groups(*mixture_oracle.from_prior(rng, DRAWS, G, K, **stated)), [], []
    for cut in cuts:
        group = (truth.log_share + rng.gumbel(size=(DRAWS, G))).argmax(axis=1)
        log_worth, order = (x[np.arange(DRAWS), group] for x in truth[1:3])
        possible, own = joint_draws.cut_rankings(rng, log_worth, order, *cut)
        which.append(len(rows) + own)
        rows += possible
    data = epljax.Rankings._from_arrays(*map(np.array, zip(*rows, strict=True)), tuple("abcd"))
    single = prepare(data, epljax.Prior(**stated), "extended", in_groups=True)
    model = MixtureProblem.of(single, groups=G).model
    likelihood = joint_draws.counted_twice(model, data._distinct_fields().of_row[np.array(which).T])
    return Joint(model, *likelihood, truth, joint_draws.by_item(single.table))


def statistics(name, point):
    """The last is the log-likelihood."""
    rows, count = joint(name).rows, joint(name).likelihood.count
    log_share, log_worth = (x - logsumexp(x, axis=-1, keepdims=True) for x in point[:2])
    by_mode = np.take_along_axis(point.prior_mode, point.choice_order, axis=2)
    columns = [
        *(log_share, np.sort(log_share), log_worth, np.sort(log_worth)),
        np.take_along_axis(log_worth, by_mode, axis=2),
        np.exp(log_share[..., None]) * log_worth,
        point.choice_order[..., None] == np.arange(K),
        (mixed_rows(rows, point) * count[:, : len(rows[0])]).sum(axis=1),
    ]
    return np.hstack([x.reshape(DRAWS, -1) for x in columns])


@cache
def tuned(name):
    """Modes that have nothing to do with the data, so that their frames are uneven."""
    model, *_, truth, _ = joint(name)
    rng, size, points = np.random.default_rng(3), model.n_reals, select(truth, slice(4))
    factor, eye = rng.normal(size=(4, size, size)) / 8, np.eye(size)
    precision = (factor @ factor.mT + eye) * np.geomspace(1, 0.6, 4)[:, None, None]
    # Modes that share most of their choice orders, as real ones do, get more jumps accepted.
    order = np.where(
        np.eye(4, G, dtype=bool)[..., None], points.choice_order, points.choice_order[3]
    )
    points = points.with_reals(points.reals / 3).centred().with_choice_order(order)
    modes = joint_draws.made_up_modes(points, precision)
    return joint_draws.tuning_from(model, modes, step=0.4)


def drift(move, name, tuning=None):
    """The largest z-score after a few applications of the move."""
    truth = joint(name).truth
    end = joint_draws.make_move(move, *joint(name)[:4], tuning or tuned(name), REPEATS)
    return joint_draws.drift_of(end, statistics(name, truth), statistics(name, end.position))


CASES = [
    Case(INSERTION, "informative"),
    *(Case(INSERTION, name, long=True) for name in ("top_or_bottom", "top", "subsets")),
    Case(_jump.JUMP, "flat"),
    *(Case(_jump.JUMP, name, long=True) for name in ("informative", "top")),
    *(Case(move, "informative", long=True) for move in (_hmc.LONGER_HMC, GIVEN_SHARES)),
    Case(_hmc.LONGER_HMC, "subsets", long=True),
    Case(TRADES, "flat", long=True),
    Case(for_each_group([RENEW]), "informative", long=True),
    Case(
        for_each_group([_rearrange.REARRANGE, _ties.PAIR_OFF, _ties.EXCHANGE]),
        "informative",
        long=True,
    ),
    Case(for_each_group([_alike.SHUFFLE, _rearrange.REARRANGE, RENEW]), "top", long=True),
]


@pytest.mark.parametrize(("move", "name", "variant"), joint_draws.as_parameters(CASES))
def test_a_move_keeps_the_joint_distribution(move, name, variant):
    assert drift(move, name) < LIMIT


@pytest.mark.long
def test_the_moves_compose_in_the_opposite_order():
    moves = TunedKernel().moves(joint("flat").model)
    assert drift(joint_draws.in_turn(moves[::-1]), "flat") < LIMIT


def test_a_jump_without_its_jacobian_is_caught():
    tuning = tuned("flat")
    modes = tuning.shared.modes._replace(log_determinant=np.zeros(4))
    wrong = tuning._replace(shared=tuning.shared._replace(modes=modes))
    assert drift(_jump.JUMP, "flat", wrong) > LIMIT
