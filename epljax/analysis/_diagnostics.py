"""Effective sample size and R-hat on split chains.

These are BlackJAX's estimators, and are tested against them. A single fit works them out in NumPy,
because its number of draws differs at every check and JAX would compile anew each time. A batch
works them out in JAX, on arrays of a fixed size that are partly filled.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import fft

from epljax.model._parameters import Parameters, Point
from epljax.model._permutations import Values, invert, library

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


def _of_halves(halves: Values, length: int | Array) -> tuple[Values, Values]:
    """From the first `length` draws of each (quantity, half chain), the rest being 0."""
    xp, size = library(halves), halves.shape[2]
    transform, wide = (fft, np.float64) if xp is np else (jnp.fft, halves.dtype)
    lag = xp.arange(size)
    means = halves.sum(axis=2, keepdims=True, dtype=wide) / length
    centred = (halves - means).astype(np.float32) * (lag < length)

    padded = fft.next_fast_len(2 * size, real=True)
    spectrum = transform.rfft(centred, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=wide)
    autocovariance = transform.irfft(power, padded)[:, : size - size % 2] / length
    within = autocovariance[:, :1] * length / (length - 1)
    pooled = autocovariance[:, :1] + means.var(axis=1, ddof=1)

    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = xp.sqrt(pooled / within)[:, 0]
        correlation = 1 - (within - autocovariance) / pooled
    lag = lag[: correlation.shape[1]]
    correlation = xp.where(lag == 0, 1, correlation * (lag < length - length % 2))
    even = correlation[:, 0::2]
    pairs = xp.maximum(even + correlation[:, 1::2], 0)
    pairs = np.minimum.accumulate(pairs, axis=1) if xp is np else jax.lax.cummin(pairs, axis=1)
    # The first even lag past the cut counts once, which steadies the estimate.
    cut = lag[: even.shape[1]] == (pairs > 0).sum(axis=1, keepdims=True)
    time = 2 * pairs.sum(axis=1) - 1 + xp.maximum(xp.where(cut, even, 0).sum(axis=1), 0)
    draws = halves.shape[1] * length
    return draws / xp.maximum(time, 1 / xp.log10(draws)), rhat


def mixing(series: Float[np.ndarray, "quantity chain draw"]) -> Mixing:
    """Multi-chain ESS by Geyer's initial monotone sequence, and split R-hat."""
    length = series.shape[2] // 2
    if length < 2:
        return Mixing(np.zeros(len(series)), np.full(len(series), np.inf))
    return Mixing(*_of_halves(series[:, :, -2 * length :].reshape(len(series), -1, length), length))


def mixing_so_far(
    log_likelihood: Float[Array, "chain room"], parameters: Parameters[Array], draws: Array
) -> tuple[Array, Array]:
    """`draw_mixing` of the first `draws` of each chain, an even number, inside a program."""
    dtype, room = log_likelihood.dtype, log_likelihood.shape[1] // 2
    stage = invert(parameters.choice_order.astype(np.int32)).astype(dtype)
    columns = jnp.concatenate([log_likelihood[..., None], parameters.log_worth, stage], axis=2)
    # Measured from one draw, the sums stay small enough for single precision.
    series = jnp.moveaxis(columns - columns[0, 0], 2, 0)
    halves = [jax.lax.dynamic_slice_in_dim(series, x, room, axis=2) for x in (0, draws // 2)]
    filled = jnp.where(jnp.arange(room) < draws // 2, jnp.concatenate(halves, axis=1), 0)
    mean, square = (x.sum((1, 2)) / (len(log_likelihood) * draws) for x in (filled, filled**2))
    real = jnp.arange(len(series)) < len(series) - stage.shape[2]
    watched = real | (square - mean**2 >= _LEAST_STAGE_SPREAD**2)
    ess, rhat = _of_halves(filled, draws // 2)
    return jnp.where(watched, ess, jnp.nan), jnp.where(watched, rhat, jnp.nan)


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
