"""A regression's posterior and its answers, against an oracle and published figures."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import regression_oracle as oracle
from made_up import rankings
from monte_carlo import LIMIT, assert_mean, has_order

import epljax
from epljax import InputError

F1 = "log(grid) + (1 | item) + (1 | team) + walk(season, team)"


def assert_matches(series, values, weight):
    """The mean of draws, against that of weighted draws from the prior."""
    mean = np.tensordot(weight, values, 1)
    assert_mean(series, mean, np.sqrt(np.tensordot(weight**2, (values - mean) ** 2, 1)))


def assert_is_the_oracles(fit, drawn, weight):
    assert fit.converged and set(fit.parameters) == set(drawn) - {"choice_order"}
    for name, series in fit.parameters.items():
        assert_matches(series, drawn[name], weight)
        assert_matches(abs(series), abs(drawn[name]), weight)
    first = np.arange(4)
    assert_matches(
        fit.choice_order[..., :1] == first, drawn["choice_order"][:, :1] == first, weight
    )


def pooled(fit):
    arrays = fit.parameters | {"choice_order": fit.choice_order}
    return {name: x.reshape(-1, *x.shape[2:]) for name, x in arrays.items()}


def position_and_first(log_worth, choice_order):
    """By enumeration: (2, draw, item)."""
    orderings = np.array(list(permutations(range(log_worth.shape[1]))))
    chances = np.array([oracle.chance_of(x, log_worth, choice_order) for x in orderings]).T
    ranks = orderings.argsort(axis=1)
    return np.array([chances @ (ranks + 1), chances @ (ranks == 0)])


def test_the_posterior_is_the_oracles(shop_fit):
    assert_is_the_oracles(shop_fit, *oracle.weighted_prior(600_000))
    assert shop_fit.levels["walk(year, party)"][:4] == (
        "left:2000",
        "left:2001",
        "left:2004",
        "right:2000",
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "order"), [("standard", range(4)), ("reverse", range(3, -1, -1))]
)
def test_the_posterior_of_a_fixed_order_is_the_oracles(shop, model, order):
    fit = epljax.fit_regression(shop, oracle.FORMULA, model=model, min_ess=10_000)
    assert_is_the_oracles(fit, *oracle.weighted_prior(2_000_000, choice_order=list(order)))


def test_coefficients_are_given_a_choice_order(shop_fit):
    table, drawn = shop_fit.coefficients(), pooled(shop_fit)
    is_given = (drawn["choice_order"] + 1 == table.attrs["choice_order"]).all(axis=1)
    assert table.loc[("price", ""), "mean"] == pytest.approx(drawn["price"][is_given].mean())
    assert table.loc["(1 | item)", "mean"].sum() == pytest.approx(0, abs=1e-9)

    rare = np.array(shop_fit.top_choice_orders(24)["choice_order"].iloc[-1]) - 1
    table = shop_fit.coefficients(rare)
    assert table.attrs["separate"] and table.attrs["enough"] and table.attrs["converged"]
    drawn, weight = oracle.weighted_prior(200_000, choice_order=rare)
    mean, sd = table.loc[("log(shelf)", ""), ["mean", "sd"]]
    error = sd * np.sqrt(1 / 400 + weight @ weight)
    assert mean == pytest.approx(weight @ drawn["log(shelf)"], abs=LIMIT * error)


def test_effects_are_those_of_enumeration(shop_fit):
    size = shop_fit.log_likelihood.size
    drawn = {name: x[np.arange(1_000) * size // 1_000] for name, x in pooled(shop_fit).items()}
    table, item = shop_fit.effects(), drawn["(1 | item)"]
    assert table.loc[("price", ""), "contrast"] == "price from 1 to 2.5"
    changes = {
        ("price", ""): (-0.75 * drawn["price"], 0.75 * drawn["price"]),
        ("(1 | item)", "Birch"): (0, item[:, 1] - item.mean(axis=1)),
    }
    for key, (low, high) in changes.items():
        total = 0
        for row, k in zip(*np.nonzero(oracle.PRESENT), strict=True):
            field, terms = np.flatnonzero(oracle.PRESENT[row]), oracle.term_values(drawn, row)
            own = np.broadcast_to(terms[key[0]], (1_000, 4))
            for sign, change in (-1, low), (1, high):
                theta = sum(terms.values())
                theta[:, k] += own[:, field].mean(axis=1) - own[:, k] + change
                both = position_and_first(theta[:, field], drawn["choice_order"])
                total = total + sign * oracle.MASS[row] * both[..., field.tolist().index(k)]
        position, first = total / (oracle.MASS @ oracle.PRESENT.sum(axis=1))
        expected = [position.mean(), *np.quantile(position, [0.05, 0.95]), first.mean()]
        found = table.loc[key, ["position", "position_lower", "position_upper", "first"]]
        np.testing.assert_allclose(found.to_numpy(float), expected, atol=0.01)


def field_of(row):
    table = oracle.long_table()
    return table[table["row"] == row]


def test_a_field_like_a_fitted_one_is_predicted_as_the_oracle_does(shop_fit, shop):
    drawn = pooled(shop_fit)
    chance = oracle.row_chance(drawn, 4).mean()
    predictive = shop_fit.predict(field_of(4).drop(columns=["price", "age"]), at={"age": 28})
    assert predictive.probability(["Cedar", "Dogwood", "Birch"]) == pytest.approx(chance, rel=1e-4)
    assert shop_fit.elpd(shop[3:5]).pointwise[1] == pytest.approx(np.log(chance), rel=1e-4)


def test_a_new_item_and_a_future_time_are_drawn_from_the_prior(shop_fit):
    field = field_of(6).iloc[[0, 2]].assign(item=["Ash", "Yew"], year=2010)
    drawn, rng = pooled(shop_fit), np.random.default_rng(1)
    theta = sum(oracle.term_values(drawn, 6).values())[:, [0, 2]]
    size, order = len(theta), drawn["choice_order"]
    theta[:, 1] += drawn["sd(1 | item)"] * rng.normal(size=size) - drawn["(1 | item)"][:, 2]
    theta += drawn["sd(walk(year, party))"][:, None] * np.sqrt(6) * rng.normal(size=(size, 2))
    chance = oracle.chance_of([0, 1], theta, order)
    found = shop_fit.predict(field)
    assert found.versus("Ash", "Yew").ahead == pytest.approx(
        chance.mean(), abs=LIMIT * chance.std() * np.sqrt(2 / size)
    )
    width = lambda duel: duel.upper - duel.lower  # noqa: E731
    now = shop_fit.predict(field.assign(item=["Ash", "Cedar"], year=2004)).versus(0, 1)
    assert width(found.versus(0, 1)) > width(now)


def test_segments_are_compared_draw_by_draw(shop_fit):
    between, field = [{"age": 20}, {"age": 60}], field_of(0)
    table = shop_fit.effects(between=between, field=field)
    duel = shop_fit.versus("Ash", "Cedar", between=between, field=field)
    size = shop_fit.log_likelihood.size
    drawn = {name: x[np.arange(1_000) * size // 1_000] for name, x in pooled(shop_fit).items()}
    theta = sum(oracle.term_values(drawn, 0).values())
    older = theta + 40 * drawn["party:age"][:, oracle.PARTY]
    before, after = (position_and_first(x, drawn["choice_order"]) for x in (theta, older))
    found = table.loc[oracle.ITEMS, ["position", "first"]].to_numpy().T
    np.testing.assert_allclose(found, (after - before).mean(axis=1), atol=1e-3)
    alone = shop_fit.predict(field, at=between[1]).versus("Ash", "Cedar")
    assert duel.loc["second", "ahead"] == pytest.approx(alone.ahead)
    assert duel["ahead"] @ [1, -1, 1] == pytest.approx(0, abs=1e-12)
    assert len(shop_fit.predict().standing()) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop(columns="shelf").assign(item=[*"ABCD"]), 'no column "shelf".*for "A"'),
        (lambda x: x.rename(columns={"shelf": "Shelf "}), 'has "Shelf " for "shelf"'),
        (lambda x: x.assign(party="Left"), 'no level "Left". Did you mean "left"'),
        (lambda x: x.replace("Ash", "ash."), 'no level "ash.". Did you mean "Ash"'),
        (lambda x: pd.concat([x, x.head(1).assign(item="Yew")]), '5 items.*model="standard"'),
        (lambda x: x.assign(shelf=[1, None, 2, 3]), '"shelf" has no finite value for "Birch"'),
        (lambda x: x.assign(party="centre"), 'no coefficient for "centre"'),
        (lambda x: x.assign(price="dear"), "was a number"),
        (lambda x: x.assign(item="Ash"), '"Ash" twice'),
        (lambda x: x.drop(columns="item"), "rows are numbered"),
        (lambda x: x.head(1), "at least two"),
    ],
)
def test_a_bad_field_is_refused_by_name(shop_fit, change, message):
    with pytest.raises(InputError, match=message):
        shop_fit.predict(change(field_of(0)))


def test_bad_settings_are_refused(shop_fit):
    with pytest.raises(InputError, match='no covariate "sex"'):
        shop_fit.predict(at={"sex": "f"})
    with pytest.raises(InputError, match="two settings"):
        shop_fit.effects(between={"age": [20, 60]})


@pytest.mark.long
def test_the_salad_figures(real_dir):
    """Exact values, by quadrature. The maximum is Critchlow and Fligner's (1991)."""
    data, formula = epljax.datasets.load("salad"), "acetic + gluconic"
    fit = epljax.fit_regression(data, formula, scale=5, min_ess=20_000)
    assert_mean(has_order(fit, [[0, 1, 2, 3], [3, 2, 1, 0]]), [0.823, 0.121], 0.0003)
    fit = epljax.fit_regression(data, formula, scale=5, model="standard", min_ess=20_000)
    draws, rounding = np.stack(list(fit.parameters.values()), axis=2), np.array([3e-3, 3e-4])
    assert_mean(draws, [3.29, 0.276], rounding)
    sd = np.array([0.58, 0.045])
    assert_mean((draws - draws.mean(axis=(0, 1))) ** 2, sd**2, 2 * sd * rounding)
    best = np.unravel_index(fit.log_likelihood.argmax(), fit.log_likelihood.shape)
    np.testing.assert_allclose(draws[best], [3.274, 0.2739], rtol=0.01)
    assert list(fit.predictive.standing().index) == ["B", "C", "D", "A"]


def draw_shop(rng, cell):
    """Parameters from the oracle's prior, and complete rankings with its covariates."""
    drawn = oracle.draw_prior(rng, 1)
    theta = np.concatenate([sum(oracle.term_values(drawn, row).values()) for row in range(7)])
    picks = np.argsort(-(theta + rng.gumbel(size=theta.shape)), axis=1)
    ranks = np.full((7, 4), -1)
    for row, present in enumerate(oracle.PRESENT):
        order = drawn["choice_order"][0]
        ranks[row, picks[row][present[picks[row]]]] = order[order < present.sum()]
    data = rankings(ranks, oracle.PRESENT, tuple(oracle.ITEMS))
    data = data.with_covariates(
        items={"price": oracle.PRICE, "party": oracle.PARTY.astype(str)},
        rankings={"age": oracle.AGE, "year": oracle.YEAR},
        entries={"shelf": oracle.SHELF},
    )
    return data, {name: values[0] for name, values in drawn.items()}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")
def test_calibration_with_a_varying_effect_and_a_walk(tmp_path, monkeypatch):
    monkeypatch.setattr(oracle, "MASS", np.ones(7))
    methods = {"regression": epljax.study.Method(formula=oracle.FORMULA)}
    design = epljax.study.Study(
        K=4, n=7, replicates=500, generate=draw_shop, methods=methods, calibration=True
    )
    results = epljax.study.run(design, tmp_path)
    tests = results.calibration()
    print(tests.to_string(), results.table["status"].value_counts())
    assert len(tests) == 20 and (tests["fits"] == 500).all()
    assert tests["adjusted_p_value"].min() > 1e-3


@pytest.mark.long
def test_five_seeds_reach_one_mode_of_formula_1(real_dir):
    races = epljax.datasets.load("f1_2014_2021")
    fits = [epljax.fit_regression(races, F1, min_ess=400, seed=seed) for seed in range(5)]
    print(*(f"{fit.diagnostics} {fit.log_likelihood.mean():.1f}" for fit in fits), sep="\n")
    assert all(fit.converged for fit in fits)
    for values in (lambda x: x.log_likelihood), (lambda x: x.choice_order.argsort(axis=2)):
        together = np.concatenate([values(fit).mean(axis=1) for fit in fits]).mean(axis=0)
        for fit in fits:
            assert_mean(values(fit), together, 0.01)


@pytest.mark.long
def test_a_rolling_forecast_of_formula_1_beats_the_standard_model(real_dir):
    races = epljax.datasets.load("f1_2014_2021")
    season = races.covariates["season"].groupby("row").first()
    gains = []
    for year in 2020, 2021:
        past, future = races[season < year], races[season == year]
        extended, standard = (
            epljax.fit_regression(past, F1, model=model, min_ess=400).elpd(future).pointwise
            for model in ("extended", "standard")
        )
        gains += list(extended - standard)
    gain = pd.Series(gains)
    print(f"{len(gain)} races: {gain.mean():.2f} ± {gain.sem():.2f} nats a race")
    assert gain.mean() > 3 * gain.sem()
