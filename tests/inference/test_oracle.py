"""Whole fits of simulated data, against the oracle's posterior."""

from functools import cache

import numpy as np
import oracle
import pytest
from monte_carlo import LIMIT, assert_mean, has_order

import epljax

ORDERINGS = oracle.simulate(
    np.random.default_rng(4), np.log([[4, 1, 0.4, 2, 0.7]]), np.array([[3, 0, 4, 1, 2]]), 4
)[0]
DATA = epljax.Rankings.from_orderings(ORDERINGS)
PRIORS = {
    "flat": {},
    "q": {"a": 2, "q": (1, 2, 4, 8, 16)},
    "unsorted": {"a": (1, 4, 0.6, 3, 2)},
    "tied": {"a": (1, 3, 1, 3, 1), "q": (5, 1, 1, 1, 5)},
    "top_or_bottom": {"choice_order": "top_or_bottom"},
    "table": {"choice_order": {(3, 0, 4, 1, 2): 1, (0, 1, 2, 3, 4): 5, (2, 1, 4, 0, 3): 2}},
    "fixed": {"a": (1, 3, 1, 3, 1), "choice_order": {(3, 0, 4, 1, 2): 1}},
}
SAMPLERS = {
    "tuned": None,
    "tempered": epljax.TunedSampler(temper=True),
    "paper": epljax.PaperSampler(),
    "gibbs": epljax.PaperSampler(gibbs=True, temperatures=1),
    "by_temperature": epljax.PaperSampler(
        temperatures=(1, 1.5, 2.5, 4, 9),
        worth_step=np.linspace(1, 2, 25).reshape(5, 5),
        proposal_probabilities=np.eye(5)[::-1] + 0.2,
        repeats=(1, 2, 3, 1, 2),
        poisson_mean=(0.5, 1, 2, 1, 3),
        initial_choice_order=(4, 3, 2, 1, 0),
        initial_worth=(1, 2, 3, 4, 5),
    ),
}


@cache
def exact(prior):
    return oracle.posterior(ORDERINGS, **PRIORS[prior])


def assert_matches(fit, posterior):
    likeliest = np.argsort(-posterior.order.value)[:12]
    chances = (values[likeliest] for values in posterior.order)
    assert_mean(has_order(fit, oracle.all_orders(5)[likeliest]), *chances)
    assert_mean(fit.worth, *posterior.worth)


@pytest.mark.parametrize(
    ("prior", "sampler"),
    [
        *((prior, "tuned") for prior in PRIORS),
        ("tied", "tempered"),
        ("q", "paper"),
        pytest.param("tied", "paper", marks=pytest.mark.long),
        pytest.param("q", "gibbs", marks=pytest.mark.long),
        pytest.param("top_or_bottom", "paper", marks=pytest.mark.long),
        pytest.param("tied", "gibbs", marks=pytest.mark.long),
        pytest.param("q", "by_temperature", marks=pytest.mark.long),
    ],
)
def test_a_fit_matches_the_oracle(prior, sampler):
    stated = epljax.Prior(**PRIORS[prior])
    fit = epljax.fit(DATA, stated, sampler=SAMPLERS[sampler], min_ess=5_000)
    assert fit.converged
    assert_matches(fit, exact(prior))
    assert not has_order(fit, oracle.all_orders(5)[exact(prior).order.value == 0]).any()
    naive = oracle.log_prob(ORDERINGS, fit.log_worth[0], fit.choice_order[0]).sum(axis=1)
    np.testing.assert_allclose(fit.log_likelihood[0], naive, rtol=1e-4)


def test_a_fit_under_another_prior_does_not_match():
    with pytest.raises(AssertionError):
        assert_matches(epljax.fit(DATA, min_ess=5_000), exact("unsorted"))


@pytest.mark.parametrize(
    "prior", ["flat", *(pytest.param(x, marks=pytest.mark.long) for x in ("tied", "top_or_bottom"))]
)
def test_the_evidence_matches_the_oracle(prior):
    evidence = epljax.log_evidence(DATA, epljax.Prior(**PRIORS[prior]))
    value, error = exact(prior).log_evidence
    assert abs(evidence.value - value) < LIMIT * np.hypot(error, evidence.standard_error)


@pytest.mark.long
def test_the_standard_error_of_the_evidence_is_honest(small_data):
    runs = [epljax.log_evidence(small_data, seed=seed, tolerance=0.1) for seed in range(20)]
    spread = np.std([run.value for run in runs], ddof=1)
    # From 20 runs, the log of a standard deviation has a standard error of 1/√38.
    ratio = spread / np.mean([run.standard_error for run in runs])
    assert abs(np.log(ratio)) < 3.5 / np.sqrt(38)


def test_compare_sets_the_models_side_by_side():
    table = epljax.compare(DATA)
    spaces = [None, {(0, 1, 2, 3, 4): 1}, {(4, 3, 2, 1, 0): 1}]
    value, error = np.transpose([oracle.posterior(ORDERINGS, choice_order=x)[2] for x in spaces])
    assert list(table.index) == ["extended", "standard", "reverse"]
    assert (abs(table.log_evidence - value) < LIMIT * np.hypot(error, table.standard_error)).all()
    np.testing.assert_allclose(
        table.bayes_factor, np.exp(table.log_evidence - table.log_evidence.max())
    )


def test_reported_monte_carlo_errors_are_honest(small_data):
    tops = [epljax.fit(small_data, min_ess=1_000, seed=s).top_choice_orders(30) for s in range(20)]
    order = tops[0].choice_order.iloc[0]
    rows = [top[top.choice_order == order].iloc[0] for top in tops]
    ratio = np.std([row.probability for row in rows], ddof=1) / np.mean([row.mcse for row in rows])
    assert abs(np.log(ratio)) < 3.5 / np.sqrt(38)
