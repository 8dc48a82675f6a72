"""The football file against published values, and regressions of many parameters."""

import davidson_oracle as oracle
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import epljax

HOME = "I(first_side * (neutral == 0))"
# For 2018 to 2023, at the mode under Gamma(0.2) worths. The score is of 2024, among known teams.
TIE, ADVANTAGE, SCORE = 0.857, 0.726, -0.895


@pytest.fixture
def football(real_dir):
    """The matches from 2018 to 2024; which are before 2024; and which are between teams of then."""
    data = epljax.datasets.load("football")
    year = data.covariates["date"].groupby("row").first().dt.year.to_numpy()
    data, year = data[(year >= 2018) & (year <= 2024)], year[(year >= 2018) & (year <= 2024)]
    is_new = ~data.present[year < 2024].any(axis=0)
    return data, year < 2024, ~data.present[:, is_new].any(axis=1)


def test_football_as_it_is_read_has_the_published_mode(football):
    data, is_past, is_known = football
    entries = data.covariates.reset_index().sort_values(["row", "first_side"])
    second, first = pd.Index(data.items).get_indexer(entries["item"]).reshape(-1, 2).T
    at_home, row, ranks = ~entries["neutral"].to_numpy(bool)[::2], np.arange(data.n), data.ranks
    result = 1 + ranks[row, first] - ranks[row, second]

    def chances(reals):
        return oracle.chances(reals[first] + reals[-2] * at_home, reals[second], np.exp(reals[-1]))

    def loss(reals):
        chance, worth = chances(reals), np.exp(reals[:-2])
        surprise = (np.eye(3)[result] - chance) * is_past[:, None]
        of_first, of_second = surprise @ [1, 0.5, 0], surprise @ [0, 0.5, 1]
        slope = np.bincount(np.r_[first, second], np.r_[of_first, of_second], data.n_items)
        value = np.log(chance[row, result]) @ is_past + (0.2 * reals[:-2] - worth).sum()
        return -value, -np.r_[slope + 0.2 - worth, of_first @ at_home, surprise[:, 1].sum()]

    start, options = np.zeros(data.n_items + 2), {"ftol": 1e-14}
    mode = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
    scores = np.log(chances(mode)[row, result])[is_known & ~is_past]
    assert len(scores) == 1_230
    found = np.exp(mode[-1]), mode[-2], scores.mean()
    assert found == pytest.approx((TIE, ADVANTAGE, SCORE), abs=5e-4)


@pytest.mark.long
def test_a_regression_of_football_agrees_with_the_published_mode(football):
    """Its prior of the worths is normal, so it agrees only within the posterior's spread."""
    data, is_past, is_known = football
    options = {"formula": f"(1 | item) + {HOME}", "model": "standard"}
    fit = epljax.fit_regression(data[is_past], **options, min_ess=400)
    for draws, published in (fit.tie, TIE), (fit.parameters[HOME], ADVANTAGE):
        assert abs(draws.mean() - published) < draws.std()
    table = epljax.backtest(data, by="date", start="2024-01-01", **options)
    assert table["chance"]["ranking"] == pytest.approx(-1.099, abs=5e-4)
    assert table.scores["ranking"][is_known[~is_past]].mean() == pytest.approx(SCORE, abs=0.01)


@pytest.mark.long
def test_the_checks_see_the_home_advantage_in_football(football):
    data, *_ = football
    checks = epljax.fit(data, model="standard", min_ess=400).checks
    assert checks.verdict == "failed" and checks.p_values["first side"] == 0


def seasons(read_games, teams, years):
    """Each team plays twice a year, and nothing but chance decides."""
    rng = np.random.default_rng(0)
    order = np.array([rng.permutation(teams) for _ in range(years)])
    sides = order.ravel(), np.roll(order, 1, axis=1).ravel()
    games = np.column_stack([*sides, rng.integers(3, size=order.size)])
    table = oracle.table(games, [f"team {k}" for k in range(teams)])
    return read_games(table.assign(season=np.repeat(np.arange(years), teams)))


def test_a_formula_of_too_many_parameters_is_refused(read_games):
    with pytest.raises(epljax.InputError, match=r"may have 30,000\. The term .walk\(season, item"):
        epljax.fit_regression(seasons(read_games, 300, 100), "walk(season, item)", model="standard")


@pytest.mark.long
def test_a_formula_may_have_nearly_30_000_parameters(read_games):
    data, options = seasons(read_games, 295, 100), {"model": "standard", "chains": 4, "draws": 64}
    with pytest.warns(epljax.ConvergenceWarning):
        fit = epljax.fit_regression(data, "walk(season, item)", **options)
    assert fit.parameters["walk(season, item)"].shape == (4, 64, 29_500)
    # A third of the games are ties, so ν is 1. Its error is 1 / √(n · 1/3 · 2/3), which is 0.012.
    assert fit.tie.mean() == pytest.approx(1, abs=0.05)
    assert fit.parameters["sd(walk(season, item))"].mean() < 0.05
