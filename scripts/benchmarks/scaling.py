"""Scaling: the cost of one iteration of one chain, on one core"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

import epljax
from benchmarks.common import Options, Row, figure
from benchmarks.iterations import iteration_cost
from benchmarks.processes import on_one_core
from epljax.models.plain._plan import prepare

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
    seconds, used = iteration_cost(prepare(data, None, "extended").model, options)
    return Cost(size, n, seconds, used / 1e3)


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
