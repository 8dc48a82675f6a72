"""Likelihoods of incomplete rankings, on one core"""

import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import epljax
from benchmarks.common import Options, Row, figure
from benchmarks.processes import on_one_core
from epljax.likelihoods._choose import cheapest
from epljax.likelihoods._interface import Likelihood
from epljax.likelihoods._plan import Table
from epljax.maths._arithmetic import Precision
from epljax.models.plain._plan import prepare
from epljax.runtime._compiler import _CPU_OPTIONS

COLUMNS = ("Rankings", "Model", "Likelihood", "Value and gradient")
_CHAINS, _CELLS_A_CALL, _SECONDS = 4, 10**6, 0.5
_FILES = (
    ("dublin_west.soi", "extended"),
    ("dublin_west.soi", "reverse"),
    ("minneapolis_2013.soi", "reverse"),
    ("minneapolis_2013.soi", "standard"),
)


def _row(name: str, model: str, data: Likelihood, dtype: type) -> Row:
    """The CPU time for one state, under random choice orders if the model is the extended one."""
    rng, steps = np.random.default_rng(0), int(np.clip(_CELLS_A_CALL // data.cells, 1, 200))
    orders = np.tile(np.arange(data.n_stages, dtype=np.int32), (steps, _CHAINS, 1))
    if model != "standard":
        orders = orders[..., ::-1] if model == "reverse" else rng.permuted(orders, axis=2)

    def climb(data: Likelihood, start: jax.Array, orders: jax.Array) -> tuple:
        def step(log_worth: jax.Array, order: jax.Array) -> tuple:
            value, gradient = jax.vmap(data.value_and_gradient)(log_worth, order)
            return log_worth + 1e-9 * gradient.astype(dtype), value

        return jax.lax.scan(step, start, orders)

    with jax.enable_x64(dtype == np.float64):
        start = rng.normal(0, 1.5, (_CHAINS, data.n_items)).astype(dtype)
        inputs = jax.device_put((data, start, orders), jax.devices("cpu")[0])
        program = jax.jit(climb).lower(*inputs).compile(_CPU_OPTIONS)
        calls, began = 0, time.process_time()
        while (spent := time.process_time() - began) < _SECONDS:
            jax.block_until_ready(program(*inputs))
            calls += 1
    each = figure(spent / (calls * steps * _CHAINS) * 1e6, 2)
    return Row((name, model, f"`{type(data).__name__}`", f"{each} µs"))


def _cases(real: Path | None) -> Iterator[tuple[str, str, epljax.Rankings]]:
    for name, size, n, cut in [
        ("40 of 6 items, `tied=0.2`", 6, 40, {"tied": 0.2}),
        ("100 top-3 ballots of 9", 9, 100, {"top": 3}),
    ]:
        rng = np.random.default_rng(0)
        truth = rng.gamma(1, size=size), rng.permutation(size)
        yield name, "extended", epljax.simulate(*truth, n=n, seed=0, **cut)
    for name, model in _FILES if real else ():
        yield f"`{name}`", model, epljax.read(real / name, incomplete="keep")


def _pairs(size: int, n: int) -> Likelihood:
    rng = np.random.default_rng(0)
    winner = rng.integers(size, size=n)
    players = np.column_stack([winner, (winner + rng.integers(1, size, n)) % size])
    table = Table(players, np.tile([0, 1], (n, 1)), np.ones((n, 2), bool), size)
    return cheapest(table, np.ones(n), Precision(np.float64, True), orders=np.array([[0, 1]]))


def _rows(real: Path | None) -> list[Row]:
    found = []
    for name, model, rankings in _cases(real):
        problem = prepare(rankings, None, model)
        found.append(_row(name, model, problem.likelihood, problem.dtype))
    return [*found, _row("A million pairs of 5,000", "standard", _pairs(5_000, 10**6), np.float64)]


def rows(options: Options) -> list[Row]:
    return on_one_core(_rows, options.real)
