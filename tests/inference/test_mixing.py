"""Posteriors that are known by symmetry or in closed form, and that trap a poor sampler."""

import numpy as np
import oracle
import pytest
from monte_carlo import assert_mean, mean_and_error
from scipy import special

import epljax


def identical(size, n):
    return epljax.Rankings.from_orderings([list(range(size))], [n])


def assert_modes_balance(data, **options):
    """Data closed under reversal has Pr(σ) = Pr(K + 1 − σ)."""
    fit = epljax.fit(data, min_ess=2_000, **options)
    assert fit.converged
    top_half = fit.choice_order[..., -1] < len(data.items) // 2
    assert_mean(top_half, 0.5)
    assert (abs(top_half.mean(axis=1) - 0.5) < 0.25).all(), "a chain stayed in one mode"


@pytest.mark.parametrize("temper", [None, pytest.param(True, marks=pytest.mark.long)])
def test_mirrored_modes_have_equal_mass(temper):
    half = epljax.simulate(np.geomspace(1, 60, 10), [1, 9, 4, 3, 2, 0, 8, 7, 6, 5], n=100).orderings
    data = epljax.Rankings.from_orderings(np.concatenate([half, half[:, ::-1]]))
    assert_modes_balance(data, sampler=epljax.TunedSampler(temper))


@pytest.mark.long
def test_the_mirror_file(paper_dir):
    path = paper_dir.parent / "mixing" / "mirror_K10.ssv"
    if not path.is_file():
        pytest.skip("needs mixing/mirror_K10.ssv beside the folder EPLJAX_DATA_DIR")
    assert_modes_balance(epljax.read(path))


def assert_uniform_choice_order(fit):
    size = len(fit.items)
    stage = np.argsort(fit.choice_order, axis=2)
    assert_mean(stage, (size - 1) / 2)
    assert_mean(stage == 0, 1 / size)
    assert_mean(stage[..., :-1] < stage[..., 1:], 0.5)


def assert_beta_ratios(fit, n, a=1):
    """Each pick's share of the worth left is Beta(a + n, a·(K − j)), independently."""
    picked = np.take_along_axis(fit.log_worth.astype(float), fit.choice_order, axis=2)
    left = np.logaddexp.accumulate(picked[..., ::-1], axis=2)[..., ::-1]
    others = a * np.arange(len(fit.items) - 1, 0, -1)
    mean = special.digamma(others) - special.digamma(a + n + others)
    variance = special.polygamma(1, others) - special.polygamma(1, a + n + others)
    score = (np.diff(left, axis=2) - mean) / np.sqrt(variance)
    assert_mean(score, 0)
    assert_mean(score**2, 1)
    if len(others) > 1:
        assert_mean(score[..., :-1] * score[..., 1:], 0)


@pytest.mark.parametrize(
    ("size", "n", "a"),
    [
        (2, 7, 1),
        (5, 1, 1),
        (20, 1_000, 1),
        (5, 50, 1e4),
        *(
            pytest.param(*case, marks=pytest.mark.long)
            for case in [(5, 10**7, 1), (12, 200, 1), (13, 200, 1), (5, 3, 0.01)]
        ),
    ],
)
def test_identical_rankings_leave_the_choice_order_uniform(size, n, a):
    fit = epljax.fit(identical(size, n), epljax.Prior(a), min_ess=3_000)
    assert fit.converged
    assert np.isfinite(fit.log_worth).all() and np.isfinite(fit.log_likelihood).all()
    np.testing.assert_allclose(fit.worth.sum(axis=2), 1)
    assert_uniform_choice_order(fit)
    assert_beta_ratios(fit, n, a)


@pytest.mark.parametrize(("size", "n"), [(5, 30), pytest.param(20, 1_000, marks=pytest.mark.long)])
def test_identical_rankings_under_the_standard_model(size, n):
    fit = epljax.fit(identical(size, n), model="standard")
    assert fit.converged
    assert_beta_ratios(fit, n)


def test_a_nearly_normal_posterior_is_sampled_almost_independently():
    data = epljax.simulate(range(1, 51), range(50), n=5)
    diagnostics = epljax.fit(data, epljax.Prior(1e5), "standard").diagnostics
    # Plain leapfrog steps of this length have 0.86 of their trajectories accepted.
    assert diagnostics.acceptance["worths"].iloc[0] > 0.99


def test_counts_that_total_ten_million_recover_the_parameters():
    worth, order, orderings = (
        np.array([8, 4, 2, 1, 0.5]) / 15.5,
        [0, 4, 1, 3, 2],
        oracle.all_orders(5),
    )
    chances = np.exp(oracle.log_prob(orderings, np.log(worth), order))
    counts = np.random.default_rng(0).multinomial(10**7, chances)
    fit = epljax.fit(epljax.Rankings.from_orderings(orderings, counts), min_ess=2_000)
    assert fit.converged and (fit.choice_order == order).all()
    assert len(fit.diagnostics.inverse_temperatures) == 1, "one mode needs no ladder"
    spread = fit.worth.std(axis=(0, 1))
    assert (spread < 2e-4).all()
    assert (abs(fit.worth.mean(axis=(0, 1)) - worth) < 4 * spread).all()


@pytest.mark.long
def test_a_hundred_items_run_and_say_that_they_have_not_converged():
    rng = np.random.default_rng(0)
    data = epljax.simulate(rng.gamma(1, size=100), rng.permutation(100), n=10)
    with pytest.warns(epljax.ConvergenceWarning, match="has not converged.*ended at its cap"):
        fit = epljax.fit(data, sampler=epljax.TunedSampler(temper=False), max_iterations=64)
    assert not fit.converged and "NOT CONVERGED" in fit.summary()
    assert np.isfinite(fit.log_worth).all() and fit.diagnostics.iterations <= 64


@pytest.mark.long
def test_plentiful_data_give_the_same_posterior_by_independent_proposals():
    """A ladder has trajectories in their place."""
    data = epljax.simulate([9, 7, 5, 4, 3, 2, 1], [0, 6, 1, 5, 2, 3, 4], n=2_000)
    fit = epljax.fit(data, min_ess=4_000)
    other = epljax.fit(data, sampler=epljax.TunedSampler(temper=True), min_ess=4_000)
    assert fit.converged and other.converged
    assert_mean(fit.worth, *mean_and_error(other.worth))
    assert_mean(fit.log_likelihood, *mean_and_error(other.log_likelihood))
