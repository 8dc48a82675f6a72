"""`simulate` and `log_prob` on incomplete rankings."""

import incomplete_oracle as naive
import jax
import numpy as np
import pytest
from scipy import stats

import epljax

WORTH, ORDER = np.array([0.7, 3.0, 0.2, 1.5, 1.0]), np.array([2, 0, 4, 3, 1])


@pytest.mark.parametrize(
    "options", [{"top": 2}, {"tied": 0.3}, {"field": 4, "top": 3, "tied": 0.3}]
)
def test_simulated_rankings_follow_the_distribution(options):
    """A report's chance is that of its field, of its ties, and of the orderings that agree."""
    n, m = 100_000, options.get("field", 5)
    ranks, present, seen, _ = epljax.simulate(WORTH, ORDER, n, seed=1, **options)._distinct()
    top, tied = options.get("top", m), options.get("tied", 0)
    ties = top - np.array([len(set(row[(row >= 0) & (row < top)])) for row in ranks])
    hidden = tied**ties * (1 - tied) ** (top - 1 - ties) / (5 if m < 5 else 1)

    def p_value(order):
        expected = n * hidden * np.exp(naive.log_prob(ranks, present, np.log(WORTH), order))
        # The rare reports, seen or not, are pooled.
        common = expected > 10
        pooled = [np.append(each[common], n - each[common].sum() + 1) for each in (seen, expected)]
        return stats.chisquare(*pooled).pvalue

    assert p_value(ORDER) > 1e-4
    assert p_value(np.argsort(ORDER)) < 1e-10


def test_short_ballots_are_cut_from_the_same_rankings():
    whole, short = (epljax.simulate(WORTH, ORDER, 20, 4, top=top).ranks for top in (None, 2))
    assert np.array_equal(short, np.where(whole < 2, whole, -1))
    assert epljax.simulate(WORTH, ORDER, top=4, tied=0, field=5).complete
    over_all, over_field = (epljax.simulate(WORTH, x, field=3).ranks for x in (ORDER, [2, 0, 1]))
    assert np.array_equal(over_all, over_field)


def test_a_seed_gives_the_same_rankings_under_any_settings():
    """These are the rankings of release 0.2.0."""
    expected = [[1, 2, 3, 4, 0], [3, 2, 4, 0, 1], [2, 4, 3, 0, 1]]

    def simulated():
        return epljax.simulate(WORTH, ORDER, 3, seed=2**32 - 1).orderings.tolist()

    assert simulated() == expected
    with (
        jax.enable_x64(True),
        jax.default_prng_impl("rbg"),
        jax.threefry_partitionable(False),
        jax.numpy_rank_promotion("raise"),
        jax.transfer_guard("disallow"),
    ):
        assert simulated() == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": 0}, "top must be"),
        ({"top": 6}, "top can be at most the number of items, 5"),
        ({"field": 1}, "field must be"),
        ({"tied": 1}, "tied is the chance"),
        ({"tied": [0.1]}, "tied is the chance"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(epljax.InputError, match=message):
        epljax.simulate(WORTH, ORDER, **options)


def test_log_prob_and_its_gradient():
    data = epljax.simulate(WORTH, ORDER, 12, field=4, tied=0.4)
    orders, weight = np.array([[2, 0, 3, 1], [1, 3, 0, 2]]), np.arange(12) - 3.0

    def total(worth, order):
        return epljax.log_prob(data, worth, order) @ weight

    def expected(worth):
        return naive.log_prob(data.ranks, data.present, np.log(worth), orders) @ weight

    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(total), (None, 0)))(WORTH, orders)
    slopes = [(expected(WORTH + step) - expected(WORTH - step)) / 2e-6 for step in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(value, expected(WORTH), rtol=1e-5)
    np.testing.assert_allclose(gradient, np.transpose(slopes), atol=1e-3)


def test_log_prob_past_the_limit_needs_an_order_that_keeps_groups_together():
    worth, order = np.arange(1.0, 21), np.arange(20)
    data = epljax.simulate(worth, order, 5, top=1)
    chance = np.exp(epljax.log_prob(data, worth, order))
    np.testing.assert_allclose(chance, worth[data.ranks.argmax(axis=1)] / 210, rtol=1e-5)
    with pytest.raises(epljax.InputError, match=r"Ranking 1, .* \(19 unranked\), has more than 14"):
        epljax.log_prob(data, worth, np.roll(order, 3))
