"""The fast predictive routines against the model's formula, written out naively."""

from itertools import permutations

import jax
import numpy as np
import oracle
import pytest
from scipy.special import logsumexp
from scipy.stats import chisquare

from epljax.analysis import _draws
from epljax.analysis._aggregate import coordinate_ascent, effective_draws
from epljax.analysis._draws import Draws
from epljax.analysis._enumeration import full_distribution, lexicographic_index
from epljax.analysis._model_checks import Sample, _subsample, predictive_check
from epljax.analysis._probability import pointwise_log_probability, predictive_log_probability
from epljax.analysis._simulation import simulate, simulated_tables
from epljax.analysis._tables import Rows
from epljax.analysis._tables import tables as tables_of_rows
from epljax.parameters._prior_arrays import all_orders


def shuffled(rng, rows, n_items):
    return rng.permuted(np.tile(np.arange(n_items), (rows, 1)), axis=1)


def random_draws(size, n_items, spread=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return Draws(spread * rng.normal(size=(size, n_items)), shuffled(rng, size, n_items))


def naive_pointwise(orderings, draws):
    return oracle.log_prob(orderings, draws.log_worth, draws.choice_order)


def tables(orderings, weight):
    return tables_of_rows(Rows(orderings), weight, orderings.shape[1])


@pytest.mark.parametrize(("n_items", "spread"), [(2, 1), (5, 1), (5, 1e4), (100, 300)])
def test_log_probabilities_match_the_formula(n_items, spread):
    draws = random_draws(7, n_items, spread)
    orderings = shuffled(np.random.default_rng(1), 11, n_items)
    expected = naive_pointwise(orderings, draws)
    close = {"rtol": 1e-11, "atol": 1e-11}
    np.testing.assert_allclose(
        pointwise_log_probability(draws, orderings.argsort()), expected, **close
    )
    mean = logsumexp(expected, axis=0) - np.log(7)
    np.testing.assert_allclose(
        predictive_log_probability(draws, orderings.argsort()), mean, **close
    )
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(("n_items", "spread"), [(2, 1), (3, 1), (6, 1), (6, 400), (9, 1)])
def test_full_distribution_matches_the_formula(n_items, spread):
    draws = random_draws(13, n_items, spread)
    chance = full_distribution(draws)
    some = np.random.default_rng(0).permutation(len(chance))[:720]
    expected = np.exp(naive_pointwise(all_orders(n_items)[some], draws)).mean(axis=0)
    np.testing.assert_allclose(chance[some], expected, rtol=1e-10, atol=1e-300)
    assert chance.sum() == pytest.approx(1, abs=1e-12)


def test_orderings_are_indexed_lexicographically():
    assert all_orders(4).tolist() == sorted(map(list, permutations(range(4))))
    np.testing.assert_array_equal(lexicographic_index(all_orders(9)), np.arange(362_880))


def test_tables_match_counting_by_hand():
    rng = np.random.default_rng(0)
    orderings, counts = shuffled(rng, 11, 5), rng.integers(0, 10**7, 11)
    position, ahead = np.zeros((2, 5, 5))
    for row, count in zip(orderings, counts, strict=True):
        for rank, item in enumerate(row):
            position[rank, item] += count / counts.sum()
            ahead[item, row[rank + 1 :]] += count / counts.sum()
    np.testing.assert_allclose(tables(orderings, counts), (position, ahead), rtol=1e-12)


def test_results_do_not_depend_on_the_chunk_size(monkeypatch):
    draws, orderings = random_draws(13, 5), shuffled(np.random.default_rng(1), 11, 5)

    def everything():
        return (
            pointwise_log_probability(draws, orderings.argsort()),
            predictive_log_probability(draws, orderings.argsort()),
            full_distribution(draws),
            tables(orderings, np.arange(11)),
            simulate(draws, 3, seed=4),
            simulated_tables(draws, 39, seed=4),
        )

    whole = everything()
    monkeypatch.setattr(_draws, "CHUNK_CELLS", 30)
    for in_pieces, at_once in zip(everything(), whole, strict=True):
        np.testing.assert_allclose(in_pieces, at_once, rtol=1e-12)


def test_simulation_follows_the_exact_distribution():
    draws, each = random_draws(3, 4), 20_000
    simulated = simulate(draws, each, seed=0)
    for m, rows in enumerate(simulated.reshape(3, each, 4)):
        chance = np.exp(naive_pointwise(all_orders(4), draws)[m])
        counts = np.bincount(lexicographic_index(rows), minlength=24)
        assert chisquare(counts, each * chance).pvalue > 0.001
    np.testing.assert_allclose(
        simulated_tables(draws, 3 * each, seed=0), tables(simulated, np.ones(3 * each))
    )


@pytest.mark.parametrize("seed", range(4))
def test_ascent_finds_the_enumerated_mode_of_a_mixture(seed):
    rng = np.random.default_rng(seed)
    centres = random_draws(3, 8, seed=seed).spaced(300)
    draws = Draws(centres.log_worth + 0.4 * rng.normal(size=(300, 8)), centres.choice_order)
    chance = full_distribution(draws)
    ordering, log_probability = coordinate_ascent(draws)
    np.testing.assert_array_equal(ordering, all_orders(8)[chance.argmax()])
    assert log_probability == pytest.approx(np.log(chance.max()), abs=1e-10)


def test_no_exchange_improves_on_the_ascent():
    rng = np.random.default_rng(0)
    sigma = np.where(rng.random((300, 1)) < 0.5, np.arange(12), rng.permutation(12))
    draws = Draws(rng.normal(size=12) + 0.5 * rng.normal(size=(300, 12)), sigma)
    ordering, log_probability = coordinate_ascent(draws)
    neighbours = np.tile(ordering, (132, 1))
    for row, (a, b) in zip(neighbours, permutations(range(12), 2), strict=True):
        row[[a, b]] = row[[b, a]]
    heights = logsumexp(naive_pointwise(neighbours, draws), axis=0) - np.log(300)
    assert heights.max() < log_probability + 1e-4


def test_ascent_copes_with_100_items_spread_over_1000_nats():
    rng = np.random.default_rng(0)
    theta, sigma = -10.0 * rng.permutation(100), rng.permutation(100)
    ordering, log_probability = coordinate_ascent(Draws(theta[None], sigma[None]))
    np.testing.assert_array_equal(ordering[sigma], np.argsort(-theta))
    assert log_probability == pytest.approx(-99 * np.exp(-10), rel=1e-3)


def test_a_draw_that_dominates_an_ordering_counts_alone():
    theta, ordering = (
        np.array([[50.0, 40, 30, 20, 10]] * 3 + [[10, 20, 30, 40, 50]] * 4),
        np.arange(5),
    )
    assert effective_draws(Draws(theta, np.tile(ordering, (7, 1))), ordering) == pytest.approx(3)


def test_subsets_are_drawn_without_replacement():
    counts = np.array([0, 3, 0, 1, 2, 0])
    rows = _subsample(np.cumsum(counts), 6, np.random.default_rng(0))
    np.testing.assert_array_equal(np.bincount(rows, minlength=6), counts)


# The three ways to replicate: ranking by ranking, as multinomial counts, and against subsets.
@pytest.mark.parametrize(
    ("n_items", "n", "compared"), [(5, 100, 100), (5, 10**7, 10**7), (8, 10**7, 6_250)]
)
def test_p_values_are_uniform_under_the_model_and_zero_under_another(n_items, n, compared):
    rng = np.random.default_rng(0)
    truth, other = random_draws(1, n_items), random_draws(1, n_items, seed=5)
    orderings = all_orders(n_items)
    chance = full_distribution(truth)
    expected = tables(orderings, chance)

    def check(chance, seed):
        counts = rng.multinomial(n, chance)
        sample = Sample(Rows(orderings), counts, np.ones(len(counts)))
        return predictive_check(sample, truth.spaced(15), expected, seed)

    checks = [check(chance, seed) for seed in range(20)]
    assert checks[0].rankings == compared
    # With known parameters a p-value has mean 1/2, and a variance of at most (1 + 2/15) / 12.
    mean = np.mean([each.p_value for each in checks], axis=0)
    np.testing.assert_allclose(mean, 0.5, atol=3.5 * np.sqrt((1 + 2 / 15) / 12 / 20))
    np.testing.assert_array_equal(check(full_distribution(other), 0).p_value, 0)


def two_groups(size, n_items):
    """A mixture whose first group has a quarter or a half, and the same as equal draws."""
    groups = random_draws(2 * size, n_items)
    quarters = np.resize([1, 3, 2, 2], 2 * size)
    equal = groups.at(np.repeat(np.arange(2 * size), quarters))
    return Draws(groups.log_worth, groups.choice_order, quarters / 4, groups=2), equal


def test_a_mixture_predicts_as_its_groups_do_when_repeated_by_their_shares():
    (mixture, equal), ranks = two_groups(6, 5), shuffled(np.random.default_rng(1), 11, 5)
    chance = full_distribution(equal)
    np.testing.assert_allclose(full_distribution(mixture), chance)
    by_draw = np.exp(pointwise_log_probability(equal, ranks)).reshape(6, 4, 11).mean(axis=1)
    np.testing.assert_allclose(np.exp(pointwise_log_probability(mixture, ranks)), by_draw)
    assert coordinate_ascent(mixture)[1] == pytest.approx(np.log(chance.max()))
    counts = np.bincount(lexicographic_index(simulate(mixture, 5_000, seed=0)), minlength=120)
    assert chisquare(counts, 30_000 * chance).pvalue > 0.001
    np.testing.assert_array_equal(mixture.thinned(2).log_worth, mixture.log_worth[[0, 1, 6, 7]])
