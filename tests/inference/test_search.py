"""Posteriors whose best mode draws few chains, so that chains can agree on a wrong one."""

import numpy as np
import pytest
from monte_carlo import assert_mean, has_order

import epljax

CAMPS = epljax.Rankings.from_orderings(
    [
        [5, 0, 4, 1, 3, 2],
        [5, 2, 0, 4, 1, 3],
        [5, 0, 4, 1, 2, 3],
        [5, 0, 1, 4, 3, 2],
        [0, 5, 4, 1, 3, 2],
    ],
    [206, 144, 17, 16, 14],
)


@pytest.fixture(scope="module")
def best():
    """By Newton's method on every choice order. No other order comes close."""
    table = epljax.rank_choice_orders(CAMPS)
    assert table["log_likelihood"].iloc[0] > table["log_likelihood"].iloc[1] + 2
    return np.array(table["choice_order"].iloc[0]) - 1


def test_listing_finds_the_best_mode(best):
    fits = [epljax.fit(CAMPS, min_ess=400, seed=seed) for seed in range(6)]
    assert all(fit.converged and has_order(fit, [best]).mean() > 0.5 for fit in fits)


def height(fit):
    """A log density that is typical of the draws, up to a constant. The shape a is 1."""
    return np.median(fit.log_likelihood + fit.log_worth.sum(axis=2))


@pytest.fixture(scope="module")
def unanimous_camps(paper_dir):
    """Thousands of local optima. Its best two are 79 nats apart."""
    path = paper_dir.parent / "mixing" / "camps_K12.ssv"
    if not path.is_file():
        pytest.skip("needs mixing/camps_K12.ssv beside the folder EPLJAX_DATA_DIR")
    return epljax.read(path)


def test_every_seed_finds_one_mode_of_nearly_unanimous_camps(unanimous_camps):
    fits = [epljax.fit_many([unanimous_camps], seed=seed)[0] for seed in (3, 16, 0)]
    assert all(fit.converged and fit.diagnostics.hits >= 4 for fit in fits)
    assert np.ptp([height(fit) for fit in fits]) < 5


@pytest.mark.long
def test_the_evidence_counts_the_best_mode(best):
    """The evidence is a sum over the choice orders, and so no less than its largest term."""
    whole = epljax.log_evidence(CAMPS, tolerance=0.1)
    term = epljax.log_evidence(CAMPS, epljax.Prior(choice_order=best), tolerance=0.1)
    error = np.hypot(whole.standard_error, term.standard_error)
    assert whole.value > term.value - np.log(720) - 4 * error


def test_jumps_cross_between_the_modes_of_sharp_tied_shapes():
    """Each mode has its own prior mode, so chains that keep theirs stay apart."""
    rng = np.random.default_rng(8)
    simulated = epljax.simulate(rng.gamma(1, size=5), rng.permutation(5), n=25, seed=8)
    data = epljax.Rankings.from_orderings(simulated.orderings, 4 * simulated.counts)
    prior, sampler = epljax.Prior([5, 50, 5, 5, 50]), epljax.TunedSampler(temper=False)
    fit = epljax.fit(data, prior, sampler=sampler, min_ess=1_000, max_iterations=1_500)
    assert fit.converged
    assert_mean(fit.choice_order[::2] - fit.choice_order[1::2], 0)
