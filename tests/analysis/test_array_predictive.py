"""The fast predictive routines against the model's formula, written out naively."""

from itertools import permutations

import jax
import numpy as np
import oracle
import pytest
from made_up import of_draws
from scipy.special import logsumexp
from scipy.stats import chisquare

from epljax import Rankings


def shuffled(rng, rows, n_items):
    return rng.permuted(np.tile(np.arange(n_items), (rows, 1)), axis=1)


def random_draws(size, n_items, spread=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return spread * rng.normal(size=(size, n_items)), shuffled(rng, size, n_items)


def predictive_of(*draws):
    return of_draws(None, *draws).predictive


def log_mean(orderings, draws):
    return logsumexp(oracle.log_prob(orderings, *draws), axis=0) - np.log(len(draws[0]))


def by_ordering(table):
    """The rows of `distribution`, in the order of `oracle.all_orders`."""
    return table.sort_values("ordering")


def counts_of(orderings, size):
    number = {ordering: place for place, ordering in enumerate(permutations(range(size)))}
    return np.bincount([number[tuple(x)] for x in orderings.tolist()], minlength=len(number))


@pytest.mark.filterwarnings("ignore:.*ArviZ")
@pytest.mark.parametrize(("n_items", "spread"), [(2, 1), (5, 1), (5, 1e4), (100, 300)])
def test_log_probabilities_match_the_formula(n_items, spread):
    theta, sigma = random_draws(7, n_items, spread)
    theta -= theta.max(axis=1, keepdims=True)
    orderings = shuffled(np.random.default_rng(1), 11, n_items)
    fit = of_draws(Rankings(orderings, [1] * 11, range(n_items)), theta, sigma)
    close = {"rtol": 1e-11, "atol": 1e-11}
    found = fit.predictive.log_probability(orderings)
    np.testing.assert_allclose(found, log_mean(orderings, (theta, sigma)), **close)
    assert not jax.config.jax_enable_x64
    pytest.importorskip("arviz")
    pointwise = fit.to_arviz().log_likelihood["ordering"][0]
    np.testing.assert_allclose(pointwise, oracle.log_prob(orderings, theta, sigma), **close)


@pytest.mark.parametrize(("n_items", "spread"), [(2, 1), (3, 1), (6, 1), (6, 400), (9, 1)])
def test_the_distribution_and_the_ranks_match_the_formula(n_items, spread):
    draws = random_draws(13, n_items, spread)
    table = (predictive := predictive_of(*draws)).distribution()
    letters = np.frombuffer("".join(map("".join, table["ordering"])).encode(), np.uint8)
    orderings, chance = letters.reshape(-1, n_items) - ord("A"), table["probability"].to_numpy()
    assert table["ordering"].is_unique and chance.sum() == pytest.approx(1, abs=1e-12)
    some = np.random.default_rng(0).permutation(len(chance))[:720]
    expected = np.exp(log_mean(orderings[some], draws))
    np.testing.assert_allclose(chance[some], expected, rtol=1e-10, atol=1e-300)
    by_rank = [np.bincount(items, chance, n_items) for items in orderings.T]
    np.testing.assert_allclose(predictive.rank_probabilities(), by_rank, atol=1e-12)


def test_observed_tables_match_counting_by_hand():
    rng = np.random.default_rng(0)
    orderings, counts = shuffled(rng, 11, 5), rng.integers(0, 10**7, 11)
    position, ahead = np.zeros((2, 5, 5))
    for row, count in zip(orderings, counts, strict=True):
        for rank, item in enumerate(row):
            position[rank, item] += count / counts.sum()
            ahead[item, row[rank + 1 :]] += count / counts.sum()
    found = of_draws(Rankings(orderings, counts, range(5)), *random_draws(13, 5)).predictive
    observed = (
        found.rank_probabilities() - found.discrepancies(signed=True),
        (found.pairwise_probabilities() - found.pairwise_discrepancies(signed=True)).fillna(0),
    )
    np.testing.assert_allclose(observed, (position, ahead), rtol=1e-12, atol=1e-15)


def test_more_draws_and_rows_than_a_chunk_holds_give_the_same_results():
    draws, orderings = random_draws(13, 5), shuffled(np.random.default_rng(1), 11, 5)
    few, many = predictive_of(*draws), predictive_of(*(np.tile(x, (700, 1)) for x in draws))
    found = many.log_probability(np.tile(orderings, (15, 1)))
    np.testing.assert_allclose(found, np.tile(few.log_probability(orderings), 15), rtol=1e-12)
    found = few.log_probability(np.tile(orderings, (1_600, 1)))
    np.testing.assert_allclose(found, np.tile(few.log_probability(orderings), 1_600), rtol=1e-12)
    np.testing.assert_allclose(many.rank_probabilities(), few.rank_probabilities(), rtol=1e-12)
    chances = [by_ordering(x.distribution())["probability"] for x in (many, few)]
    np.testing.assert_allclose(*chances, rtol=1e-12)


def test_simulation_follows_the_exact_distribution():
    draws, each = random_draws(3, 4), 140_000  # Each draw's rankings are a chunk of their own.
    simulated = predictive_of(*draws).simulate(each).orderings.reshape(3, each, 4)
    for rows, chance in zip(simulated, oracle.log_prob(oracle.all_orders(4), *draws), strict=True):
        assert chisquare(counts_of(rows, 4), each * np.exp(chance)).pvalue > 0.001


def with_two_more(theta, sigma):
    """Items that are all but sure to take the last places, so that the mode takes a search."""
    more = np.broadcast_to(theta.shape[-1] + np.arange(2), (*theta.shape[:-1], 2))
    return np.concatenate([theta, -40.0 * more], -1), np.concatenate([sigma, more], -1)


@pytest.mark.parametrize("seed", range(4))
def test_ascent_finds_the_enumerated_mode_of_a_mixture(seed):
    theta, sigma = (x.repeat(100, axis=0) for x in random_draws(3, 8, seed=seed))
    theta = theta + 0.4 * np.random.default_rng(seed).normal(size=(300, 8))
    listed, found = (
        predictive_of(*x).mode() for x in ((theta, sigma), with_two_more(theta, sigma))
    )
    assert listed.exact and not found.exact and found.items[:8] == listed.items
    assert found.log_probability == pytest.approx(listed.log_probability, abs=1e-10)


def test_no_exchange_improves_on_the_ascent():
    rng = np.random.default_rng(0)
    sigma = np.where(rng.random((300, 1)) < 0.5, np.arange(12), rng.permutation(12))
    draws = rng.normal(size=12) + 0.5 * rng.normal(size=(300, 12)), sigma
    mode = predictive_of(*draws).mode()
    neighbours = np.tile(mode.ordering, (132, 1))
    for row, (a, b) in zip(neighbours, permutations(range(12), 2), strict=True):
        row[[a, b]] = row[[b, a]]
    assert log_mean(neighbours, draws).max() < mode.log_probability + 1e-4


def test_ascent_copes_with_100_items_spread_over_1000_nats():
    rng = np.random.default_rng(0)
    theta, sigma = -10.0 * rng.permutation(100), rng.permutation(100)
    mode = predictive_of(theta, sigma).mode()
    np.testing.assert_array_equal(mode.ordering[sigma], np.argsort(-theta))
    assert mode.log_probability == pytest.approx(-99 * np.exp(-10), rel=1e-3)


def test_a_draw_that_dominates_an_ordering_counts_alone():
    theta = 10.0 * np.array([range(10, 0, -1)] * 3 + [range(10)] * 4)
    mode = predictive_of(theta, np.arange(10)).mode()
    assert mode.ordering[0] == 9 and mode.effective_draws == pytest.approx(4)


# The three ways to replicate: ranking by ranking, as multinomial counts, and against subsets.
@pytest.mark.parametrize(
    ("n_items", "n", "compared"),
    [(5, 100, 100), (5, 10**7, 10**7), (8, 10**7, 6_250), (8, 6_300, 6_250)],
)
def test_p_values_are_uniform_under_the_model_and_zero_under_another(n_items, n, compared):
    rng, orderings = np.random.default_rng(0), oracle.all_orders(n_items)
    truth, other = random_draws(1, n_items), random_draws(1, n_items, seed=5)
    right, wrong = (np.exp(log_mean(orderings, x)) for x in (truth, other))

    def check(chance, seed):
        counts = rng.multinomial(n, chance)
        data = Rankings(orderings[counts > 0], counts[counts > 0], range(n_items))
        return of_draws(data, *truth).predictive.using(seed=seed).p_values(15)

    checks = [check(right, seed) for seed in range(20)]
    assert (checks[0]["rankings"] == compared).all()
    # With known parameters a p-value has mean 1/2, and a variance of at most (1 + 2/15) / 12.
    mean = np.mean([each["p_value"] for each in checks], axis=0)
    np.testing.assert_allclose(mean, 0.5, atol=3.5 * np.sqrt((1 + 2 / 15) / 12 / 20))
    np.testing.assert_array_equal(check(wrong, 0)["p_value"], 0)


@pytest.mark.parametrize("size", [5, 8])
def test_a_mixture_predicts_as_its_groups_do_when_repeated_by_their_shares(size):
    (theta, sigma), quarters = random_draws(12, size), np.resize([1, 3, 2, 2], 12)
    equal = predictive_of(theta.repeat(quarters, axis=0), sigma.repeat(quarters, axis=0))
    groups, share = (theta.reshape(6, 2, -1), sigma.reshape(6, 2, -1)), quarters.reshape(6, 2) / 4
    mixture, orderings = predictive_of(*groups, share), shuffled(np.random.default_rng(1), 11, size)
    np.testing.assert_allclose(mixture.probability(orderings), equal.probability(orderings))
    np.testing.assert_allclose(mixture.rank_probabilities(), equal.rank_probabilities())
    if size == 8:
        searched = predictive_of(*with_two_more(*groups), share).mode()
        assert searched.log_probability == pytest.approx(equal.mode().log_probability)
        return
    chance = by_ordering(equal.distribution())["probability"].to_numpy()
    np.testing.assert_allclose(by_ordering(mixture.distribution())["probability"], chance)
    assert (
        chisquare(counts_of(mixture.simulate(5_000).orderings, 5), 30_000 * chance).pvalue > 0.001
    )
    spaced = predictive_of(*(x[[0, 3]] for x in (*groups, share)))
    np.testing.assert_allclose(
        mixture.using(draws=2).probability(orderings), spaced.probability(orderings)
    )
