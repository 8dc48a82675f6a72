"""Mixtures against an oracle, and on data whose groups are known.

Four items have at most 24 rankings, so the default tests share one compiled program.
"""

import incomplete_oracle
import mixture_oracle
import numpy as np
import oracle
import pytest
from monte_carlo import LIMIT, assert_mean
from scipy.special import logsumexp
from scipy.stats import chisquare

import epljax
from epljax.parameters._position import stages

ALL = oracle.all_orders(4)
STEEP = (27, 9, 3, 1)


def rankings(orderings, **options):
    return epljax.Rankings.from_orderings(
        orderings, items=list("abcdef")[: len(orderings.T)], **options
    )


def assert_predicts_as_plain_monte_carlo(mixture, **stated):
    data, rng, sums = mixture.data, np.random.default_rng(0), []
    for _ in range(20):
        log_share, *groups, _ = mixture_oracle.from_prior(rng, 3_000, 2, 4, **stated)
        each = incomplete_oracle.log_prob(data.ranks, data.present, *groups)
        weight = np.exp(
            logsumexp(log_share[..., None] + each, axis=1) @ (data.counts * data.weights)
        )
        sums.append(weight @ np.exp(mixture_oracle.log_prob(ALL, log_share, *groups)))
    total = np.sum(sums, axis=1, keepdims=True)
    expected = np.mean(sums, axis=0) / total.mean()
    error = np.std(sums - expected * total, axis=0, ddof=1) / total.mean() / 20**0.5
    draws = np.log(mixture.share), mixture.log_worth, mixture.choice_order
    assert mixture.converged and (error < expected / 20).all()
    assert_mean(each := np.exp(mixture_oracle.log_prob(ALL, *draws)), expected, error)
    predictive = mixture.predictive.using(draws=10**6)
    np.testing.assert_allclose(predictive.probability(ALL), each.mean(axis=(0, 1)), rtol=1e-4)


def test_the_predictive_matches_plain_monte_carlo_over_the_prior():
    data = rankings(np.array([[0, 1, 2, 3]] * 2 + [[3, 2, 0, 1]] * 2 + [[0, 2, 1, 3]]))
    assert_predicts_as_plain_monte_carlo(epljax.fit_mixture(data, 2, min_ess=3_000))


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "stated"),
    [("extended", {"a": (3, 1, 1, 2), "q": (4, 1, 1, 2)}), ("reverse", {})],
    ids=["extended", "reverse"],
)
def test_so_it_does_for_incomplete_and_weighted_rankings(model, stated):
    rows = incomplete_oracle.random_rows(np.random.default_rng(1), 4, 5, ("top", "ties", "gaps"))
    data = epljax.Rankings._from_arrays(*rows, tuple("abcd"), weights=[2, 0.5, 1, 1.5, 1])
    mixture = epljax.fit_mixture(data, 2, epljax.Prior(**stated), model, min_ess=3_000)
    assert_predicts_as_plain_monte_carlo(mixture, **stated or {"choice_order": {(3, 2, 1, 0): 1}})


def assert_recovers(sizes, worths, orders):
    orderings, group = mixture_oracle.simulate(0, sizes, worths, orders)
    mixture = epljax.fit_mixture(rankings(orderings), len(sizes))
    assert mixture.converged and mixture.distinct
    share = mixture.share.reshape(-1, len(sizes))
    assert (np.abs(share.mean(0) - np.divide(sizes, sum(sizes))) < LIMIT * share.std(0)).all()
    assert share.std(axis=0).max() < 0.03
    for index, order in enumerate(orders):
        # The truth need not be the likeliest order, but it must be a likely one.
        assert (mixture.choice_order[:, :, index] == order).all(axis=2).mean() > 0.2
    chances = mixture.membership().to_numpy()
    assert all(chances[group == own, own].mean() > 0.6 for own in range(len(sizes)))


def test_groups_that_differ_only_in_their_choice_order_are_recovered():
    assert_recovers((1_200, 800), (STEEP, STEEP), ((0, 1, 2, 3), (1, 3, 0, 2)))


def test_a_group_with_a_tenth_of_the_rankers_is_recovered():
    assert_recovers((2_700, 300), (STEEP, (1, 9, 27, 3)), ((0, 1, 2, 3), (0, 3, 1, 2)))


def test_one_group_is_preferred_where_there_is_one_and_a_spare_is_no_failure():
    data = rankings(mixture_oracle.simulate(0, [400], [(8, 4, 2, 1)], [(0, 3, 1, 2)])[0])
    table = epljax.compare_groups(data, [1, 2])
    assert table.attrs["recommended"] == 1 and table["distinct"].tolist() == [True, False]
    assert table["reliable"].all()
    mixture = epljax.fit_mixture(data, 2)
    assert mixture.converged and "Group 2 may be empty" in mixture.summary()

    one, single = epljax.fit_mixture(data, 1), epljax.fit(data)
    assert (one.share == 1).all() and one.distinct and "Group 1: 100" in one.summary()
    np.testing.assert_array_equal(one.log_worth[:, :, 0], single.log_worth)
    assert one.group(0).top_choice_orders().equals(single.top_choice_orders())


@pytest.mark.long
@pytest.mark.parametrize(
    ("groups", "model", "highest"),
    [
        (2, "standard", -69_504.9),
        (3, "standard", -68_870.7),
        (2, "extended", -68_880.7),
        (3, "extended", -68_394.8),
    ],
)
def test_every_seed_reaches_the_best_known_mode_of_the_sushi_data(real_dir, groups, model, highest):
    """The figures are from many runs of a separate EM program, to one decimal.

    A draw's log-likelihood lies below the highest by half a chi-squared variate.
    """
    for seed in range(5):
        data = epljax.read(real_dir / "sushi.soc")
        mixture = epljax.fit_mixture(data, groups, model=model, min_ess=400, seed=seed)
        assert mixture.converged
        assert mixture.log_likelihood.mean() + (10 * groups - 1) / 2 > highest - 2


@pytest.mark.long
def test_quantities_that_ignore_labels_are_calibrated():
    replicates, n, rng = 500, 25, np.random.default_rng(0)
    truths = list(zip(*mixture_oracle.from_prior(rng, replicates, 2, 4)[:3], strict=True))
    chances = np.exp([mixture_oracle.log_prob(ALL, *truth) for truth in truths])
    counts, ranks = rng.multinomial(n, chances / chances.sum(axis=1, keepdims=True)), []

    orderings = np.broadcast_to(ALL, (replicates, *ALL.shape))
    fits = epljax.fit_many(orderings, weights=counts, groups=2, draws=192)
    for index, fit in enumerate(fits):
        kept = np.linspace(0, fit.log_likelihood.size - 1, 49).astype(int)
        position = np.log(fit.share), fit.log_worth, fit.choice_order
        log_share, log_worth, order = (
            np.concatenate([own[None], drawn.reshape(-1, *own.shape)[kept]])
            for own, drawn in zip(truths[index], position, strict=True)
        )
        rows, share = mixture_oracle.log_prob(ALL, log_share, log_worth, order), np.exp(log_share)
        means = ((share[..., None] * x).sum(axis=1) for x in (log_worth, stages(order)))
        values = np.column_stack([rows @ counts[index], rows[:, 0], share.max(axis=1), *means])
        # Mean stages can tie, so a little noise shares their ranks out.
        values += np.random.default_rng(index).normal(0, 1e-5, values.shape)
        ranks.append((values[1:] < values[0]).sum(axis=0))
    p = [chisquare(np.bincount(own // 5, minlength=10)).pvalue for own in np.transpose(ranks)]
    print("p-values", np.round(p, 3))
    assert min(p) > 0.01 / len(p)
