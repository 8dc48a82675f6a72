"""The simulated data, and the scores of recovery against their definitions."""

from copy import copy
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import data_sets

import epljax
from epljax import Prior, study
from epljax.study import Study, Truth

TRUTH = Truth([2, 0, 3, 1], np.log([4, 1, 2, 0.5]))
TWO_PRIORS = {"one": Prior(), "two": Prior()}


def test_rankings_follow_the_model():
    [(_, data)] = data_sets(Study(K=4, n=50_000, truth=TRUTH))
    observed, expected = [], []
    for ordering in permutations(range(4)):
        picked = TRUTH.worth[np.array(ordering)[TRUTH.choice_order]]
        expected.append(data.n * np.prod([picked[j] / picked[j:].sum() for j in range(4)]))
        observed.append((data.orderings == ordering).all(axis=1).sum())
    assert stats.chisquare(observed, expected).pvalue > 0.001


def test_parameters_come_from_the_prior_of_the_cell():
    design = Study(K=3, n=1, priors={"x": Prior(a=[5, 1, 2], choice_order="standard")})
    worth = [truth.worth[0] for truth, _ in data_sets(replace(design, replicates=400))]
    assert stats.kstest(worth, stats.beta(5, 3).cdf).pvalue > 0.001


@pytest.mark.parametrize("nested", [True, False])
def test_nested_data_sets_are_the_first_rows(nested):
    (truth, small), (same, large) = data_sets(Study(K=5, n=[10, 40], nested=nested))
    assert (small.n, large.n) == (10, 40)
    assert (truth == same) == np.array_equal(small.orderings, large.orderings[:10]) == nested


@pytest.mark.parametrize("truth", [TRUTH, None])
def test_priors_see_the_same_data_only_if_the_truth_is_given(truth):
    (_, one), (_, two) = data_sets(Study(K=4, n=20, priors=TWO_PRIORS, truth=truth))
    assert np.array_equal(one.orderings, two.orderings) == (truth is not None)


def test_data_depend_on_seed_and_replicate_but_not_on_the_rest_of_the_grid():
    design = Study(K=5, n=20, nested=False)
    rows = data_sets(design)[0][1].orderings
    wider = replace(design, K=[4, 5], n=[5, 20], replicates=9)
    assert np.array_equal(data_sets(wider)[-9][1].orderings, rows)
    assert not np.array_equal(data_sets(wider)[-8][1].orderings, rows)
    assert not np.array_equal(data_sets(replace(design, seed=1))[0][1].orderings, rows)


def test_the_scores_are_those_of_the_fits_tables(reference, fitted):
    for row, (truth, fit) in zip(reference.table.to_dict("records"), fitted, strict=True):
        order = tuple(map(int, row["choice_order"].split()))
        top = fit.top_choice_orders(120)
        chances = dict(zip(top["choice_order"], top["probability"], strict=True))
        assert order == tuple(truth.choice_order + 1) and row["probability"] == chances.get(
            order, 0
        )
        assert row["is_mode"] == (chances.get(order) == max(chances.values()))
        assert row["iterations"] == fit.diagnostics.iterations
        assert row["ess"] == pytest.approx(fit.diagnostics.ess, rel=0.01)


def test_the_device_gives_the_scores_that_the_host_gives_a_fit(design, reference, tmp_path):
    """With no score in Python, no fit is made. The device works in single precision."""
    device, host = study.run(design, tmp_path).table, reference.table.drop(columns="@first")
    np.testing.assert_allclose(device.pop("squared_error"), host.pop("squared_error"), rtol=1e-4)
    pd.testing.assert_frame_equal(device, host, check_exact=True)
    assert 0 < host["is_mode"].mean() < 1 and 0 < host["coverage"].mean() < 1


@pytest.fixture
def scores_of(fitted, tmp_path_factory):
    """The row of a fit that has these draws."""

    def row(orders, draws, truth, **keys):
        class Given(epljax.Fit):
            choice_order, log_worth = np.array([orders]), np.array([draws], float)

        def method(data):
            fit = copy(fitted[0][1])
            fit.__class__, fit.data = Given, data
            return fit

        design = Study(K=len(truth.worth), n=5, truth=truth, methods={"given": method}, **keys)
        return study.run(design, tmp_path_factory.mktemp("given")).table.iloc[0]

    return row


def test_squared_error_is_given_the_true_order_with_the_first_worth_at_one(scores_of):
    errors = np.array([[7, 8, 7, 7], [-3, 0, -3, -1], *[[0, 50, 0, 0]] * 3])
    scores = scores_of([TRUTH.choice_order] * 2 + [range(4)] * 3, TRUTH.log_worth + errors, TRUTH)
    assert (scores["probability"], scores["is_mode"]) == (0.4, 0)
    assert scores["squared_error"] == pytest.approx((0 + 2**2 + 0 + 1**2) / 4)


def test_the_mode_needs_no_majority(scores_of):
    orders = [TRUTH.choice_order] * 2 + [[0, 1, 2, 3], [1, 0, 2, 3], [3, 2, 1, 0]]
    assert scores_of(orders, np.zeros((5, 4)), TRUTH)["is_mode"] == 1
    unseen = scores_of(orders[2:], np.zeros((3, 4)), TRUTH)
    assert unseen["probability"] == unseen["is_mode"] == 0 and np.isnan(unseen["squared_error"])


@pytest.mark.parametrize(("level", "coverage"), [(0.9, 1), (0.5, 1 / 3)])
def test_coverage_counts_the_worths_inside_their_intervals(scores_of, level, coverage):
    first = np.linspace(0.1, 0.7, 101)
    third = 0.2 + 0.01 * np.cos(2.0 * np.arange(101))
    draws = np.log(np.column_stack([first, 1 - first - third, third]))
    truth = Truth([0, 1, 2], np.log([2, 6, 2]))
    assert scores_of([range(3)] * 101, draws, truth, level=level)["coverage"] == coverage


def test_ranks_that_are_never_separated_count_as_one(scores_of):
    orders = [[2, 0, 3, 1], [3, 0, 2, 1], [0, 1, 2, 3], [0, 2, 1, 3]]
    assert scores_of(orders, np.zeros((4, 4)), TRUTH, top=2)["probability"] == 0.5


@pytest.mark.long
def test_the_device_gives_those_scores_for_many_items_too(tmp_path):
    design = Study(K=12, n=[20, 200], replicates=6)
    device = study.run(design, tmp_path / "device").table
    host = study.run(design, tmp_path / "host", scores={"x": lambda *_: 0}).table.drop(columns="x")
    pd.testing.assert_frame_equal(device, host, rtol=1e-4)
    assert 0 < host["is_mode"].mean() < 1
