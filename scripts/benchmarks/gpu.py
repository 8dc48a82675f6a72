"""One device: exact posteriors, calibration, batches and lone fits"""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import epljax
from benchmarks import known
from benchmarks.common import Options, Row, figure, timed
from benchmarks.pairs import simulated_games
from epljax.common._cores import cores

COLUMNS = ("Work", "Measured", "Target")
# A right sampler fails any one check with a chance of about 1 in 10,000.
_MOST_ERROR, _LEAST_P, _LEAST_CONVERGED = 5, 1e-4, 0.99
_SEEN = np.array([0, 0, 3, 9, 22, 1])
# K, n, the sets on an accelerator and on a CPU, and the fits a second aimed for on an H100.
_BATCHES = (5, 20, 2**18, 512, 50_000), (10, 200, 2**14, 32, 1_000), (20, 500, 2**11, 8, 200)


class Kind(NamedTuple):
    """A model of four items, and how to fit it to sets of rows that number their orderings."""

    name: str
    draw: Callable  # the chances of the orderings, under the prior
    top: int
    groups: int | None
    sets: tuple[int, int]  # on an accelerator and on a CPU

    def fit(self, rows: np.ndarray, device: Any) -> Any:
        orderings, options = known.ORDERINGS[rows], {"device": device, "progress": False}
        if self.draw is not known.of_regression:
            lists = orderings[..., : self.top]
            return epljax.fit_many(lists, n_items=4, groups=self.groups, **options)
        each = (
            epljax.Rankings.from_orderings(own).with_covariates(items={"x": known.COVARIATE})
            for own in orderings
        )
        options |= {"scale": 1, "min_ess": 400}
        return [epljax.fit_regression(x, "x", seed=seed, **options) for seed, x in enumerate(each)]

    def chances(self, fit: Any) -> np.ndarray:
        if self.draw is known.of_regression:
            return known.chances(fit.parameters["x"][..., None] * known.COVARIATE, fit.choice_order)
        own = known.chances(fit.log_worth, fit.choice_order)
        return own if self.groups is None else (fit.share[..., None] * own).sum(axis=2)


_KINDS = (
    Kind("Plain", known.of_plain, 4, None, (1_024, 256)),
    Kind("Top-two lists", known.of_plain, 2, None, (1_024, 256)),
    Kind("Mixtures of two", known.of_mixture, 4, 2, (256, 32)),
    Kind("Regressions", known.of_regression, 4, None, (32, 24)),
)


def _checked(kind: Kind, device: jax.Device) -> Row:
    """The first eight sets are the same tiny one. The others are drawn from the prior."""
    rng, count = np.random.default_rng(0), kind.sets[device.platform == "cpu"]
    truth = kind.draw(rng, count - 8)
    rows = np.array([rng.choice(len(own), len(_SEEN), p=own / own.sum()) for own in truth])
    fits = kind.fit(np.vstack([np.tile(_SEEN, (8, 1)), rows]), device)
    drawn = np.concatenate([kind.chances(fit) for fit in fits[:8]])
    error = known.Exact.of(kind.draw, _SEEN, kind.top).error(drawn, 8 * 400)
    of_truth = np.log(np.take_along_axis(known.of_lists(truth, kind.top), rows, 1)).sum(axis=1)
    p = known.uniformity(of_truth, np.array([known.spaced(x.log_likelihood) for x in fits[8:]]))
    converged = sum(fit.converged for fit in fits)
    measured = f"within {error:.1f} standard errors; p = {p:.2g}; {converged:,} converged"
    wrong = error > _MOST_ERROR or p < _LEAST_P or converged < int(_LEAST_CONVERGED * count)
    return Row((f"{kind.name}: exact, and calibrated in {count:,} fits", measured, ""), None, wrong)


def _summary(draws: Any) -> dict:
    return {
        "stages": draws.stage_probabilities(),
        "converged": draws.converged,
        "log_likelihood": known.spaced(draws.log_likelihood),
        "log_worth": known.spaced(draws.log_worth[..., 0]),
    }


def _batch(size: int, n: int, count: int, target: int, device: jax.Device) -> Callable[[], Row]:
    """Fit it once, and return what times it."""
    rng = np.random.default_rng(size)
    log_worth, order = known.draw_plain(rng, count, size)
    orderings = known.simulate(rng, log_worth, order, n)
    of_truth = known.log_probability(orderings, log_worth, order).sum(axis=1)
    fit = partial(epljax.fit_many, orderings, summarise=_summary, device=device, progress=False)
    fit(seed=1)

    def row() -> Row:
        seconds, out = timed(fit)
        truths = {"log_likelihood": of_truth, "log_worth": log_worth[:, 0]}
        p = min(known.uniformity(truth, out[name]) for name, truth in truths.items())
        rate, converged = count / seconds, out["converged"].mean()
        measured = f"{figure(rate)} fits a second; p = {p:.2g}; {converged:.2%} converged"
        met = None if device.platform == "cpu" else rate >= target
        cells = f"{count:,} sets with K = {size} and n = {n}", measured, f"{target:,} on an H100"
        return Row(cells, met, p < _LEAST_P or converged < _LEAST_CONVERGED)

    return row


def _lone(
    work: str, make: Callable[[], epljax.Rankings], options: dict, target: float, device: Any
) -> Callable[[], Row]:
    """Fit it once here and once on two cores of the CPU, and return what times both."""
    fit = partial(epljax.fit, make(), progress=False, **options)
    both = partial(fit, device=device), partial(fit, device="cpu", threads=2)
    with ThreadPoolExecutor(min(2, cores() // 2 or 1)) as pool:
        list(pool.map(lambda each: each(), both))

    def row() -> Row:
        (own, first), (cpu, second) = map(timed, both)
        measured = f"{figure(own, 2)} s, against {figure(cpu, 2)} s: {figure(cpu / own, 2)}×"
        met = None if jax.default_backend() == "cpu" else cpu / own >= target
        cells = f"{work}, beside two cores", measured, f"{target:g}× on an H100"
        return Row(cells, met, not (first.converged and second.converged))

    return row


def _complete(size: int, n: int) -> epljax.Rankings:
    rng = np.random.default_rng(0)
    [orderings] = known.simulate(rng, *known.draw_plain(rng, 1, size), n)
    return epljax.Rankings.from_orderings(orderings)


def _pairs(players: int, games: int) -> epljax.Rankings:
    return epljax.read(simulated_games(players, games))


def rows(options: Options) -> Iterator[Row]:
    """All the work runs once side by side, which compiles it. Then each piece is timed alone."""
    kind, _, number = (options.device or "").partition(":")
    device = jax.devices(kind or None)[int(number or 0)]
    on_cpu = device.platform == "cpu"
    (size, n), (players, games) = (
        ((12, 300), (60, 2_000)) if on_cpu else ((50, 5_000), (5_000, 10**6))
    )
    standard = {"model": "standard", "min_ess": 400}
    lone = (
        (f"{n:,} rankings of {size} items", partial(_complete, size, n), {}, 10),
        (f"{games:,} pairs of {players:,}", partial(_pairs, players, games), standard, 10),
        ("20 rankings of 5 items", partial(_complete, 5, 20), {}, 0.5),
    )
    warnings.simplefilter("ignore", epljax.ConvergenceWarning)  # The rows tell of that.
    with ThreadPoolExecutor(1 if on_cpu else cores()) as pool:
        checks = [pool.submit(_checked, kind, device) for kind in _KINDS]
        timings = [
            *(pool.submit(_batch, *x[:2], x[2 + on_cpu], x[4], device) for x in _BATCHES),
            *(pool.submit(_lone, *each, options.device) for each in lone),
        ]
        yield from (check.result() for check in checks)
    yield from (timing.result()() for timing in timings)
