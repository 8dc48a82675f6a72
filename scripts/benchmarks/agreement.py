"""Rankers who nearly agree: ESS/s with K = 20, warm"""

from collections.abc import Iterator
from itertools import product

from benchmarks import cases
from benchmarks.common import Options, Row, figure

_SPREADS = (15, 30)
COLUMNS = ("n", "To ESS", "Ordinary", *(f"Log worths spread over {x}" for x in _SPREADS), "Target")


def rows(options: Options) -> Iterator[Row]:
    for n, min_ess in product((12, 50, 200), (2_000, 10_000)):
        ordinary, *agreeing = (
            cases.warm(
                [cases.simulated(20, n, seed, min_ess, spread) for seed in range(options.seeds)],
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
        row = str(n), f"{min_ess:,}", figure(ordinary.ess_rate), *cells, "0.25×"
        yield Row(row, min(ratios) >= 0.25, wrong)
