"""The fast likelihoods and the prior, against the naive ones."""

from dataclasses import replace

import incomplete_oracle as naive
import jax
import numpy as np
import oracle
import pytest

import epljax
from epljax.likelihoods import _choose, _counts, _plan
from epljax.maths._subsets import subsets
from epljax.maths._trees import cast
from epljax.models.plain._plan import prepare
from epljax.parameters._prior import prior_arrays
from epljax.parameters._prior_arrays import choice_order_log_prob

# The prior's shape, which picks the arithmetic, and the range of log worths that it is tried on.
SINGLE, DOUBLE = (1, 120, np.float32, False), (0.1, 1_000, np.float64, False)
NARROW, LOGARITHMIC = (1, 10, np.float32, False), (0.001, 20_000, np.float64, True)
long = pytest.mark.long
COMPLETE = {"kinds": ["complete"]}
FEW_TIES = {"kinds": ["complete", "complete", "ties", "gaps"], "tied": 0.1, "hidden": 0.1}
STANDARD, REVERSE = tuple(range(7)), tuple(range(7))[::-1]


def shortcuts_of(problem, rows, log_worth, order):
    """What the subset counts say, by each of their routes, where a fit would use them."""
    if "stage_costs" not in problem.likelihood.shortcuts:
        return {}

    def each(counts, rows, *state):
        free = jax.numpy.cumsum(1 << state[1][::-1])
        by_sets = (
            problem.n * (state[0] - state[0].max()).sum() - rows.set_costs(state[0])[free].sum()
        )
        value, gradient = counts.value_and_gradient(*state)
        values = [value, counts.value(*state), -counts.stage_costs(state[0])(state[1]).sum()]
        curvatures = [counts.curvature(*state), rows.curvature(*state)][
            : 1 + (len(rows.count) <= 256)
        ]
        return {"values": values, "gradient": gradient, "curvatures": curvatures}, by_sets

    found, by_sets = jax.jit(jax.vmap(each, (None, None, 0, 0)))(
        problem.likelihood, rows, log_worth, order
    )
    np.testing.assert_allclose(by_sets[1], found["values"][0][1], rtol=1e-4)
    return jax.device_get(found)


@pytest.mark.parametrize(
    ("size", "n", "kind", "arithmetic", "orders"),
    [
        (2, 9, COMPLETE, (1, 3, np.float32, False), None),
        (7, 9, COMPLETE, SINGLE, None),
        (6, 400, COMPLETE, NARROW, None),
        (20, 40, COMPLETE, NARROW, None),
        (9, 40, COMPLETE, SINGLE, None),
        (40, 9, COMPLETE, NARROW, None),
        (7, 9, COMPLETE, DOUBLE, None),
        (7, 9, COMPLETE, LOGARITHMIC, None),
        (5, 25, {}, SINGLE, None),
        pytest.param(6, 25, {}, LOGARITHMIC, None, marks=long),
        pytest.param(8, 12, {}, DOUBLE, None, marks=long),
        pytest.param(9, 25, {"kinds": ["ties", "gaps"]}, SINGLE, None, marks=long),
        (12, 7, FEW_TIES, SINGLE, None),
        pytest.param(12, 40, FEW_TIES, LOGARITHMIC, None, marks=long),
        (9, 40, {"fields": [2, 3, 5, 7]}, LOGARITHMIC, None),
        (7, 20, {}, SINGLE, [REVERSE]),
        pytest.param(7, 20, {"fields": [4, 6]}, DOUBLE, None, marks=long),
        pytest.param(8, 30, {"fields": [5, 7]}, LOGARITHMIC, [STANDARD, REVERSE], marks=long),
        pytest.param(8, 30, {"fields": [3, 7]}, DOUBLE, [STANDARD], marks=long),
    ],
)
def test_every_likelihood(size, n, kind, arithmetic, orders, monkeypatch):
    """Each row, the total and the gradient, for states with worths close together and far apart."""
    # The integral is then used wherever it can be, however small the group.
    monkeypatch.setattr(_plan, "_CELLS_OF_AN_INTEGRAL", 0)
    if orders:
        monkeypatch.setattr(_choose, "_LATTICE_ITEMS_IF_FEW_ROWS", 0)
    rng, (a, spread, dtype, logarithmic) = np.random.default_rng(size), arithmetic
    items, counts = tuple(map(str, range(size))), rng.integers(1, 4, n)
    rows = naive.random_rows(rng, size, n, **kind)
    prior = epljax.Prior(a, choice_order=orders and dict.fromkeys(orders, 1))
    rankings = epljax.Rankings._from_arrays(*rows, items, counts=counts)
    problem, (ranks, present, *_) = prepare(rankings, prior, "extended"), rankings._distinct()
    data, n = replace(problem, needs_rows=True).likelihood, len(problem.count)
    assert (data.count.dtype, data.logarithmic) == (dtype, logarithmic)
    assert (getattr(data, "runs", None) is None) == (orders is None)
    assert hasattr(data, "completions") == (kind is FEW_TIES)
    log_worth = (np.c_[[spread, 3, spread, spread]] * rng.random((4, size))).astype(dtype)
    drawn = rng.permuted(np.tile(np.arange(data.n_stages), (4, 1)), axis=1)
    order = np.resize(orders or drawn, drawn.shape).astype(np.int32)
    share = (rng.random((4, len(data.count))) * data.count).astype(dtype)

    def everything(data, log_worth, order, share):
        state = log_worth, order
        return (
            data.rows(*state),
            data.value(*state),
            data.value_and_gradient(*state),
            data.value_and_gradient(*state, share),
        )

    def expected(log_worth):
        if kind is COMPLETE:
            return oracle.log_prob(ranks.argsort(axis=1), log_worth.astype(float), order)
        return naive.log_prob(ranks, present, log_worth, order)

    with jax.enable_x64(dtype == np.float64):
        found = jax.jit(jax.vmap(everything, (None, 0, 0, 0)))(data, log_worth, order, share)
        shortcuts = shortcuts_of(problem, data, log_worth, order)
    assert all(each.dtype == dtype for each in jax.tree.leaves(found))
    (rows, alone, own, shared), rounding = jax.device_get(found), 20 * np.finfo(dtype).eps
    assert np.isfinite(rows).all()
    assert (
        abs(rows[:, :n] - expected(log_worth))
        < rounding * size * np.c_[np.ptp(log_worth, axis=1) + 1]
    ).all()
    np.testing.assert_allclose(alone, expected(log_worth) @ problem.count, rtol=rounding)
    steps = 1e-4 * np.eye(size)
    slopes = np.array([expected(log_worth + step) - expected(log_worth - step) for step in steps])
    for (value, gradient), count in [(own, problem.count), (shared, share[:, :n])]:
        np.testing.assert_allclose(value, (expected(log_worth) * count).sum(axis=1), rtol=rounding)
        np.testing.assert_allclose(gradient, (slopes * count).sum(axis=2).T / 2e-4, atol=1e-3)
    for value in shortcuts.pop("values", ()):
        np.testing.assert_allclose(value, expected(log_worth) @ problem.count, rtol=rounding)
    if shortcuts:
        np.testing.assert_allclose(
            shortcuts["gradient"], slopes.transpose(1, 0, 2) @ problem.count / 2e-4, atol=1e-3
        )
        nudged = [
            [expected(log_worth + 30 * (one + sign * other))[1] @ problem.count for sign in (1, -1)]
            for one in (*steps, *-steps)
            for other in steps
        ]
        up, down = (np.reshape(nudged, (2, size, size, 2)) @ [1, -1]) / (4 * 3e-3**2)
        for curvature in shortcuts["curvatures"]:
            np.testing.assert_allclose(curvature[1], down - up, atol=1e-3)


@pytest.mark.parametrize(
    "stated",
    [
        {"q": [1, 5, 2, 9]},
        {"choice_order": "top_or_bottom"},
        {"choice_order": {(0, 1, 2, 3): 1, (2, 0, 3, 1): 2, (3, 2, 1, 0): 5}},
    ],
)
def test_the_prior_on_the_choice_order(stated):
    prior = cast(prior_arrays(epljax.Prior(**stated), "extended", tuple("abcd")), np.float32)
    value = jax.jit(jax.vmap(choice_order_log_prob, (None, 0)))(prior, oracle.all_orders(4))
    np.testing.assert_allclose(np.exp(value), oracle.order_prior(4, **stated), atol=1e-6)


@pytest.mark.parametrize("at_once", [1, 2**18])
def test_large_counts_are_tabulated_exactly_in_blocks_of_any_size(at_once, monkeypatch):
    monkeypatch.setattr(_counts, "_SETS_AT_ONCE", at_once)
    rng, sets = np.random.default_rng(0), subsets(6)
    rows, counts = np.argsort(rng.random((30, 6))), 10.0**8 * rng.integers(1, 4, 30) + 1
    table = _counts.counted(np.argsort(rows), counts)
    assert table[-1, 0] == counts.sum() and table.sum() == 63 * counts.sum()
    expected = np.zeros_like(table)
    for ranks in range(1, 64):
        held = (1 << rows) @ (ranks >> np.arange(6) & 1)
        line, place = np.divmod(sets.place[held], table.shape[1])
        np.add.at(expected, (sets.start[ranks] + line, place), counts)
    np.testing.assert_array_equal(table, expected)
