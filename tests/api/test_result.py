"""What a `Fit` holds and says, and that its draws depend on the seed alone."""

import subprocess
import sys

import jax
import numpy as np
import oracle
import pytest
from draws import assert_same_draws
from made_up import made_up, of_draws, rewritten
from monte_carlo import LIMIT, assert_mean, has_order, mean_and_error

import epljax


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


@pytest.mark.parametrize("threads", [1, 5])
def test_the_cores_do_not_change_the_draws(small_data, small_fit, threads):
    assert_same_draws(epljax.fit(small_data, threads=threads), small_fit)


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


def test_extending_by_draws_adds_new_ones_of_the_same_posterior(small_fit):
    made, longer = small_fit.log_worth.shape[1], small_fit.extend(256)
    assert longer.log_worth.shape[1] == made + 256 and small_fit.log_worth.shape[1] == made
    np.testing.assert_array_equal(longer.log_worth[:, :made], small_fit.log_worth)
    assert np.isin(longer.log_worth[:, made:], small_fit.log_worth).all(axis=2).mean() < 0.02
    assert_mean(longer.worth[:, made:], *mean_and_error(small_fit.worth))
    assert longer.diagnostics.iterations >= small_fit.diagnostics.iterations + 256


def test_a_fit_that_was_cut_short_is_finished_by_extending_it(small_data, small_fit):
    with pytest.warns(epljax.ConvergenceWarning, match="max_iterations.*extend"):
        short = epljax.fit(small_data, max_iterations=8)
    finished = short.extend()
    assert finished.converged and finished.diagnostics.ess >= 2_000
    assert_mean(finished.worth, *mean_and_error(small_fit.worth))


def test_extending_to_an_ess_keeps_the_old_draws(small_fit):
    longer = small_fit.extend(min_ess=8_000)
    assert longer.converged and longer.diagnostics.ess >= 8_000
    old = small_fit.log_worth
    np.testing.assert_array_equal(longer.log_worth[:, : old.shape[1]], old)


def test_the_probability_of_an_order_that_was_never_drawn_is_the_oracles(small_data):
    orderings = small_data.orderings[[0, 0, 0, 1, 2]]
    q = [1, 3, 9, 27, 81]
    fit = epljax.fit(epljax.Rankings(orderings, [1] * 5, range(5)), epljax.Prior(q=q))
    exact, error = oracle.posterior(orderings, q=q).order
    orders = oracle.all_orders(5)
    assert not has_order(fit, orders[[exact.argmin()]]).any()
    for number in exact.argmin(), exact.argmax(), 0:
        found = fit.log_order_probability(orders[number])
        assert abs(found - np.log(exact[number])) < LIMIT * np.hypot(
            error[number] / exact[number], 0.02
        )
    with pytest.raises(epljax.InputError, match="subtract 1"):
        fit.log_order_probability([1, 2, 3, 4, 5])


def test_an_order_that_most_draws_have_gets_their_share(small_data):
    fit = made_up(small_data, np.zeros(5), [range(5)] * 9 + [[4, 3, 2, 1, 0]])
    assert np.exp(fit.log_order_probability(range(5))) == pytest.approx(
        fit.top_choice_orders(1)["probability"].item()
    )


def test_an_order_s_probability_needs_no_draws_of_the_fit_s_own(small_fit):
    """Draws that have not converged cannot give the evidence, which is then sampled afresh."""
    unconverged = of_draws(small_fit.data, np.zeros(5), range(5))
    for order in range(5), [0, 4, 1, 3, 2]:
        found, wanted = (x.log_order_probability(order) for x in (unconverged, small_fit))
        assert found == pytest.approx(wanted, abs=LIMIT * 0.05)
    standard = of_draws(small_fit.data, np.zeros(5), range(5), model="standard")
    assert standard.log_order_probability(range(5)) == 0
    assert standard.log_order_probability([0, 4, 1, 3, 2]) == -np.inf


def test_importing_and_fitting_load_little_and_change_no_jax_setting():
    program = """
import sys
import epljax
heavy = {"arviz", "distributed", "h5py", "matplotlib", "openpyxl", "pandas", "pooch", "xarray"}
assert not (heavy | {"blackjax", "optax", "scipy"}) & set(sys.modules)
import jax
before = dict(jax.config.values)
epljax.fit(epljax.simulate([8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2], n=20))
assert not heavy & set(sys.modules), heavy & set(sys.modules)
assert before.items() <= jax.config.values.items()
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.long
def test_a_search_that_has_not_settled_is_carried_on_by_extending(tmp_path):
    data = epljax.simulate(np.geomspace(30, 1, 8), np.roll(np.arange(8), 2), n=100)
    (fit := epljax.fit(data)).save(path := tmp_path / "fit.nc")
    rewritten(path, "/", lambda x: x | {"verdict": x["verdict"] | {"search_is_settled": False}})
    unsettled = epljax.load(path)
    assert not unsettled.converged and "search has not settled" in unsettled.diagnostics.reasons[0]
    again = unsettled.extend()
    assert again.converged and again.diagnostics.starts > fit.diagnostics.starts
    assert again.log_worth.shape == fit.log_worth.shape
    assert_mean(again.worth, *mean_and_error(fit.worth))
