"""The built-in truths follow their distributions, and a user's generator is called as promised."""

from copy import copy
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy import stats
from studies import Enough, data_sets

import epljax
from epljax import InputError, study
from epljax.study import Mallows, Method, MixtureTruth, Study, Thurstone, Truth

ORDERINGS = list(permutations(range(4)))
EPL = Truth([2, 0, 3, 1], np.log([4, 1, 2, 0.5]))
MALLOWS = Mallows([1, 3, 0, 2], 0.6)
THURSTONE = Thurstone([1, 0, 0.5, -0.5], [1, 2, 0.5, 1])
MIXTURE = MixtureTruth([3, 1], [EPL, MALLOWS])
N = 30_000


@pytest.fixture
def with_fresh(fitted, tmp_path_factory):
    """A study's first data set, and the fresh rankings that a fit is asked to predict."""

    def both(design):
        def method(data):
            def elpd(fresh):
                raise Enough(data, fresh)

            fit = copy(fitted[0][1])
            fit.elpd = elpd
            return fit

        with pytest.raises(Enough) as stopped:
            study.run(replace(design, methods={"a": method}), tmp_path_factory.mktemp("fresh"))
        return stopped.value.args

    return both


def chances(truth):
    if isinstance(truth, MixtureTruth):
        return truth.shares @ np.array([chances(group) for group in truth.groups])
    if isinstance(truth, Truth):
        picked = truth.worth[np.array(ORDERINGS)[:, truth.choice_order]]
        return np.prod(picked / picked[:, ::-1].cumsum(axis=1)[:, ::-1], axis=1)
    place = np.argsort(truth.consensus)
    swaps = [sum(place[a] > place[b] for a, b in combinations(x, 2)) for x in ORDERINGS]
    weights = np.exp(-truth.concentration * np.array(swaps))
    return weights / weights.sum()


@pytest.mark.parametrize("truth", [MALLOWS, replace(MALLOWS, concentration=0), MIXTURE])
def test_rankings_follow_the_truth(truth, with_fresh):
    data, fresh = with_fresh(Study(K=4, n=N, truth=truth, scores=["fresh"]))
    assert not np.array_equal(data.orderings, fresh.orderings)
    for rankings in data, fresh:
        seen = [(rankings.orderings == ordering).all(axis=1).sum() for ordering in ORDERINGS]
        assert stats.chisquare(seen, N * chances(truth)).pvalue > 0.001


def test_thurstone_has_normal_differences():
    [(_, data)] = data_sets(Study(K=4, n=N, truth=THURSTONE))
    for a, b in combinations(range(4), 2):
        gap = (THURSTONE.mean[a] - THURSTONE.mean[b]) / np.hypot(*THURSTONE.sd[[a, b]])
        wins = int((data.ranks[:, a] < data.ranks[:, b]).sum())
        assert stats.binomtest(wins, N, stats.norm.cdf(gap)).pvalue > 0.001


@pytest.mark.parametrize("truth", [MALLOWS, THURSTONE, MIXTURE])
def test_every_truth_is_nested_and_can_be_cut(truth):
    (_, small), (_, large) = data_sets(Study(K=4, n=[5, 40], truth=truth, field=3, top=1))
    assert np.array_equal(small.ranks, large.ranks[:5])
    assert (large.present.sum(axis=1) == 3).all() and large.ranks.max() == 0


def test_named_truths_are_an_axis_with_data_of_their_own(tmp_path):
    truths = {"one": EPL, "same": EPL, "other": MALLOWS}
    design = Study(K=4, n=20, truth=truths, methods={"none": id})
    results = study.run(design, tmp_path)
    assert results.table["truth"].tolist() == list(truths)
    assert [truth for truth, _ in data_sets(design)] == list(truths.values())
    one, same = (results.data(1, truth=name).orderings for name in ("one", "same"))
    assert not np.array_equal(one, same)


def test_calibration_draws_from_the_prior_of_the_first_method(tmp_path):
    """One ranking cannot be fitted with two groups, so only the second method is scored."""
    methods = {"mixture": Method(model="reverse", groups=2), "own": lambda data: [None] * 99}
    design, truths = Study(K=3, n=1, replicates=300, methods=methods, calibration=True), []

    def keep(point, data):
        truths.extend([point] if point else [])
        if len(truths) == 300:
            raise Enough
        return 0

    with pytest.raises(Enough):
        study.run(design, tmp_path, quantities={"kept": keep})
    assert stats.kstest([truth.shares[0] for truth in truths], "uniform").pvalue > 0.001
    assert {tuple(x.choice_order) for truth in truths for x in truth.groups} == {(2, 1, 0)}


def uniform(rng, cell):
    orderings = np.argsort(rng.random((cell["n"], cell["K"])))
    data = epljax.Rankings.from_orderings(orderings, counts=[2] * cell["n"])
    return data.with_covariates(rankings={"age": np.arange(cell["n"])}), (cell, rng.random())


def test_generated_data_depend_only_on_the_seed_the_cell_and_the_replicate():
    design = Study(K=4, n=[3, 6], factors={"a": [1, 2], "b": ["x"]}, generate=uniform)
    truths = [truth for truth, _ in data_sets(design)]
    assert truths[1][0] == {"K": 4, "n": 6, "a": 1, "b": "x"}
    others = data_sets(replace(design, replicates=2))[1::2] + data_sets(replace(design, seed=1))
    assert len({truth[1] for truth in truths + [truth for truth, _ in others]}) == 12
    wider = replace(design, n=6, factors={"b": ["y", "x"], "a": [0.5, 2.0]})
    assert data_sets(wider)[-1][0] == truths[-1]


def test_generated_rankings_are_cut_and_keep_their_covariates():
    (_, short), (_, whole) = data_sets(Study(K=4, n=3, top=[2, 4], generate=uniform))
    assert np.array_equal(short.ranks, np.where(whole.ranks < 2, whole.ranks, -1))
    assert short.covariates["age"].tolist() == np.repeat([0, 1, 2], 8).tolist()


def test_a_generator_may_give_the_fresh_rankings(with_fresh):
    design = Study(K=4, n=3, generate=uniform, scores="fresh")
    with pytest.raises(InputError, match="third value"):
        with_fresh(design)
    more = epljax.Rankings.from_orderings([[3, 2, 1, 0]])
    assert with_fresh(replace(design, generate=lambda *x: (*uniform(*x), more)))[1] is more


@pytest.mark.parametrize(
    ("generate", "error", "message"),
    [
        (lambda rng, cell: uniform(rng, cell)[0], InputError, r"got \(Rankings\)"),
        (lambda rng, cell: (np.eye(2), None), InputError, "from_orderings"),
        (lambda rng, cell: cell["noise"], KeyError, "K = 4, n = 3, in replicate 1"),
    ],
)
def test_a_faulty_generator_is_named(generate, error, message, tmp_path):
    with pytest.raises(error, match=message):
        study.run(Study(K=4, n=3, generate=generate), tmp_path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Thurstone([0, 1], [1, 1, 1]), "sd must be one number"),
        (lambda: Mallows([1, 2, 3], 1), "subtract 1"),
        (lambda: Mallows([0, 1], -1), "0 or more"),
        (lambda: MixtureTruth([1, 1], [EPL]), "1 rows for 2 shares"),
        (lambda: MixtureTruth([1, 1], [EPL, Thurstone([0, 1])]), "same number of items"),
        (lambda: Study(K=4, n=5, truth=[EPL, MALLOWS]), "need a name"),
        (lambda: Study(K=4, n=5, factors={"a": [1]}), "give it too"),
        (lambda: Study(K=4, n=5, generate=THURSTONE), "as truth"),
        (lambda: Study(K=4, n=5, generate=uniform, truth=EPL), "leave out truth"),
        (lambda: Study(K=4, n=5, generate=uniform, field=3), "leave out field"),
        (lambda: Study(K=4, n=5, generate=uniform, factors={"n": [1]}), "is kept"),
        (lambda: Study(K=4, n=5, generate=uniform, factors={"a": [1, 1.0]}), "each once"),
        (lambda: Study(K=4, n=5, generate=uniform, factors={"a": [[1]]}), "list their names"),
    ],
)
def test_bad_truths_and_factors_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
