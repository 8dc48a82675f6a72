"""The simulated data, and the scores of draws whose answers are known."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from epljax import Prior
from epljax.study import Study, Truth
from epljax.study._design import Grid
from epljax.study._scores import recovery
from epljax.study._simulate import simulate

TRUTH = Truth([2, 0, 3, 1], np.log([4, 1, 2, 0.5]))
TWO_PRIORS = {"one": Prior(), "two": Prior()}


def simulated(design, replicate=0):
    return [simulate(design, cell, replicate) for cell in Grid(design).cells]


def test_rankings_follow_the_model():
    [(_, data)] = simulated(Study(K=4, n=50_000, truth=TRUTH))
    observed, expected = [], []
    for ordering in permutations(range(4)):
        picked = TRUTH.worth[np.array(ordering)[TRUTH.choice_order]]
        expected.append(data.n * np.prod([picked[j] / picked[j:].sum() for j in range(4)]))
        observed.append((data.orderings == ordering).all(axis=1).sum())
    assert stats.chisquare(observed, expected).pvalue > 0.001


def test_parameters_come_from_the_prior_of_the_cell():
    design = Study(K=3, n=1, priors={"x": Prior(a=[5, 1, 2], choice_order="standard")})
    worth = [simulated(design, replicate)[0][0].worth[0] for replicate in range(400)]
    assert stats.kstest(worth, stats.beta(5, 3).cdf).pvalue > 0.001


@pytest.mark.parametrize("nested", [True, False])
def test_nested_data_sets_are_the_first_rows(nested):
    (truth, small), (same, large) = simulated(Study(K=5, n=[10, 40], nested=nested))
    assert (small.n, large.n) == (10, 40)
    assert (truth == same) == np.array_equal(small.orderings, large.orderings[:10]) == nested


@pytest.mark.parametrize("truth", [TRUTH, None])
def test_priors_see_the_same_data_only_if_the_truth_is_given(truth):
    (_, one), (_, two) = simulated(Study(K=4, n=20, priors=TWO_PRIORS, truth=truth))
    assert np.array_equal(one.orderings, two.orderings) == (truth is not None)


def test_data_depend_on_seed_and_replicate_but_not_on_the_rest_of_the_grid():
    design = Study(K=5, n=20, nested=False)
    rows = simulated(design)[0][1].orderings
    wider = replace(design, K=[4, 5], n=[5, 20], replicates=9)
    assert np.array_equal(simulated(wider)[-1][1].orderings, rows)
    assert not np.array_equal(simulated(design, 1)[0][1].orderings, rows)
    assert not np.array_equal(simulated(replace(design, seed=1))[0][1].orderings, rows)


def test_squared_error_is_given_the_true_order_with_the_first_worth_at_one():
    orders = np.array([TRUTH.choice_order] * 2 + [[0, 1, 2, 3]] * 3)
    errors = np.array([[7, 8, 7, 7], [-3, 0, -3, -1], *[[0, 50, 0, 0]] * 3])
    scores = recovery(orders, TRUTH.log_worth + errors, TRUTH, 0.9)
    assert (scores["probability"], scores["is_mode"]) == (0.4, 0)
    assert scores["squared_error"] == pytest.approx((0 + 2**2 + 0 + 1**2) / 4)


def test_the_mode_needs_no_majority():
    orders = np.array([TRUTH.choice_order] * 2 + [[0, 1, 2, 3], [1, 0, 2, 3], [3, 2, 1, 0]])
    assert recovery(orders, np.zeros((5, 4)), TRUTH, 0.9)["is_mode"] == 1
    unseen = recovery(orders[2:], np.zeros((3, 4)), TRUTH, 0.9)
    assert unseen["probability"] == unseen["is_mode"] == 0 and np.isnan(unseen["squared_error"])


@pytest.mark.parametrize(("level", "coverage"), [(0.9, 1), (0.5, 1 / 3)])
def test_coverage_counts_the_worths_inside_their_intervals(level, coverage):
    first = np.linspace(0.1, 0.7, 101)
    third = 0.2 + 0.01 * np.cos(2.0 * np.arange(101))
    draws = np.log(np.column_stack([first, 1 - first - third, third]))
    truth = Truth([0, 1, 2], np.log([2, 6, 2]))
    assert recovery(np.zeros((101, 3), int), draws, truth, level)["coverage"] == coverage
