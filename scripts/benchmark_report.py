"""Time the position probabilities, aggregate ranking and report for F1 with 10,000 draws.

    python scripts/benchmark_report.py

The fit is made and saved first. A fresh process then loads it, so the times include importing and
compiling all that they use. The target is 15 s in all, in under 2 GB. Needs Linux or macOS.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import epljax

MOST_SECONDS, MOST_GIGABYTES = 15, 2


def prepare(folder: Path) -> None:
    data = epljax.datasets.load("f1")
    epljax.fit(data, prior=epljax.Prior(q=list(range(1, 21))), seed=0).save(folder / "f1.nc")


def measure(folder: Path) -> bool:
    fit = epljax.load(folder / "f1.nc")
    start = previous = time.perf_counter()
    print(fit.predictive)  # By default it thins the fit to 10,000 draws.
    steps = {
        "position probabilities": fit.predictive.rank_probabilities,
        "aggregate ranking": fit.predictive.mode,
        "report": lambda: fit.report(folder / "f1.html"),
    }
    for name, step in steps.items():
        step()
        now = time.perf_counter()
        print(f"{name:24}{now - previous:6.1f} s")
        previous = now
    unit = 1 if sys.platform == "darwin" else 1024
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"{'total':24}{previous - start:6.1f} s   (target {MOST_SECONDS})")
    print(f"{'peak memory':24}{gigabytes:6.2f} GB  (target {MOST_GIGABYTES})")
    return previous - start <= MOST_SECONDS and gigabytes < MOST_GIGABYTES


def main() -> int:
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh,
    ):
        fresh.submit(prepare, Path(folder)).result()
        return 0 if fresh.submit(measure, Path(folder)).result() else 1


if __name__ == "__main__":
    sys.exit(main())
