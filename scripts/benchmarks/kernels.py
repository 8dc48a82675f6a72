"""Kernels, on one core"""

from collections.abc import Callable, Iterator
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from epljax.model._likelihood import log_likelihood, log_likelihood_and_gradient

from benchmarks import cases
from benchmarks.common import Options, Row, figure, on_one_core, timed
from epljax.analysis._diagnostics import mixing
from epljax.inference._problem import Problem, prepare
from epljax.model._permutations import take
from epljax.runtime._program import _CPU_OPTIONS, find_devices
from epljax.sampling._base import Replica, Target
from epljax.sampling.moves import _hmc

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
    """Nanoseconds for each of the n·K cells, beside the operations that no kernel can avoid."""
    rng, data = np.random.default_rng(0), jax.device_put(problem.data)
    start = rng.normal(size=(_CHAINS, problem.size)).astype(problem.dtype)
    orders = rng.permuted(np.indices(start.shape, np.int32)[1], axis=1)
    cells = _CHAINS * problem.orderings.size
    each = np.broadcast_to(orders, (_STEPS, *orders.shape))
    positive = rng.uniform(1, 2, cells).astype(problem.dtype)
    index = rng.integers(0, start.size, cells, np.int32)

    def value(log_worth: Any, order: Any) -> Any:
        return log_worth + 1e-9 * log_likelihood(data, log_worth, order)

    def gradient(log_worth: Any, order: Any) -> Any:
        return log_worth + 1e-9 * log_likelihood_and_gradient(data, log_worth, order)[1]

    def gather(state: Any, _: None) -> Any:
        values, index = state
        return take(values[: start.size] + 1, index), index

    whole = {"Likelihood": value, "Gradient": gradient}
    costs = {name: _seconds(jax.vmap(step), start, each) for name, step in whole.items()}
    look_up = _seconds(gather, (positive, index), None)
    add = _seconds(lambda x, _: x + 1, positive, None)
    log = _seconds(lambda x, _: jnp.log(x + 2), positive, None)
    divide = _seconds(lambda x, _: 1 / (x + 1), positive, None)
    costs["Limit for the likelihood: a look-up, a sum and a logarithm"] = look_up + add + log
    costs["Limit for the gradient: two look-ups, two sums and a division"] = (
        2 * (look_up + add) + divide
    )
    for name, seconds in costs.items():
        yield Row((name, f"{figure(seconds / cells * 1e9, 2)} ns a cell"))


def _trajectories(problem: Problem) -> Iterator[Row]:
    """Our HMC step, built on BlackJAX's integrator, beside BlackJAX's whole kernel."""
    data, prior, size = jax.device_put(problem.data), jax.device_put(problem.prior), problem.size
    order, root, step_size = jnp.arange(size), jnp.eye(size) / problem.n**0.5, jnp.float32(0.5)
    start = jnp.zeros((_CHAINS, size))

    @jax.custom_jvp
    def fast(log_worth: Any) -> Any:
        return log_likelihood(data, log_worth, order)

    @fast.defjvp
    def derivative(point: Any, tangent: Any) -> Any:
        value, gradient = log_likelihood_and_gradient(data, point[0], order)
        return value, gradient @ tangent[0]

    def density(log_worth: Any) -> Any:
        return fast(log_worth) + jnp.sum(jax.nn.log_softmax(log_worth))

    def ours(replica: Replica, noise: Any) -> Replica:
        return _hmc.step(*noise, replica, Target(data, prior, jnp.float32(1)), root, step_size)[0]

    def randomness(keys: Any) -> Any:
        lead = (_STEPS, _CHAINS)
        return jax.random.uniform(keys[0], (*lead, 2)), jax.random.normal(keys[1], (*lead, size))

    kernel = blackjax.hmc(density, step_size, root @ root, _hmc.LEAPFROG_STEPS)
    keys = jax.random.split(jax.random.key(0), (_STEPS, _CHAINS))
    step = jax.vmap(lambda state, key: kernel.step(key, state)[0])
    theirs = _seconds(step, jax.vmap(kernel.init)(start), keys)

    replicas = jax.vmap(lambda x: _hmc.with_gradient(data, Replica(x, order, order, x[0])))(start)
    draw = jax.jit(randomness)
    drawing = _least_seconds(draw, keys[0])
    own = _seconds(jax.vmap(ours), replicas, draw(keys[0])) + drawing / _STEPS
    yield Row(("HMC step on F1, with its random numbers", f"{figure(own / _CHAINS * 1e6, 2)} µs"))
    name = "The same by `blackjax.hmc`, given our gradient"
    yield Row((name, f"{figure(theirs / _CHAINS * 1e6, 2)} µs"))


def _diagnostics() -> Iterator[Row]:
    """A fit checks its draws at lengths that it has not met before, so JAX compiles each time."""
    series = np.random.default_rng(0).normal(size=(41, 32, 1_000)).astype(np.float32)

    @jax.jit
    def theirs(series: Any) -> Any:
        axes = {"chain_axis": 1, "sample_axis": 2}
        return blackjax.ess(series, **axes), blackjax.rhat(series, **axes)

    parts = [series[..., :length] for length in (800, 900, 1_000)]
    for name, check in {
        "ESS and R-hat of 41 quantities": mixing,
        "The same by BlackJAX": theirs,
    }.items():
        times = [timed(lambda x, f=check: jax.block_until_ready(f(x)), part)[0] for part in parts]
        yield Row((name, f"{figure(np.median(times) * 1e3, 2)} ms"))


def _rows(device: str | None) -> list[Row]:
    with jax.default_device(find_devices(device)[0]):
        cells = _cells(prepare(cases.simulated(20, 500, 0).data, None, "extended"))
        return [*cells, *_trajectories(prepare(cases.f1().data, None, "standard")), *_diagnostics()]


def rows(options: Options) -> list[Row]:
    return on_one_core(_rows, options.device)
