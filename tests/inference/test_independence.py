"""Fits with one seed share no random numbers, unless they are the same fit."""

import numpy as np
import pytest
from draws import assert_same_draws
from monte_carlo import LIMIT, mean_and_error

import epljax
from epljax import Prior, Rankings
from epljax.models.mixture._problem import MixtureProblem
from epljax.models.plain._plan import prepare

DRAWS = 256


def largest_z(fit, other):
    """Of the covariances between the two fits' draws of each log worth, draw by draw."""
    one, two = (x.log_worth - x.log_worth.mean(axis=(0, 1)) for x in (fit, other))
    covariance, error = mean_and_error(one * two)
    return np.abs(covariance / error).max()


def reweighted(data):
    return Rankings(data.orderings, data.counts + (np.arange(len(data.counts)) == 0), data.items)


@pytest.fixture(scope="module")
def fit(small_data):
    return epljax.fit(small_data, draws=DRAWS)


def test_the_same_call_repeats_its_draws(small_data, fit):
    again = epljax.fit(small_data, draws=DRAWS)
    assert_same_draws(again, fit)
    assert largest_z(fit, again) > 2 * LIMIT


@pytest.mark.parametrize(
    "change",
    [
        lambda data: {"data": reweighted(data)},
        lambda data: {"prior": Prior(a=1.001)},
        lambda data: {"prior": Prior(q=[1, 1, 1, 1, 1.001])},
        lambda data: {"seed": 1},
    ],
    ids=["data", "a", "q", "seed"],
)
def test_nearly_the_same_posterior_gets_independent_draws(small_data, fit, change):
    other = epljax.fit(**{"data": small_data} | change(small_data), draws=DRAWS)
    assert largest_z(fit, other) < LIMIT


def test_the_standard_and_reverse_models_get_independent_draws(small_data):
    """Their posteriors are the same here, since each ranking comes with its reversal."""
    data = Rankings.from_orderings(np.vstack([small_data.orderings, small_data.orderings[:, ::-1]]))
    assert (
        largest_z(*(epljax.fit(data, model=x, draws=DRAWS) for x in ("standard", "reverse")))
        < LIMIT
    )


def test_every_kind_of_problem_has_a_key_of_its_own(small_data):
    two_orders = {(0, 1, 2, 3, 4): 1, (4, 3, 2, 1, 0): 2}
    priors = [
        *(Prior(a=a) for a in (1, 2, "learn", (1, 2, 1, 1, 1), (2, 1, 1, 1, 1))),
        *(Prior(choice_order=x) for x in ("top_or_bottom", "standard_or_reverse", two_orders)),
    ]
    top = Rankings.from_orderings(
        np.array(small_data.items)[small_data.orderings[:, :3]], incomplete="keep"
    )
    problems = [
        *(prepare(small_data, prior, "extended") for prior in priors),
        *(prepare(small_data, None, model) for model in ("standard", "reverse")),
        *(prepare(data, None, "extended") for data in (top, reweighted(small_data))),
    ]
    problems += [MixtureProblem.of(problems[0], groups=groups) for groups in (2, 3)]
    assert len({problem.make_key(0).tobytes() for problem in problems}) == len(problems)
