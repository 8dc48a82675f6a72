"""The float type is chosen from a limit on the spread of the log worths, which must hold."""

import numpy as np
import pytest

import epljax
from epljax.inference._problem import prepare, widest_spread
from epljax.inference.warmup._tuning import approximated


def rankings(log_worth, n):
    noise = np.random.default_rng(0).gumbel(size=(n, len(log_worth)))
    return epljax.Rankings.from_orderings(np.argsort(-log_worth - noise, axis=1))


@pytest.mark.parametrize("n", [3, 100, 1_000])
@pytest.mark.parametrize(
    ("block", "gap"), [(1, 0.1), (1, 0.5), (1, 1), (1, 2), (1, 4), (1, 30), (2, 30), (5, 30)]
)
def test_the_posterior_lies_within_the_limit(n, block, gap):
    index = np.arange(60)
    log_worth = -gap * (index // block).astype(float)
    problem = prepare(rankings(log_worth, n), None, "extended")
    [mode] = approximated(problem, log_worth[None], index[None], index[None]).log_worth
    limit = widest_spread(problem.orderings, problem.counts, np.ones(60))
    # The least worth's log has an exponential tail, of rate 1 or more.
    assert np.ptp(mode) + 16 < limit


def test_many_items_need_double_precision_only_if_the_rankers_agree():
    levels = -np.arange(100.0)
    assert prepare(rankings(0.05 * levels, 100), None, "extended").dtype == np.float32
    assert prepare(rankings(30 * levels, 100), None, "extended").dtype == np.float64
