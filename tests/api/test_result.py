"""What a `Fit` holds and says, and that its draws depend on the seed alone."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from draws import assert_same_draws

import epljax
from epljax.runtime import _driver


def test_the_draws(small_fit, small_data):
    chains, draws, size = small_fit.choice_order.shape
    assert chains >= 4 and size == 5 and small_fit.items == small_data.items
    assert small_fit.worth.shape == (chains, draws, 5)
    assert (np.sort(small_fit.choice_order) == np.arange(5)).all()
    np.testing.assert_allclose(np.exp(small_fit.log_worth).sum(axis=2), 1, 1e-5)
    for at in [(0, 0), (1, 7), (-1, -1)]:
        each = epljax.log_prob(small_data, small_fit.worth[at], small_fit.choice_order[at])
        assert small_fit.log_likelihood[at] == pytest.approx(
            float(each @ small_data.counts), abs=1e-3
        )


def test_the_tables_are_one_based_summaries_of_the_draws(small_fit):
    best = small_fit.top_choice_orders(3).iloc[0]
    has_it = (small_fit.choice_order + 1 == best.choice_order).all(axis=2)
    assert best.probability == pytest.approx(has_it.mean())
    independent = np.sqrt(has_it.var() / has_it.size)
    assert independent / 2 < best.mcse < 3 * independent

    stages = small_fit.stage_probabilities()
    assert stages.loc[2, 5] == pytest.approx((small_fit.choice_order[..., 1] == 4).mean())

    worths = small_fit.worth_summary(level=0.5)
    assert tuple(worths.index) == small_fit.items
    given = small_fit.worth[has_it]
    np.testing.assert_allclose(worths["mean"], given.mean(axis=0), 1e-5)
    np.testing.assert_allclose(worths["lower"], np.quantile(given, 0.25, axis=0), 1e-5)


def test_the_summary_gives_the_verdict_the_order_and_the_names(small_fit):
    text = small_fit.summary()
    assert f"Converged: ESS {small_fit.diagnostics.ess:,.0f}" in text
    assert " ".join(map(str, small_fit.top_choice_orders(1).choice_order.item())) in text
    assert all(item in text for item in small_fit.items)


def test_the_diagnostics_of_a_ladder(small_data):
    fit = epljax.fit(small_data, sampler=epljax.TunedSampler(temper=True), min_ess=1_000)
    diagnostics, beta = fit.diagnostics, fit.diagnostics.inverse_temperatures
    assert fit.converged and diagnostics.ess == diagnostics.table["ess"].min() >= 1_000
    assert beta[0] == 1 and (np.diff(beta) < 0).all()
    assert len(diagnostics.acceptance) == len(beta) == len(diagnostics.swap_rate) + 1
    assert diagnostics.acceptance["worths"].between(0.5, 1).all()
    assert np.ptp(diagnostics.swap_rate) < 0.2, "warm-up should even out the swap rates"
    assert (diagnostics.round_trips > 0).all()


def test_a_blocked_ladder_is_not_trusted(small_data):
    many = epljax.Rankings.from_orderings(small_data.orderings, 500 * small_data.counts)
    sampler = epljax.PaperSampler(temperatures=(1, 10, 100, 1e3, 1e4))
    with pytest.warns(epljax.ConvergenceWarning, match="round trips"):
        assert not epljax.fit(many, sampler=sampler, draws=200).converged


@pytest.mark.parametrize("cores", [1, 5])
def test_the_cores_do_not_change_the_draws(small_data, small_fit, cores, monkeypatch):
    monkeypatch.setattr(_driver, "cores", lambda: cores)
    assert_same_draws(epljax.fit(small_data, min_ess=2_000), small_fit)


def test_another_seed_and_another_chain_give_other_draws(small_data, small_fit):
    other = epljax.fit(small_data, min_ess=2_000, seed=1)
    firsts = np.concatenate([other.log_worth[:, 0, 0], small_fit.log_worth[:, 0, 0]])
    assert len(set(firsts)) == len(firsts)


def test_the_callers_jax_settings_do_not_change_the_draws(small_data, small_fit):
    jax.config.update("jax_enable_x64", True)
    try:
        assert_same_draws(epljax.fit(small_data, min_ess=2_000), small_fit)
    finally:
        jax.config.update("jax_enable_x64", False)


def test_extending_gives_the_draws_of_a_longer_run(small_data):
    short = epljax.fit(small_data, draws=300)
    assert_same_draws(short.extend(200), epljax.fit(small_data, draws=500))
    assert short.log_worth.shape[1] == 300


def test_extending_to_an_ess_keeps_the_old_draws(small_fit):
    longer = small_fit.extend(min_ess=8_000)
    assert longer.converged and longer.diagnostics.ess >= 8_000
    old = small_fit.log_worth
    np.testing.assert_array_equal(longer.log_worth[:, : old.shape[1]], old)


def test_importing_and_fitting_load_little_and_change_no_jax_setting():
    program = """
import sys
import epljax
heavy = {"arviz", "distributed", "h5py", "matplotlib", "openpyxl", "pandas", "pooch", "xarray"}
assert not (heavy | {"blackjax", "optax", "scipy"}) & set(sys.modules)
import jax
before = dict(jax.config.values)
epljax.fit(epljax.simulate([8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2], n=20), min_ess=400)
assert not heavy & set(sys.modules), heavy & set(sys.modules)
assert before.items() <= jax.config.values.items()
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
