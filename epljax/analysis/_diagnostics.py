"""ArviZ's effective sample size and R-hat, for whoever reads a fit's diagnostics.

The ESS is by Geyer's initial monotone sequence, on chains that are split in half. R-hat is the
larger of the rank-normalised and the folded one (Vehtari et al. 2021). They decide nothing: a run
stops by the figures of `engine/_convergence.py`, which take no sort.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import fft, special

from epljax.common._cores import cores, is_capped
from epljax.parameters._position import LEAST_STAGE_SPREAD, Position

_VALUES_AT_ONCE = 2**17
_LEAST_DRAWS = 4


def _split(series: np.ndarray) -> np.ndarray:
    """Each chain as two, without its middle draw if it has one."""
    length = series.shape[2] // 2
    return np.concatenate([series[:, :, :length], series[:, :, -length:]], axis=1)


def effective_sample_size(series: Float[np.ndarray, "quantity chain draw"]) -> np.ndarray:
    """The ESS for the mean of each quantity, over all its chains. NaN for a constant."""
    halves = _split(series)
    length = halves.shape[2]
    means = halves.mean(axis=2, keepdims=True, dtype=np.float64)
    centred = (halves - means).astype(np.float32)

    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(centred, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=np.float64)
    autocovariance = fft.irfft(power, padded)[:, : length - length % 2] / length
    within = autocovariance[:, :1] * length / (length - 1)
    pooled = autocovariance[:, :1] + means.var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - autocovariance) / pooled

    lag = np.arange(correlation.shape[1])
    even = np.where(lag == 0, 1, correlation)[:, 0::2]
    pairs = np.maximum(even + correlation[:, 1::2], 0)
    pairs = np.minimum.accumulate(pairs, axis=1)
    # The first even lag past the cut counts once, which steadies the estimate.
    cut = lag[: even.shape[1]] == (pairs > 0).sum(axis=1, keepdims=True)
    time = 2 * pairs.sum(axis=1) - 1 + np.maximum(np.where(cut, even, 0).sum(axis=1), 0)
    draws = halves.shape[1] * length
    return draws / np.maximum(time, float(1 / np.log10(draws)))


@lru_cache(maxsize=8)
def _score_table(size: int) -> np.ndarray:
    """Blom's normal score of each rank among `size` values, in steps of a half."""
    rank = 1 + np.arange(2 * size - 1) / 2
    return special.ndtri((rank - 3 / 8) / (size + 1 / 4)).astype(np.float32)


def _fold(values: Float[np.ndarray, "quantity draw"], ascending: np.ndarray) -> np.ndarray:
    """Twice each value's distance from its median, which is whole if the values are."""
    half = values.shape[1] // 2
    return abs(2 * values - (ascending[:, half - 1, None] + ascending[:, half, None]))


def _normal_scores(values: Float[np.ndarray, "quantity draw"]) -> np.ndarray:
    """The normal scores of the values' ranks, and then of their folded ranks, as one vector."""
    rows, size = values.shape
    first_of_row = size * np.arange(rows)[:, None]
    # Short integers have a radix sort, which is ten times as fast where most values are tied.
    order = first_of_row + np.argsort(values, kind="stable" if values.itemsize <= 2 else None)
    ascending = values.take(order)
    # Outwards from the median the folded values make two sorted runs, which a stable sort merges.
    folded = _fold(values, ascending)
    outwards = np.concatenate([order[:, size // 2 - 1 :: -1], order[:, size // 2 :]], axis=1)
    merged = outwards.take(first_of_row + np.argsort(folded.take(outwards), kind="stable"))
    place = np.concatenate([order, values.size + merged])
    return _score_runs(np.concatenate([ascending, folded.take(merged)]), place)


def _score_runs(ascending: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Give each run of equal values the score of its mean rank, at their flat `place` before."""
    size, flat = ascending.shape[1], ascending.ravel()
    starts_run, scores = np.ones(len(flat) + 1, bool), np.empty(len(flat), np.float32)
    np.not_equal(flat[1:], flat[:-1], out=starts_run[1:-1])
    starts_run[::size] = True
    bounds = np.flatnonzero(starts_run)
    first, length = bounds[:-1], bounds[1:] - bounds[:-1]
    twice_rank = 2 * (first - first // size * size) + length - 1
    scores[place.ravel()] = _score_table(size).take(twice_rank).repeat(length)
    return scores


def _scale_reduction(scores: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's factor, by (quantity, chain, draw), of values whose mean is about 0."""
    length = scores.shape[2]
    means = scores.mean(axis=2)
    within = ((scores * scores).mean(axis=2) - means**2).mean(axis=1) * length / (length - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return ((length - 1) / length + means.var(axis=1, ddof=1) / abs(within)) ** 0.5


def rank_rhat(series: Float[np.ndarray, "quantity chain draw"]) -> np.ndarray:
    """R-hat of each quantity, which sees chains that differ in place or in scale."""
    halves = _split(series)
    scores = _normal_scores(halves.reshape(len(halves), -1)).reshape(-1, *halves.shape[1:])
    in_bulk, in_tails = _scale_reduction(scores).reshape(2, -1)
    return np.fmax(in_bulk, in_tails)


class Mixing:
    """The ESS and R-hat of draws: of the log-likelihood, each real, and the stage of each rank.

    Each is worked out when it is first asked for, and is NaN for a quantity that is left out.
    """

    def __init__(self, log_likelihood: Float[Any, "chain draw"], position: Position) -> None:
        self.log_likelihood, self._position = log_likelihood, position

    @cached_property
    def ess(self) -> Float[Any, " quantity"]:
        return self._of_each(effective_sample_size, if_too_few=0)

    @cached_property
    def rhat(self) -> Float[Any, " quantity"]:
        return self._of_each(rank_rhat, if_too_few=np.inf)

    @property
    def least_ess(self) -> float:
        least = float(np.fmin.reduce(self.ess))
        return 0.0 if np.isnan(least) else least

    @property
    def largest_rhat(self) -> float:
        largest = float(np.fmax.reduce(self.rhat))
        return np.inf if np.isnan(largest) else largest

    def _of_each(self, statistic: Callable[[Any], Any], if_too_few: float) -> Any:
        dtype = self.log_likelihood.dtype
        reals, stages = self._position.watched()
        reals = np.concatenate([self.log_likelihood[None], reals.transpose(2, 0, 1)], dtype=dtype)
        stages = stages.transpose(2, 0, 1)
        if reals.shape[2] < _LEAST_DRAWS:
            return np.full(len(reals) + len(stages), if_too_few, dtype)
        whole = np.int16 if stages.dtype.kind == "i" else dtype  # A mixture's are means.
        reals, stages = np.ascontiguousarray(reals), np.ascontiguousarray(stages, whole)
        varies = stages.std(axis=(1, 2), dtype=dtype) >= LEAST_STAGE_SPREAD
        is_watched = np.concatenate([np.ones(len(reals), bool), varies])
        at_once = max(1, _VALUES_AT_ONCE // self.log_likelihood.size)
        pieces = [
            series[start : start + at_once]
            for series in (reals, stages[varies])
            for start in range(0, len(series), at_once)
        ]
        if len(is_watched) <= at_once:  # In so short a run, the calls cost more than the values.
            pieces = [np.concatenate(pieces)]
        result = np.full(len(is_watched), np.nan)
        result[is_watched] = np.concatenate(_over_cores(statistic, pieces))
        return result


def _over_cores(statistic: Callable[[Any], Any], pieces: list) -> list:
    """The statistic of each piece. Under a cap, a batch may be using every thread allowed."""
    if len(pieces) <= 2 or is_capped():
        return [statistic(piece) for piece in pieces]
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(statistic, pieces))
