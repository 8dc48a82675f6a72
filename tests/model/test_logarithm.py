import jax
import numpy as np

from epljax.model._logarithm import log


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
