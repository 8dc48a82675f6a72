"""ESS and R-hat, against BlackJAX, ArviZ and series whose autocorrelation is known."""

import blackjax
import jax
import numpy as np
import pytest
from scipy import signal

from epljax.analysis._diagnostics import Mixing, effective_sample_size, rank_rhat
from epljax.parameters._position import Parameters


def autoregressive(correlation, chains=8, draws=4_000):
    noise = np.random.default_rng(0).normal(size=(chains, draws + 200))
    return signal.lfilter([1], [1, -correlation], noise)[:, 200:]


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.5, 0.95])
@pytest.mark.parametrize("offset", [0, 0.03])
def test_the_ess_is_blackjaxs_on_split_chains(correlation, offset):
    series = autoregressive(correlation) + offset * np.arange(8)[:, None]
    halves = series.reshape(16, -1)
    expected = float(blackjax.diagnostics.effective_sample_size(halves))
    assert effective_sample_size(series[None])[0] == pytest.approx(expected, 0.01)


@pytest.mark.parametrize("rhat", [rank_rhat, jax.jit(rank_rhat)], ids=["NumPy", "JAX"])
@pytest.mark.parametrize("draws", [500, 101])
def test_rhat_is_arvizs_rank_rhat(rhat, draws):
    arviz = pytest.importorskip("arviz")
    chain, series = np.arange(8)[:, None], autoregressive(0.5, draws=draws)
    kinds = [
        series,
        autoregressive(0.95, draws=draws),
        series + 0.1 * chain,
        series * (1 + chain / 4),
        np.exp(3 * series),
        np.round(series + 0.1 * chain),  # tied, as stages are
        series + np.linspace(0, 1, draws),
    ]
    kinds = np.array(kinds, np.float32)
    expected = [float(arviz.rhat(each, method="rank")) for each in kinds]
    np.testing.assert_allclose(rhat(kinds), expected, rtol=1e-5)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_ess_of_a_known_series(correlation):
    series = autoregressive(correlation, draws=50_000)
    time = (1 + correlation) / (1 - correlation)
    # The relative variance of such an estimate is about 4·window / draws, with a window of 5 times.
    error = np.sqrt(20 * time / series.size)
    assert effective_sample_size(series[None])[0] == pytest.approx(series.size / time, 4 * error)


def draws_with(choice_order):
    rng = np.random.default_rng(0)
    return rng.normal(size=(4, 1_000)), Parameters(
        rng.normal(size=(4, 1_000, 3)), choice_order, None
    )


def test_a_stage_that_is_all_but_constant_is_left_out():
    orders = np.tile([0, 1, 2], (4, 1_000, 1))
    orders[0, 0] = [1, 0, 2]
    result = Mixing(*draws_with(orders))
    assert np.isnan(result.ess[4:]).all() and result.least_ess > 3_000


def test_chains_that_are_each_constant_but_disagree_have_not_converged():
    orders = np.tile([0, 1, 2], (4, 1_000, 1))
    orders[3] = [2, 1, 0]
    result = Mixing(*draws_with(orders))
    assert result.least_ess < 10 and result.largest_rhat > 2


def test_chains_that_differ_only_in_scale_have_not_converged():
    log_likelihood, position = draws_with(np.tile([0, 1, 2], (4, 1_000, 1)))
    assert Mixing(log_likelihood, position).largest_rhat < 1.01
    position.log_worth[0, :, 1] *= 3
    result = Mixing(log_likelihood, position)
    assert result.least_ess > 3_000 and result.rhat[2] == result.largest_rhat > 1.05


def test_whole_numbers_have_the_rhat_of_the_same_reals():
    stages = np.round(autoregressive(0.5, draws=101) + 0.1 * np.arange(8)[:, None])[None]
    assert rank_rhat(stages.astype(np.int16)) == rank_rhat(stages) > 1.01
