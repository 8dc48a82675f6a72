"""MAP worths against a plain fixed-point iteration and closed forms."""

from itertools import permutations

import numpy as np
import pytest

from epljax import DataWarning, InputError, Prior, Rankings, map_worth, rank_choice_orders
from epljax.api import _map

ITEMS = tuple("abcd")
ROWS = np.array([[2, 0, 1, 3], [2, 1, 0, 3], [0, 2, 1, 3], [3, 0, 1, 2], [2, 0, 1, 3]])
DATA = Rankings(ROWS, np.array([5, 3, 2, 1, 1]), ITEMS)


def naive_map(sigma, shapes):
    """(log worths, log-likelihood, log posterior), by minorisation-maximisation."""
    picks, worth = ROWS[:, sigma], np.ones(4)
    for _ in range(300):
        left = np.cumsum(worth[picks][:, ::-1], axis=1)[:, ::-1]
        exposure = np.cumsum(DATA.counts[:, None] / left, axis=1)
        worth = (DATA.n + shapes) / (np.bincount(picks.ravel(), exposure.ravel()) + shapes.sum())
        worth /= worth.sum()
    log_likelihood = DATA.counts @ np.log(worth[picks] / left).sum(axis=1)
    return np.log(worth), log_likelihood, log_likelihood + shapes @ np.log(worth)


def item_shapes(a, prior_mode, sigma):
    shapes = np.empty(4)
    shapes[np.array(prior_mode)[list(sigma)]] = sorted(a, reverse=True)
    return shapes


@pytest.mark.parametrize("a", [(1, 1, 1, 1), (1, 6, 0.5, 3), (4, 1, 4, 1)])
def test_worths_match_the_best_over_every_prior_mode(a):
    sigma = [1, 3, 0, 2]
    modes = [x for x in permutations(range(4)) if [a[k] for k in x] == sorted(a, reverse=True)]
    best = max((naive_map(sigma, item_shapes(a, x, sigma)) for x in modes), key=lambda r: r[2])
    table = map_worth(DATA, sigma, Prior(a=a))
    np.testing.assert_allclose(table["log_worth"], best[0], atol=1e-6)
    assert tuple(table.index) == ITEMS
    assert table["worth"].sum() == pytest.approx(1)


@pytest.mark.long
def test_unanimous_counts_of_ten_million_match_the_closed_form():
    n, size = 10**7, 60
    data = Rankings([np.arange(size)[::-1]], [n], [f"item {k}" for k in range(size)])
    theta = map_worth(data, "reverse")["log_worth"].to_numpy()
    rest = np.logaddexp.accumulate(theta[::-1])[::-1]
    later = np.arange(size - 1, 0, -1)
    assert np.ptp(theta) > 700
    np.testing.assert_allclose(np.diff(rest), np.log(later / (n + 1 + later)), atol=1e-4)


def test_every_choice_order_is_listed_by_its_likelihood():
    table = rank_choice_orders(DATA)
    assert sorted(table["choice_order"]) == list(permutations(range(1, 5)))
    assert table["log_likelihood"].is_monotonic_decreasing
    for order, log_likelihood, mode in table.itertuples(index=False):
        sigma = np.array(order) - 1
        theta, expected, _ = naive_map(sigma, np.ones(4))
        assert log_likelihood == pytest.approx(expected, abs=1e-6)
        picked = theta[[ITEMS.index(mode[rank]) for rank in sigma]]
        assert (np.diff(picked) < 1e-6).all()


def test_more_rows_than_the_curvature_samples_give_the_same_worths():
    rng = np.random.default_rng(0)
    rows = np.argsort(rng.gumbel(size=(2_000, 7)) - np.arange(7) / 3, axis=1)
    data, worth = Rankings(rows, np.ones(2_000), range(7)), np.ones(7)
    for _ in range(500):
        exposure = np.cumsum(1 / np.cumsum(worth[rows][:, ::-1], axis=1)[:, ::-1], axis=1)
        worth = (2_000 + 1) / (np.bincount(rows.ravel(), exposure.ravel()) + 7)
        worth /= worth.sum()
    np.testing.assert_allclose(map_worth(data, "standard")["log_worth"], np.log(worth), atol=1e-6)


def test_only_allowed_orders_are_listed():
    listed = rank_choice_orders(DATA, Prior(choice_order="top_or_bottom"))["choice_order"]
    assert sorted(listed) == [
        order
        for order in permutations(range(1, 5))
        if all(order[j] in (min(order[j:]), max(order[j:])) for j in range(4))
    ]
    allowed = {(0, 1, 2, 3): 1, (1, 0, 2, 3): 1, (2, 0, 1, 3): 2}
    listed = rank_choice_orders(DATA, Prior(choice_order=allowed))["choice_order"]
    assert sorted(listed) == [(1, 2, 3, 4), (2, 1, 3, 4), (3, 1, 2, 4)]


def test_the_worths_of_an_unfinished_search_are_withheld(monkeypatch):
    """No data are known that outlast the search, so its verdict is reversed."""

    def unfinished(*arguments, real=_map.most_probable_worths):
        return (found := real(*arguments))._replace(converged=~found.converged)

    monkeypatch.setattr(_map, "most_probable_worths", unfinished)
    with pytest.raises(InputError, match=r"still moving .* 1 of 1 choice orders"):
        map_worth(DATA, "standard")


@pytest.mark.parametrize("estimate", [lambda x: map_worth(x, "standard"), rank_choice_orders])
def test_groups_of_items_that_never_met_are_warned_of(estimate):
    games = [["a", "b"], ["b", "a"], ["c", "d"], ["d", "c"]]
    data = Rankings.from_orderings(games, [30, 10, 36, 4], incomplete="subsets")
    with pytest.warns(DataWarning, match=r"2 groups that no ranking compares: \(a, b\), \(c, d\)"):
        estimate(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: map_worth(ROWS, "standard"), "from_orderings"),
        (lambda: map_worth(DATA, [1, 2, 3, 4]), "subtract 1"),
        (lambda: map_worth(DATA, "extended"), "unknown"),
        (lambda: map_worth(DATA, ROWS), "one permutation"),
        (lambda: rank_choice_orders(Rankings([range(9)], [1], range(9))), "limit is 8"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
