"""Expected positions against enumeration, and the table that is made from them."""

from itertools import combinations

import numpy as np
import oracle
import pytest

from epljax.analysis._draws import Draws, pooled
from epljax.analysis._positions import expected_positions
from epljax.analysis._predictive import Predictive
from epljax.analysis._simulation import simulate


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
    np.testing.assert_allclose(expected_positions(Draws(theta, sigma)), expected, atol=5e-5)


def test_expected_positions_of_many_items_match_simulation():
    rng = np.random.default_rng(0)
    draws = Draws(rng.normal(size=(1, 60)), rng.permutation(60)[None])
    positions = 1 + simulate(draws, 20_000, seed=0).argsort()
    error = positions.std(axis=0) / np.sqrt(len(positions))
    [found] = expected_positions(draws)
    assert (abs(found - positions.mean(axis=0)) < 4.5 * error).all()
    assert found.sum() == pytest.approx(60 * 61 / 2, abs=1e-2)


def test_a_mixture_weighs_its_groups_within_each_draw():
    rng = np.random.default_rng(0)
    theta, share = rng.normal(size=(1, 3, 2, 4)), rng.dirichlet([1, 1], (1, 3))
    sigma = rng.permuted(np.tile(np.arange(4), (1, 3, 2, 1)), axis=3)
    each = expected_positions(pooled(theta, sigma)).reshape(3, 2, 4)
    found = expected_positions(pooled(theta, sigma, share))
    np.testing.assert_allclose(found, (each * share[0, :, :, None]).sum(axis=1))


def test_the_standing_is_best_first_and_marks_a_near_tie():
    # Under the reverse order the smallest worth is the best. B and D differ only by noise.
    theta = [2, 0, -2, 0] + 0.01 * np.random.default_rng(0).normal(size=(400, 4))
    sigma = np.tile([3, 2, 1, 0], (400, 1))
    predictive = Predictive(tuple("ABCD"), Draws(theta, sigma), seed=0)
    table, ranks = predictive.standing(), predictive.rank_probabilities()
    assert (table.index[0], table.index[3]) == ("C", "A")
    assert table["close_to_next"].tolist() == [False, True, False, False]
    np.testing.assert_allclose(table["mean_position"], (ranks.index @ ranks)[table.index])
    np.testing.assert_allclose(table["first"], ranks.loc[1, table.index])
    # So narrow an interval would show any noise from simulation.
    each = [enumerated(own, sigma[0]) for own in theta]
    ends = table.loc[list("ABCD"), ["lower", "upper"]].T
    np.testing.assert_allclose(ends, np.quantile(each, [0.05, 0.95], axis=0))
