"""Leave-one-out and held-out scores, with worths by item and by row."""

import warnings

import incomplete_oracle
import numpy as np
import oracle
import pytest
from made_up import made_up, rankings, with_slope
from scipy.special import logsumexp

import epljax
from epljax import ConvergenceWarning, InputError, Rankings

ITEMS = tuple("ABCDE")
THETA, SIGMA = np.linspace(1, -1, 5), np.array([0, 4, 1, 3, 2])


def log_mean(values):
    return logsumexp(values, axis=0) - np.log(len(values))


def each_draw(fit, data):
    draws = fit.log_worth.reshape(-1, 5), fit.choice_order.reshape(-1, 5)
    return oracle.log_prob(data.orderings, *draws)


@pytest.fixture(scope="module")
def weighted():
    orderings = epljax.simulate(np.exp(THETA), SIGMA, n=20).orderings[[*range(20), 0]]
    counts, weights = np.resize([1, 2, 3, 0], 21), np.linspace(0.3, 2.5, 21)
    data = Rankings(orderings, counts, ITEMS, weights=weights)
    return made_up(data, THETA, SIGMA, noise=0.1)


def test_leave_one_out_matches_refitting(small_fit):
    data, found = small_fit.data, small_fit.elpd()
    rest = data[1:]
    refit = epljax.fit(rest, min_ess=2_000)
    chance = np.exp(each_draw(refit, data[:1]))
    # Both estimates have about this Monte Carlo error.
    error = chance.std() / chance.mean() / np.sqrt(2_000)
    assert found.pointwise[0] == pytest.approx(refit.elpd(data[:1]).value, abs=4.5 * 2**0.5 * error)
    assert found.value == pytest.approx(found.pointwise.sum())
    assert found.standard_error == pytest.approx(found.pointwise.std(ddof=1) * np.sqrt(data.n))
    assert 1 < found.effective_parameters < 10 and "leave-one-out" in repr(found)


def test_with_weights_arviz_differs_just_as_is_said(weighted):
    data, values = weighted.data, each_draw(weighted, weighted.data)
    ratio = -data.weights * values
    without = ratio - logsumexp(ratio, axis=0)
    ours = data.counts @ (data.weights * logsumexp(without + values, axis=0))
    assert weighted.elpd().value == pytest.approx(ours, abs=0.1)
    arviz = pytest.importorskip("arviz")
    with warnings.catch_warnings(action="ignore"):
        loo = arviz.loo(exported := weighted.to_arviz(), reff=1.0)
    theirs = data.counts @ logsumexp(without + data.weights * values, axis=0)
    assert (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) == pytest.approx(
        theirs, abs=0.01
    )
    assert theirs - ours > 0.2 and "w log E[p]" in exported.log_likelihood.attrs["weights"]


def test_held_out_items_are_matched_by_name(weighted):
    data = weighted.data
    backwards = Rankings(4 - data.orderings, data.counts, ITEMS[::-1], weights=data.weights)
    found, expected = weighted.elpd(backwards), log_mean(each_draw(weighted, data))
    np.testing.assert_allclose(found.pointwise, expected * (data.counts > 0))
    assert found.value == pytest.approx((data.counts * data.weights) @ expected)
    three = Rankings.from_orderings([["E", "A", "C"]])
    expected = weighted.predictive.among(["A", "C", "E"]).log_probability(["E", "A", "C"])
    assert weighted.elpd(three).value == pytest.approx(expected)
    with pytest.raises(InputError, match="'Z' is not an item"):
        weighted.elpd(Rankings.from_orderings([["A", "Z"]]))
    with pytest.raises(InputError, match="must be Rankings"):
        weighted.elpd([ITEMS])


def test_a_ranking_that_the_fit_leans_on_is_warned_of(small_fit):
    fit = made_up(small_fit.data, THETA, SIGMA, noise=2)
    with pytest.warns(ConvergenceWarning, match="high Pareto k"):
        assert fit.elpd().doubtful_rankings
    with pytest.warns(ConvergenceWarning, match="'wild' is unreliable.*held_out"):
        table = epljax.compare({"wild": fit, "fitted": small_fit}, by="elpd")
    assert not table["reliable"]["wild"]


def test_fits_are_compared_row_by_row(weighted):
    data, other = weighted.data, made_up(weighted.data, -THETA, SIGMA)
    table = epljax.compare({"right": weighted, "wrong": other}, by="elpd")
    gaps = (data.weights * (other.elpd().pointwise - weighted.elpd().pointwise)).repeat(data.counts)
    assert table["difference"].tolist() == pytest.approx([0, gaps.sum()])
    assert table["clearly_worse"].tolist() == [False, True]
    new = epljax.simulate(np.exp(THETA), SIGMA, n=25, seed=3, items=ITEMS)
    table = epljax.compare(weighted, other, held_out=new)
    gaps = other.elpd(new).pointwise - weighted.elpd(new).pointwise
    assert table["difference_error"].tolist() == pytest.approx([0, gaps.std(ddof=1) * 5])
    with pytest.raises(InputError, match="different rankings"):
        epljax.compare(weighted, made_up(new, THETA, SIGMA), by="elpd")
    with pytest.raises(InputError, match='"evidence" or "elpd"'):
        epljax.compare(weighted, other, by="waic")


BETA = 1 + 0.1 * np.random.default_rng(0).normal(size=2_400)
X = 2 * np.random.default_rng(1).normal(size=(30, 5))
X[1] = X[0] + np.random.default_rng(2).normal(size=5)


def slope(data, x, order=SIGMA):
    """θ[row, item] = β x[row, item], with β near 1."""
    return with_slope(data, x, BETA.reshape(4, 600), order)


@pytest.fixture(scope="module")
def by_row():
    orderings = oracle.simulate(np.random.default_rng(1), X, np.tile(SIGMA, (30, 1)), 1)[:, 0]
    orderings[1] = orderings[0]
    return slope(Rankings(orderings, [1] * 30, ITEMS), X)


def test_rows_with_their_own_worths_are_scored_apart(by_row):
    theta = BETA[:, None, None] * X
    values = oracle.log_prob(by_row.data.orderings[:, None], theta, SIGMA)[..., 0]
    pointwise = by_row.elpd().pointwise
    np.testing.assert_allclose(pointwise, -log_mean(-values), atol=0.03)
    assert abs(pointwise[0] - pointwise[1]) > 0.1
    everything = by_row.predictive.using(draws=2_400)
    np.testing.assert_allclose(everything.log_probability(), log_mean(values))
    one = everything.row(7).log_probability(by_row.data.orderings[7])
    assert one == pytest.approx(log_mean(values)[7])
    with pytest.raises(InputError, match="cannot predict other rankings"):
        by_row.elpd(by_row.data)
    pytest.importorskip("arviz")
    exported = by_row.to_arviz(thin=2).log_likelihood["ordering"]
    np.testing.assert_allclose(exported, values.reshape(4, 600, 30)[:, ::2])


def test_rows_with_their_own_worths_are_checked_and_compared(by_row):
    plain = made_up(by_row.data, np.zeros(5), SIGMA)
    table = epljax.compare({"slope": by_row, "plain": plain}, by="elpd")
    assert table["clearly_worse"].tolist() == [False, True]
    orderings = oracle.all_orders(5)
    chance = np.exp(oracle.log_prob(orderings, BETA[::8, None, None] * X, SIGMA))
    first = chance.mean(axis=(0, 1)) @ np.eye(5)[orderings[:, 0]]
    found = by_row.predictive.top_counts(1, n=1)["expected", 1]
    np.testing.assert_allclose(found, first, atol=4.5 * 0.5 / np.sqrt(20_000))
    assert by_row.checks.verdict == "passed" and not by_row.checks.prior_conflict
    assert slope(by_row.data, X + 3 * THETA).checks.verdict == "failed"
    with pytest.raises(InputError, match="any kind with by="):
        epljax.compare(by_row, plain)


def test_incomplete_rows_keep_their_worths():
    rng = np.random.default_rng(0)
    ranks, present = incomplete_oracle.random_rows(rng, 5, 9, kinds=["complete"], fields=[3])
    x, order = np.where(present, rng.normal(size=(9, 5)), np.nan), [1, 2, 0]
    fit = slope(rankings(ranks, present, ITEMS), x, order)
    expected = [
        incomplete_oracle.log_prob(ranks[[i]], present[[i]], np.outer(BETA, x[i]), order)
        for i in range(9)
    ]
    found = fit.predictive.using(draws=2_400).log_probability()
    np.testing.assert_allclose(found, log_mean(np.hstack(expected)))
    assert np.isfinite(fit.predictive.p_values(50)["replicated"]).all()


def test_more_rows_than_a_block_holds_keep_their_own_worths():
    rng, n = np.random.default_rng(0), 17_000
    x, orderings = rng.normal(size=(n, 5)), rng.permuted(np.tile(range(5), (n, 1)), axis=1)
    fit = with_slope(Rankings(orderings, [1] * n, ITEMS), x, BETA[None, :40], SIGMA)
    values = oracle.log_prob(orderings[:, None], BETA[:40, None, None] * x, SIGMA)[..., 0]
    np.testing.assert_allclose(fit.predictive.log_probability(), log_mean(values))
