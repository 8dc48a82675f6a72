"""Worths given a choice order, and a prior that fights the data."""

import re

import numpy as np
import oracle
import pytest
from made_up import made_up, of_draws
from monte_carlo import LIMIT

import epljax
from epljax import Prior, Rankings
from epljax.analysis._conflict import in_conflict


def test_worths_are_sampled_given_an_order_that_the_fit_never_drew(small_fit):
    orderings, order = small_fit.data.orderings[:4], (2, 0, 4, 1, 3)
    data = Rankings(orderings, [1] * 4, small_fit.items)
    fit = made_up(data, np.zeros(5), np.arange(5), prior=Prior(a=2))
    table = fit.worth_summary(order)
    assert table.attrs["sampled_separately"] and table.attrs["converged"]
    assert table.attrs["draws"] >= 1_000
    assert table.attrs["choice_order"] == (3, 1, 5, 2, 4)
    exact, error = oracle.posterior(orderings, a=2, choice_order={order: 1}).worth
    assert (abs(table["mean"] - exact) < LIMIT * np.hypot(error, table["sd"] / 2_000**0.5)).all()
    assert fit.worth_summary(order).equals(table)
    assert not fit.worth_summary().attrs["sampled_separately"]


@pytest.mark.parametrize(("size", "a"), [(3, 1), (5, 1), (20, 1), (20, 0.1), (50, 5)])
def test_worths_from_the_prior_are_seldom_in_conflict_with_it(size, a):
    """A posterior draw is a prior draw. Here each is sure, and so as surprising as it can be.

    A thousand fits would be too slow, so this calls their test directly.
    """
    rng = np.random.default_rng(0)
    theta = np.log(rng.gamma(a + 1, size=(1_000, size))) - rng.exponential(size=(1_000, size)) / a
    # The second draw is far less even, which makes any conflict one that matters.
    found = [in_conflict(np.array([own, 50 * own]), a) for own in theta]
    # Halved by that second draw, a tail under 0.01 is flagged.
    assert np.mean(found) < 0.01 + LIMIT * np.sqrt(0.01 / 1_000)
    assert np.mean([in_conflict(np.array([8 * own, 50 * own]), a) for own in theta[:100]]) > 0.5


def test_a_conflict_that_changes_nothing_is_not_raised():
    theta, noise = -4.0 * np.arange(10), np.random.default_rng(0).normal(size=(100, 10))
    loose, tight = (of_draws(None, theta + x, range(10)) for x in (noise, noise / 100))
    assert loose.checks.prior_conflict and not tight.checks.prior_conflict


def suggested(fit):
    return float(re.search(r"Fit again with Prior\(a=(.*?)\)", fit.checks.message)[1])


@pytest.mark.long
def test_near_unanimity_is_flagged_and_the_suggested_shape_ends_the_conflict(small_fit):
    data = Rankings([[0, 1, 2, 3, 4], [0, 1, 2, 4, 3]], [39, 1], small_fit.items)
    fit = epljax.fit(data, model="standard", min_ess=500)
    assert f"Fit again with Prior(a={suggested(fit):g})" in " ".join(repr(fit).split())
    better = epljax.fit(data, Prior(a=suggested(fit)), model="standard", min_ess=500)
    assert "conflict" not in repr(better) + repr(small_fit)
    assert (
        better.predictive.standing()["first"].iloc[0] > fit.predictive.standing()["first"].iloc[0]
    )


@pytest.mark.long
def test_the_suggested_shape_suits_the_potatoes(real_dir):
    data = epljax.read(real_dir / "potato.csv", layout="ranks")
    fit = epljax.fit(data, min_ess=500)
    assert fit.checks.prior_conflict
    better = epljax.fit(data, Prior(a=suggested(fit)), min_ess=500)
    # 11 of the 12 assessors put it first, and a chance of 0.66 would make that a 5% event.
    assert not better.checks.prior_conflict and better.predictive.standing()["first"]["P12"] > 0.66


@pytest.mark.long
def test_data_from_the_prior_seldom_raise_a_conflict():
    rng, size = np.random.default_rng(0), 8
    sets = [
        epljax.simulate(rng.gamma(1, size=size), rng.permutation(size), n=20, seed=seed)
        for seed in range(300)
    ]
    raised = sum(fit.checks.prior_conflict for fit in epljax.fit_many(sets))
    assert raised <= 300 * 0.01 + LIMIT * np.sqrt(300 * 0.01)


@pytest.mark.parametrize("stated", [{"q": range(1, 6)}, {"a": [1, 2, 3, 4, 5]}])
def test_the_separate_run_keeps_the_shapes_and_drops_the_prior_of_the_order(stated, small_fit):
    orderings, order = small_fit.data.orderings[:4], (2, 0, 4, 1, 3)
    data = Rankings(orderings, [1] * 4, small_fit.items)
    table = made_up(data, np.zeros(5), np.arange(5), prior=Prior(**stated)).worth_summary(order)
    exact, error = oracle.posterior(orderings, a=stated.get("a"), choice_order={order: 1}).worth
    assert (abs(table["mean"] - exact) < LIMIT * np.hypot(error, table["sd"] / 2_000**0.5)).all()


def test_an_order_that_is_always_drawn_has_an_error_unless_the_prior_fixes_it(small_data):
    free, fixed = (
        made_up(small_data, np.zeros(5), range(5), model=x) for x in ("extended", "standard")
    )
    [row] = free.top_choice_orders().to_dict("records")
    assert row["probability"] == 1 and row["mcse"] == pytest.approx(1 / free.diagnostics.ess)
    assert fixed.top_choice_orders()["mcse"].item() == 0


def test_a_group_s_worths_from_a_handful_of_draws_have_not_converged():
    order = np.tile(range(3), (300, 2, 1))
    order[:5, 0] = [2, 1, 0]
    theta = [[3, 0, -3], [-3, 0, 3]] + 0.1 * np.random.default_rng(0).normal(size=(300, 2, 3))
    theta[:5, 0] *= -1
    group = of_draws(None, theta, order, [0.7, 0.3]).group(0)
    with pytest.warns(epljax.ConvergenceWarning, match="order 3 2 1 rest on only 5 draws"):
        assert not group.worth_summary([2, 1, 0]).attrs["converged"]
    with pytest.raises(epljax.InputError, match="No draw has that choice order"):
        group.worth_summary([1, 0, 2])
