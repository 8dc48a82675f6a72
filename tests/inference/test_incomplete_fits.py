"""Whole fits of incomplete rankings, against the oracle's posterior and against choix."""

import math
from functools import cache

import choix
import incomplete_oracle as naive
import numpy as np
import oracle
import pytest
from monte_carlo import LIMIT, assert_mean, has_order, mean_and_error

import epljax
from epljax.fitting._data_limits import settle

long = pytest.mark.long
STANDARD, REVERSE = (0, 1, 2, 3, 4), (4, 3, 2, 1, 0)


def rankings(*rows, **options):
    ranks, present = map(np.array, zip(*rows, strict=True))
    items = tuple("ABCDEFGHIJKLMNOPQRST"[: ranks.shape[1]])
    return epljax.Rankings._from_arrays(ranks, present, items, **options)


WHOLE_FIELDS = [
    naive.cut([0, 3, 1, 4, 2], 5),
    naive.cut([0, 1, 3, 2, 4], 5, unranked=[2, 3, 4]),
    naive.cut([3, 0, 4, 1, 2], 5, [[0, 1], [2, 3]]),
    naive.cut([0, 4, 1, 3, 2], 5, unranked=[1, 2, 3]),
    naive.cut([3, 1, 0, 2, 4], 5, unranked=[1, 3]),
]
SUBSETS = [
    naive.cut([0, 1, 2], 5),
    naive.cut([3, 4], 5),
    naive.cut([3, 0, 4, 2], 5, unranked=[2, 3]),
    naive.cut([1, 0, 4, 2], 5, [[1, 2]]),
    naive.cut([0, 3, 1, 2], 5),
]
DATA = {
    "mixed": rankings(*WHOLE_FIELDS, *SUBSETS[:2], weights=[1, 2, 0.5, 1.5, 1, 1, 0.7]),
    "whole": rankings(*WHOLE_FIELDS),
    "subsets": rankings(*SUBSETS),
    "top": rankings(*(naive.cut(x, 5, unranked=[2, 3, 4]) for x in oracle.all_orders(5)[:60:11])),
    # A always wins, and E always loses.
    "extremes": rankings(*WHOLE_FIELDS[1:2], naive.cut([0, 2, 4], 5), weights=[3, 2]),
}
UNEQUAL = (1, 3, 0.6, 3, 2)
PRIORS = {
    "flat": {},
    "q": {"a": 2, "q": (1, 2, 4, 8, 16)},
    "short q": {"q": (1, 2, 4, 8)},
    "unequal": {"a": UNEQUAL, "q": (5, 1, 1, 1, 5)},
    "top_or_bottom": {"choice_order": "top_or_bottom"},
    "table": {"choice_order": {(3, 0, 4, 1, 2): 1, STANDARD: 5, REVERSE: 2}},
    "either end": {"choice_order": {STANDARD: 1, REVERSE: 1}},
    "standard": {"choice_order": {STANDARD: 1}},
    "reverse": {"choice_order": {REVERSE: 1}},
    "short standard": {"a": UNEQUAL, "choice_order": {STANDARD[:4]: 1}},
    "short reverse": {"a": UNEQUAL, "choice_order": {REVERSE[1:]: 1}},
}


@cache
def exact(name, prior):
    data = DATA[name]
    return naive.posterior(data.ranks, data.present, data.weights, **PRIORS[prior])


def assert_matches(fit, posterior):
    likeliest = np.argsort(-posterior.order.value)[:12]
    orders = oracle.all_orders(fit.choice_order.shape[-1])
    assert_mean(has_order(fit, orders[likeliest]), *(x[likeliest] for x in posterior.order))
    assert not has_order(fit, orders[posterior.order.value == 0]).any()
    assert_mean(fit.worth, *posterior.worth)


@cache
def fitted(name, prior):
    return epljax.fit(DATA[name], epljax.Prior(**PRIORS[prior]), min_ess=5_000)


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("mixed", "flat"),
        ("extremes", "flat"),
        pytest.param("mixed", "q", marks=long),
        pytest.param("subsets", "short reverse", marks=long),
        pytest.param("subsets", "short standard", marks=long),
        pytest.param("subsets", "short q", marks=long),
        pytest.param("subsets", "top_or_bottom", marks=long),
        pytest.param("whole", "unequal", marks=long),
        pytest.param("top", "flat", marks=long),
        pytest.param("top", "unequal", marks=long),
        pytest.param("top", "top_or_bottom", marks=long),
        *(pytest.param("mixed", x, marks=long) for x in list(PRIORS)[4:9]),
    ],
)
def test_a_fit_matches_the_oracle(name, prior):
    fit, data = fitted(name, prior), DATA[name]
    assert fit.converged
    assert_matches(fit, exact(name, prior))
    rows = naive.log_prob(data.ranks, data.present, fit.log_worth[0], fit.choice_order[0])
    np.testing.assert_allclose(fit.log_likelihood[0], rows @ data.weights, rtol=1e-4, atol=1e-4)


def test_standard_or_reverse_matches_the_oracle(small_data):
    prior, orderings = epljax.Prior(choice_order="standard_or_reverse"), small_data.orderings[:3]
    fit = epljax.fit(epljax.Rankings.from_orderings(orderings), prior, min_ess=5_000)
    posterior = oracle.posterior(orderings, **PRIORS["either end"])
    assert fit.converged and fit.prior == prior and 0.1 < posterior.order.value[0] < 0.9
    assert_matches(fit, posterior)


def test_a_fit_of_other_data_does_not_match():
    with pytest.raises(AssertionError):
        assert_matches(fitted("extremes", "flat"), exact("mixed", "flat"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("mixed", "flat"),
        ("top", "unequal"),
        ("top", "flat"),
        ("subsets", "short q"),
        ("subsets", "short reverse"),
        ("mixed", "top_or_bottom"),
    ],
)
def test_the_evidence_matches_the_oracle(name, prior):
    evidence = epljax.log_evidence(DATA[name], epljax.Prior(**PRIORS[prior]))
    value, error = exact(name, prior).log_evidence
    assert abs(evidence.value - value) < LIMIT * np.hypot(error, evidence.standard_error)


@long
def test_compare_sets_the_models_side_by_side():
    table = epljax.compare(DATA["mixed"])
    value, error = np.transpose([exact("mixed", x)[2] for x in ("flat", "standard", "reverse")])
    assert (abs(table.log_evidence - value) < LIMIT * np.hypot(error, table.standard_error)).all()


@pytest.mark.long
def test_complete_rankings_written_as_incomplete_give_the_same_posterior(small_data, small_fit):
    kept = epljax.Rankings.from_orderings(
        np.array(small_data.items)[small_data.orderings[:, :-1]], incomplete="keep"
    )
    assert np.array_equal(kept.orderings, small_data.orderings)
    # A ranking that ties every item says nothing, but takes the others through the general sum.
    rows = [naive.cut(row, 5) for row in small_data.orderings]
    data = rankings(*rows, naive.cut(range(5), 5, [range(5)]), counts=[1] * 20 + [9])
    fit = epljax.fit(data, min_ess=2_000)
    assert_mean(fit.worth, *mean_and_error(small_fit.worth))
    assert_mean(fit.log_likelihood, *mean_and_error(small_fit.log_likelihood))


def test_estimates_on_subsets_agree_with_choix():
    data = epljax.simulate(np.linspace(1, 6, 8), range(4), n=30, field=4)
    orderings = np.argsort(np.where(data.present, data.ranks, 8), axis=1)[:, :4]
    expected = choix.ilsr_rankings(8, orderings.tolist(), tol=1e-10)
    found = epljax.map_worth(data, "standard", epljax.Prior(a=1e-4))["log_worth"]
    # A shape of a moves a log worth by about a over its information, which is above 1 here.
    np.testing.assert_allclose(found - found.mean(), expected, atol=1e-3)


def test_saving_extending_and_checkpoints(tmp_path):
    fit, data = fitted("mixed", "flat"), DATA["mixed"]
    fit.save(tmp_path / "fit.nc")
    loaded = epljax.load(tmp_path / "fit.nc")
    for name in ("ranks", "present", "weights"):
        assert np.array_equal(getattr(loaded.data, name), getattr(data, name))
    assert np.array_equal(loaded.extend(64).log_worth, fit.extend(64).log_worth)
    first, again = (epljax.fit(data, min_ess=400, checkpoint=tmp_path / "run.nc") for _ in "12")
    assert np.array_equal(again.log_worth, first.log_worth)
    with pytest.raises(epljax.InputError, match="data"):
        epljax.fit(DATA["extremes"], min_ess=400, checkpoint=tmp_path / "run.nc")


@long
def test_many_data_sets_of_different_kinds():
    names = ["mixed", "subsets", "extremes", "top"]
    fits = epljax.fit_many([DATA[name] for name in names], min_ess=2_000)
    for name, fit in zip(names, fits, strict=True):
        assert_matches(fit, exact(name, "flat"))


@long
def test_pairs():
    data = epljax.simulate([4, 3, 2, 1, 1], [0, 1], n=6, field=2, seed=1)
    with pytest.warns(epljax.DataWarning, match="The standard model is fitted"):
        fit = epljax.fit(data, min_ess=2_000)
    assert fit.model == "standard"
    assert_matches(fit, naive.posterior(data.ranks, data.present, choice_order={(0, 1): 1}))
    fit = epljax.fit(data, model="reverse", min_ess=2_000)
    assert_matches(fit, naive.posterior(data.ranks, data.present, choice_order={(1, 0): 1}))
    with pytest.warns(epljax.DataWarning, match="reflect only the prior"):
        epljax.compare(data)


@long
@pytest.mark.parametrize("model", ["standard", "reverse"])
def test_short_lists_of_many_items(model):
    """Under either model, the chance of a first choice alone is a simple integral."""
    data = epljax.simulate(np.linspace(1, 9, 20), range(20), n=4, top=1)
    fit = epljax.fit(data, model=model, min_ess=5_000)
    rng, first = np.random.default_rng(0), data.ranks.argmax(axis=1)
    worth = rng.dirichlet(np.ones(20), (1, 400_000))
    if model == "standard":
        return assert_mean(fit.worth, (1 + np.bincount(first, minlength=20)) / 24)
    weight = 1.0
    for item in first:
        # Given its own time, the chance that all the others were picked before it.
        time = rng.exponential(size=(1, 400_000, 1)) / worth[..., [item]]
        weight *= np.prod(-np.expm1(-np.delete(worth, item, -1) * time), axis=-1, keepdims=True)
    mean = (weight * worth).sum(axis=(0, 1)) / weight.sum()
    assert_mean(fit.worth, mean, mean_and_error(weight * (worth - mean))[1] / weight.mean())


@long
def test_rankings_past_the_limit_weigh_the_standard_order_against_the_reverse():
    """Under the reverse order, an item comes first if all the others are picked before it."""
    data = rankings(naive.cut(range(20), 20, unranked=range(1, 20)), counts=[4])
    with pytest.warns(epljax.DataWarning, match="weighs just two"):
        fit = epljax.fit(data, min_ess=5_000)
    assert fit.converged and fit.prior == epljax.Prior(choice_order="standard_or_reverse")
    # With a = 1, the first item's worth is Beta(1, 19), whose fourth moment is the evidence.
    standard = 1 / math.comb(23, 4)
    rng = np.random.default_rng(0)
    # Given its own worth and four times, the other 19 items are independent, and each factor
    # E Π(1 − exp(−λt)) is a sum over the subsets of those times.
    times = rng.exponential(size=(1, 400_000, 4)) / rng.exponential(size=(1, 400_000, 1))
    member = np.arange(16) >> np.arange(4)[:, None] & 1
    reverse, error = mean_and_error(
        ((-1) ** member.sum(axis=0) / (1 + times @ member)).sum(2) ** 19
    )
    total = standard + reverse
    ends = has_order(fit, [range(20), range(20)[::-1]])
    assert ends.any(axis=2).all()
    assert_mean(ends[..., 0], standard / total, error * standard / total**2)


TOP_3_OF_20 = naive.cut(range(20), 20, unranked=range(3, 20))


def test_rankings_past_the_limit_are_given_both_ends_with_a_warning():
    data = rankings(naive.cut(range(20), 20), TOP_3_OF_20, counts=[1, 4])
    prior, model, [reason] = settle(data, epljax.Prior(a=2), "extended")
    assert (prior, model) == (epljax.Prior(a=2, choice_order="standard_or_reverse"), "extended")
    assert 'Prior(choice_order="standard_or_reverse")' in str(epljax.DataWarning(*reason))
    assert settle(data, prior, "extended") == (prior, "extended", [])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            rankings(naive.cut(range(20), 20), TOP_3_OF_20, counts=[1, 4]),
            {"prior": epljax.Prior(q=range(1, 21))},
            r'4 of the 5 .* A > B > C > \(17 unranked\) \(ranking 2\).* or model="standard"',
        ),
        (
            rankings(TOP_3_OF_20, naive.cut(range(20), 20, unranked=[1, *range(3, 20)])),
            {"model": "standard"},
            r"1 of the 2 .*\(ranking 2\).* every model has this limit",
        ),
        (DATA["mixed"], {"prior": epljax.Prior(a=UNEQUAL)}, 'Unequal a .* model="reverse"'),
        (DATA["subsets"], {"prior": epljax.Prior(q=UNEQUAL)}, "5 entries for 4 ranks"),
        (DATA["whole"], {"sampler": epljax.PaperSampler()}, "PaperSampler .* only complete"),
    ],
)
def test_what_cannot_be_fitted_is_refused(data, options, message):
    with pytest.raises(epljax.InputError, match=message):
        epljax.fit(data, **options)


@long
def test_many_pairs_give_the_posterior_of_the_general_likelihood():
    """One more row, which leaves its pair unranked, says nothing but rules the quick one out."""
    data = epljax.simulate(np.geomspace(1, 30, 60), [0, 1], n=900, field=2)
    rows = [*zip(data.ranks, data.present, strict=True), naive.cut([0, 1], 60, [[0, 1]])]
    ranks, present = map(np.array, zip(*rows, strict=True))
    counts = np.append(data.counts, 1)
    general = epljax.Rankings._from_arrays(ranks, present, data.items, counts=counts)
    fit, other = (epljax.fit(each, model="standard") for each in (data, general))
    assert fit.converged and other.converged
    assert_mean(fit.log_worth, *mean_and_error(other.log_worth))
