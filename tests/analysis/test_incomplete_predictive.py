"""Predictions and checks for top-k, tied, gapped, subset and weighted data, from made-up draws."""

from itertools import combinations

import incomplete_oracle
import numpy as np
import oracle
import pytest
from made_up import of_draws, rankings

from epljax import InputError, Prior
from epljax.analysis._tables import rows_of, tables

ITEMS = tuple("ABCDEF")
THETA, SIGMA = np.array([1.2, 0.5, 0.0, -0.4, -1.0, 0.8]), np.array([3, 0, 2, 1])


def truth(data, order=SIGMA, **options):
    return of_draws(data, THETA, order, **options).predictive


@pytest.fixture(scope="module")
def data():
    """Every kind of ranking, in fields of up to 4 of the 6 items."""
    rng = np.random.default_rng(0)
    rows = incomplete_oracle.random_rows(rng, 6, 15, fields=[3, 4, 4])
    return rankings(*rows, ITEMS, counts=rng.integers(1, 4, 15), weights=rng.random(15) + 0.5)


def stated(ranks, present):
    """One row's tables, from its completions: what they all agree on, and each tie's shares."""
    places, field = incomplete_oracle.completions(ranks, present).argsort(), np.flatnonzero(present)
    position, ahead = np.zeros((4, 6)), np.zeros((6, 6))
    for item, own in zip(field, places.T, strict=True):
        position[:, item] = np.bincount(own, minlength=4) / len(own) * (ranks[item] >= 0)
        ahead[item, field] = (own[:, None] < places).all(axis=0)
    return np.vstack([position, ahead])


def recut(ranks, present, ordering):
    """Another ordering of a row's field, cut as the row was."""
    new = np.full(len(ranks), -1)
    new[ordering] = ranks[incomplete_oracle.completions(ranks, present)[0]]
    return new


def test_observed_tables_count_what_is_stated(data):
    weight = data.counts * data.weights
    each = [stated(*row) for row in zip(data.ranks, data.present, strict=True)]
    expected, predictive = np.average(each, axis=0, weights=weight), truth(data)
    counts = predictive.top_counts((1, 2, 3, 4), n=1)["observed"]
    np.testing.assert_allclose(counts.T, expected[:4].cumsum(axis=0), atol=1e-6)
    # The pairs' shares show only beside a simulated prediction, so this asks their routine.
    np.testing.assert_allclose(np.vstack(tables(rows_of(data), weight, 6)), expected, atol=1e-12)


def test_the_data_are_compared_with_rankings_cut_alike(data):
    each = []
    for ranks, present in zip(data.ranks, data.present, strict=True):
        field, orders = np.flatnonzero(present), oracle.all_orders(present.sum())
        chance = np.exp(oracle.log_prob(orders, THETA[field], SIGMA[len(field) > SIGMA]))
        own = [stated(recut(ranks, present, field[order]), present) for order in orders]
        each.append(np.average(own, axis=0, weights=chance) - stated(ranks, present))
    gap = np.average(each, axis=0, weights=data.counts * data.weights)
    predictive, error = truth(data), 4.5 * 0.5 / np.sqrt(20_000)
    # The tables' shares are of the rankings that hold the item, or the pair.
    weight = data.counts * data.weights
    held = (data.present.T * weight) @ data.present / weight.sum()
    positions = predictive.discrepancies(signed=True) * held.diagonal()
    np.testing.assert_allclose(positions, gap[:4], atol=error)
    pairs = predictive.pairwise_discrepancies(signed=True).fillna(0) * held
    np.testing.assert_allclose(pairs, gap[4:], atol=error)
    counts = predictive.top_counts(2, n=1)
    np.testing.assert_allclose(
        counts["expected", 2] - counts["observed", 2], gap[:2].sum(0), 0, error
    )


def test_the_probability_of_a_row_sums_its_completions(data):
    rng = np.random.default_rng(1)
    theta, sigma = rng.normal(size=(3, 6)), rng.permuted(np.tile(SIGMA, (3, 1)), axis=1)
    expected = np.exp(incomplete_oracle.log_prob(data.ranks, data.present, theta, sigma))
    found = of_draws(data, theta, sigma).predictive.probability(data)
    np.testing.assert_allclose(found, expected.mean(axis=0), rtol=1e-9)


def test_tables_average_over_the_fields_that_hold_the_item_or_the_pair(data):
    predictive, orders = truth(data), oracle.all_orders(4)
    total = np.zeros((10, 6))
    for field in map(np.array, combinations(range(6), 4)):
        for order, chance in zip(orders, oracle.log_prob(orders, THETA[field], SIGMA), strict=True):
            total += np.exp(chance) * stated(*incomplete_oracle.cut(field[order], 6))
    # An item is in 10 of the 15 fields, and a pair in 6.
    position, pairs = predictive.rank_probabilities(), predictive.pairwise_probabilities()
    error = 4.5 * 0.5 / np.sqrt(200_000 * 6 / 15)
    np.testing.assert_allclose(position, total[:4] / 10, atol=error)
    np.testing.assert_allclose(pairs.fillna(0), total[4:] / 6, atol=error)
    assert position.attrs == pairs.attrs == predictive.standing().attrs == {"field": 4}


def test_among_skips_the_ranks_that_a_field_lacks(data):
    predictive = truth(data)
    three = predictive.among(["E", "A", "C"])
    [expected] = np.exp(oracle.log_prob([[1, 2, 0]], THETA[[4, 0, 2]], [0, 2, 1]))
    table = three.distribution().set_index("ordering")
    assert table["probability"][("A", "C", "E")] == pytest.approx(expected)
    assert predictive.among([4, 0, 2]).standing().equals(three.standing())

    seen = predictive.among(np.flatnonzero(data.present[0]))
    rows = (data.present == data.present[0]).all(axis=1)
    assert (seen.p_values(10)["rankings"] == data.counts[rows].sum()).all()
    unseen = predictive.among(["A", "B"])
    assert unseen.top_counts()["observed", 1].isna().all()
    with pytest.raises(InputError, match="No ranking in the data had exactly this field"):
        unseen.p_values()


def test_only_the_standard_and_reverse_models_rank_more_than_the_largest_field(data):
    fixed = truth(data, [3, 2, 1, 0], model="reverse").using(seed=1)
    assert fixed.rank_probabilities().shape == (6, 6)
    assert fixed.discrepancies().shape == (4, 6)
    np.testing.assert_array_equal(fixed.simulate(2_000).ranks.mean(0).argsort(), THETA.argsort())
    for other in truth(data, [3, 2, 1, 0]), truth(data, prior=Prior(choice_order=SIGMA)):
        for refused in other.mode, other.distribution, other.simulate:
            with pytest.raises(InputError, match=r"at most 4 items with among\("):
                refused()
        for refused in other.probability, other.among:
            with pytest.raises(InputError, match=r"at most 4 items with among\("):
                refused(ITEMS)


@pytest.mark.parametrize(
    ("items", "message"),
    [("AB", "list of names"), (["A"], "at least 2"), (["A", "A"], "twice"), (["A", "?"], "not an")],
)
def test_a_bad_field_is_refused(data, items, message):
    with pytest.raises(InputError, match=message):
        truth(data).among(items)


# The larger data are compared by random subsets of their rankings.
@pytest.mark.parametrize("each", [12, 900])
def test_p_values_are_uniform_under_the_model_and_small_under_another(data, each):
    rng, weights = np.random.default_rng(0), data.counts * data.weights

    def check(theta, seed):
        rows = []
        for ranks, present in zip(data.ranks, data.present, strict=True):
            field = np.flatnonzero(present)
            order = SIGMA[None, len(field) > SIGMA]
            items = field[oracle.simulate(rng, theta[None, field], order, each)[0]]
            new = np.full((each, 6), -1)
            cut = ranks[incomplete_oracle.completions(ranks, present)[0]]
            np.put_along_axis(new, items, cut, axis=1)
            rows.append(new)
        new = rankings(
            np.vstack(rows), data.present.repeat(each, 0), ITEMS, None, weights.repeat(each)
        )
        table = truth(new).using(seed=seed).p_values(15)
        assert (table["rankings"] < new.n).all() == (each == 900)
        return table["p_value"].to_numpy()

    mean = np.mean([check(THETA, seed) for seed in range(20)], axis=0)
    np.testing.assert_allclose(mean, 0.5, atol=3.5 * np.sqrt((1 + 2 / 15) / 12 / 20))
    assert check(-2 * THETA, 0)[0] == 0
