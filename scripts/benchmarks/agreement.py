"""Rankers who nearly agree: ESS/s with K = 20, to ESS 2,000, warm"""

from collections.abc import Iterator

from benchmarks import cases
from benchmarks.common import Options, Row, figure

_SPREADS = (15, 30)
COLUMNS = ("n", "Ordinary", *(f"Log worths spread over {x}" for x in _SPREADS), "Target")


def rows(options: Options) -> Iterator[Row]:
    for n in (12, 50, 200):
        ordinary, *agreeing = (
            cases.warm(
                [cases.simulated(20, n, seed, spread=spread) for seed in range(options.seeds)],
                options.device,
            )
            for spread in (0, *_SPREADS)
        )
        ratios = [each.ess_rate / ordinary.ess_rate for each in agreeing]
        cells = (
            f"{figure(each.ess_rate)} ({figure(ratio, 2)}×)"
            for each, ratio in zip(agreeing, ratios, strict=True)
        )
        wrong = any(each.wrong for each in (ordinary, *agreeing))
        yield Row((str(n), figure(ordinary.ess_rate), *cells, "0.25×"), min(ratios) >= 0.25, wrong)
