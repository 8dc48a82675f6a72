"""ESS and R-hat, against BlackJAX, ArviZ and series whose autocorrelation is known."""

import blackjax
import numpy as np
import pytest
from made_up import of_draws
from scipy import signal


def diagnosed(*series):
    """The diagnostics of these series by (chain, draw), which stand in for log worths."""
    log_worth = np.dstack([*series, series[0]])
    return of_draws(None, log_worth, np.arange(len(series) + 1)).diagnostics.table[
        1 : 1 + len(series)
    ]


def autoregressive(correlation, chains=8, draws=4_000):
    noise = np.random.default_rng(0).normal(size=(chains, draws + 200))
    return signal.lfilter([1], [1, -correlation], noise)[:, 200:]


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.5, 0.95])
@pytest.mark.parametrize("offset", [0, 0.03])
def test_the_ess_is_blackjaxs_on_split_chains(correlation, offset):
    series = autoregressive(correlation) + offset * np.arange(8)[:, None]
    halves = series.reshape(16, -1)
    expected = float(blackjax.diagnostics.effective_sample_size(halves))
    assert diagnosed(series)["ess"].item() == pytest.approx(expected, 0.01)


@pytest.mark.parametrize("draws", [500, 101])
def test_rhat_is_arvizs_rank_rhat(draws):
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
    np.testing.assert_allclose(diagnosed(*kinds)["rhat"], expected, rtol=1e-5)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_ess_of_a_known_series(correlation):
    series = autoregressive(correlation, draws=50_000)
    time = (1 + correlation) / (1 - correlation)
    # The relative variance of such an estimate is about 4·window / draws, with a window of 5 times.
    error = np.sqrt(20 * time / series.size)
    assert diagnosed(series)["ess"].item() == pytest.approx(series.size / time, 4 * error)


def with_orders(choice_order, scale=1):
    log_worth = scale * np.random.default_rng(0).normal(size=(4, 1_000, 3))
    return of_draws(None, log_worth, choice_order)


def test_a_stage_that_is_all_but_constant_is_left_out():
    orders = np.tile([0, 1, 2], (4, 1_000, 1))
    orders[0, 0] = [1, 0, 2]
    result = with_orders(orders).diagnostics
    assert len(result.table) == 4 and result.ess > 3_000


def test_chains_that_are_each_constant_but_disagree_have_not_converged():
    orders = np.tile([0, 1, 2], (4, 1_000, 1))
    orders[3] = [2, 1, 0]
    fit = with_orders(orders)
    assert fit.diagnostics.ess < 10 and fit.diagnostics.rhat > 2 and not fit.converged


def test_chains_that_differ_only_in_scale_have_not_converged():
    assert with_orders([0, 1, 2]).diagnostics.rhat < 1.01
    scale = np.ones((4, 1, 3))
    scale[0, :, 1] = 3
    result = with_orders([0, 1, 2], scale).diagnostics
    assert result.ess > 3_000 and result.table["rhat"].iloc[2] == result.rhat > 1.05


def test_stages_have_the_rhat_of_the_same_reals():
    series = autoregressive(0.5, draws=101) + 0.1 * np.arange(8)[:, None]
    stage = np.clip(np.round(series), -2, 2).astype(int) + 2  # that of the first rank
    order = (np.arange(5) - stage[..., None]) % 5
    table = of_draws(None, np.dstack([stage] * 5), order).diagnostics.table
    assert (
        table["rhat"].iloc[6] == pytest.approx(table["rhat"].iloc[1])
        and table["rhat"].iloc[6] > 1.01
    )
