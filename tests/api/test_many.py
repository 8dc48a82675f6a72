"""Batches of data sets."""

import mixture_oracle
import numpy as np
import oracle
import pytest
from draws import assert_same_draws
from interrupts import clock, keyboard
from monte_carlo import LIMIT, assert_mean, has_order, mean_and_error

import epljax

WORTH, ORDER = [8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2]


def sets(count, n=20):
    return [epljax.simulate(WORTH, ORDER, n=n, seed=seed) for seed in range(count)]


@pytest.mark.long
def test_sets_that_differ_each_get_their_own_posterior():
    data = [
        epljax.simulate(WORTH[:size], range(size), n=n, seed=n)
        for size, n in [(3, 4), (5, 6), (3, 11), (5, 1), (3, 25), (3, 1)]
    ]
    stated = [{}, {}, {"q": (1, 5, 2)}, {"a": 3}, {"a": 0.5}, {"q": (9, 1, 1)}]
    fits = epljax.fit_many(data, [epljax.Prior(**each) for each in stated], min_ess=1_000)
    for fit, rankings, prior in zip(fits, data, stated, strict=True):
        assert fit.converged and fit.data is rankings and fit.prior == epljax.Prior(**prior)
        if len(fit.items) == 3:
            exact = oracle.posterior(rankings.orderings, **prior)
            assert_mean(has_order(fit, oracle.all_orders(3)), *exact.order)


def test_a_stream_depends_only_on_the_seed_and_the_index():
    data = sets(3)
    among_few = epljax.fit_many([data[0], data[1], data[1]], seed=4)
    among_others = epljax.fit_many([data[2], data[1], *sets(3, n=7)], seed=4)
    assert_same_draws(among_few[1], among_others[1])
    assert among_few[1].log_worth[0, 0, 0] != among_few[2].log_worth[0, 0, 0]


def test_a_list_is_summarised_as_its_fits_are():
    data = sets(3)
    means = epljax.fit_many(data, summarise=lambda draws: draws.log_worth.mean(axis=(0, 1)))
    fits = epljax.fit_many(data)
    assert isinstance(fits, list) and all(400 <= fit.diagnostics.ess < 2_000 for fit in fits)
    np.testing.assert_allclose(means, [fit.log_worth.mean(axis=(0, 1)) for fit in fits], 1e-4)


def test_a_list_resumes_from_its_checkpoint(tmp_path):
    whole = epljax.fit_many(data := sets(5))
    with keyboard() as press, clock(1, 5, press), pytest.raises(KeyboardInterrupt) as caught:
        epljax.fit_many(data, checkpoint=tmp_path / "run")
    assert 0 < caught.value.fits.count(None) < 5
    for fit, other in zip(epljax.fit_many(data, checkpoint=tmp_path / "run"), whole, strict=True):
        assert_same_draws(fit, other)
    with pytest.raises(epljax.InputError, match="of another batch"):
        epljax.fit_many(data[::-1], checkpoint=tmp_path / "run")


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


def test_no_data_sets_give_no_fits():
    assert epljax.fit_many([]) == []
