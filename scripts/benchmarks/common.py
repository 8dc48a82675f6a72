"""What the sections share: their options, their tables, and the timing of a fresh process."""

import multiprocessing
import os
import re
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

PEERS = ("f1", "song", "k20", "standard")


class Options(NamedTuple):
    seeds: int
    device: str | None
    peers: dict[str, Path]
    mirror: Path | None
    picture: Path | None


class Row(NamedTuple):
    cells: tuple[str, ...]
    met: bool | None = None  # None where there is no target, or no peer to compare with
    wrong: bool = False

    def __str__(self) -> str:
        verdict = " **WRONG POSTERIOR**" if self.wrong else ", **missed**" * (self.met is False)
        return f"| {' | '.join(self.cells)}{verdict} |"


def print_table(columns: tuple[str, ...], rows: Iterable[Row]) -> list[Row]:
    print(Row(columns), "|---" * len(columns) + "|", sep="\n", flush=True)
    printed = []
    for row in rows:
        print(row, flush=True)
        printed.append(row)
    return printed


def figure(value: float, digits: int = 3) -> str:
    """A number to so many significant digits, with no exponent."""
    return f"{float(f'{value:.{digits}g}'):,.10f}".rstrip("0").rstrip(".")


def timed(function: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*args, **keywords)
    return time.perf_counter() - start, result


def peak_gigabytes() -> float:
    """Of this process alone: `getrusage` would count its parent's peak too."""
    [kilobytes] = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) * 1024 / 1e9


def in_fresh_process(function: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def on_one_core(function: Callable[..., Any], *args: Any) -> Any:
    """Call it in a fresh process that inherits a single core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        return in_fresh_process(function, *args)
    finally:
        os.sched_setaffinity(0, cores)
