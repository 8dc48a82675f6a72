"""What a regression answers when covariates are left open, against sums over the observed rows."""

import numpy as np
import pandas as pd
import pytest
import regression_oracle as oracle
from matplotlib.figure import Figure
from scipy.special import expit

import epljax
from epljax import DataWarning, InputError, plots

ITEMS = list("ABCDE")
pytestmark = pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")


@pytest.fixture(scope="module")
def trial():
    """Pairs of five items. A wins in the commonest season, and B is better over all three."""
    rng, rows = np.random.default_rng(0), 600
    season, heat = rng.choice(3, rows, p=[0.4, 0.3, 0.3]), rng.gamma(2, size=rows)
    theta = np.array([[2.0, 1, 0, 0, 0], [-1, 1, 0, 0, 0], [-1, 1, 0, 0, 0]])[season]
    theta += np.outer(heat - 2, [0, 0, 0.8, 0, -0.8]) + rng.gumbel(size=theta.shape)
    fields = [rng.choice(5, 2, replace=False) for _ in range(rows)]
    lists = [sorted(field, key=lambda k: -own[k]) for field, own in zip(fields, theta, strict=True)]
    data = epljax.Rankings.from_orderings(
        [[ITEMS[k] for k in each] for each in lists], items=ITEMS, incomplete="subsets"
    )
    seasons = np.array(["Ap - 15", "Po - 15", "Po - 16"])[season]
    data = data.with_covariates(rankings={"season": seasons, "heat": heat})
    formula = "item:heat + (1 | item:season)"
    fit = epljax.fit_regression(data, formula, model="standard", draws=128, chains=4)
    slope, effect = (fit.parameters[x].reshape(512, 5, -1) for x in formula.split(" + "))
    return fit, effect[..., season] + slope * (heat - heat.mean())  # by draw, item and row


def mean_positions(theta):
    return 0.5 + expit(theta[:, None] - theta[:, :, None]).sum(axis=2).mean(axis=2)


def test_the_standing_averages_over_the_observed_rankings(trial):
    fit, theta = trial
    positions = mean_positions(theta)
    for standing in fit.predict().standing(), fit.predictive.standing():
        table = standing.loc[ITEMS]
        # Each draw's sample of the rows must add much less error than the draws themselves have.
        error = positions.std(axis=0) / np.sqrt(len(positions))
        assert (abs(table["mean_position"] - positions.mean(axis=0)) < error / 2).all()
        width = np.ptp(np.quantile(positions, [0.05, 0.95], axis=0), axis=0)
        np.testing.assert_allclose(table["upper"] - table["lower"], width, rtol=0.03)
        assert table["best"]["B"] > 0.99 and table["first"].sum() == pytest.approx(1)
    assert fit.predict(at={"season": "Ap - 15"}).standing().index[0] == "A"
    assert "B is the best" in fit.summary()


def test_duels_and_ratings_average_likewise(trial):
    fit, theta = trial
    chance = expit(theta[:, 2] - theta[:, 0]).mean(axis=1)
    duel = fit.versus("C", "A")
    assert duel.ahead == pytest.approx(chance.mean(), abs=chance.std() / np.sqrt(len(chance)))
    assert duel == fit.predictive.versus(2, 0)
    odds = (theta - theta[:, :1]).mean(axis=2)
    ratings = fit.ratings("A").loc[ITEMS]
    np.testing.assert_allclose(ratings[["rating", "sd"]].T, [odds.mean(0), odds.std(0)], atol=1e-9)
    at = {"season": "Ap - 15", "heat": fit.data.covariates["heat"].iloc[0]}
    wanted = fit.versus("B", "A", at=at)
    assert expit(fit.ratings("A", at=at)["upper"]["B"]) == pytest.approx(wanted.upper, abs=1e-4)


def test_each_result_says_what_was_fixed_and_what_is_new(trial):
    fit, _ = trial
    prediction = fit.predict(at={"season": "Ap - 17"})
    for result in prediction, prediction.standing().round(2), prediction.versus("A", "B"):
        assert " ".join(repr(result).split()).endswith(
            'Fixed: season = "Ap - 17". Averaged over the observed rankings: heat. '
            'New to the fit: season "Ap - 17".'
        )
    table = fit.effects(between=[{"heat": 1}, {"heat": 99}])
    assert table.attrs["fixed"] == [{"heat": 1}, {"heat": 99}]
    assert table.attrs["averaged"] == ["season"] and not table.attrs["new_levels"]
    heat = fit.data.covariates["heat"]
    beyond = {"values": [99], "range": [heat.min(), heat.max()]}
    assert table.attrs["outside_range"] == {"heat": beyond} and "heat = 99, where" in repr(table)
    assert "&lt;b&gt;" in fit.predict(at={"season": "<b>"}).standing()._repr_html_()


@pytest.mark.parametrize("slip", ["Ap-15", "ap - 15", " Ap - 15", "Ap – 15", "AP_15"])
def test_a_level_that_is_a_slip_for_a_known_one_is_refused(trial, slip):
    fit, _ = trial
    with pytest.raises(InputError, match='Did you mean "Ap - 15"'):
        fit.predict(at={"season": slip})
    with pytest.raises(InputError, match='Did you mean "Ap - 15"'):
        fit.elpd(fit.data[:2].with_covariates(rankings={"season": [slip] * 2}))


def test_levels_are_not_joined_by_lines_and_many_lines_get_no_bands(trial):
    fit, _ = trial
    ax = plots.standing_against(fit, "season", ax=Figure().subplots())
    assert {line.get_linestyle() for line in ax.lines} == {"None"} and len(ax.collections) == 5
    assert [x.get_text() for x in ax.get_xticklabels()] == ["Ap - 15", "Po - 15", "Po - 16"]
    assert not plots.standing_against(fit, "heat", ax=Figure().subplots()).collections
    few = plots.standing_against(fit, "heat", items=["A", "B"], ax=Figure().subplots())
    assert len(few.collections) == 2


def test_an_absent_item_takes_the_covariates_of_its_own_rankings(shop_fit):
    """Ash and Birch meet in a ranking like each observed one. Rows 4 and 5 each lack one."""
    drawn = {name: x.reshape(-1, *x.shape[2:]) for name, x in shop_fit.parameters.items()}
    order, total = shop_fit.choice_order.reshape(-1, 4), 0
    for row, mass in enumerate(oracle.MASS / oracle.MASS.sum()):
        terms = oracle.term_values(drawn, row)
        theta = sum(terms.values()) - terms["log(shelf)"]
        chances = oracle.PRESENT[:, :2] * oracle.MASS[:, None]
        chances = np.where(oracle.PRESENT[row, :2], np.arange(7)[:, None] == row, chances)
        chances /= chances.sum(axis=0)
        for one, two in zip(*np.nonzero(np.outer(*chances.T)), strict=True):
            shelves = np.log([oracle.SHELF[one, 0], oracle.SHELF[two, 1]])
            own = theta[:, :2] + drawn["log(shelf)"][:, None] * shelves
            total += mass * chances[one, 0] * chances[two, 1] * oracle.chance_of([0, 1], own, order)
    found = shop_fit.predict({"item": ["Ash", "Birch"]}).versus("Ash", "Birch")
    assert found.ahead == pytest.approx(total.mean(), abs=3 * total.std() / np.sqrt(2_000))
    assert found.attrs["averaged"] == ["shelf", "age", "year"]


def test_a_named_field_is_that_field(trial, shop_fit):
    fit, _ = trial
    assert fit.predict({"item": ["A", "B", "C"]}).standing()["first"].sum() == pytest.approx(1)
    five = pd.DataFrame({"item": [*oracle.ITEMS, "Yew"], "price": 2, "party": "left", "shelf": 3})
    for ask in (
        lambda: shop_fit.versus("Ash", "Yew", field=five),
        lambda: shop_fit.effects(between=[{"age": 30}, {"age": 50}], field=five),
        lambda: plots.standing_against(shop_fit, "age", field=five),
    ):
        with pytest.raises(InputError, match=r'field of 5 items.*"standard" or model="reverse"'):
            ask()


GAMES = epljax.Rankings.from_orderings(
    [["A", "B"], ["B", "A"], ["C", "D"], ["D", "C"]], counts=[30, 10, 36, 4], incomplete="subsets"
).with_covariates(items={"price": [1, 2, 4, 3], "make": [*"xyxz"], "land": [*"uvwz"]})


@pytest.mark.filterwarnings("error::epljax.DataWarning")
@pytest.mark.parametrize("formula", ["item", "price + (1 | item)", "(1 | land)"])
def test_groups_that_no_term_links_are_named_before_any_sampling(formula):
    with pytest.raises(DataWarning, match=r"2 groups that no ranking compares: \(A, B\), \(C, D\)"):
        epljax.fit_regression(GAMES, formula, model="standard")


@pytest.mark.filterwarnings("error::epljax.DataWarning")
def test_a_model_of_ones_own_is_told_of_such_groups_too():
    with pytest.raises(DataWarning, match=r"2 groups.*unless your model links them"):
        epljax.fit_model(
            GAMES, lambda p: p["x"], lambda p: 0.0, {"x": np.zeros(4)}, model="standard"
        )


@pytest.mark.filterwarnings("error::epljax.DataWarning")
def test_covariates_that_the_groups_share_link_them():
    """The warning of such groups would come before that of the two terms that are the same."""
    with pytest.raises(DataWarning, match='cannot tell "price"'):
        epljax.fit_regression(GAMES, "price + I(2 * price) + (1 | make)", model="standard")
