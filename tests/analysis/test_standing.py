"""Expected positions against enumeration, and the table that is made from them."""

from itertools import combinations

import numpy as np
import oracle
import pytest
from made_up import of_draws


def mean_positions(*draws):
    """By item: the mean over the draws, and the ends of its interval."""
    table = (fit := of_draws(None, *draws)).predictive.standing()
    return table.loc[list(fit.items), ["mean_position", "lower", "upper"]].to_numpy().T


def summarised(positions):
    return [np.mean(positions, axis=0), *np.quantile(positions, [0.05, 0.95], axis=0)]


def enumerated(theta, sigma):
    """Each item's mean position, over every field that holds it and every ordering of that."""
    orderings, total = oracle.all_orders(len(sigma)), np.zeros((2, len(theta)))
    for field in map(list, combinations(range(len(theta)), len(sigma))):
        chance = np.exp(oracle.log_prob(orderings, theta[field], sigma))
        total[:, field] += [chance @ orderings.argsort(), np.ones(len(field))]
    return 1 + total[0] / total[1]


@pytest.mark.parametrize("from_one_end", [False, True])
@pytest.mark.parametrize(
    ("n_items", "n_stages", "spread"), [(3, 3, 1), (7, 7, 0.1), (6, 6, 3), (5, 5, 300), (7, 4, 1)]
)
def test_expected_positions_match_enumeration(n_items, n_stages, spread, from_one_end):
    rng = np.random.default_rng(0)
    theta, sigma = spread * rng.normal(size=(6, n_items)), np.tile(np.arange(n_stages), (6, 1))
    sigma[::2] = sigma[::2, ::-1] if from_one_end else rng.permuted(sigma[::2], axis=1)
    expected = [enumerated(*draw) for draw in zip(theta, sigma, strict=True)]
    np.testing.assert_allclose(mean_positions(theta, sigma), summarised(expected), atol=5e-5)
    for draw in 0, 1, 2:
        found = mean_positions(theta[draw], sigma[draw])[0]
        np.testing.assert_allclose(found, expected[draw], atol=5e-5)


@pytest.mark.parametrize("spread", [0.1, 3, 300])
def test_the_integral_for_many_items_agrees_with_enumeration(spread):
    """Of 12 items, 6 are all but sure to be picked last, into the last places."""
    rng = np.random.default_rng(0)
    theta, sigma = spread * rng.normal(size=(6, 6)), rng.permuted(np.tile(range(6), (6, 1)), axis=1)
    expected = [enumerated(*draw) for draw in zip(theta, sigma, strict=True)]
    theta = np.c_[theta, np.tile(theta.min() - 40, (6, 6))]
    found = mean_positions(theta, np.c_[sigma, np.tile(range(6, 12), (6, 1))])
    np.testing.assert_allclose(found[:, :6], summarised(expected), atol=5e-5)


def test_expected_positions_of_many_items_match_simulation():
    rng = np.random.default_rng(0)
    theta, sigma = rng.normal(size=(1, 60)), rng.permutation(60)[None]
    positions = 1 + oracle.simulate(rng, theta, sigma, 20_000)[0].argsort()
    error, found = positions.std(axis=0) / np.sqrt(len(positions)), mean_positions(theta, sigma)[0]
    assert (abs(found - positions.mean(axis=0)) < 4.5 * error).all()
    assert found.sum() == pytest.approx(60 * 61 / 2, abs=1e-2)


def test_a_mixture_weighs_its_groups_within_each_draw():
    rng = np.random.default_rng(0)
    theta, share = rng.normal(size=(1, 3, 2, 4)), rng.dirichlet([1, 1], (1, 3))
    sigma = rng.permuted(np.tile(np.arange(4), (1, 3, 2, 1)), axis=3)
    each = [
        [enumerated(*x) for x in zip(*draw, strict=True)]
        for draw in zip(theta[0], sigma[0], strict=True)
    ]
    expected = summarised((each * share[0, :, :, None]).sum(axis=1))
    np.testing.assert_allclose(mean_positions(theta, sigma, share), expected)


def test_the_standing_is_best_first_and_marks_a_near_tie():
    # Under the reverse order the smallest worth is the best. B and D differ only by noise.
    theta = [2, 0, -2, 0] + 0.01 * np.random.default_rng(0).normal(size=(400, 4))
    sigma = np.tile([3, 2, 1, 0], (400, 1))
    predictive = of_draws(None, theta, sigma).predictive
    table, ranks = predictive.standing(), predictive.rank_probabilities()
    assert (table.index[0], table.index[3]) == ("C", "A")
    assert table["close_to_next"].tolist() == [False, True, False, False]
    np.testing.assert_allclose(table["mean_position"], (ranks.index @ ranks)[table.index])
    np.testing.assert_allclose(table["first"], ranks.loc[1, table.index])
    # So narrow an interval would show any noise from simulation.
    each = [enumerated(own, sigma[0]) for own in theta]
    ends = table.loc[list("ABCD"), ["lower", "upper"]].T
    np.testing.assert_allclose(ends, np.quantile(each, [0.05, 0.95], axis=0))
