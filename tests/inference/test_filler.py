"""An odd number of items is fitted with a filler, in the programs of the next even number."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from draws import assert_same_draws
from epljax.inference._filler import pad_items
from monte_carlo import assert_mean

import epljax
from epljax.fitting import _plan
from epljax.models.plain._given import sampled_given
from epljax.models.plain._plan import prepare
from epljax.runtime._compiler import counting_calls

Q = (1, 2, 1, 4, 1, 1, 3)


def simulated(size, n):
    return epljax.simulate(np.geomspace(1, 9, size), np.roll(np.arange(size), 2), n=n, seed=n)


def kind(data, prior=None, model="extended"):
    return pad_items(prepare(data, prior, model)).kind


@pytest.fixture(scope="module")
def seven():
    return epljax.fit(simulated(7, 3), epljax.Prior(q=Q), min_ess=4_000)


@pytest.mark.parametrize(("size", "n"), [(7, 20), (7, 500), (9, 20), (11, 100), (19, 300)])
def test_an_odd_size_is_of_the_kind_of_the_next(size, n):
    assert kind(simulated(size, n)) == kind(simulated(size + 1, n))


@pytest.mark.parametrize(
    ("size", "n", "prior"),
    [(5, 20, None), (9, 100, None), (13, 9_000, None), (7, 20, 0.1), (7, 20, "learn")],
)
def test_there_is_no_filler_where_it_would_cost(size, n, prior):
    assert kind(simulated(size, n), epljax.Prior(prior))[0] == size


def test_eight_items_need_no_program_that_seven_did_not():
    def programs(data):
        with counting_calls() as calls:
            epljax.fit(data, sampler=epljax.TunedSampler(temper=False), draws=500)
        return set(calls)

    assert programs(simulated(8, 100)) == programs(simulated(7, 100))


def test_the_posterior_is_the_oracles(seven):
    exact, orders = oracle.posterior(seven.data.orderings, q=Q), oracle.all_orders(7)
    assert seven.converged and len(seven.diagnostics.table) == 1 + 2 * 7
    assert_mean(seven.worth, *exact.worth)
    # The orders' estimates come from different draws, so their errors add as independent ones.
    stage = orders.argsort(axis=1)
    mean = exact.order.value @ stage
    error = np.sqrt(exact.order.error**2 @ (stage - mean) ** 2)
    assert_mean(seven.choice_order.argsort(axis=2), mean, error)


def test_the_log_likelihood_is_that_of_the_real_items(seven):
    by_row = oracle.log_prob(seven.data.orderings, seven.log_worth[0], seven.choice_order[0])
    np.testing.assert_allclose(seven.log_likelihood[0], by_row.sum(axis=1), atol=1e-4)


def test_a_saved_fit_goes_on_as_it_would_have(seven, tmp_path):
    seven.save(tmp_path / "fit.nc")
    assert_same_draws(epljax.load(tmp_path / "fit.nc").extend(draws=40), seven.extend(draws=40))


@pytest.mark.long
def test_chains_that_were_saved_with_no_filler_warm_up_again(seven):
    resume = seven._record.resume
    position = type(resume.state.position)(*(x[..., 1:] for x in resume.state.position))
    resume = resume._replace(state=resume.state._replace(position=position))
    longer = epljax.Fit(replace(seven._record, resume=resume), seven._place).extend(draws=40)
    np.testing.assert_array_equal(longer.log_worth[:, :-40], seven.log_worth)


@pytest.mark.long
def test_worths_given_an_order_are_those_of_a_fit_with_that_order(seven):
    order = np.array([3, 0, 6, 1, 2, 5, 4])
    given = np.exp(sampled_given(seven._record, order).log_worth)
    exact = oracle.posterior(seven.data.orderings, choice_order={tuple(order): 1})
    assert_mean(given[None], *exact.worth)


@pytest.mark.long
@pytest.mark.parametrize(("size", "n", "temper"), [(7, 60, True), (9, 14, None), (15, 80, None)])
def test_mirrored_modes_have_equal_mass(size, n, temper):
    half = epljax.simulate(np.geomspace(1, 60, size), np.roll(np.arange(size), 3), n=n).orderings
    data = epljax.Rankings.from_orderings(np.concatenate([half, half[:, ::-1]]))
    fit = epljax.fit(data, sampler=epljax.TunedSampler(temper), min_ess=2_000)
    assert fit.converged and _plan.planned(data, None, fit._record.settings).problem.prior.fillers
    stage = fit.choice_order.argsort(axis=2)
    assert_mean(stage[..., 0] < stage[..., -1], 0.5)
