"""Which is best, and does it beat the control? Each answer against enumeration."""

from itertools import combinations

import numpy as np
import oracle
import pytest
from made_up import made_up, of_draws

import epljax
from epljax import InputError, Prior, Rankings

ITEMS = tuple("ABCDE")
THETA = np.array([1.0, 0.9, 0.0, -0.5, -1.0])


def enumerated_ahead(theta, sigma):
    """Pr(item 0 is ahead of item 1), over every field that holds both and every ordering of it."""
    orderings = oracle.all_orders(len(sigma))
    ahead = orderings.argsort()[:, 0] < orderings.argsort()[:, 1]
    fields = [[0, 1, *rest] for rest in combinations(range(2, len(theta)), len(sigma) - 2)]
    return np.mean([np.exp(oracle.log_prob(orderings, theta[x], sigma)) @ ahead for x in fields])


@pytest.mark.parametrize(
    ("n_items", "n_stages", "spread", "error"),
    [(2, 2, 1, 1e-12), (3, 3, 1, 1e-3), (7, 7, 1, 3e-3), (5, 5, 300, 1e-3), (6, 4, 1, 0.02)],
)
def test_the_chance_of_being_ahead_matches_enumeration(n_items, n_stages, spread, error):
    rng = np.random.default_rng(0)
    theta = spread * rng.normal(size=(12, n_items))
    sigma = rng.permuted(np.tile(np.arange(n_stages), (12, 1)), axis=1)
    expected = np.array([enumerated_ahead(*draw) for draw in zip(theta, sigma, strict=True)])

    def assert_are_the_draws(found, chances):
        wanted = chances.mean(), *np.quantile(chances, [0.05, 0.95])
        np.testing.assert_allclose((found.ahead, found.lower, found.upper), wanted, atol=error)

    assert_are_the_draws(of_draws(None, theta, sigma).predictive.versus(0, 1), expected)
    each = [
        of_draws(None, *x).predictive.versus(0, 1).ahead for x in zip(theta, sigma, strict=True)
    ]
    np.testing.assert_allclose(each, expected, atol=error)
    mixture = of_draws(None, theta.reshape(6, 2, -1), sigma.reshape(6, 2, -1), [0.25, 0.75])
    assert_are_the_draws(mixture.predictive.versus(1, 0), 1 - expected.reshape(6, 2) @ [0.25, 0.75])


@pytest.mark.parametrize("sigma", [(0, 1, 2, 3, 4), (4, 3, 2, 1, 0), (0, 4, 1, 3, 2)])
def test_best_ranks_and_versus_come_from_each_draws_own_standing(sigma):
    theta = THETA + 0.3 * np.random.default_rng(0).normal(size=(200, 5))
    predictive = of_draws(None, theta, sigma).predictive
    orderings = oracle.all_orders(5)
    chance = np.exp(oracle.log_prob(orderings, theta, sigma))
    position = chance @ orderings.argsort()
    rank = np.sort(1 + position.argsort().argsort(), axis=0)
    table = predictive.standing().loc[list(ITEMS)]
    np.testing.assert_allclose(table["best"], (rank == 1).mean(axis=0))
    assert table["rank_lower"].tolist() == rank[9].tolist()
    assert table["rank_upper"].tolist() == rank[-10].tolist()

    found, ahead = predictive.versus("A", "B"), chance @ (np.diff(orderings.argsort())[:, 0] > 0)
    assert found.probability == (position[:, 0] < position[:, 1]).mean()
    expected = ahead.mean(), *np.quantile(ahead, [0.05, 0.95])
    assert (found.ahead, found.lower, found.upper) == pytest.approx(expected, abs=2e-3)
    assert predictive.versus(1, 0).ahead == pytest.approx(1 - found.ahead)


def test_an_exacta_sums_the_orderings_that_start_so(small_fit):
    for predictive in small_fit.predictive, small_fit.predictive.among(small_fit.items[:3]):
        table = predictive.distribution()
        for top in ["Banana", "Apple"], ["Cherry"], list(table["ordering"][1]):
            starts = [list(each[: len(top)]) == top for each in table["ordering"]]
            expected = table["probability"][starts].sum()
            assert predictive.top_probability(top) == pytest.approx(expected, rel=1e-4)


def test_an_exacta_of_many_items_needs_no_sum():
    theta, order = np.linspace(2, -2, 30), np.r_[0, 1, 29:1:-1]
    worth = np.exp(theta) / np.exp(theta).sum()
    found = of_draws(None, theta, order).predictive
    expected = worth[1] * worth[0] / (1 - worth[1])
    assert found.top_probability([1, 0]) == pytest.approx(expected, abs=4.5 * expected**0.5 / 1e3)


@pytest.mark.parametrize("model", ["standard", "reverse"])
def test_ratings_are_log_odds_against_the_reference(model):
    sign = 1 if model == "standard" else -1
    data = epljax.simulate(np.exp(THETA), range(5), n=20, items=ITEMS)
    fit = made_up(data, sign * THETA, np.arange(5)[::sign], model=model, noise=0.1)
    table, gap = fit.ratings("B"), sign * (fit.log_worth[..., 0] - fit.log_worth[..., 1])
    assert list(table.index) == list(ITEMS) and not table.loc["B", "rating":"upper"].any()
    expected = gap.mean(), gap.std(), *np.quantile(gap, [0.05, 0.95]), (gap > 0).mean()
    assert table.loc["A"].tolist() == pytest.approx(expected)
    assert table["probability"]["A"] == fit.predictive.versus("A", "B").probability
    elo = fit.ratings("B", scale="elo")["lower"]["A"]
    assert 1 / (1 + 10 ** (-elo / 400)) == pytest.approx(
        fit.predictive.versus("A", "B").lower, 1e-5
    )
    assert fit.ratings()["rating"].sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.ratings(), "no ratings. Use predictive.standing"),
        (lambda x: x.predictive.versus("Aple", "Date"), "Did you mean 'Apple'"),
        (lambda x: x.predictive.versus("Date", "Date"), "twice"),
        (lambda x: x.predictive.top_probability("Date"), "list of names"),
        (lambda x: x.predictive.top_probability([]), "at least 1 item"),
    ],
)
def test_bad_questions_are_refused(small_fit, call, message):
    with pytest.raises(InputError, match=message):
        call(small_fit)


def test_appearances_and_the_items_that_the_data_say_little_of():
    games = {"AB": 10, "BA": 10, "BC": 10, "CB": 10, "DA": 1, "AD": 1, "EA": 30}
    rows = [*map(list, games), [["A", "C"]]]
    data = Rankings.from_orderings(
        rows, items=list("ABCDEF"), counts=[*games.values(), 7], incomplete="subsets"
    )

    def standing(**options):
        fit = of_draws(data, np.zeros(6), [0, 1], model="standard", **options)
        assert "7 of the 79 rankings" in fit.summary()
        return fit.predictive.standing().loc[list("ABCDEF")]

    table = standing()
    assert table["appearances"].tolist() == [59, 40, 27, 2, 30, 0]
    # D has played twice, E has never lost, and F has never played.
    assert table["rests_on_prior"].tolist() == [False] * 3 + [True] * 3
    assert standing(prior=Prior(a=100))["rests_on_prior"].all()


def test_the_standing_of_a_field_keeps_the_fits_appearances(small_fit):
    table = small_fit.predictive.among(["Apple", "Date"]).using(draws=50).standing()
    assert table["appearances"].tolist() == [20, 20] and not table["rests_on_prior"].any()
    strong = made_up(small_fit.data, THETA, range(5), prior=Prior(a=50))
    assert strong.predictive.standing()["rests_on_prior"].all()


def test_a_rare_exacta_is_estimated_as_closely_as_a_common_one():
    """The first two picks take second place and then first, so the chance has a closed form."""
    theta, order = np.linspace(6, -6, 30), np.r_[1, 0, 29:1:-1]
    worth = np.exp(theta) / np.exp(theta).sum()
    found = of_draws(None, theta, order).predictive
    assert found.top_probability([29, 28]) == pytest.approx(worth[28] * worth[29] / (1 - worth[28]))


def test_a_sampled_exacta_is_the_sum_over_the_other_items():
    """Of 24 items, 18 are all but sure to be picked last, into the last places."""
    rng = np.random.default_rng(0)
    theta, order = rng.normal(size=(3, 2, 6)), rng.permuted(np.tile(range(6), (3, 2, 1)), axis=2)
    exact = of_draws(None, theta, order, [0.3, 0.7]).predictive.top_probability([4, 1])
    theta = np.concatenate([theta, np.full((3, 2, 18), -40)], axis=2)
    order = np.concatenate([order, np.tile(range(6, 24), (3, 2, 1))], axis=2)
    sampled = of_draws(None, theta, order, [0.3, 0.7]).predictive.top_probability([4, 1])
    # Each weight lies between 0 and 1, so their variance is at most their mean.
    assert 1e-9 < abs(sampled - exact) < 4.5 * (exact / 200_000) ** 0.5
