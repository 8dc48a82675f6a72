"""The fast likelihood and the prior, against the naive ones."""

import jax
import numpy as np
import oracle
import pytest

import epljax
from epljax.inference._prior import prior_arrays
from epljax.inference._problem import prepare
from epljax.model._prior import choice_order_log_prob
from epljax.runtime._task import cast


@pytest.mark.parametrize(
    ("size", "n", "a", "spread", "dtype", "logarithmic"),
    [
        (2, 9, 1, 3, np.float32, False),
        (7, 9, 1, 120, np.float32, False),
        (7, 300, 1, 10, np.float32, False),
        (40, 9, 1, 10, np.float32, False),
        (7, 9, 0.1, 1_000, np.float64, False),
        (7, 9, 0.001, 20_000, np.float64, True),
    ],
)
def test_value_and_gradient(size, n, a, spread, dtype, logarithmic):
    rng = np.random.default_rng(size)
    rows, orders = (rng.permuted(np.tile(np.arange(size), (m, 1)), axis=1) for m in (n, 3))
    counts = rng.integers(1, 4, n)
    data = prepare(epljax.Rankings.from_orderings(rows, counts), epljax.Prior(a), "extended").rows
    assert (data.count.dtype, data.logarithmic) == (dtype, logarithmic)
    log_worth = (spread * rng.random((3, size))).astype(dtype)

    def naive(log_worth):
        return oracle.log_prob(rows, log_worth, orders) @ counts

    with jax.enable_x64(dtype == np.float64):
        alone, (value, gradient) = (
            jax.jit(jax.vmap(each, (None, 0, 0)))(data, log_worth, orders.astype(np.int32))
            for each in (type(data).value, type(data).value_and_gradient)
        )
    for each in (alone, value):
        np.testing.assert_allclose(each, naive(log_worth), rtol=20 * np.finfo(dtype).eps)
    steps = 1e-4 * np.eye(size)
    slopes = [(naive(log_worth + step) - naive(log_worth - step)) / 2e-4 for step in steps]
    np.testing.assert_allclose(gradient, np.transpose(slopes), atol=1e-3)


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
