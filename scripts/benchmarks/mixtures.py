"""Mixtures: whole commands, cold, and the growth of an iteration"""

import json
import threading
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from epljax.inference.mixture._peaks import Peaks

import epljax
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import command, empty_cache, on_one_core
from epljax.inference._ensemble import Stream
from epljax.inference._problem import ROUND, prepare
from epljax.inference.mixture import _starts, _warm_up
from epljax.inference.mixture._problem import MixtureProblem
from epljax.inference.warmup import _tuning
from epljax.runtime._devices import find_devices
from epljax.runtime._launch import run_batch

COLUMNS = ("Work", "Measured", "Target")
# The command; the seconds and gigabytes aimed for; and the shares at the best mode known.
_CASES = (
    ("fit sushi.soc --groups 3 --min-ess 400", 120, 2, (0.49, 0.36, 0.15)),
    ("fit sushi.soc --groups 3 --min-ess 400 --model standard", 40, None, (0.39, 0.35, 0.25)),
    ("compare sushi.soc --groups 1-5", 600, None, ()),
    (
        "fit dublin_west.soi --incomplete keep --groups 3 --min-ess 400 --model standard",
        300,
        None,
        (),
    ),
)
_ITEMS, _GROUPS, _DISTINCT = 10, 3, (500, 5_000, 50_000)


def _is_right(result: dict, shares: tuple[float, ...]) -> bool:
    found = [group["share"] for group in result["groups"][: len(shares)]]
    return result["converged"] and np.allclose(found, shares, atol=0.02)


def _commands(options: Options) -> Iterator[Row]:
    for text, most_seconds, most_gigabytes, shares in _CASES if options.real else ():
        verb, name, *flags = text.split()
        words, runs = [verb, options.real / name, *flags, "--json", *options.device_flags], []
        for seed in range(options.seeds):
            with empty_cache():
                runs.append(command([*words, "--seed", seed]))
        seconds, gigabytes = np.median([x.seconds for x in runs]), max(x.gigabytes for x in runs)
        target = f"{most_seconds} s" + f", {most_gigabytes} GB" * bool(most_gigabytes)
        met = bool(seconds <= most_seconds and gigabytes <= (most_gigabytes or np.inf))
        wrong = not all(_is_right(json.loads(run.output), shares) for run in runs)
        yield Row((f"`{text}`", f"{figure(seconds, 2)} s, {gigabytes:.2f} GB", target), met, wrong)


def _iteration_seconds(n: int, options: Options) -> float:
    """Of one chain, with two leapfrog steps, a jump and a round of the plain moves."""
    rng = np.random.default_rng(0)
    data = epljax.simulate(np.ones(_ITEMS), np.arange(_ITEMS), n)  # All but a few are distinct.
    problem = MixtureProblem.of(prepare(data, None, "extended", in_groups=True), _GROUPS)
    # Any mode will do, since the work does not depend on what is accepted.
    precision = n * np.eye(problem.dimension)[None]
    peaks = Peaks(_starts.fresh(problem, rng, 1), np.zeros(1), np.zeros(1), precision)
    ensemble = _warm_up.started(problem, None, Stream(0, 0), peaks)
    ensemble = _tuning.with_shared(ensemble, jumps=1, plain_rate=1.0)
    task = _tuning.with_step(ensemble, 0.0, adapting=False).tasks(ROUND, 1, 1)[0]
    devices = find_devices(options.device)[:1]
    times = [
        timed(run_batch, [task], 1, 1, devices, threading.Event())[0]
        for _ in range(2 * options.seeds + 2)
    ]
    return float(np.median(times[1:])) / (task.program.length * ensemble.width)


def rows(options: Options) -> Iterator[Row]:
    yield from _commands(options)
    seconds = {n: on_one_core(_iteration_seconds, n, options) for n in _DISTINCT}
    for few, many in pairwise(_DISTINCT):
        times = " to ".join(figure(1e3 * seconds[n], 2) for n in (few, many))
        growth, work = seconds[many] / seconds[few], f"{few:,} to {many:,} rankings"
        work = f"An iteration of {_GROUPS} groups of {_ITEMS} items on one core, from {work}"
        yield Row((work, f"{times} ms, {figure(growth, 2)}×", "10×"), growth <= many / few)
