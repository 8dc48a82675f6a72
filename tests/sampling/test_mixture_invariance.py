"""Each move of a mixture keeps the joint distribution of the parameters and the data.

The method is that of test_invariance.py. One likelihood holds every row that can occur, and each
draw has counts of its own: three rankings, each counted twice at β = ½.
"""

from dataclasses import replace
from functools import cache

import incomplete_oracle
import jax
import mixture_oracle
import numpy as np
import oracle
import pytest
from epljax.inference.mixture._peaks import Peaks, as_modes
from epljax.sampling._base import Replica, Target
from epljax.sampling.mixture._iteration import OF_ONE_GROUP
from epljax.sampling.mixture._jump import JUMP
from epljax.sampling.mixture._modes import GroupGuides
from monte_carlo import LIMIT
from scipy.special import logsumexp

import epljax
from epljax.inference._problem import prepare
from epljax.inference.mixture._problem import MixtureProblem
from epljax.model._mixture import Groups, centred, placed, position
from epljax.runtime._task import cast, select
from epljax.sampling._move import Noise
from epljax.sampling._tuning import StepSize, Tuning
from epljax.sampling.mixture import _reals
from epljax.sampling.mixture._each_group import RENEW, for_each_group
from epljax.sampling.mixture._insertion import INSERTION

K, G, DRAWS, REPEATS = 4, 3, 8_000, 4
A, Q = (3, 0.7, 3, 1.5), (1, 6, 0.5, 3)
WHOLE = (range(K), (), ())
# The prior; and for each ranking its field, its ties and the ranks that it hides.
CASES = {
    "flat": ({}, [WHOLE] * 3),
    "informative": ({"a": A, "q": Q}, [WHOLE] * 3),
    "top_or_bottom": ({"a": A, "choice_order": "top_or_bottom"}, [WHOLE] * 3),
    "top": ({"q": Q}, [(range(K), (), (2, 3))] * 2 + [(range(K), (), (1, 2, 3))]),
    "subsets": ({"q": Q[:3]}, [((0, 1, 2), ((1, 2),), ()), ((1, 2, 3), (), ()), ((0, 3), (), ())]),
}


def mixed_rows(problem, point):
    each = incomplete_oracle.log_prob(problem.ranks, problem.present, *point[1:3])
    log_share = point.log_share - logsumexp(point.log_share, axis=1, keepdims=True)
    return logsumexp(log_share[..., None] + each, axis=1)


@cache
def joint(name):
    rng, (stated, cuts) = np.random.default_rng(0), CASES[name]
    truth, rows, which = Groups(*mixture_oracle.from_prior(rng, DRAWS, G, K, **stated)), [], []
    for field, ties, hidden in cuts:
        group = (truth.log_share + rng.gumbel(size=(DRAWS, G))).argmax(axis=1)
        log_worth, order = (x[np.arange(DRAWS), group] for x in truth[1:3])
        stages, field = order[order < len(field)].reshape(DRAWS, -1), np.array(field)
        drawn = oracle.simulate(rng, log_worth[:, field], stages, 1)[:, 0]
        orderings, own = np.unique(drawn, axis=0, return_inverse=True)
        which.append(len(rows) + own)
        rows += [incomplete_oracle.cut(field[x], K, ties, hidden) for x in orderings]
    data = epljax.Rankings._from_arrays(*map(np.array, zip(*rows, strict=True)), tuple("abcd"))
    problem = MixtureProblem.of(prepare(data, epljax.Prior(**stated), "extended"), G)
    count = np.zeros((DRAWS, len(problem.rows.count)), np.float32)
    np.add.at(count, (np.arange(DRAWS), data._distinct().of_row[np.array(which)]), 2)
    return problem, truth, count


def statistics(name, point):
    """The last is the log-likelihood."""
    problem, _, count = joint(name)
    point = jax.tree.map(np.asarray, point)
    log_share, log_worth = (x - logsumexp(x, axis=-1, keepdims=True) for x in point[:2])
    by_mode = np.take_along_axis(point.prior_mode, point.choice_order, axis=2)
    columns = [
        *(log_share, np.sort(log_share), log_worth, np.sort(log_worth)),
        np.take_along_axis(log_worth, by_mode, axis=2),
        np.exp(log_share[..., None]) * log_worth,
        point.choice_order[..., None] == np.arange(K),
        (mixed_rows(problem, point) * count[:, : len(problem.count)]).sum(axis=1),
    ]
    # Rounding alone must not count as a change.
    return np.hstack([x.reshape(DRAWS, -1) for x in columns]).round(3)


@cache
def tuned(name):
    """Modes that have nothing to do with the data, so that their frames are uneven."""
    problem, truth, _ = joint(name)
    rng, size, points = np.random.default_rng(3), problem.dimension, select(truth, slice(4))
    factor, eye = rng.normal(size=(4, size, size)) / 8, np.eye(size)
    precision = (factor @ factor.mT + eye) * np.geomspace(1, 0.6, 4)[:, None, None]
    centring = position(centred(placed(points, eye)))
    precision = centring @ precision @ centring + eye - centring
    # Modes that share most of their choice orders, as real ones do, get more jumps accepted.
    order = np.where(
        np.eye(4, G, dtype=bool)[..., None], points.choice_order, points.choice_order[3]
    )
    points = centred(placed(points, position(points) / 3))._replace(choice_order=order)
    peaks = Peaks(points, -np.arange(4.0), np.zeros(4), precision)
    modes = select(as_modes(problem, peaks), slice(4))
    modes = modes._replace(proposal=modes.proposal[:, :4])
    guides = GroupGuides(modes, False, 3, 1, 1.0, np.full(K, 6.0), problem.alike)
    return Tuning(None, guides, StepSize(*[np.log(0.4)] * 5))


@cache
def program(move, name):
    problem = joint(name)[0]

    def run(noise, point, count, tuning):
        rows, prior = jax.device_put((problem.rows, problem.prior))
        likelihood = replace(problem.likelihood, rows=replace(rows, count=count))
        target = Target(likelihood, prior, 0.5)
        start = Replica(point, likelihood.value(position(point), point.choice_order))
        return jax.lax.scan(lambda now, own: move.step(own, now, target, tuning), start, noise)[0]

    return jax.jit(jax.vmap(run, (0, 0, 0, None)))


def drift(move, name, tuning=None):
    """The largest z-score after a few applications of the move."""
    problem, truth, count = joint(name)
    rng, needs = np.random.default_rng(1), move.needs(problem.target)
    noise = Noise(
        rng.uniform(1e-7, 1 - 1e-7, (DRAWS, REPEATS, needs.uniform)),
        rng.normal(size=(DRAWS, REPEATS, needs.normal)),
        np.zeros((DRAWS, REPEATS, 0)),
    )
    end = program(move, name)(*cast((noise, truth, count, tuning or tuned(name)), np.float32))
    after = statistics(name, end.parameters)
    np.testing.assert_allclose(end.log_likelihood, after[:, -1], atol=0.01)
    change = after - statistics(name, truth)
    assert (np.abs(change) > 0.01).any(axis=1).sum() > 200, "the move hardly moves"
    error = np.maximum(change.std(axis=0), 0.01) / np.sqrt(DRAWS)
    return np.abs(change.mean(axis=0) / error).max()


def case(move, name, *, long=True):
    return pytest.param(move, name, id=f"{move.names[0]}, {name}", marks=[pytest.mark.long] * long)


@pytest.mark.parametrize(
    ("move", "name"),
    [
        case(INSERTION, "informative", long=False),
        *(case(INSERTION, name) for name in ("top_or_bottom", "top", "subsets")),
        case(JUMP, "flat", long=False),
        *(case(JUMP, name) for name in ("informative", "top")),
        *(case(move, "informative") for move in (_reals.TOGETHER, _reals.GIVEN_SHARES)),
        case(_reals.TOGETHER, "subsets"),
        case(_reals.TRADES, "flat"),
        case(for_each_group([RENEW]), "informative"),
        case(
            for_each_group([x for x in OF_ONE_GROUP[1:] if "alike" not in x.names[0]]),
            "informative",
        ),
        case(for_each_group(OF_ONE_GROUP[2::-1]), "top"),
    ],
)
def test_a_move_keeps_the_joint_distribution(move, name):
    assert drift(move, name) < LIMIT


def test_a_jump_without_its_jacobian_is_caught():
    guides = tuned("flat").shared
    modes = guides.modes._replace(log_determinant=np.zeros(4))
    assert drift(JUMP, "flat", tuned("flat")._replace(shared=guides._replace(modes=modes))) > LIMIT
