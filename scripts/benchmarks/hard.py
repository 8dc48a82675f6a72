"""Hard posteriors"""

from collections.abc import Iterator

import numpy as np

from benchmarks import cases
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import in_fresh_process
from epljax.models.plain._plan import prepare

COLUMNS = ("Work", "Measured", "Target")


def _cold(size: int, n: int, min_ess: int, seed: int, device: str | None) -> tuple[float, bool]:
    case = cases.simulated(size, n, seed, min_ess)
    distinct = np.unique(case.data.orderings, axis=0)
    if len(distinct) < n:  # Replace the repeats, which would cost nothing.
        more = cases.simulated(size, 2 * n, seed).data.orderings
        first = np.sort(np.unique(more, axis=0, return_index=True)[1])[:n]
        assert len(first) == n, "the model repeats its rankings too often"
        case = case._replace(data=type(case.data).from_orderings(more[first]))
    seconds, fit = timed(case.fit, seed, device)
    return seconds, not (fit.converged and case.is_right(cases.Draws.of(fit)))


def rows(options: Options) -> Iterator[Row]:
    seconds, rate, wrong = cases.warm(
        [cases.mirror(options.mirror)] * options.seeds, options.device
    )
    name = f"`{options.mirror.name}`" if options.mirror else "simulated, K = 10"
    measured = f"{figure(seconds, 2)} s, {figure(rate)} ESS/s"
    work = f"Two mirrored modes ({name}), to ESS 10,000, warm"
    yield Row((work, measured, "500 ESS/s"), rate >= 500, wrong)

    for size, n, min_ess, target in ((10, 5_000, 1_000, 30), (50, 100, 10_000, 120)):
        runs = [
            in_fresh_process(_cold, size, n, min_ess, seed, options.device)
            for seed in range(options.seeds)
        ]
        times = [seconds for seconds, _ in runs]
        work = f"{n:,} distinct rankings of {size} items, to ESS {min_ess:,}, with compilation"
        measured = f"{figure(np.median(times), 2)} s (slowest {figure(max(times), 2)} s)"
        met = bool(np.median(times) <= target)
        yield Row((work, measured, f"{target} s"), met, any(wrong for _, wrong in runs))

    # The counts are made once, so what is left is the time of sampling.
    for n in (5_000, 1_000_000):
        case = cases.simulated(10, n, 0, 10_000)
        case.fit(0, options.device)
        problem = prepare(case.data, None, "extended")
        counting = timed(lambda: prepare(case.data, None, "extended").likelihood)[0]  # noqa: B023
        runs = [timed(case.fit, seed, options.device) for seed in range(options.seeds)]
        seconds = np.median([spent for spent, _ in runs])
        work = f"{n:,} rankings of 10 items ({len(problem.count):,} distinct), to ESS 10,000, warm"
        measured = f"{figure(seconds, 2)} s, of which {figure(counting, 2)} s to count them"
        yield Row((work, measured, ""), None, not all(fit.converged for _, fit in runs))
