"""The likelihood of incomplete rankings, beyond the property test of every likelihood."""

import math

import incomplete_oracle as naive
import jax
import numpy as np
import pytest
from scipy.special import betaln, logsumexp

import epljax
from epljax.inference._problem import prepare
from epljax.model._arithmetic import Precision
from epljax.model.likelihoods._choose import MOST_BITS, of_rows, past_limit
from epljax.model.likelihoods._complete import CompleteRows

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
    rows = jax.tree.map(lambda x: np.stack([x, x]), prepare(data, None, "extended").rows)
    log_worth = np.random.default_rng(0).normal(size=(2, 8, 5)).astype(np.float32)
    each = jax.jit(jax.vmap(lambda own, *state: jax.vmap(own.value_and_gradient)(*state)))
    found = [
        each(rows, log_worth, np.repeat(np.int32([[range(5)], [other]]), 8, axis=1))
        for other in (range(5), (3, 0, 1, 2, 4))
    ]
    for alone, beside in zip(*found, strict=True):
        np.testing.assert_array_equal(alone[0], beside[0])
