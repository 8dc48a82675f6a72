"""Scaling: the cost of one iteration of one chain, on one core"""

import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

import epljax
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import on_one_core
from epljax.inference._ensemble import Stream
from epljax.inference._problem import ROUND, prepare
from epljax.inference.warmup import _tuned as _warmup
from epljax.runtime import _launch, _program
from epljax.runtime._devices import find_devices

COLUMNS = ("K", "n", "Time", "Memory", "n·K, time and memory against the first row")
_SHAPES = ((20, 100), (20, 1_000), (20, 10_000), (10, 100), (50, 100), (100, 100), (100, 1_000))


class Cost(NamedTuple):
    size: int
    n: int
    seconds: float
    kilobytes: float


def _cost(size: int, n: int, options: Options) -> Cost:
    rng = np.random.default_rng(0)
    data = epljax.simulate(rng.gamma(1, size=size), rng.permutation(size), n)
    devices = find_devices(options.device)[:1]
    # The first request of warm-up runs the very program that samples, with the default moves.
    job = _warmup.untempered(prepare(data, None, "extended"), Stream(0, 0), blocks=1)
    [task] = next(job)
    slots, chunks = (
        len(task.fixed.ladder.beta),
        max(1, 8 * ROUND * 2_000 // (size * n * task.program.length)),
    )
    times = [
        timed(_launch.run_batch, [task], chunks, 1, devices, threading.Event())[0]
        for _ in range(2 * options.seeds + 1)
    ]
    with _program.settings_for(task):
        used = _program.compiled(task.signature, 1, devices).memory_analysis()
    total = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
    return Cost(
        size, n, np.median(times[1:]) / (chunks * task.program.length * slots), total / slots / 1e3
    )


def _draw(costs: list[Cost], path: Path) -> None:
    picture = Figure(figsize=(9, 3.6), layout="constrained")
    base, cells = costs[0], np.array([1e3, 2e5])
    series = {
        f"K = {base.size}, n varies": [cost for cost in costs if cost.size == base.size],
        f"n = {base.n}, K varies": sorted(cost for cost in costs if cost.n == base.n),
    }
    panels = {"Time of an iteration (µs)": (2, 1e6), "Memory of a chain (kB)": (3, 1)}
    for ax, (title, (field, unit)) in zip(picture.subplots(1, 2), panels.items(), strict=True):
        for (label, own), marker in zip(series.items(), "os", strict=True):
            points = [(cost.size * cost.n, unit * cost[field]) for cost in own]
            ax.loglog(*zip(*points, strict=True), marker=marker, label=label)
        line = unit * base[field] * cells / (base.size * base.n)
        ax.loglog(cells, line, ":", color="grey", label="In proportion to n·K")
        ax.set(title=title, xlabel="n·K")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.legend(frameon=False)
    picture.savefig(path, dpi=110)


def rows(options: Options) -> Iterator[Row]:
    costs: list[Cost] = []
    for size, n in _SHAPES:
        cost = on_one_core(_cost, size, n, options)
        costs.append(cost)
        base = costs[0]
        cells, *growth = np.divide((size * n, *cost[2:]), (base.size * base.n, *base[2:]))
        ratios = ", ".join(f"{figure(x, 2)}×" for x in (cells, *growth))
        measured = f"{figure(cost.seconds * 1e6)} µs", f"{figure(cost.kilobytes)} kB"
        met = bool(max(growth) <= cells) if cells > 1 else None
        yield Row((str(size), f"{n:,}", *measured, ratios), met)
    if options.picture:
        _draw(costs, options.picture)
