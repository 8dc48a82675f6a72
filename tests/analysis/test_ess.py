"""ESS and R-hat, against BlackJAX and against series whose autocorrelation is known."""

import blackjax
import numpy as np
import pytest
from scipy import signal

from epljax.analysis._diagnostics import draw_mixing, mixing
from epljax.model._parameters import Parameters


def autoregressive(correlation, chains=8, draws=4_000):
    noise = np.random.default_rng(0).normal(size=(chains, draws + 200))
    return signal.lfilter([1], [1, -correlation], noise)[:, 200:]


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.5, 0.95])
@pytest.mark.parametrize("offset", [0, 0.03])
def test_they_are_blackjaxs_on_split_chains(correlation, offset):
    series = autoregressive(correlation) + offset * np.arange(8)[:, None]
    halves = series.reshape(16, -1)
    ess, rhat = mixing(series[None])
    assert ess[0] == pytest.approx(float(blackjax.diagnostics.effective_sample_size(halves)), 0.01)
    assert rhat[0] == pytest.approx(
        float(blackjax.diagnostics.potential_scale_reduction(halves)), 1e-5
    )


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_ess_of_a_known_series(correlation):
    series = autoregressive(correlation, draws=50_000)
    time = (1 + correlation) / (1 - correlation)
    # The relative variance of such an estimate is about 4·window / draws, with a window of 5 times.
    error = np.sqrt(20 * time / series.size)
    assert mixing(series[None]).ess[0] == pytest.approx(series.size / time, 4 * error)


def draws_with(choice_order):
    rng = np.random.default_rng(0)
    return rng.normal(size=(4, 1_000)), Parameters(
        rng.normal(size=(4, 1_000, 3)), choice_order, None
    )


def test_a_stage_that_is_all_but_constant_is_left_out():
    orders = np.tile([0, 1, 2], (4, 1_000, 1))
    orders[0, 0] = [1, 0, 2]
    result = draw_mixing(*draws_with(orders))
    assert np.isnan(result.ess[4:]).all() and result.least_ess > 3_000


def test_chains_that_are_each_constant_but_disagree_have_not_converged():
    orders = np.tile([0, 1, 2], (4, 1_000, 1))
    orders[3] = [2, 1, 0]
    result = draw_mixing(*draws_with(orders))
    assert result.least_ess < 10 and result.largest_rhat > 2
