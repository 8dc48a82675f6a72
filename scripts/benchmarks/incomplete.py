"""Incomplete rankings: whole commands, cold"""

import json
from collections.abc import Iterator

import numpy as np

from benchmarks.common import Options, Row, figure
from benchmarks.processes import command, empty_cache

COLUMNS = ("Work", "Measured", "Target")
# The file, the flags, and the seconds and gigabytes aimed for.
_CASES = (
    ("dublin_west.soi", "--incomplete keep --min-ess 1000", 120, 2),
    ("dublin_west.soi", "--incomplete keep --min-ess 1000 --model standard", 30, None),
    ("nascar.soi", "--incomplete subsets --min-ess 400", 120, None),
    ("skaters.toc", "", 60, None),
    ("education_qualities.toi", "--incomplete keep --model standard", 60, None),
)


def rows(options: Options) -> Iterator[Row]:
    for name, flags, most_seconds, most_gigabytes in _CASES if options.real else ():
        words = ["fit", options.real / name, *flags.split(), "--json", *options.device_flags]
        runs = []
        for seed in range(options.seeds):
            with empty_cache():
                runs.append(command([*words, "--seed", seed]))
        results = [json.loads(run.output) for run in runs]
        seconds, gigabytes = np.median([x.seconds for x in runs]), max(x.gigabytes for x in runs)
        ess = np.median([result["diagnostics"]["ess"] for result in results])
        measured = f"{figure(seconds, 2)} s, {gigabytes:.2f} GB, ESS {figure(ess, 2)}"
        target = f"{most_seconds} s" + f", {most_gigabytes} GB" * bool(most_gigabytes)
        met = bool(seconds <= most_seconds and gigabytes <= (most_gigabytes or np.inf))
        wrong = not all(result["converged"] for result in results)
        yield Row((f"`{' '.join([name, *flags.split()])}`", measured, target), met, wrong)
