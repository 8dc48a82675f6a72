"""The likelihood of incomplete rankings, beyond the property test of every likelihood."""

import math

import incomplete_oracle as naive
import jax
import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.special import betaln, expit, logsumexp

import epljax
from epljax.likelihoods._choose import MOST_BITS, cheapest, of_rows, past_limit
from epljax.likelihoods._complete import CompleteRows
from epljax.likelihoods._pairs import Pairs
from epljax.likelihoods._plan import Plan, Table
from epljax.likelihoods._tallies import ListedSets, MarkedSets, tallied
from epljax.maths._arithmetic import Precision
from epljax.models.plain._plan import prepare

SINGLE, DOUBLE, LOGARITHMIC = (
    Precision(np.float32),
    Precision(np.float64),
    Precision(np.float64, logarithmic=True),
)


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True):
        yield


def states(rng, size, stages, spread, n=4):
    """Half with worths that are close, and half with worths `spread` apart."""
    log_worth = rng.random((n, size)) * np.resize([2, spread], (n, 1)) + 50
    return log_worth, rng.permuted(np.tile(np.arange(stages, dtype=np.int32), (n, 1)), axis=1)


def naive_gradient(ranks, present, log_worth, order, count, step=1e-4):
    nudges = step * np.eye(log_worth.shape[1])[:, None] * np.reshape([1, -1], (2, 1, 1, 1))
    up, down = (naive.log_prob(ranks, present, log_worth + nudges, order) * count).sum(axis=-1)
    return (up - down).T / (2 * step)


def naive_hessian(ranks, present, log_worth, order, count, step=1e-3):
    nudged = log_worth + step * np.eye(len(log_worth)) * np.reshape([1, -1], (2, 1, 1))
    up, down = (naive_gradient(ranks, present, each, order, count, step) for each in nudged)
    return (up - down) / (2 * step)


def fixed(stages):
    return np.array([range(stages), range(stages)[::-1]])


@pytest.mark.long
def test_many_rows_in_buckets_of_their_own():
    """In single precision within a total in double, for two data sets at once."""
    rng = np.random.default_rng(0)
    ranks, present = naive.random_rows(rng, 8, 30, ("top", "ties", "complete"))
    ranks[0], present[0] = naive.cut(np.arange(8), 8, unranked=range(1, 8))
    copies = np.where((ranks < 0).sum(axis=1) < 6, 100, 1)
    rows = np.repeat(np.arange(30), copies)
    lanes = [
        of_rows(ranks[rows][:, items], present[rows], np.ones(len(rows)), DOUBLE, spread=10)
        for items in (np.arange(8), np.arange(8)[::-1])
    ]
    assert len(lanes[0].buckets) > 1
    log_worth, order = states(rng, 8, 8, 8, n=2)
    both = jax.vmap(jax.vmap(type(lanes[0]).value_and_gradient, (None, 0, 0)), (0, 0, None))
    data = jax.tree.map(lambda *leaves: np.stack(leaves), *lanes)
    value, gradient = jax.jit(both)(data, np.stack([log_worth, log_worth[:, ::-1]]), order)
    expected = naive.log_prob(ranks, present, log_worth, order) @ copies
    np.testing.assert_allclose(value, [expected] * 2, rtol=0, atol=0.01)
    expected = naive_gradient(ranks, present, log_worth, order, copies)
    np.testing.assert_allclose(gradient, [expected, expected[:, ::-1]], rtol=0, atol=0.02)


@pytest.mark.parametrize("size", [17, pytest.param(129, marks=pytest.mark.long), 900])
def test_the_integral_at_any_size(size):
    """With b equal worths r·Λ in the group, it is B(1/r, b + 1) / r."""
    ranks, present = (x[None] for x in naive.cut(np.arange(size), size, [range(size - 1)]))
    log_ratio = np.linspace(-12, 12, 49)
    log_worth = log_ratio[:, None] * (np.arange(size) < size - 1)
    data = of_rows(ranks, present, np.ones(1), DOUBLE, orders=fixed(size)[:1])
    runs = jax.jit(lambda runs, *state: runs.evaluate(*state, None)[0][:, 0])
    found = runs(data.runs, log_worth, np.tile(np.arange(size), (49, 1)))
    expected = -np.log1p(np.exp(-log_ratio)[:, None] / np.arange(1, size)).sum(axis=1)
    np.testing.assert_allclose(expected, betaln(np.exp(-log_ratio), size) - log_ratio, atol=1e-6)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-11)


def test_the_largest_sums():
    """All the answers to one question have probabilities that sum to 1."""
    size, rng = 12, np.random.default_rng(1)
    ranks = np.eye(size, dtype=int) - 1
    data = of_rows(ranks, np.ones_like(ranks, bool), np.ones(size), DOUBLE)
    log_worth, order = states(rng, size, size, 30)
    rows = jax.jit(jax.vmap(data.rows))(log_worth, order)
    np.testing.assert_allclose(logsumexp(rows[:, :size], axis=1), 0, atol=1e-12)


def test_the_limit():
    size, items = 30, np.arange(30)
    rows = [
        naive.cut(items[:14], size, unranked=range(3, 14)),
        naive.cut(items, size, [range(2 * k, 2 * k + 2) for k in range(MOST_BITS)]),
        naive.cut(items, size, unranked=range(3, size)),
        naive.cut(items, size, unranked=range(1, size - 1)),
        naive.cut(items, size, unranked=[1, *range(3, size)]),
    ]
    ranks, present = map(np.array, zip(*rows, strict=True))
    assert past_limit(ranks, present).tolist() == [2, 3, 4]
    assert past_limit(ranks, present, orders=fixed(size)).tolist() == [4]
    with pytest.raises(ValueError, match="too many"):
        of_rows(ranks, present, np.ones(5), SINGLE)


def test_curvature_is_the_information_observed():
    """A first choice alone tells as much as one multinomial draw."""
    ranks, count = np.eye(5, dtype=int) - 1, np.arange(10.0, 60, 10)
    data = of_rows(ranks, np.ones((5, 5), bool), count, SINGLE)
    chance = count / count.sum()
    found = jax.jit(data.curvature)(np.log(chance, dtype=np.float32), np.arange(5))
    expected = count.sum() * (np.diag(chance) - np.outer(chance, chance))
    np.testing.assert_allclose(found, expected, rtol=0.02)


@pytest.mark.parametrize("precision", [DOUBLE, LOGARITHMIC])
def test_worths_by_rank(precision):
    ranks, present = naive.cut([5, 4, 3, 2, 1, 0], 8, [[1, 2]], [0, 4])
    data = of_rows(ranks[None], present[None], np.ones(1), precision, n_stages=7)
    worth, _, arithmetic = data.by_rank(jax.numpy.log(2.0 ** np.arange(8) * 7))
    found = arithmetic.to_linear(worth[:, 0])
    np.testing.assert_allclose(found / found[5], [17, 12, 12, 4, 17, 1, 0])


def test_small_data_sets_share_a_program():
    def shape(seed, kinds):
        rows = naive.random_rows(np.random.default_rng(seed), 5, 20, kinds)
        return str(jax.tree.map(np.shape, of_rows(*rows, np.ones(20), SINGLE)))

    assert len({shape(seed, ("ties", "top")) for seed in range(30)}) == 1
    rows = naive.random_rows(np.random.default_rng(0), 5, 20, ["complete"])
    assert isinstance(of_rows(*rows, np.ones(20), SINGLE), CompleteRows)


@pytest.mark.parametrize("model", ["extended", "standard"])
@pytest.mark.parametrize(
    ("size", "cut"),
    [
        (6, {"tied": 0.2}),
        (8, {"top": 4, "tied": 0.2}),
        (6, {"top": 3}),
        (10, {"top": 3}),
        (12, {"field": 6, "tied": 0.2}),
    ],
)
def test_the_replicates_of_a_cell_have_one_shape(size, cut, model):
    """And so do those of a neighbouring n."""

    def shape(seed):
        rng = np.random.default_rng(seed)
        truth = rng.gamma(1, size=size), rng.permutation(size)
        data = epljax.simulate(*truth, n=40 + 5 * (seed % 3), seed=seed, **cut)
        leaves, structure = jax.tree.flatten(prepare(data, None, model).likelihood)
        return structure, *map(np.shape, leaves)

    assert len(set(map(shape, range(20)))) == 1


@pytest.mark.parametrize("precision", [DOUBLE, pytest.param(LOGARITHMIC, marks=pytest.mark.long)])
@pytest.mark.parametrize("kind", ["sums", "integrals"])
def test_an_accelerator_s_way_gives_the_same_values(kind, precision, monkeypatch):
    """Its loops have a fixed length, and each integral has a grid of its own."""
    monkeypatch.setattr("epljax.likelihoods._plan._CELLS_OF_AN_INTEGRAL", 0)
    monkeypatch.setattr("epljax.likelihoods._integral._NUMBERS_AT_ONCE", 20_000)
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *x, cpu, default: default(*x))
    rng, size = np.random.default_rng(0), 13 if precision.logarithmic else 11
    ranks, present = naive.random_rows(rng, size, 12, ("ties", "top", "ends"), fields=[3, 5])
    log_worth, order = states(rng, size, 5, 5_000 if precision.logarithmic else 300)
    orders = fixed(5) if kind == "integrals" else None
    order = order if orders is None else np.resize(np.repeat(orders, 2, axis=0), order.shape)
    data = of_rows(ranks, present, np.ones(12), precision, orders=orders)
    assert (data.runs is None) == (orders is None)
    value, gradient = jax.jit(jax.vmap(data.value_and_gradient))(log_worth, order)
    expected = naive.log_prob(ranks, present, log_worth, order).sum(axis=1)
    np.testing.assert_allclose(value, expected, rtol=1e-12)
    expected = naive_gradient(ranks, present, log_worth, order, 1)
    np.testing.assert_allclose(gradient, expected, atol=1e-6)


def test_the_curvature_of_few_tied_rows_is_near_their_information():
    order = np.int32([2, 0, 4, 1, 3])
    worth = np.array([8.0, 4, 2, 1, 1])
    rankings = epljax.simulate(worth, order, n=30, tied=0.3, seed=0)
    rows = rankings.ranks, rankings.present
    found = jax.jit(of_rows(*rows, rankings.counts, DOUBLE).curvature)(np.log(worth), order)
    expected = -naive_hessian(*rows, np.log(worth), order, rankings.counts)
    ratios = eigvalsh(found[1:, 1:], expected[1:, 1:])
    assert ratios.min() > 2 / 3 and ratios.max() < 3 / 2


def test_the_diagonal_of_the_curvature_of_small_fields():
    rng = np.random.default_rng(0)
    rows = naive.random_rows(rng, 12, 20, ["complete"], fields=[2, 4])
    data, state = of_rows(*rows, np.arange(20.0), DOUBLE), (rng.normal(size=12), np.r_[2, 0, 3, 1])
    expected = naive_hessian(*rows, *state, np.arange(20.0))
    np.testing.assert_allclose(jax.jit(data.curvature)(*state), -expected, atol=1e-4)
    found = jax.jit(data.curvature_diagonal)(*state)
    np.testing.assert_allclose(found, -np.diag(expected), atol=1e-4)


@pytest.mark.parametrize(
    ("size", "options", "precision", "form"),
    [
        (7, {"kinds": ["top", "ties", "ends"]}, DOUBLE, MarkedSets),
        (40, {"kinds": ["complete", "ties"], "fields": [2]}, LOGARITHMIC, ListedSets),
        pytest.param(6, {"kinds": ["top"]}, SINGLE, MarkedSets, marks=pytest.mark.long),
        pytest.param(90, {"fields": [2, 3, 4]}, DOUBLE, ListedSets, marks=pytest.mark.long),
    ],
)
def test_tallies(size, options, precision, form):
    """Under both orders, for worths close together and far apart."""
    rng, dtype = np.random.default_rng(size), precision.dtype
    options = {"kinds": ["complete", "top", "ties"]} | options
    ranks, present = naive.random_rows(rng, size, 60, **options)
    stages, count = present.sum(axis=1).max(), rng.integers(1, 4, 60) / 2
    plan = Plan.of(Table.of(ranks, present), None, fixed(stages))
    data = tallied(plan, size, count, precision, fixed(stages))
    assert isinstance(data.sets, form) and (data.groups is None) == (stages == 2)
    spread = 20_000 if precision.logarithmic else {np.float32: 100, np.float64: 1_000}[dtype]
    log_worth = states(rng, size, stages, spread)[0].astype(dtype)
    order = np.repeat(fixed(stages), 2, axis=0)

    def everything(data, *state):
        curvatures = data.curvature(*state), data.curvature_diagonal(*state)
        return data.value(*state), *jax.value_and_grad(data.value)(*state), *curvatures

    found = jax.jit(jax.vmap(everything, (None, 0, 0)))(data, log_worth, order)
    assert all(each.dtype == dtype and np.isfinite(each).all() for each in found)
    alone, value, gradient, curvature, diagonal = found
    log_worth, rounding = log_worth.astype(float), 20 * np.finfo(dtype).eps
    expected = naive.log_prob(ranks, present, log_worth, order) @ count
    np.testing.assert_allclose([alone, value], [expected] * 2, rtol=rounding)
    expected = naive_gradient(ranks, present, log_worth, order, count)
    np.testing.assert_allclose(gradient, expected, atol=1e-3 if dtype == np.float32 else 1e-5)
    np.testing.assert_allclose(diagonal, np.diagonal(curvature, axis1=1, axis2=2), atol=1e-9)
    if size < 50:
        hessian = -naive_hessian(ranks, present, log_worth[2], order[2], count)
        # Between the members of a group it is an estimate.
        assert abs(curvature[2] - hessian).max() < 0.02 * hessian.max()


@pytest.mark.long
def test_the_second_derivatives_of_tallies():
    rng, order = np.random.default_rng(0), fixed(6)[1]
    ranks, present = naive.random_rows(rng, 6, 40, ["top", "ties"])
    data = tallied(
        Plan.of(Table.of(ranks, present), None, fixed(6)), 6, np.ones(40), DOUBLE, fixed(6)
    )
    log_worth = rng.normal(size=6)
    found = jax.jit(jax.hessian(data.value))(log_worth, order)
    np.testing.assert_allclose(found, naive_hessian(ranks, present, log_worth, order, 1), atol=1e-4)


def test_the_cost_of_pairs_follows_their_number():
    """10,000 players, with no table of them all."""
    rng, size, n = np.random.default_rng(0), 10_000, 40_000
    winner = rng.integers(size, size=n)
    players = np.c_[winner, (winner + rng.integers(1, size, n)) % size]
    table = Table(players, np.tile([0, 1], (n, 1)), np.ones((n, 2), bool), size)
    data = cheapest(table, np.ones(n), LOGARITHMIC, orders=fixed(2)[:1])
    assert sum(leaf.size for leaf in jax.tree.leaves(data)) < 6 * n
    log_worth = rng.normal(size=size)
    lead = log_worth[players] @ [1, -1]
    value, gradient = jax.jit(type(data).value_and_gradient)(data, log_worth, np.arange(2))
    np.testing.assert_allclose(value, np.log(expit(lead)).sum(), rtol=1e-12)
    scores = expit(-lead)[:, None] * [1, -1]
    np.testing.assert_allclose(gradient, np.bincount(players.flat, scores.flat, size), atol=1e-12)
    program = jax.jit(type(data).curvature_diagonal).lower(data, log_worth, np.arange(2)).compile()
    assert program.memory_analysis().temp_size_in_bytes < 100 * n


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_many_pairs_on_an_uneven_schedule(order):
    """The second states lie too far apart for single precision, and take the other path."""
    rng, size, n = np.random.default_rng(0), 300, 6_000
    one = (size * rng.random(n) ** 3).astype(int)
    players, count = np.c_[one, (one + rng.integers(1, size, n)) % size], rng.uniform(0.5, 3, n)
    table = Table(players, np.tile([0, 1], (n, 1)), np.ones((n, 2), bool), size)
    data = cheapest(table, count, LOGARITHMIC, orders=np.array([order]), spread=1e4)
    assert isinstance(data, Pairs)
    both = jax.jit(jax.vmap(Pairs.value_and_gradient, (None, 0, None)))
    for scale in (1, 100):
        log_worth = scale * rng.normal(size=(3, size))
        lead = log_worth[:, players[:, order]] @ [1, -1]
        value, gradient = both(data, log_worth, np.array(order))
        np.testing.assert_allclose(value, -np.logaddexp(0, -lead) @ count, rtol=2e-7)
        scores = (count * expit(-lead))[..., None] * [1, -1]
        expected = [np.bincount(players[:, order].flat, own.flat, size) for own in scores]
        np.testing.assert_allclose(gradient, expected, atol=1e-3)


def test_a_last_group_costs_nothing():
    ranks, present = naive.random_rows(np.random.default_rng(0), 40, 300, ["top"])
    data = of_rows(ranks, present, np.ones(300), SINGLE, orders=fixed(40)[:1])
    assert data.cells < 40 * 300 * 9 / 8
    assert math.isfinite(jax.jit(data.value)(np.zeros(40, np.float32), np.arange(40)))


def test_it_lowers_for_a_gpu():
    ranks, present = naive.random_rows(np.random.default_rng(0), 16, 20, fields=[6])
    ranks[0], present[0] = naive.cut(np.arange(16), 16, [range(15)])
    data = of_rows(ranks, present, np.ones(20), SINGLE, orders=fixed(16))
    assert data.runs is not None
    traced = jax.jit(data.value_and_gradient).trace(np.zeros(16, np.float32), np.arange(16))
    assert "custom_call" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_the_other_data_sets_of_a_batch_do_not_change_a_single_bit():
    data = epljax.simulate([5, 4, 3, 2, 1], range(5), n=10, top=3)
    rows = jax.tree.map(lambda x: np.stack([x, x]), prepare(data, None, "extended").likelihood)
    log_worth = np.random.default_rng(0).normal(size=(2, 8, 5)).astype(np.float32)
    each = jax.jit(jax.vmap(lambda own, *state: jax.vmap(own.value_and_gradient)(*state)))
    found = [
        each(rows, log_worth, np.repeat(np.int32([[range(5)], [other]]), 8, axis=1))
        for other in (range(5), (3, 0, 1, 2, 4))
    ]
    for alone, beside in zip(*found, strict=True):
        np.testing.assert_array_equal(alone[0], beside[0])
