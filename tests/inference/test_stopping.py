"""The stopping rule, on series whose autocorrelation time is known."""

import arviz
import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import epljax
from epljax.engine._convergence import ess_and_rhat

CHAINS, DRAWS, SERIES = 4, 512, 400
judge = jax.jit(ess_and_rhat)


def autoregressive(correlation):
    noise = np.random.default_rng(0).normal(size=(SERIES, CHAINS, 10 * DRAWS))
    return lfilter([1], [1, -correlation], noise)[..., -DRAWS:]


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9, 0.98])
def test_the_ess_is_not_optimistic(correlation):
    """The variance of the series' means shows their true ESS."""
    series = autoregressive(correlation)
    true = series.var() / series.mean(axis=(1, 2)).var()
    ratio = np.median(judge(series)[0]) / true
    assert 0.6 < ratio < 1 + 3 * np.sqrt(2 / SERIES)


def test_the_ess_is_arviz_s():
    series = autoregressive(0.5)
    expected = [float(arviz.ess(own, method="mean")) for own in series[:20]]
    np.testing.assert_allclose(judge(series)[0][:20], expected, rtol=0.02)


@pytest.mark.parametrize(
    "spoil", [lambda x: x + 1, lambda x: 2 * x, lambda x: x + np.linspace(-1.5, 1.5, DRAWS)]
)
def test_rhat_sees_a_chain_that_is_shifted_or_wider_or_drifts(spoil):
    series = autoregressive(0)
    assert judge(series)[1].max() < 1.01
    series[:, 0] = spoil(series[:, 0])
    assert judge(series)[1].min() > 1.01


def test_a_long_run_stops_soon_after_its_goal(small_data):
    fit = epljax.fit(small_data, min_ess=40_000)
    assert fit.converged and 40_000 <= fit.diagnostics.ess < 80_000
