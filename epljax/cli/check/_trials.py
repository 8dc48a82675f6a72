"""Fits whose posteriors are known, run as a user would run them."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

import epljax
from epljax.cli.check._exact import Ballots, exact_moments, quantities
from epljax.runtime._devices import find_devices

ITEMS = ("A", "B", "C", "D")
# Invented, and few, so that many choice orders keep some probability.
COMPLETE: Ballots = {
    (0, 1, 2, 3): 3,
    (0, 2, 3, 1): 2,
    (1, 0, 3, 2): 1,
    (2, 0, 1, 3): 1,
    (0, 3, 1, 2): 1,
}
TOP_TWO: Ballots = {(0, 1): 4, (0, 2): 2, (1, 0): 1, (3, 1): 1, (2, 1, 0, 3): 1}
# The effective draws on which an error is judged. A batch makes at least as many in all.
_ESS, _ESS_IN_A_BATCH = 40_000, 400
_FITS_ON_A_CPU, _FITS_ON_AN_ACCELERATOR = 256, 1024
# In standard errors. Chance alone would exceed this in at most about one check of 30,000.
MOST_ERROR = 5.0


class Trial(NamedTuple):
    name: str
    precision: str
    fits: int
    converged: int
    fits_a_second: float
    error: float  # the largest, in standard errors

    @property
    def passed(self) -> bool:
        return self.converged == self.fits and self.error <= MOST_ERROR


def _rankings(ballots: Ballots) -> "epljax.Rankings":
    rows = [[ITEMS[x] for x in row] + [None] * (len(ITEMS) - len(row)) for row in ballots]
    counts = list(ballots.values())
    return epljax.Rankings.from_orderings(rows, counts, incomplete="keep", items=ITEMS)


def _run_trial(
    name: str, ballots: Ballots, fit: Callable[["epljax.Rankings"], Sequence["epljax.Fit"]]
) -> Trial:
    data = _rankings(ballots)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epljax.ConvergenceWarning)  # The trial reports it.
        fit(data)  # This one compiles, and the next is timed.
        start = time.perf_counter()
        fits = fit(data)
        seconds = time.perf_counter() - start
    means = [quantities(each.worth, each.choice_order).mean(axis=(0, 1)) for each in fits]
    exact = exact_moments(ballots, len(ITEMS))
    # The standard error is that of the draws asked for, so poor mixing cannot widen it.
    errors = np.abs(np.mean(means, axis=0) - exact.mean) / (exact.sd / np.sqrt(_ESS))
    return Trial(
        name=name,
        precision=fits[0].log_worth.dtype.name,
        fits=len(fits),
        converged=sum(each.converged for each in fits),
        fits_a_second=len(fits) / seconds,
        error=float(errors.max()),
    )


def run_trials(device: str | None, seed: int) -> Iterator[Trial]:
    """Fit on a device, and yield each comparison with the exact posterior as it is made."""
    on_cpu = find_devices(device)[0].platform == "cpu"
    count = _FITS_ON_A_CPU if on_cpu else _FITS_ON_AN_ACCELERATOR

    def alone(data: "epljax.Rankings") -> list["epljax.Fit"]:
        return [epljax.fit(data, min_ess=_ESS, seed=seed, device=device, progress=False)]

    def in_batches(data: "epljax.Rankings") -> Sequence["epljax.Fit"]:
        sets = np.tile(data.orderings.repeat(data.counts, axis=0), (count, 1, 1))
        return epljax.fit_many(
            sets, min_ess=_ESS_IN_A_BATCH, seed=seed, device=device, progress=False
        )

    yield _run_trial("complete", COMPLETE, alone)
    yield _run_trial("top two", TOP_TWO, alone)
    yield _run_trial("batch", COMPLETE, in_batches)
