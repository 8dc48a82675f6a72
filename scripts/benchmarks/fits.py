"""Fits and batches, beside another release if one is given"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Options, Row, figure
from benchmarks.processes import command, empty_cache, script

COLUMNS = ("Work", "This release", "The other", "Ratio", "Target")
# It uses only what every release has. Simulated data has Gamma(1) worths and a random choice order.
_TIMED = """
import json, sys, time, numpy as np, epljax

def simulated(size, n, seed, **cut):
    rng = np.random.default_rng(seed)
    return epljax.simulate(rng.gamma(1, size=size), rng.permutation(size), n, seed, **cut)

def fit(data, **options):
    return lambda seed: [epljax.fit(data, seed=seed, **options)]

def fit_simulated(size, n):
    data = [simulated(size, n, seed) for seed in range(int(sys.argv[2]) + 1)]
    return lambda seed: [epljax.fit(data[seed], seed=seed)]

def fit_many(count, sizes, counts, **cut):
    data = [simulated(k, n, s, **cut) for k in sizes for n in counts for s in range(count)]
    return lambda seed: epljax.fit_many(data)

f1, song = (lambda name=name: epljax.datasets.load(name) for name in ("f1", "song"))
work, runs = eval(sys.argv[1]), []
for seed in range(int(sys.argv[2]) + 1):
    start = time.perf_counter()
    fits = work(seed)
    runs.append((time.perf_counter() - start, all(fit.converged for fit in fits)))
print(json.dumps(runs[1:] or runs))
"""
# The work, its code, the ratio aimed for, and the most runs after the first. With none it is cold.
_CALLS = (
    ("F1, q = (1, …, 20), warm", "fit(f1(), prior=epljax.Prior(q=range(1, 21)))", 1, 9),
    ("Song, warm", "fit(song())", 1, 9),
    ("F1, standard, to ESS 100,000, warm", "fit(f1(), model='standard', min_ess=100_000)", 1, 9),
    ("4,000 rankings of 11 items, warm", "fit_simulated(11, 4_000)", 1, 9),
    ("500 rankings of 20 items, warm", "fit_simulated(20, 500)", 1.5, 9),
    ("1,000 sets with K = 5 and n = 20, warm", "fit_many(1_000, [5], [20])", 1.3, 9),
    ("100 sets with K = 10 and n = 200, warm", "fit_many(100, [10], [200])", 1, 1),
    ("40 tied sets with K = 6 and n = 40, warm", "fit_many(40, [6], [40], tied=0.2)", 15, 1),
    ("5 sets for each of K = 6 to 9 and two n, cold", "fit_many(5, range(6, 10), [20, 100])", 3, 0),
)
# What follows `epljax fit`, the ratio aimed for, and the most runs. A name with a dot is a file of
# public data.
_COMMANDS = (
    ("song", 1.3, 9),
    ("f1 --q 1,2,...", 1.2, 9),
    ("minneapolis_2013.soi --incomplete keep --model reverse --min-ess 1000", 10, 1),
    ("dublin_west.soi --incomplete keep --min-ess 1000", 3, 1),
    ("skaters.toc", 2, 1),
    ("sushi.soc --groups 3 --min-ess 400", 1.3, 1),
)


def _row(work: str, seconds: np.ndarray, target: float, wrong: bool = False) -> Row:
    """From this release's seconds, and then the other's if it ran."""
    cells = work, *(f"{figure(each, 2)} s" for each in seconds)
    if len(seconds) == 1:
        return Row((*cells, "absent", "", ""), None, wrong)
    ratio = seconds[1] / seconds[0]
    return Row((*cells, f"{figure(ratio, 2)}×", f"{target:g}×"), bool(ratio >= target), wrong)


def _time_calls(python: Path | str, code: str, runs: int) -> np.ndarray:
    """The seconds of each run, and whether it converged."""
    with empty_cache():
        return np.array(json.loads(script(_TIMED, code, runs, python=python).output))


def _time_command(python: Path | str, words: list, seed: int) -> float:
    with empty_cache():
        return command(["fit", *words, "--seed", seed], python).seconds


def rows(options: Options) -> Iterator[Row]:
    releases = [sys.executable, *filter(None, [options.beside])]
    for work, code, target, most_runs in _CALLS:
        runs = np.array([_time_calls(x, code, min(options.seeds, most_runs)) for x in releases])
        yield _row(work, np.median(runs[..., 0], axis=1), target, wrong=not runs[0, :, 1].all())
    for text, target, most_runs in _COMMANDS:
        name, *flags = text.split()
        if "." in name and options.real is None:
            continue
        words = [options.real / name if "." in name else name, *flags]
        seeds = range(min(options.seeds, most_runs))
        times = [[_time_command(python, words, seed) for python in releases] for seed in seeds]
        yield _row(f"`epljax fit {text}`, cold", np.median(times, axis=0), target)
