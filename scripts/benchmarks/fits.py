"""Fits, batches and commands, beside another release if one is given"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Options, Row, figure
from benchmarks.pairs import decided_games, simulated_games
from benchmarks.processes import command, empty_cache, script

COLUMNS = ("Work", "This release", "The other", "Ratio", "Target against 0.5.0")
# It runs under any release. Simulated data has Gamma(1) worths and a random choice order.
_TIMED = """
import inspect, json, sys, tempfile, time, numpy as np, epljax

rng = np.random.default_rng(0)

def from_model(count, size, n):
    utility = np.log(rng.gamma(1, size=(count, 1, size))) + rng.gumbel(size=(count, n, size))
    return np.take_along_axis(np.argsort(-utility), rng.random((count, 1, size)).argsort(), 2)

def in_camps(count, size, n, gap):
    camps = [gap * rng.random((2 + number % 2, size)).argsort() for number in range(count)]
    return np.argsort([-rng.choice(own, n) - rng.gumbel(size=(n, size)) for own in camps])

def tied(count, size, n):
    truths = [(rng.gamma(1, size=size), rng.permutation(size)) for _ in range(count)]
    return [epljax.simulate(*truth, n, seed, tied=0.2) for seed, truth in enumerate(truths)]

def fit(data, **options):
    return lambda seed: epljax.fit(data, seed=seed, **options).converged

def summary(draws):
    return draws.converged, draws.stage_probabilities()

def fit_many(sets, **options):
    if isinstance(sets, np.ndarray):
        if "summarise" in inspect.signature(epljax.fit_many).parameters and not options:
            return lambda seed: epljax.fit_many(sets, summarise=summary, seed=seed)[0].mean()
        sets = [epljax.Rankings.from_orderings(own) for own in sets]
    return lambda seed: np.mean([x.converged for x in epljax.fit_many(sets, seed=seed, **options)])

def study(**design):
    def run(seed):
        with tempfile.TemporaryDirectory() as folder:
            table = epljax.study.run(epljax.study.Study(seed=seed, **design), folder).table
            return (table["status"] == "converged").mean()
    return run

load, read = epljax.datasets.load, epljax.read
work, runs = eval(sys.argv[1]), []
for seed in range(int(sys.argv[2]) + 1):
    start = time.perf_counter()
    converged = float(work(seed))
    runs.append((time.perf_counter() - start, converged))
print(json.dumps(runs[1:]))
"""
_F1 = "load('f1'), prior=epljax.Prior(q=range(1, 21))"
# The work, its code, and the ratio aimed for. Names in braces are files that may be absent.
_CALLS = (
    ("2,000 sets with K = 5 and n = 20", "fit_many(from_model(2_000, 5, 20))", 10),
    ("1,000 sets with K = 5 and n = 500", "fit_many(from_model(1_000, 5, 500))", 5),
    ("300 sets with K = 6 and n = 50", "fit_many(from_model(300, 6, 50))", 3),
    ("40 sets with K = 6, n = 40 and `tied=0.2`", "fit_many(tied(40, 6, 40))", 1),
    ("64 sets with K = 10 and n = 200", "fit_many(from_model(64, 10, 200))", 3),
    ("64 sets with K = 10 and n = 50", "fit_many(from_model(64, 10, 50))", 1.5),
    ("16 sets with K = 20 and n = 500", "fit_many(from_model(16, 20, 500))", 8),
    ("16 sets with K = 12 and n = 500, in camps", "fit_many(in_camps(16, 12, 500, 0.5))", 5),
    ("50 mixtures with K = 5 and n = 200", "fit_many(in_camps(100, 5, 200, 1)[::2], groups=2)", 3),
    ("A study of 2,000 with K = 5 and n = 20", "study(K=5, n=20, replicates=2_000)", 6),
    ("The song data, to ESS 10,000", "fit(load('song'), min_ess=10_000)", 3),
    ("F1 with q = (1, …, 20), to ESS 10,000", f"fit({_F1}, min_ess=10_000)", 1),
    ("The football games", "fit(read('{football}'), model='standard', min_ess=400)", 5),
)
# What follows `epljax fit`, and the ratio aimed for.
_COMMANDS = (
    ("song --min-ess 10000", 1.3),
    ("f1 --q 1,2,... --min-ess 10000", 1.2),
    ("{minneapolis_2013.soi} --incomplete keep --min-ess 2000", 3),
    ("{dublin_west.soi} --incomplete keep --min-ess 1000", 2),
    ("{skaters.toc} --min-ess 2000", 1),
    ("{sushi.soc} --groups 3 --min-ess 400", 1),
    ("{million_pairs.csv} --model standard --min-ess 400", 8),
)
# The other release runs only once where that takes longer than this many seconds.
_LONG, _LEAST_CONVERGED = 10, 0.95


def _row(
    work: str, seconds: list[float], target: float, more: str = "", wrong: bool = False
) -> Row:
    """From this release's seconds, and then the other's if it ran."""
    own = f"{figure(seconds[0], 2)} s{more}"
    if len(seconds) == 1:
        return Row((work, own, "absent", "", ""), None, wrong)
    ratio = seconds[1] / seconds[0]
    cells = work, own, f"{figure(seconds[1], 2)} s", f"{figure(ratio)}×", f"{target:g}×"
    return Row(cells, bool(ratio >= target), wrong)


def _with_files(text: str, files: dict[str, Path]) -> str | None:
    for name, path in files.items():
        text = text.replace(f"{{{name}}}", str(path))
    return None if "{" in text else text


def _cold(python: Path | str, words: list[str], seeds: int) -> tuple[float, float]:
    """The median seconds, and the most gigabytes."""
    runs = []
    while len(runs) < seeds and not (runs and python != sys.executable and runs[0][0] > _LONG):
        with empty_cache():
            runs.append(command(["fit", *words, "--seed", len(runs)], python))
    return float(np.median([run.seconds for run in runs])), max(run.gigabytes for run in runs)


def _rows(files: dict[str, Path], options: Options) -> Iterator[Row]:
    releases = [sys.executable, *filter(None, [options.beside])]
    for work, text, target in _CALLS:
        if code := _with_files(text, files):
            outputs = (script(_TIMED, code, options.seeds, python=x).output for x in releases)
            runs = np.array([json.loads(output) for output in outputs])
            wrong = runs[0, :, 1].mean() < _LEAST_CONVERGED
            yield _row(f"{work}, warm", list(np.median(runs[..., 0], axis=1)), target, "", wrong)
    for text, target in _COMMANDS:
        if all(words := [_with_files(word, files) for word in text.split()]):
            seconds, memory = zip(*(_cold(x, words, options.seeds) for x in releases), strict=True)
            work = f"`epljax fit {text.replace('{', '').replace('}', '')}`, cold"
            yield _row(work, list(seconds), target, f", {memory[0]:.1f} GB")


def rows(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        files = {"million_pairs.csv": Path(folder, "pairs.csv")}
        simulated_games(5_000, 10**6).to_csv(files["million_pairs.csv"], index=False)
        if options.real is not None:
            files |= {path.name: path for path in options.real.iterdir()}
            files["football"] = Path(folder, "football.csv")
            decided_games(options.real).to_csv(files["football"], index=False)
        yield from _rows(files, options)
