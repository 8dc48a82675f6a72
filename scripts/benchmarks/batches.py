"""Batches: K = 5 and n = 20, each to ESS 400, with compilation"""

import time
from collections.abc import Callable, Iterator
from unittest.mock import patch

import numpy as np

import epljax
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import in_fresh_process, peak_gigabytes
from epljax.runtime import _driver, _launch

COLUMNS = ("Data sets", "Measured", "Target")
_SIZE = 5


def _simulated(count: int, seed: int) -> tuple[list[epljax.Rankings], list[np.ndarray]]:
    rng = np.random.default_rng(seed)
    orders = [rng.permutation(_SIZE) for _ in range(count)]
    datasets = [
        epljax.simulate(rng.gamma(1, size=_SIZE), order, 20, seed * count + index)
        for index, order in enumerate(orders)
    ]
    return datasets, orders


def _host_share(device: str | None) -> float:
    """The CPU time of Python's threads outside the compiled programs, as a share of all."""
    datasets, spent = _simulated(1_000, 0)[0], []

    def counted(function: Callable[..., object], sign: int) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            start, result = time.thread_time(), function(*arguments)
            spent.append(sign * (time.thread_time() - start))
            return result

        return call

    epljax.fit_many(datasets, device=device)
    compiled = _launch.compiled
    with (
        patch.object(_driver, "run_batch", counted(_launch.run_batch, 1)),
        patch.object(_launch, "compiled", lambda *x: counted(compiled(*x), -1)),
    ):
        start = time.process_time()
        counted(lambda: epljax.fit_many(datasets, device=device), 1)()
        return sum(spent) / (time.process_time() - start)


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


def rows(options: Options) -> Iterator[Row]:
    runs = [in_fresh_process(_batch, 1_000, seed, options.device) for seed in range(options.seeds)]
    base, gigabytes, _ = np.median(runs, axis=0)
    measured = f"{figure(base)} s, {gigabytes:.2f} GB"
    yield Row(("1,000", measured, "50 s"), bool(base <= 50), any(run[2] for run in runs))

    seconds, gigabytes, wrong = in_fresh_process(_batch, 10_000, 0, options.device)
    measured = f"{figure(seconds)} s ({seconds / base:.1f}×), {gigabytes:.2f} GB"
    met = bool(seconds <= 11 * base and gigabytes < 2)
    yield Row(("10,000, one run", measured, "11×, 2 GB"), met, wrong)

    share = in_fresh_process(_host_share, options.device)
    yield Row(("The host's share of CPU time, 1,000, warm", f"{share:.0%}", "5%"), share < 0.05)
