"""Batches of data sets."""

from dataclasses import replace

import mixture_oracle
import numpy as np
import oracle
import pytest
from draws import assert_same_draws
from monte_carlo import LIMIT, assert_mean, has_order, mean_and_error

import epljax
from epljax.engine._iteration import Chunk
from epljax.fitting._settings import checked_settings
from epljax.models.plain._plan import planned
from epljax.runtime import _driver
from epljax.runtime._devices import find_devices

WORTH, ORDER = [8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2]


def sets(count, n=20):
    return [epljax.simulate(WORTH, ORDER, n=n, seed=seed) for seed in range(count)]


@pytest.fixture
def batches(monkeypatch):
    """The program, the tasks and the lanes of every batch of chains."""
    seen, run_batch = [], _driver.run_batch

    def spy(tasks, chunks, lanes, *rest):
        if isinstance(tasks[0].program, Chunk):
            seen.append((tasks[0].signature, list(tasks), lanes))
        run_batch(tasks, chunks, lanes, *rest)

    monkeypatch.setattr(_driver, "run_batch", spy)
    return seen


@pytest.mark.long
def test_sets_that_differ_each_get_their_own_posterior_from_few_programs(batches):
    data = [
        epljax.simulate(WORTH[:size], range(size), n=n, seed=n)
        for size, n in [(3, 4), (5, 6), (3, 11), (5, 1), (3, 25), (3, 1)]
    ]
    stated = [{}, {}, {"q": (1, 5, 2)}, {"a": 3}, {"a": 0.5}, {"q": (9, 1, 1)}]
    fits = epljax.fit_many(data, [epljax.Prior(**each) for each in stated], min_ess=1_000)
    assert len({program for program, *_ in batches}) == 2
    for fit, rankings, prior in zip(fits, data, stated, strict=True):
        assert fit.converged and fit.data is rankings and fit.prior == epljax.Prior(**prior)
        if len(fit.items) == 3:
            exact = oracle.posterior(rankings.orderings, **prior)
            assert_mean(has_order(fit, oracle.all_orders(3)), *exact.order)


def test_a_stream_depends_only_on_the_seed_and_the_index():
    data = sets(3)
    among_few = epljax.fit_many([data[0], data[1], data[1]], seed=4)
    among_others = epljax.fit_many([data[2], data[1], *sets(20, n=7)], seed=4)
    assert_same_draws(among_few[1], among_others[1])
    assert among_few[1].log_worth[0, 0, 0] != among_few[2].log_worth[0, 0, 0]


@pytest.mark.long
def test_batches_hold_several_sets_and_follow_the_budget(batches):
    epljax.fit_many(sets(64))
    assert max(len({id(task.fixed[0]) for task in tasks}) for _, tasks, _ in batches) >= 8
    budget = 3 * _driver.cores() * batches[0][1][0].bytes
    batches.clear()
    epljax.fit_many(sets(64), memory=budget)
    assert {lanes for *_, lanes in batches} == {2}


@pytest.mark.long
def test_a_long_job_does_not_hold_up_the_others():
    def job(index, data):
        draws = 8_000 if index == 0 else 100
        settings = checked_settings("extended", None, None, draws, None, None, 0, default_ess=400)
        return index, planned(data, None, replace(settings, dataset=index)).job(resources)

    resources = _driver.Resources(find_devices(None), 2**30)
    jobs = (job(index, data) for index, data in enumerate(sets(30)))
    finished = [index for index, _ in _driver.drive(jobs, resources)]
    assert sorted(finished) == list(range(30)) and finished[-1] == 0


def test_unconverged_fits_are_kept_with_one_warning():
    with pytest.warns(epljax.ConvergenceWarning, match=r"3 of 3 fits.*datasets\[0\]") as caught:
        fits = epljax.fit_many(sets(3), max_iterations=8)
    assert len(caught) == 1 and all(np.isfinite(fit.log_worth).all() for fit in fits)


@pytest.mark.long
def test_each_set_gets_a_mixture_of_its_own():
    worths, orders = [(27, 9, 3, 1), (1, 3, 9, 27)], [(0, 1, 2, 3), (0, 3, 1, 2)]
    sizes = [(360, 40), (240, 160)]
    data = [
        epljax.Rankings.from_orderings(mixture_oracle.simulate(0, own, worths, orders)[0])
        for own in sizes
    ]
    mixtures = epljax.fit_many(data, groups=2)
    for mixture, rankings, own in zip(mixtures, data, sizes, strict=True):
        assert isinstance(mixture, epljax.Mixture) and mixture.data is rankings
        share = mixture.share[..., 0]
        assert mixture.converged and abs(share.mean() - own[0] / 400) < LIMIT * share.std()
        alone = epljax.fit_mixture(rankings, 2)
        assert_mean(mixture.share, *mean_and_error(alone.share))
        assert_mean(mixture.log_likelihood, *mean_and_error(alone.log_likelihood))


def test_a_mixture_takes_no_sampler():
    with pytest.raises(epljax.InputError, match="sampler of its own"):
        epljax.fit_many(sets(1), sampler=epljax.PaperSampler(), groups=2)


def test_no_data_sets_give_no_fits():
    assert epljax.fit_many([]) == []
