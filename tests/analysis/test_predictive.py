"""`fit.predictive`: its labels, its agreement with itself and with the model, and its refusals."""

import jax
import numpy as np
import pytest
from made_up import of_draws

import epljax
from epljax import InputError, Rankings


@pytest.fixture(scope="module")
def predictive(small_fit):
    return small_fit.predictive


def test_probability_is_the_mean_over_the_draws(small_fit):
    ordering = small_fit.data.orderings[0]
    worth, sigma = small_fit.worth.reshape(-1, 5), small_fit.choice_order.reshape(-1, 5)
    each = jax.jit(jax.vmap(epljax.log_prob, (None, 0, 0)))(ordering, worth, sigma)
    everything = small_fit.predictive.using(draws=10**9)
    mean = np.exp(np.asarray(each, float)).mean()
    assert everything.probability(ordering) == pytest.approx(mean, rel=1e-5)


def test_names_indices_and_rankings_agree(small_fit, predictive):
    data = small_fit.data
    expected = predictive.probability(data.orderings)
    names = [[data.items[k] for k in row] for row in data.orderings]
    relabelled = Rankings(4 - data.orderings, data.counts, data.items[::-1])
    for given in names, data, relabelled, data.orderings.tolist():
        np.testing.assert_array_equal(predictive.probability(given), expected)
    assert predictive.probability(names[0]) == pytest.approx(expected[0])


def test_tables_are_sums_over_the_distribution(small_fit, predictive):
    full = predictive.distribution()
    assert full["probability"].is_monotonic_decreasing
    np.testing.assert_allclose(full["probability"], predictive.probability(list(full["ordering"])))
    a, b = small_fit.items[3], small_fit.items[1]
    place, other = (full["ordering"].map(lambda x, k=k: x.index(k) + 1) for k in (a, b))
    chance, share = full["probability"], full["observed"] / small_fit.data.n
    gap = chance - share

    assert predictive.rank_probabilities().loc[2, a] == pytest.approx(chance[place == 2].sum())
    assert predictive.discrepancies().loc[2, a] == pytest.approx(abs(gap[place == 2].sum()))
    ahead = place < other
    assert predictive.pairwise_probabilities().loc[a, b] == pytest.approx(chance[ahead].sum())
    signed = predictive.pairwise_discrepancies(signed=True)
    assert signed.loc[a, b] == pytest.approx(gap[ahead].sum())
    top = predictive.top_counts((1, 3), n=10).loc[a]
    assert top["expected", 3] == pytest.approx(10 * chance[place <= 3].sum())
    assert top["observed", 3] == pytest.approx(10 * share[place <= 3].sum())

    mode = predictive.mode()
    assert mode.exact
    assert mode.items == full["ordering"][1] == tuple(small_fit.items[k] for k in mode.ordering)
    assert mode.probability == pytest.approx(chance[1])


@pytest.fixture(scope="module")
def large(small_fit):
    """The same model, with 6 more items that are all but sure to take the last places in turn."""
    theta, sigma = small_fit.log_worth, small_fit.choice_order
    more = np.broadcast_to(np.arange(5, 11), (*theta.shape[:2], 6))
    return of_draws(None, np.dstack([theta, -40.0 * more]), np.dstack([sigma, more])).predictive


def test_ascent_finds_the_enumerated_mode_of_a_fit(predictive, large):
    assert not large.mode().exact
    np.testing.assert_array_equal(large.mode().ordering[:5], predictive.mode().ordering)


def test_simulated_tables_match_the_exact_ones(predictive, large):
    exact = predictive.rank_probabilities(), predictive.pairwise_probabilities()
    simulated = large.rank_probabilities().iloc[:5, :5], large.pairwise_probabilities().iloc[:5, :5]
    np.testing.assert_allclose(simulated, exact, atol=4 * 0.5 / np.sqrt(200_000))
    with pytest.raises(InputError, match="too many above"):
        large.distribution()


def test_simulation_is_seeded_and_named(small_fit, predictive):
    few = predictive.using(draws=50)
    first = few.simulate(3)
    assert (first.n, first.items) == (150, small_fit.items)
    np.testing.assert_array_equal(first.orderings, few.simulate(3).orderings)
    assert (first.orderings != few.simulate(3, seed=99).orderings).any()


def test_data_from_the_model_pass_the_checks(small_fit, predictive):
    table = predictive.p_values(500)
    assert list(table.index) == ["positions", "pairs", "first place"]
    assert (table["p_value"] > 0.01).all()
    assert (table["rankings"] == small_fit.data.n).all()


def test_editing_a_result_does_not_change_the_next(predictive):
    table = predictive.rank_probabilities()
    table.iloc[:] = 0
    predictive.mode().ordering[:] = 0
    np.testing.assert_allclose(predictive.rank_probabilities().sum(), 1)
    assert sorted(predictive.mode().ordering) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p, _: p.probability([1, 2, 3, 4, 5]), "subtract 1"),
        (lambda p, items: p.probability(items[:3]), "all 5 items"),
        (lambda p, items: p.probability([items, items[:3]]), "all 5 items"),
        (lambda p, items: p.probability([*items[:4], "nobody"]), "'nobody' is not an item"),
        (lambda p, items: p.probability([*items[:4], items[0]]), "leaves out"),
        (lambda p, _: p.top_counts(6), "top must be"),
        (lambda p, _: p.top_counts([]), "top is empty"),
        (lambda p, _: p.simulate(10**8), "Lower per_draw"),
        (lambda p, _: p.p_values(0), "replicates"),
        (lambda p, _: p.using(seed=-1), "seed"),
    ],
)
def test_bad_input_is_refused(small_fit, predictive, call, message):
    with pytest.raises(InputError, match=message):
        call(predictive, small_fit.items)
