"""JAX's transformations of the likelihoods, log worths by row, and traced orderings."""

import os
import subprocess
import sys

import incomplete_oracle as naive
import jax
import numpy as np
import pytest

from epljax.likelihoods._choose import of_orderings, of_rows
from epljax.maths._arithmetic import Precision

DOUBLE, LOGARITHMIC = Precision(np.float64), Precision(np.float64, logarithmic=True)
long = pytest.mark.long
N = 8
FEW_TIES = {"kinds": ["complete", "complete", "ties"], "tied": 0.15}
# The number of items, the kinds of row, and whether the choice order is known to be the reverse.
KINDS = {
    "complete": (5, {"kinds": ["complete"]}, False),
    "listed": (12, FEW_TIES, False),
    "lattice": (5, {}, False),
    "summed": (6, {"fields": [3, 5]}, False),
    "integrated": (18, {"kinds": ["top"], "fields": [4, 6]}, True),
}


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True):
        yield


def example(kind, precision, monkeypatch):
    monkeypatch.setattr("epljax.likelihoods._plan._CELLS_OF_AN_INTEGRAL", 0)
    size, options, reverse = KINDS[kind]
    rng = np.random.default_rng(size)
    ranks, present = naive.random_rows(rng, size, N, **options)
    stages = present.sum(axis=1).max()
    order = np.int32(np.arange(stages)[::-1] if reverse else rng.permutation(stages))
    count = rng.integers(1, 4, N).astype(float)
    data = of_rows(ranks, present, count, precision, orders=order[None] if reverse else None)
    return rng, ranks, present, order, data


def slopes(function, at, step=1e-5):
    """Central differences along the last axis, which they come first in."""
    steps = step * np.eye(at.shape[-1])
    return np.array([function(at + each) - function(at - each) for each in steps]) / (2 * step)


@pytest.mark.parametrize("precision", [DOUBLE, pytest.param(LOGARITHMIC, marks=long)])
@pytest.mark.parametrize("kind", KINDS)
def test_log_worths_by_row(kind, precision, monkeypatch):
    """Rows lie thousands of nats apart, and absent items have NaN."""
    rng, ranks, present, order, data = example(kind, precision, monkeypatch)
    log_worth = rng.normal(size=(2, *ranks.shape)) + 3000 * rng.normal(size=(N, 1))
    log_worth, weight = np.where(present, log_worth, np.nan), rng.normal(size=N)

    def expected(log_worth):
        each = zip(ranks, present, log_worth, strict=True)
        return np.array([naive.log_prob([r], [p], own, order)[0] for r, p, own in each])

    def found(data, log_worth):
        rows, pull_back = jax.vjp(lambda x: data.rows(x, order)[:N], log_worth)
        by_rank = data.by_rank(log_worth).worth[:, 0]
        alone = data.by_rank(jax.numpy.where(present[0], log_worth[0], log_worth[0, first]))
        return rows, pull_back(weight)[0], by_rank, alone.worth[:, 0]

    first = present[0].argmax()
    rows, gradient, by_rank, alone = jax.jit(jax.vmap(found, (None, 0)))(data, log_worth)
    np.testing.assert_allclose(rows[1], expected(log_worth[1]), atol=1e-9)
    np.testing.assert_allclose(gradient[1], (slopes(expected, log_worth[1]) * weight).T, atol=1e-6)
    np.testing.assert_allclose(by_rank, alone, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "precision"),
    [
        ("complete", DOUBLE),
        *(pytest.param(kind, DOUBLE, marks=long) for kind in list(KINDS)[1:]),
        *(pytest.param(kind, LOGARITHMIC, marks=long) for kind in KINDS),
    ],
)
def test_first_and_second_derivatives(kind, precision, monkeypatch):
    rng, ranks, present, order, data = example(kind, precision, monkeypatch)
    log_worth = rng.normal(size=ranks.shape[1])

    def expected(log_worth):
        return naive.log_prob(ranks, present, log_worth, order) @ data.count[:N]

    gradient = jax.jit(jax.grad(data.value))
    np.testing.assert_allclose(gradient(log_worth, order), slopes(expected, log_worth), atol=1e-7)
    hessian = slopes(lambda x: gradient(x, order), log_worth)
    for total in data.value, lambda *state: data.rows(*state) @ data.count:
        np.testing.assert_allclose(
            jax.jit(jax.hessian(total))(log_worth, order), hessian, atol=1e-6
        )


@pytest.mark.parametrize(
    ("top", "rows", "reverse"),
    [
        (5, False, False),
        (4, True, False),
        (2, False, False),
        pytest.param(2, True, True, marks=long),
    ],
)
def test_traced_orderings(top, rows, reverse, monkeypatch):
    monkeypatch.setattr("epljax.likelihoods._plan._CELLS_OF_AN_INTEGRAL", 0)
    monkeypatch.setattr("epljax.likelihoods._counts._SETS_AT_ONCE", 100)
    rng = np.random.default_rng(top)
    orderings = np.argsort(rng.random((2, N, 5)))
    log_worth, order = rng.normal(size=5), np.int32([4, 3, 2, 1, 0] if reverse else [2, 0, 4, 1, 3])

    def found(lists):
        data = of_orderings(lists, 5, DOUBLE, rows=rows, orders=order[None] if reverse else None)
        assert ("by_rank" in data.shortcuts) == (rows or top < 4)
        assert data.full_fields
        return jax.value_and_grad(data.value)(log_worth, order)

    def expected(log_worth):
        ranks = np.argsort(orderings[1])
        ranks = np.where(ranks < top, ranks, -1)
        return naive.log_prob(ranks, np.ones((N, 5), bool), log_worth, order).sum()

    value, gradient = jax.jit(jax.vmap(found))(orderings[..., :top])
    np.testing.assert_allclose(value[1], expected(log_worth))
    np.testing.assert_allclose(gradient[1], slopes(expected, log_worth), atol=1e-7)


def test_a_gradient_under_vmap_is_the_one_written_by_hand(monkeypatch):
    """The same operations, so that an integrator loses nothing by calling `jax.value_and_grad`."""
    _, ranks, _, order, data = example("complete", DOUBLE, monkeypatch)

    def heavy_steps(function):
        states = np.zeros((4, ranks.shape[1])), np.tile(order, (4, 1))
        text = jax.jit(jax.vmap(function)).lower(*states).as_text()
        lines = [line for line in text.splitlines() if "gather" in line or "dot_general" in line]
        return [line.split(" : (")[-1] for line in lines]

    by_hand = heavy_steps(data.value_and_gradient)
    assert by_hand and heavy_steps(jax.value_and_grad(data.value)) == by_hand


SHARDED = """
import jax, numpy as np
from jax.sharding import PartitionSpec as P
from epljax.maths._arithmetic import Precision
from epljax.likelihoods import _plan
from epljax.likelihoods._choose import of_orderings, of_rows
from epljax.likelihoods._tallies import tallied

_plan._CELLS_OF_AN_INTEGRAL = 0
rng, order = np.random.default_rng(0), np.int32([4, 3, 2, 1, 0])
orderings, log_worth = np.argsort(rng.random((2, 8, 5))), np.float32(rng.normal(size=5))
mesh = jax.sharding.Mesh(jax.devices(), "sets")
for top, options in (5, {}), (5, {"rows": True}), (2, {}), (2, {"orders": order[None]}):

    def one(lists, log_worth):
        data = of_orderings(lists, 5, Precision(np.float32), **options)
        value = data.value(log_worth, order)
        if hasattr(data, "rows"):
            value += data.rows(log_worth, order)[0]
        return value, data.curvature(jax.lax.stop_gradient(log_worth), order)

    def total(log_worth, each):
        value, curvature = each(orderings[..., :top], log_worth)
        return value.sum(), curvature

    plain = jax.vmap(one, (0, None))
    sharded = jax.shard_map(plain, mesh=mesh, in_specs=(P("sets"), P()), out_specs=P("sets"))
    gradient = jax.jit(jax.grad(total, has_aux=True), static_argnums=1)
    for found, expected in zip(gradient(log_worth, sharded), gradient(log_worth, plain)):
        np.testing.assert_allclose(found, expected, atol=1e-3)

ranks, single = np.argsort(orderings[0]), Precision(np.float32)
ballots = np.where(ranks < np.c_[[1, 2] * 4], ranks, -1), np.ones(ranks.shape, bool)
pairs = np.where(ranks < 2, ranks, -1), ranks < 2
cases = [(of_rows(*ballots, np.ones(8), single), order)]
as_logarithms = Precision(np.float32, logarithmic=True)
for rows, own, precision in (ballots, order, single), (pairs, order[3:], as_logarithms):
    plan = _plan.Plan.of(_plan.Table.of(*rows), None, own[None])
    cases.append((tallied(plan, 5, np.ones(8), precision, own[None]), own))
for data, own in cases:
    plain = jax.vmap(lambda x: (*jax.value_and_grad(data.value)(x, own), data.curvature(x, own)))
    sharded = jax.shard_map(plain, mesh=mesh, in_specs=P("sets"), out_specs=P("sets"))
    states = np.stack([log_worth, -log_worth])
    for found, expected in zip(jax.jit(sharded)(states), jax.jit(plain)(states)):
        np.testing.assert_allclose(found, expected, atol=1e-3)
"""


@long
def test_data_sets_on_two_devices_share_their_worths():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", SHARDED], env=environment, check=True)
