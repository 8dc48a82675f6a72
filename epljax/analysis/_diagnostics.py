"""Effective sample size and R-hat, on chains that are split in half.

The ESS is by Geyer's initial monotone sequence. R-hat is the larger of the rank-normalised and the
folded one (Vehtari et al. 2021), as in ArviZ. Both work in NumPy or JAX, as their argument does. A
fit uses NumPy, because its number of draws differs at every check and JAX would compile each time.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import fft, special

from epljax._cores import cores, is_capped
from epljax.model._parameters import Position
from epljax.model._permutations import Values, library

# A stage whose standard deviation is below this is all but constant, and is left out.
_LEAST_STAGE_SPREAD = 0.02
_VALUES_AT_ONCE = 2**17
_LEAST_DRAWS = 4


def _split(series: Values) -> Values:
    """Each chain as two, without its middle draw if it has one."""
    length = series.shape[2] // 2
    return library(series).concatenate([series[:, :, :length], series[:, :, -length:]], axis=1)


def effective_sample_size(series: Float[Values, "quantity chain draw"]) -> Values:
    """The ESS for the mean of each quantity, over all its chains. NaN for a constant."""
    xp, halves = library(series), _split(series)
    transform, wide = (fft, np.float64) if xp is np else (jnp.fft, halves.dtype)
    length = halves.shape[2]
    means = halves.mean(axis=2, keepdims=True, dtype=wide)
    centred = (halves - means).astype(np.float32)

    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = transform.rfft(centred, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=wide)
    autocovariance = transform.irfft(power, padded)[:, : length - length % 2] / length
    within = autocovariance[:, :1] * length / (length - 1)
    pooled = autocovariance[:, :1] + means.var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - autocovariance) / pooled

    lag = np.arange(correlation.shape[1])
    even = xp.where(lag == 0, 1, correlation)[:, 0::2]
    pairs = xp.maximum(even + correlation[:, 1::2], 0)
    pairs = np.minimum.accumulate(pairs, axis=1) if xp is np else jax.lax.cummin(pairs, axis=1)
    # The first even lag past the cut counts once, which steadies the estimate.
    cut = lag[: even.shape[1]] == (pairs > 0).sum(axis=1, keepdims=True)
    time = 2 * pairs.sum(axis=1) - 1 + xp.maximum(xp.where(cut, even, 0).sum(axis=1), 0)
    draws = halves.shape[1] * length
    return draws / xp.maximum(time, float(1 / np.log10(draws)))


@lru_cache(maxsize=8)
def _score_table(size: int) -> np.ndarray:
    """Blom's normal score of each rank among `size` values, in steps of a half."""
    rank = 1 + np.arange(2 * size - 1) / 2
    return special.ndtri((rank - 3 / 8) / (size + 1 / 4)).astype(np.float32)


def _fold(values: Float[Values, "quantity draw"], ascending: Values) -> Values:
    """Twice each value's distance from its median, which is whole if the values are."""
    half = values.shape[1] // 2
    return abs(2 * values - (ascending[:, half - 1, None] + ascending[:, half, None]))


def _scores_in_numpy(values: Float[np.ndarray, "quantity draw"]) -> np.ndarray:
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


def _scores_in_jax(values: Any) -> Any:
    """The same with fixed shapes: each value's run is from `first` to `last` in sorted order."""
    size = values.shape[1]
    index = jnp.broadcast_to(jnp.arange(size, dtype=jnp.int32), values.shape)

    def score(values: Any) -> tuple[Any, Any]:
        ascending, order = jax.lax.sort((values, index), is_stable=False)
        rises = ascending[:, 1:] != ascending[:, :-1]
        first = jax.lax.cummax(jnp.pad(rises, ((0, 0), (1, 0))) * index, axis=1)
        ends = jnp.where(jnp.pad(rises, ((0, 0), (0, 1))), index, size - 1)
        last = jax.lax.cummin(ends, axis=1, reverse=True)
        in_order = jnp.asarray(_score_table(size))[first + last]
        return jnp.put_along_axis(in_order, order, in_order, axis=1, inplace=False), ascending

    scores, ascending = score(values)
    return jnp.stack([scores, score(_fold(values, ascending))[0]])


def _scale_reduction(scores: Values) -> Values:
    """Gelman and Rubin's factor, by (quantity, chain, draw), of values whose mean is about 0."""
    length = scores.shape[2]
    means = scores.mean(axis=2)
    within = ((scores * scores).mean(axis=2) - means**2).mean(axis=1) * length / (length - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return ((length - 1) / length + means.var(axis=1, ddof=1) / abs(within)) ** 0.5


def rank_rhat(series: Float[Values, "quantity chain draw"]) -> Values:
    """R-hat of each quantity, which sees chains that differ in place or in scale."""
    xp, halves = library(series), _split(series)
    score: Callable = _scores_in_numpy if xp is np else _scores_in_jax
    scores = score(halves.reshape(len(halves), -1)).reshape(-1, *halves.shape[1:])
    in_bulk, in_tails = _scale_reduction(scores).reshape(2, -1)
    return xp.fmax(in_bulk, in_tails)


class Mixing:
    """The ESS and R-hat of draws: of the log-likelihood, and then of what their position watches.

    Each is worked out when it is first asked for, and is NaN for a quantity that is left out.
    """

    def __init__(self, log_likelihood: Float[Any, "chain draw"], position: Position) -> None:
        self.log_likelihood, self._position = log_likelihood, position

    def is_of(self, trace: tuple) -> bool:
        """Whether this judges that very position and log-likelihood."""
        return trace[0] is self._position and trace[1] is self.log_likelihood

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
        xp, dtype = library(self.log_likelihood), self.log_likelihood.dtype
        reals, stages = self._position.watched()
        reals = xp.concatenate([self.log_likelihood[None], reals.transpose(2, 0, 1)], dtype=dtype)
        stages = stages.transpose(2, 0, 1)
        if reals.shape[2] < _LEAST_DRAWS:
            return xp.full(len(reals) + len(stages), if_too_few, dtype)
        if xp is np:
            whole = np.int16 if stages.dtype.kind == "i" else dtype  # A mixture's are means.
            reals, stages = np.ascontiguousarray(reals), np.ascontiguousarray(stages, whole)
        varies = stages.std(axis=(1, 2), dtype=dtype) >= _LEAST_STAGE_SPREAD
        is_watched = xp.concatenate([xp.ones(len(reals), bool), varies])
        if xp is not np:
            series = xp.concatenate([reals, stages], dtype=dtype)
            # Measured from one draw, the sums stay small enough for single precision.
            return xp.where(is_watched, statistic(series - series[:, :1, :1]), np.nan)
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
