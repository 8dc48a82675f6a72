"""Whole commands"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases import f1_stages_are_right, song_modes_are_right
from benchmarks.common import Options, Row, figure, timed

COLUMNS = ("Command", "Measured", "Target")
# `python -m epljax`, followed by its peak memory on the last line of stderr.
_COMMAND = """
import atexit, runpy, sys
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0],
                              file=sys.stderr))
runpy.run_module("epljax", run_name="__main__")
"""


def _run(words: str, cache_home: str) -> tuple[float, float, str]:
    """Seconds, peak gigabytes and stdout."""
    command = [sys.executable, "-c", _COMMAND, *words.split()]
    environment = os.environ | {"XDG_CACHE_HOME": cache_home}
    seconds, done = timed(subprocess.run, command, env=environment, capture_output=True, text=True)
    if done.returncode not in (0, 3):
        sys.exit(f"epljax {words} failed:\n{done.stderr}")
    return seconds, int(done.stderr.split()[-1]) * 1024 / 1e9, done.stdout


def _fit(words: str, seed: int, device: str | None, cache_home: str) -> tuple[float, float, Any]:
    words += f" --device {device}" * bool(device)
    seconds, gigabytes, output = _run(f"fit {words} --seed {seed} --json", cache_home)
    return seconds, gigabytes, json.loads(output)


def _empty_cache() -> tempfile.TemporaryDirectory:
    """A cache folder with no compiled programs, but with the data sets downloaded so far."""
    folder = tempfile.TemporaryDirectory()
    own = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "epljax").expanduser()
    Path(folder.name, "epljax").mkdir()
    for entry in own.glob("*"):
        if entry.name != "compiled":
            Path(folder.name, "epljax", entry.name).symlink_to(entry)
    return folder


@cache
def cold_f1(seeds: int, device: str | None) -> tuple[float, float, bool]:
    """Seconds, peak gigabytes, and whether a posterior was wrong."""
    runs = []
    for seed in range(seeds):
        with _empty_cache() as folder:
            seconds, gigabytes, result = _fit("f1 --q 1,2,...", seed, device, folder)
        right = result["converged"] and f1_stages_are_right(result["stage_probabilities"])
        runs.append((seconds, gigabytes, not right))
    times, memory, wrong = zip(*runs, strict=True)
    return float(np.median(times)), max(memory), any(wrong)


def _song_is_right(result: Any) -> bool:
    shares = {tuple(each["choice_order"]): each["probability"] for each in result["choice_orders"]}
    return result["converged"] and song_modes_are_right(lambda order: shares.get(order, 0))


def rows(options: Options) -> Iterator[Row]:
    seconds, gigabytes, wrong = cold_f1(options.seeds, options.device)
    measured = f"{figure(seconds)} s, {gigabytes:.2f} GB"
    cells = "`epljax fit f1 --q 1,2,...`, cold", measured, "40 s, 1.5 GB"
    yield Row(cells, seconds <= 40 and gigabytes < 1.5, wrong)

    with _empty_cache() as folder:
        first, *later = (_fit("song", s, options.device, folder) for s in range(options.seeds + 1))
        seconds = float(np.median([run[0] for run in later]))
        wrong = not all(_song_is_right(run[2]) for run in (first, *later))
        yield Row(("`epljax fit song`, cold", f"{figure(first[0], 2)} s", ""))
        yield Row(
            ("`epljax fit song`, again", f"{figure(seconds, 2)} s", "4 s"), seconds <= 4, wrong
        )
        seconds = float(np.median([_run("--help", folder)[0] for _ in range(options.seeds)]))
        yield Row(("`epljax --help`", f"{figure(seconds, 2)} s", "0.3 s"), seconds <= 0.3)
