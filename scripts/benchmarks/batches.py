"""Batches: K = 5 and n = 20, each to ESS 400, with compilation"""

import time
from collections.abc import Callable, Iterator

import jax
import numpy as np

import epljax
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import in_fresh_process, peak_gigabytes
from epljax import mcmc
from epljax.runtime._devices import find_devices

COLUMNS = ("Data sets", "Measured", "Target")
_SIZE, _TURNS = 5, 3


def _simulated(count: int, seed: int) -> tuple[list[epljax.Rankings], list[np.ndarray]]:
    rng = np.random.default_rng(seed)
    orders = [rng.permutation(_SIZE) for _ in range(count)]
    datasets = [
        epljax.simulate(rng.gamma(1, size=_SIZE), order, 20, seed * count + index)
        for index, order in enumerate(orders)
    ]
    return datasets, orders


def _batch(count: int, seed: int, device: str | None) -> tuple[float, float, bool]:
    """Seconds in `fit_many`, the process's peak gigabytes, and whether the posteriors are wrong."""
    datasets, orders = _simulated(count, seed)
    seconds, fits = timed(lambda: epljax.fit_many(datasets, seed=seed, device=device))
    # The truth is a draw from the posterior, so it is as probable, on average, as any other draw.
    excess = [
        (fit.choice_order[1:] == order).all(axis=2).mean()
        - (fit.choice_order[1:] == fit.choice_order[0, -1]).all(axis=2).mean()
        for fit, order in zip(fits, orders, strict=True)
    ]
    calibrated = abs(np.mean(excess)) < 5 * np.std(excess) / count**0.5
    return seconds, peak_gigabytes(), not (calibrated and all(fit.converged for fit in fits))


def _rates(device: str | None) -> tuple[float, float]:
    """Effective draws for each CPU second, warm: of a vmapped `mcmc.sample`, and of `fit_many`."""
    datasets = _simulated(1_000, 0)[0]
    orderings = np.stack([data.orderings for data in datasets])
    sample = jax.jit(jax.vmap(lambda key, own: mcmc.sample(key, mcmc.model(own)).ess))

    def pure() -> float:
        with jax.default_device(find_devices(device)[0]):
            return float(sample(jax.random.split(jax.random.key(0), 1_000), orderings).sum())

    def many() -> float:
        return sum(fit.diagnostics.ess for fit in epljax.fit_many(datasets, device=device))

    def rate(work: Callable[[], float]) -> float:
        start = time.process_time()
        return work() / (time.process_time() - start)

    # In turns, since a machine's speed drifts. The first turn compiles.
    turns = [(rate(pure), rate(many)) for _ in range(1 + _TURNS)]
    of_pure, of_many = np.median(turns[1:], axis=0)
    return float(of_pure), float(of_many)


def rows(options: Options) -> Iterator[Row]:
    base, gigabytes, wrong = in_fresh_process(_batch, 1_000, 0, options.device)
    measured = f"{figure(base)} s, {gigabytes:.2f} GB"
    yield Row(("1,000", measured, "50 s"), bool(base <= 50), wrong)

    seconds, gigabytes, wrong = in_fresh_process(_batch, 10_000, 0, options.device)
    measured = f"{figure(seconds)} s ({seconds / base:.1f}×), {gigabytes:.2f} GB"
    met = bool(seconds <= 11 * base and gigabytes < 2)
    yield Row(("10,000", measured, "11×, 2 GB"), met, wrong)

    pure, many = in_fresh_process(_rates, options.device)
    measured = f"{figure(pure)} ESS a CPU second, against {figure(many)} by `fit_many`"
    yield Row(("1,000, as one vmapped `mcmc.sample`, warm", measured, "1×"), pure >= many)
