"""Mixtures: whole commands, cold, and the growth of an iteration"""

import json
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

import epljax
from benchmarks.common import Options, Row, figure
from benchmarks.iterations import iteration_cost
from benchmarks.processes import command, empty_cache, on_one_core
from epljax.models.mixture._problem import MixtureProblem
from epljax.models.plain._plan import prepare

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
    """Of one chain, with two leapfrog steps, a jump and a round of the fallback moves."""
    data = epljax.simulate(np.ones(_ITEMS), np.arange(_ITEMS), n)  # All but a few are distinct.
    problem = MixtureProblem.of(prepare(data, None, "extended", in_groups=True), groups=_GROUPS)
    return iteration_cost(problem.model, options)[0]


def rows(options: Options) -> Iterator[Row]:
    yield from _commands(options)
    seconds = {n: on_one_core(_iteration_seconds, n, options) for n in _DISTINCT}
    for few, many in pairwise(_DISTINCT):
        times = " to ".join(figure(1e3 * seconds[n], 2) for n in (few, many))
        growth, work = seconds[many] / seconds[few], f"{few:,} to {many:,} rankings"
        work = f"An iteration of {_GROUPS} groups of {_ITEMS} items on one core, from {work}"
        yield Row((work, f"{times} ms, {figure(growth, 2)}×", "10×"), growth <= many / few)
