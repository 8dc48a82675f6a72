"""Whole commands"""

import json
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from benchmarks.cases import f1_stages_are_right, song_modes_are_right
from benchmarks.common import Options, Row, figure
from benchmarks.processes import command, empty_cache

COLUMNS = ("Command", "Measured", "Target")


def _fit(words: str, seed: int, device: str | None) -> tuple[float, float, Any]:
    words += f" --device {device}" * bool(device)
    seconds, gigabytes, output = command(f"fit {words} --seed {seed} --json".split())
    return seconds, gigabytes, json.loads(output)


@cache
def cold_f1(seeds: int, device: str | None) -> tuple[float, float, bool]:
    """Seconds, peak gigabytes, and whether a posterior was wrong."""
    runs = []
    for seed in range(seeds):
        with empty_cache():
            seconds, gigabytes, result = _fit("f1 --q 1,2,... --min-ess 10000", seed, device)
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

    with empty_cache():
        first, *later = (
            _fit("song --min-ess 10000", s, options.device) for s in range(options.seeds + 1)
        )
        seconds = float(np.median([run[0] for run in later]))
        wrong = not all(_song_is_right(run[2]) for run in (first, *later))
        yield Row(("`epljax fit song`, cold", f"{figure(first[0], 2)} s", ""))
        yield Row(
            ("`epljax fit song`, again", f"{figure(seconds, 2)} s", "4 s"), seconds <= 4, wrong
        )
        seconds = float(np.median([command(["--help"]).seconds for _ in range(options.seeds)]))
        yield Row(("`epljax --help`", f"{figure(seconds, 2)} s", "0.3 s"), seconds <= 0.3)
