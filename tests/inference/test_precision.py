"""The float type is chosen from a limit on the spread of the log worths, which must hold."""

from dataclasses import replace

import numpy as np
import pytest

import epljax
from epljax.likelihoods._plan import Table
from epljax.maths._arithmetic import Precision
from epljax.models.plain._plan import prepare
from epljax.models.plain._point_estimates import most_probable_worths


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
    data, standard = rankings(log_worth, n), epljax.Prior(choice_order="standard")
    # One shape and one type for every case, so that they share a compilation.
    problem = prepare(data, standard, "extended", dtype=np.float64)
    rows, weight = np.resize(problem.table.ranks, (1_000, 60)), np.zeros(1_000)
    weight[: len(problem.count)] = problem.count
    table = Table.of(rows, np.ones(rows.shape, bool))
    problem = replace(problem, table=table, count=weight, precision=Precision(np.float64))
    found = most_probable_worths(problem, index[None], tolerance=1e-4)
    [mode], limit = found.log_worth, prepare(data, None, "extended").spread
    assert found.converged
    # The least worth's log has an exponential tail, of rate 1 or more.
    assert np.ptp(mode) + 16 < limit


def test_many_items_need_double_precision_only_if_the_rankers_agree():
    levels = -np.arange(100.0)
    assert prepare(rankings(0.05 * levels, 100), None, "extended").dtype == np.float32
    assert prepare(rankings(30 * levels, 100), None, "extended").dtype == np.float64
