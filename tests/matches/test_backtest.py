"""Backtests: each forecast is that of the exact posterior of its past."""

from itertools import permutations

import davidson_oracle as oracle
import numpy as np
import pytest
from matplotlib.figure import Figure

import epljax
from epljax import InputError, Rankings, plots

STANDARD = {"model": "standard", "min_ess": 2_000}


@pytest.fixture(scope="module")
def yearly(games):
    return epljax.backtest(games, "date", "2021-01-01", **STANDARD)


def test_each_year_is_forecast_from_those_before_it(yearly):
    assert yearly.converged and list(yearly.periods.index) == ["2021-01-01", "2022-01-01"]
    assert yearly.periods[["fitted", "forecast"]].to_numpy().tolist() == [[6, 6], [12, 2]]
    for known, rows in (6, range(6, 12)), (12, range(12, 14)):
        log_worth, tie, weight = oracle.grid_posterior(games=oracle.GAMES[:known])
        for row in rows:
            first, second, result = oracle.GAMES[row]
            chance = weight @ oracle.chances(log_worth[:, first], log_worth[:, second], tie)
            ranking, winner = np.exp(yearly.scores.loc[row, ["ranking", "winner"]].astype(float))
            # A chance lies between 0 and 1, and its posterior's spread is under a third.
            assert ranking == pytest.approx(chance[result], abs=4.5 / 3 / np.sqrt(2_000))
            decided = np.nan if result == 1 else chance[result] / (1 - chance[1])
            assert winner == pytest.approx(decided, abs=0.04, nan_ok=True)


def test_the_table_sums_up_the_scores(yearly):
    scores = yearly.scores[["ranking", "winner"]]
    np.testing.assert_allclose(yearly["score"], scores.mean())
    np.testing.assert_allclose(yearly["standard_error"], scores.sem())
    np.testing.assert_allclose(yearly["chance"], -np.log([3, 2]))
    assert yearly["rankings"].tolist() == [8, 6]
    by_row = yearly.forecasts.groupby("row")
    np.testing.assert_allclose(by_row["probability"].sum(), 1, atol=1e-5)
    happened = yearly.forecasts.query("happened")["probability"]
    np.testing.assert_allclose(np.log(happened), scores["ranking"], atol=1e-5)


def test_calibration_sets_chances_beside_what_happened(yearly):
    table, ties = yearly.calibration(), yearly.forecasts.query("event == 'tie'")
    row = table.loc["tie", 1]
    assert row["predicted"] == pytest.approx(ties["probability"].mean())
    assert (row["observed"], row["forecasts"]) == (2 / 8, 8)
    assert (row["lower"], row["upper"]) == pytest.approx((0.0863, 0.5404), abs=1e-3)
    ax = plots.calibration({"$mine": yearly}, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().texts] == ["$mine: win", "$mine: tie"]


def test_backtests_are_compared_by_paired_rows(games, yearly):
    firm = epljax.backtest(games, "date", "2021", prior=epljax.Prior(a=50), **STANDARD)
    table = epljax.compare({"flat": yearly, "firm": firm}).xs("ranking")
    gaps = yearly.scores["ranking"] - firm.scores["ranking"]
    assert table["difference"].min() == pytest.approx(-abs(gaps.mean()))
    assert table["difference_error"].max() == pytest.approx(gaps.sem())
    later = epljax.backtest(games, "date", "2021-06-01", every="quarter", **STANDARD)
    assert list(later.periods.index) == ["2021-06-01", "2021-09-01", "2021-12-01", "2022-03-01"]
    with pytest.raises(InputError, match="forecast different rankings"):
        epljax.compare(yearly, later)
    with pytest.raises(InputError, match="To compare backtests, give two or more"):
        epljax.compare(yearly)


def test_a_regression_is_forecast_as_its_own_refit_would(games, home_fit):
    """The last game is added twice, so that the fit of the first 14 is the refit."""
    formula, more = home_fit.formula, Rankings.concatenate([games, games[[0, 4]]])
    table = epljax.backtest(more, start=15, every=2, formula=formula, **STANDARD)
    np.testing.assert_allclose(
        table.scores["ranking"], home_fit.elpd(games[[0, 4]]).pointwise, atol=0.05
    )


def test_refits_share_their_programs(games, yearly, caplog):
    import jax

    with jax.log_compiles(), caplog.at_level("WARNING"):
        table = epljax.backtest(games, start=5, **STANDARD)
    assert len(table.periods) == 10 and "Compiling" not in caplog.text


def exact_tops(log_worth, order, ordering):
    """The chances of an ordering and of its first one, two and three places, by enumeration."""
    everyone = np.array(list(permutations(ordering)))
    picked = np.exp(log_worth[:, everyone[:, order]])
    chance = (picked / picked[..., ::-1].cumsum(axis=2)[..., ::-1]).prod(axis=2).mean(axis=0)
    return [chance[(everyone[:, :k] == ordering[:k]).all(axis=1)].sum() for k in (9, 1, 2, 3)]


@pytest.mark.parametrize(
    "model",
    ["reverse", *(pytest.param(x, marks=pytest.mark.long) for x in ("standard", "extended"))],
)
def test_races_are_scored_by_their_first_places(model):
    data = epljax.simulate([8, 4, 2, 1, 0.5], range(5)[::-1], n=24, seed=1)
    table = epljax.backtest(data, start=21, every=4, model=model, min_ess=2_000)
    np.testing.assert_allclose(table["chance"], -np.log([120, 5, 20, 60]))
    fit = epljax.fit(data[:20], model=model)
    log_worth, orders = np.concatenate(fit.log_worth), np.concatenate(fit.choice_order)
    for row in range(20, 24):
        expected = sum(
            (own := (orders == order).all(axis=1)).mean()
            * np.array(exact_tops(log_worth[own], order, data.orderings[row]))
            for order in np.unique(orders, axis=0)
        )
        np.testing.assert_allclose(
            table.scores.loc[row][1:].astype(float), np.log(expected), atol=0.15
        )


@pytest.mark.long
def test_fields_that_are_cut_short_score_only_what_they_say():
    data = epljax.simulate(np.arange(1, 9), range(5), n=60, field=5, top=2, seed=2)
    data = data.with_covariates(entries={"noise": np.random.default_rng(0).normal(size=(60, 8))})
    for formula in None, "(1 | item) + noise":
        table = epljax.backtest(data, start=41, every=10, model="standard", formula=formula)
        assert list(table.index) == ["ranking", "winner", "first two"]
        np.testing.assert_allclose(table["chance"], -np.log([20, 5, 20]))
        np.testing.assert_allclose(table.scores["ranking"], table.scores["first two"], atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "day"}, "no covariate .day."),
        ({"by": "date", "start": "1 Jan 2021"}, ".1 Jan 2021. is not one"),
        ({"by": "date", "start": "2019"}, "run from 2020-01-01 to 2022-03-01"),
        ({"by": "date", "start": "2022", "end": "2021"}, "needs rankings before start"),
        ({"by": "date", "every": 7}, "every must be one of"),
        ({"by": "first_side"}, "differs within a ranking"),
        ({"by": "played"}, ".next week. is neither"),
        ({"every": 0}, "more than 0"),
        ({"scale": 1}, "only with formula"),
        (
            {"by": "date", "start": "2021", "formula": "item:year(date)"},
            "before 2021-01-01: .*2020",
        ),
    ],
)
def test_bad_input_is_refused_by_name(games, arguments, message):
    played = ["2020-01-01"] * 13 + ["next week"]
    with pytest.raises(InputError, match=message):
        epljax.backtest(
            games.with_covariates(rankings={"played": played}), model="standard", **arguments
        )
