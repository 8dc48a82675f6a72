"""Effective sample size and R-hat on split chains.

These are BlackJAX's estimators, and are tested against them. They are in NumPy because the number
of draws differs at every check, and JAX would compile anew each time.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import fft

from epljax.model._parameters import Point

# A stage whose standard deviation is below this is all but constant, and is left out.
_LEAST_STAGE_SPREAD = 0.02
_VALUES_AT_ONCE = 2**21


class Mixing(NamedTuple):
    """One entry for each quantity; NaN for a quantity that is left out."""

    ess: Float[np.ndarray, " quantity"]
    rhat: Float[np.ndarray, " quantity"]

    @property
    def least_ess(self) -> float:
        return float(np.nan_to_num(np.fmin.reduce(self.ess)))

    @property
    def largest_rhat(self) -> float:
        return float(np.nan_to_num(np.fmax.reduce(self.rhat), nan=np.inf, posinf=np.inf))


def mixing(series: Float[np.ndarray, "quantity chain draw"]) -> Mixing:
    """Multi-chain ESS by Geyer's initial monotone sequence, and split R-hat."""
    length = series.shape[2] // 2
    if length < 2:
        return Mixing(np.zeros(len(series)), np.full(len(series), np.inf))
    halves = series[:, :, -2 * length :].reshape(len(series), -1, length)
    means = halves.mean(axis=2, keepdims=True, dtype=np.float64)
    centred = (halves - means).astype(np.float32)

    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(centred, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=np.float64)
    autocovariance = fft.irfft(power, padded)[:, : length - length % 2] / length
    within = autocovariance[:, :1] * length / (length - 1)
    pooled = autocovariance[:, :1] + means.var(axis=1, ddof=1)

    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.sqrt(pooled / within)[:, 0]
        correlation = 1 - (within - autocovariance) / pooled
    correlation[:, 0] = 1
    pairs = correlation[:, 0::2] + correlation[:, 1::2]
    pairs = np.minimum.accumulate(np.maximum(pairs, 0), axis=1)
    # The first even lag past the cut counts once, which steadies the estimate.
    even = np.pad(correlation[:, 0::2], ((0, 0), (0, 1)))
    beyond = even[np.arange(len(even)), (pairs > 0).sum(axis=1)]
    time = 2 * pairs.sum(axis=1) - 1 + np.maximum(beyond, 0)
    draws = halves[0].size
    return Mixing(draws / np.maximum(time, 1 / np.log10(draws)), rhat)


def stages(choice_order: Int[np.ndarray, "*draw K"]) -> Int[np.ndarray, "*draw K"]:
    """The stage at which each rank is allocated."""
    size = choice_order.shape[-1]
    rows = choice_order.reshape(-1, size)
    inverse = np.empty_like(rows)
    inverse[np.arange(len(rows))[:, None], rows] = np.arange(size, dtype=rows.dtype)
    return inverse.reshape(choice_order.shape)


def draw_mixing(log_likelihood: Float[np.ndarray, "chain draw"], parameters: Point) -> Mixing:
    """The mixing of the log-likelihood, then of each watched real and each rank's stage."""
    series, watched = [log_likelihood], [0]
    for values in (x for x in parameters.watched()._asdict().values() if x is not None):
        real = values.dtype.kind == "f"
        varies = real or (values != values[:1, :1]).any()
        columns = (values if real or not varies else stages(values)).reshape(
            log_likelihood.size, -1
        )
        for column in columns.T if real else np.ascontiguousarray(columns.T):
            if real or (varies and column.std(dtype=np.float32) >= _LEAST_STAGE_SPREAD):
                watched.append(len(series))
            series.append(column.reshape(log_likelihood.shape))
    result = Mixing(np.full(len(series), np.nan), np.full(len(series), np.nan))
    group = max(1, _VALUES_AT_ONCE // max(1, log_likelihood.size))
    for start in range(0, len(watched), group):
        chosen = watched[start : start + group]
        stacked = np.stack([series[index] for index in chosen], dtype=log_likelihood.dtype)
        result.ess[chosen], result.rhat[chosen] = mixing(stacked)
    return result
