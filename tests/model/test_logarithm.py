import jax
import numpy as np
import pytest

from epljax.maths._logarithm import by_series, log, log_ratios


def test_it_matches_numpy_over_the_whole_range_of_doubles():
    rng = np.random.default_rng(0)
    edges = np.outer([0.5**0.5, 1, 2**0.5], 1 + np.arange(-4, 5) * 2.0**-52).ravel()
    values = np.concatenate(
        [np.exp(rng.uniform(-708, 709, 50_000)), rng.uniform(0, 3, 50_000), edges]
    )
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(log)(values), np.log(values), rtol=7e-16)
        np.testing.assert_allclose(jax.grad(log)(np.float64(4)), 0.25)


def test_overflow_stays_visible():
    with jax.enable_x64(True):
        found = jax.jit(log)(np.array([0, np.inf, np.nan]))
    np.testing.assert_array_equal(found, [-np.inf, np.inf, np.nan])


def test_the_series_is_as_good_as_a_single_can_be():
    values = np.exp(np.random.default_rng(0).uniform(-87, 88, 50_000)).astype(np.float32)
    np.testing.assert_allclose(jax.jit(by_series)(values), np.log(values, dtype=float), rtol=3e-7)


@pytest.mark.parametrize("terms", [3, 125, 400])
def test_no_product_overflows(terms):
    """The first two columns have the most extreme mantissas, and the others any exponents."""
    above, below = np.exp(np.random.default_rng(0).uniform(-87, 88, (2, terms, 50)), dtype="f4")
    above[:, :2], below[:, :2] = [1.414, 0.7072], [0.7072, 1.414]
    expected = np.log(above.astype(float) / below).sum(axis=0)
    found = jax.jit(log_ratios)(above, below)
    np.testing.assert_allclose(found, expected, rtol=2e-6, atol=1e-5 * terms**0.5)


def test_a_worth_that_underflowed_stays_visible():
    assert log_ratios(np.float32([2, 0]), np.float32([2, 1e-3])) == -np.inf
