"""The authors' data, against the exact and published figures in data/figures.toml."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from monte_carlo import LIMIT, assert_mean, has_order

import epljax

FIGURES = tomllib.loads((Path(__file__).parents[2] / "data/figures.toml").read_text())
pytestmark = pytest.mark.usefixtures("paper_dir")


def label(case):
    return "-".join([case["dataset"], *case["prior"]])


def problem(case):
    data = epljax.datasets.load(case["dataset"])
    if "first_rows" in case:
        data = epljax.Rankings.from_orderings(data.orderings[: case["first_rows"]])
    return data, epljax.Prior(**case["prior"])


def long_unless_real(cases):
    return [
        pytest.param(case, marks=[pytest.mark.long] * case["dataset"].startswith("synthetic"))
        for case in cases
    ]


@pytest.mark.parametrize("case", FIGURES["exact"], ids=label)
@pytest.mark.parametrize(
    ("sampler", "min_ess"),
    [
        pytest.param(None, 40_000, id="tuned"),
        pytest.param(epljax.PaperSampler(), 1_000, id="paper", marks=pytest.mark.long),
        pytest.param(epljax.PaperSampler(), 10_000, id="paper-long", marks=pytest.mark.long),
    ],
)
def test_exact_choice_order_probabilities(case, sampler, min_ess):
    fit = epljax.fit(*problem(case), sampler=sampler, min_ess=min_ess)
    assert fit.converged
    orders = [[int(rank) - 1 for rank in order] for order in case["orders"]]
    # The reference's error is a bound, not a standard error.
    assert_mean(has_order(fit, orders), case["probabilities"], case["error"] / LIMIT)


def test_the_reverse_mode_of_the_song_data(song):
    for seed in range(3):
        assert 0.001 < has_order(epljax.fit(song, seed=seed), [[4, 3, 0, 1, 2]]).mean() < 0.004


@pytest.mark.parametrize("case", long_unless_real(FIGURES["stages"]), ids=label)
def test_published_stage_tables(case):
    fit = epljax.fit(*problem(case))
    assert fit.converged
    np.testing.assert_allclose(fit.stage_probabilities(), np.divide(case["percent"], 100), 0, 0.04)


@pytest.mark.parametrize("case", long_unless_real(FIGURES["exact"]), ids=label)
def test_exact_log_evidences(case):
    for model, exact in case["log_evidence"].items():
        evidence = epljax.log_evidence(*problem(case), model)
        assert evidence.converged
        assert evidence.value == pytest.approx(exact, abs=0.15)
