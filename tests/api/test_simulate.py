"""Simulating from a mixture, and from worths that differ by row."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import epljax

WORTH, ORDERS = np.array([[8, 4, 2, 1], [1, 1, 5, 2]]), np.array([[0, 1, 2, 3], [3, 0, 2, 1]])
N = 20_000


def chance(ordering, worth, order):
    picked = worth[np.array(ordering)[order]]
    return np.prod(picked / picked[::-1].cumsum()[::-1])


def test_a_mixture_follows_its_distribution():
    data = epljax.simulate(WORTH, ORDERS, N, shares=[7, 3])
    observed, expected = [], []
    for ordering in permutations(range(4)):
        observed.append((data.orderings == ordering).all(axis=1).sum())
        each = [chance(ordering, *group) for group in zip(WORTH, ORDERS, strict=True)]
        expected.append(N * np.dot([0.7, 0.3], each))
    assert stats.chisquare(observed, expected).pvalue > 0.001


@pytest.mark.parametrize("kind", [{}, {"top": 2, "tied": 0.3, "field": 3}])
def test_each_row_is_that_of_its_own_parameters(kind):
    first, second = (epljax.simulate(WORTH[g], ORDERS[g], N, **kind).ranks for g in range(2))
    mixed = epljax.simulate(WORTH, ORDERS, N, shares=[1, 1], **kind).ranks
    assert ((mixed == first).all(axis=1) | (mixed == second).all(axis=1)).all()
    by_row = epljax.simulate(np.tile(WORTH, (N // 2, 1)), ORDERS[1], **kind).ranks
    assert np.array_equal(by_row[1::2], second[1::2])
    assert np.array_equal(by_row[::2], epljax.simulate(WORTH[0], ORDERS[1], N, **kind).ranks[::2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 5}, "worth has 2 rows, but n is 5"),
        ({"choice_order": ORDERS}, "give shares too"),
        ({"shares": [1, 1, 1]}, "2 rows for 3 shares"),
        ({"shares": [1, -1]}, "0 or more"),
        ({"worth": [WORTH]}, "flat sequence"),
    ],
)
def test_bad_tables_are_refused(options, message):
    with pytest.raises(epljax.InputError, match=message):
        epljax.simulate(**{"worth": WORTH, "choice_order": ORDERS[0]} | options)
