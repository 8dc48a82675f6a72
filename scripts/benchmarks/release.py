"""Beside another release"""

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

def simulated(size, n, seed):
    rng = np.random.default_rng(seed)
    return epljax.simulate(rng.gamma(1, size=size), rng.permutation(size), n, seed)

def fit(data, **options):
    return lambda seed: [epljax.fit(data, seed=seed, **options)]

def fit_simulated(size, n):
    data = [simulated(size, n, seed) for seed in range(int(sys.argv[2]) + 1)]
    return lambda seed: [epljax.fit(data[seed], seed=seed)]

def fit_many(count, size, n):
    data = [simulated(size, n, seed) for seed in range(count)]
    return lambda seed: epljax.fit_many(data[: count if seed else 8], seed=seed)

f1, song = (lambda name=name: epljax.datasets.load(name) for name in ("f1", "song"))
work, runs = eval(sys.argv[1]), []
for seed in range(int(sys.argv[2]) + 1):
    start = time.perf_counter()
    fits = work(seed)
    runs.append((time.perf_counter() - start, all(fit.converged for fit in fits)))
print(json.dumps(runs[1:]))
"""
_SONG = "import epljax; print(epljax.fit(epljax.datasets.load('song')).top_choice_orders(1))"
# The work, its code, the ratio aimed for, and whether one run is enough.
_WARM = (
    (
        "F1, q = (1, …, 20), to ESS 10,000",
        "fit(f1(), prior=epljax.Prior(q=range(1, 21)))",
        1,
        False,
    ),
    ("Song, to ESS 10,000", "fit(song())", 1, False),
    ("F1, standard, to ESS 100,000", "fit(f1(), model='standard', min_ess=100_000)", 1, False),
    ("4,000 rankings of 11 items, to ESS 10,000", "fit_simulated(11, 4_000)", 15, False),
    ("500 rankings of 20 items, to ESS 10,000", "fit_simulated(20, 500)", 2, False),
    ("`fit_many`, 1,000 sets with K = 5 and n = 20", "fit_many(1_000, 5, 20)", 5, True),
    ("`fit_many`, 100 sets with K = 10 and n = 200", "fit_many(100, 10, 200)", 3, True),
)


def _row(work: str, ours: float, theirs: float, target: float, wrong: bool = False) -> Row:
    cells = work, f"{figure(ours)} s", f"{figure(theirs)} s", f"{figure(theirs / ours, 2)}×"
    return Row((*cells, f"{target:g}×"), bool(theirs / ours >= target), wrong)


def _cold_and_again(python: Path | str, seed: int) -> tuple[float, float, float]:
    with empty_cache():
        words = "fit", "f1", "--q", "1,2,...", "--seed", seed
        cold, again = (command(words, python).seconds for _ in range(2))
    with empty_cache():
        return cold, again, [script(_SONG, python=python).seconds for _ in range(2)][1]


def rows(options: Options) -> Iterator[Row]:
    if options.beside is None:
        return
    both = sys.executable, options.beside
    for work, code, target, once in _WARM:
        seeds = 1 if once else options.seeds
        runs = np.array([json.loads(script(_TIMED, code, seeds, python=x).output) for x in both])
        ours, theirs = np.median(runs[..., 0], axis=1)
        yield _row(f"{work}, warm", ours, theirs, target, wrong=not runs[0, :, 1].all())
    times = np.median([[_cold_and_again(x, s) for x in both] for s in range(options.seeds)], axis=0)
    yield _row("`epljax fit f1 --q 1,2,...`, cold", *times[:, 0], 1.5)
    yield _row("The same command again", *times[:, 1], 2)
    yield _row("A script that fits the song data, a second time", *times[:, 2], 3)
