"""The fast likelihoods and the prior, against the naive ones."""

import incomplete_oracle as naive
import jax
import numpy as np
import oracle
import pytest

import epljax
from epljax.inference._prior import prior_arrays
from epljax.inference._problem import prepare
from epljax.model._prior import choice_order_log_prob
from epljax.model.likelihoods import _plan
from epljax.runtime._task import cast

# The prior's shape, which picks the arithmetic, and the range of log worths that it is tried on.
SINGLE, DOUBLE = (1, 120, np.float32, False), (0.1, 1_000, np.float64, False)
NARROW, LOGARITHMIC = (1, 10, np.float32, False), (0.001, 20_000, np.float64, True)
long = pytest.mark.long
COMPLETE = {"kinds": ["complete"]}
STANDARD, REVERSE = tuple(range(7)), tuple(range(7))[::-1]


@pytest.mark.parametrize(
    ("size", "n", "kind", "arithmetic", "orders"),
    [
        (2, 9, COMPLETE, (1, 3, np.float32, False), None),
        (7, 9, COMPLETE, SINGLE, None),
        (7, 300, COMPLETE, NARROW, None),
        (40, 9, COMPLETE, NARROW, None),
        (7, 9, COMPLETE, DOUBLE, None),
        (7, 9, COMPLETE, LOGARITHMIC, None),
        (5, 25, {}, SINGLE, None),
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
    rng, (a, spread, dtype, logarithmic) = np.random.default_rng(size), arithmetic
    items, counts = tuple(map(str, range(size))), rng.integers(1, 4, n)
    rows = naive.random_rows(rng, size, n, **kind)
    prior = epljax.Prior(a, choice_order=orders and dict.fromkeys(orders, 1))
    problem = prepare(epljax.Rankings._from_arrays(*rows, items, counts=counts), prior, "extended")
    data, n = problem.rows, len(problem.count)
    assert (data.count.dtype, data.logarithmic) == (dtype, logarithmic)
    assert (getattr(data, "runs", None) is None) == (orders is None)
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
        return naive.log_prob(problem.ranks, problem.present, log_worth, order)

    with jax.enable_x64(dtype == np.float64):
        found = jax.jit(jax.vmap(everything, (None, 0, 0, 0)))(data, log_worth, order, share)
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
