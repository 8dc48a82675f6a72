"""Kernels, on one core"""

from collections.abc import Callable, Iterator
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import cases
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import on_one_core
from epljax.analysis._diagnostics import effective_sample_size
from epljax.fitting._problem import Problem
from epljax.models.plain._plan import prepare
from epljax.moves import _hmc
from epljax.moves._move import Noise
from epljax.moves._replica import Replica, Target
from epljax.parameters._position import Parameters
from epljax.runtime._compiler import _CPU_OPTIONS
from epljax.runtime._devices import find_devices

COLUMNS = ("Kernel", "Cost")
_CHAINS, _STEPS = 8, 500


def _least_seconds(program: Callable[..., Any], *inputs: Any) -> float:
    return min(timed(lambda: jax.block_until_ready(program(*inputs)))[0] for _ in range(7))


def _seconds(step: Callable[[Any, Any], Any], state: Any, inputs: Any) -> float:
    """The least time of one step, scanned and compiled as the sampler is."""

    def scan(state: Any, inputs: Any) -> Any:
        return jax.lax.scan(lambda x, each: (step(x, each), None), state, inputs, _STEPS)[0]

    on_cpu = jnp.zeros(()).device.platform == "cpu"
    program = jax.jit(scan).lower(state, inputs).compile(_CPU_OPTIONS if on_cpu else None)
    return _least_seconds(program, state, inputs) / _STEPS


def _cells(problem: Problem) -> Iterator[Row]:
    """The time of the value and the gradient, for each of the n·K cells."""
    rng, likelihood = np.random.default_rng(0), jax.device_put(problem.likelihood)
    start = rng.normal(size=(_CHAINS, problem.size)).astype(problem.dtype)
    orders = rng.permuted(np.indices(start.shape, np.int32)[1], axis=1)
    each = np.broadcast_to(orders, (_STEPS, *orders.shape))

    def value(log_worth: Any, order: Any) -> Any:
        return log_worth + 1e-9 * likelihood.value(log_worth, order)

    def both(log_worth: Any, order: Any) -> Any:
        return log_worth + 1e-9 * jnp.add(*likelihood.value_and_gradient(log_worth, order))

    form = "subset counts" if "stage_costs" in likelihood.shortcuts else "rows"
    for name, step in {"Value": value, "Value and gradient": both}.items():
        seconds = _seconds(jax.vmap(step), start, each) / _CHAINS
        work = f"{name}, K = {problem.size}, n = {problem.n:,.0f}, by {form}"
        cell = figure(seconds / (problem.n * problem.size) * 1e9, 2)
        yield Row((work, f"{figure(seconds * 1e6, 2)} µs, {cell} ns a cell"))


def _trajectories(problem: Problem) -> Iterator[Row]:
    """Our HMC step, built on BlackJAX's integrator, beside BlackJAX's whole kernel."""
    size, rows = problem.size, jax.device_put(problem.likelihood)
    order, root, step_size = jnp.arange(size), jnp.eye(size) / problem.n**0.5, jnp.float32(0.5)
    start = jnp.zeros((_CHAINS, size))

    def likelihood(log_worth: Any) -> Any:
        return rows.value_and_gradient(log_worth, order)

    def log_prior(log_worth: Any) -> Any:
        return jnp.sum(jax.nn.log_softmax(log_worth))

    @jax.custom_jvp
    def fast(log_worth: Any) -> Any:
        return rows.value(log_worth, order)

    @fast.defjvp
    def derivative(point: Any, tangent: Any) -> Any:
        value, gradient = likelihood(point[0])
        return value, gradient @ tangent[0]

    target = Target(jax.device_put(problem.model))

    def ours(replica: Replica, noise: Any) -> Replica:
        steps = _hmc.LEAPFROG_STEPS
        return _hmc.follow_trajectory(Noise(*noise), replica, target, root, step_size, steps)[1]

    def randomness(keys: Any) -> Any:
        lead = (_STEPS, _CHAINS)
        return jax.random.uniform(keys[0], (*lead, 2)), jax.random.normal(keys[1], (*lead, size))

    kernel = blackjax.hmc(
        lambda x: fast(x) + log_prior(x), step_size, root @ root, _hmc.LEAPFROG_STEPS
    )
    keys = jax.random.split(jax.random.key(0), (_STEPS, _CHAINS))
    step = jax.vmap(lambda state, key: kernel.step(key, state)[0])
    theirs = _seconds(step, jax.vmap(kernel.init)(start), keys)

    positions = jax.vmap(lambda x: Replica(Parameters(x, order, order), *likelihood(x)))(start)
    draw = jax.jit(randomness)
    drawing = _least_seconds(draw, keys[0])
    own = _seconds(jax.vmap(ours), positions, draw(keys[0])) + drawing / _STEPS
    yield Row(("HMC step on F1, with its random numbers", f"{figure(own / _CHAINS * 1e6, 2)} µs"))
    name = "The same by `blackjax.hmc`, given our gradient"
    yield Row((name, f"{figure(theirs / _CHAINS * 1e6, 2)} µs"))


def _diagnostics() -> Iterator[Row]:
    """A fit checks its draws at lengths that it has not met before, so JAX compiles each time."""
    series = np.random.default_rng(0).normal(size=(41, 32, 1_000)).astype(np.float32)

    @jax.jit
    def theirs(series: Any) -> Any:
        axes = {"chain_axis": 1, "sample_axis": 2}
        return blackjax.ess(series, **axes)

    parts = [series[..., :length] for length in (800, 900, 1_000)]
    for name, check in {
        "ESS of 41 quantities": effective_sample_size,
        "The same by BlackJAX": theirs,
    }.items():
        times = [timed(lambda x, f=check: jax.block_until_ready(f(x)), part)[0] for part in parts]
        yield Row((name, f"{figure(np.median(times) * 1e3, 2)} ms"))


def _rows(device: str | None) -> list[Row]:
    with jax.default_device(find_devices(device)[0]):
        data = (cases.simulated(*shape, seed=0).data for shape in ((20, 500), (10, 5_000)))
        cells = [row for each in data for row in _cells(prepare(each, None, "extended"))]
        return [*cells, *_trajectories(prepare(cases.f1().data, None, "standard")), *_diagnostics()]


def rows(options: Options) -> list[Row]:
    return on_one_core(_rows, options.device)
