"""The one definition of convergence.

It looks at the log-likelihood, each real, and the stage of each rank, on chains that are split in
half. The ESS is ArviZ's, by Geyer's initial monotone sequence. R-hat is the larger of the plain and
the folded one. Neither takes a sort or a Fourier transform, which XLA makes slowly on a CPU.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from epljax.engine._iteration import Trace
from epljax.maths._trees import map_in_pieces
from epljax.parameters._position import LEAST_STAGE_SPREAD

MOST_RHAT = 1.01
# The share of trajectories that may diverge.
MOST_DIVERGENT = 0.001
# Lags are added so many at a time, until every quantity's sequence has ended or they number this.
_LAGS_AT_ONCE, _MOST_LAGS = 4, 64
# Past that, the means of so many batches of each half chain stand in for the later lags.
_BATCHES = 4
# Quantities are judged in pieces of this many values, which stay in the processor's cache.
_VALUES_AT_ONCE = 2**17


class Verdict(NamedTuple):
    """All that decides whether a fit has converged. Its arrays may have any leading axes."""

    ess: Float[Any, ""]  # the least, over the quantities
    rhat: Float[Any, ""]  # the largest
    divergent: Float[Any, ""]  # the share of trajectories
    ladder_is_blocked: Bool[Any, ""]  # too few replicas have crossed it to carry the modes down
    search_is_settled: Bool[Any, ""]
    is_precise: Bool[Any, ""]  # whether the arithmetic holds these draws and their density
    is_valid: Bool[Any, ""]  # whether the data are rankings, and the prior is one

    def has_mixed(self, min_ess: Any) -> Any:
        """Whether more draws are needless."""
        return (self.ess >= min_ess) & (self.rhat <= MOST_RHAT) & ~self.ladder_is_blocked

    def converged(self, min_ess: Any) -> Any:
        """Whether the draws can be trusted."""
        is_sound = self.search_is_settled & self.is_precise & self.is_valid
        return self.has_mixed(min_ess) & (self.divergent <= MOST_DIVERGENT) & is_sound


def _pooled_variance(halves: Float[Array, "half quantity draw"]) -> tuple[Array, Array, Array]:
    """Each value less its half's mean; the variance within the halves; and that of them all."""
    means = _mean(halves)
    centred = halves - means[..., None]
    within = _mean(centred**2).mean(axis=0)
    return centred, within * halves.shape[2] / (halves.shape[2] - 1), within + means.var(0, ddof=1)


def _mean(values: Float[Array, "half quantity draw"]) -> Float[Array, "half quantity"]:
    """As a product, since XLA's sums along the last axis take one number at a time."""
    size = values.shape[-1]
    return jnp.matmul(values, np.full(size, 1 / size, values.dtype), precision="highest")


def _autocorrelation_time(centred: Array, within: Array, pooled: Array, means: Array) -> Array:
    halves, size, length = centred.shape
    most = min(_MOST_LAGS, length - length % 2)
    padded = jnp.pad(centred, ((0, 0), (0, 0), (0, most + _LAGS_AT_ONCE)))

    def correlation(lag: Array) -> Array:
        later = jax.lax.dynamic_slice_in_dim(padded, lag, length, axis=2)
        covariance = _mean((centred * later).sum(axis=0)) / halves
        return jnp.where(lag == 0, 1, jnp.where(lag < most, 1 - (within - covariance) / pooled, 0))

    def add_lags(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        first, time, least = carry
        for lag in range(0, _LAGS_AT_ONCE, 2):
            even = correlation(first + lag)
            pair = jnp.clip(even + correlation(first + lag + 1), 0, least)
            # The first even lag past the end counts once, which steadies the estimate.
            time += 2 * pair + ((least > 0) & (pair == 0)) * jnp.maximum(even, 0)
            least = jnp.where(pair > 0, pair, 0)
        return first + _LAGS_AT_ONCE, time, least

    first = jnp.int32(0), jnp.full(size, -1, pooled.dtype), jnp.where(pooled > 0, 2, 0 * pooled)
    _, time, least = jax.lax.while_loop(
        lambda carry: (carry[0] < most) & (carry[2] > 0).any(), add_lags, first
    )
    batch = max(1, length // _BATCHES)
    batches = centred[..., : length - length % batch].reshape(halves, size, -1, batch)
    by_batches = batch * (_mean(batches) + means[..., None]).var(axis=(0, 2), ddof=1) / pooled
    return jnp.where(least > 0, jnp.maximum(time, by_batches), time)


def ess_and_rhat(series: Float[Array, "quantity chain draw"]) -> tuple[Array, Array]:
    """Each quantity's ESS and R-hat. Both are NaN for one that is constant."""
    length = series.shape[2] // 2
    # Measured from one draw, the sums stay small enough for single precision.
    series = (series - series[:, :1, :1]).astype(np.float32).swapaxes(0, 1)
    halves = jnp.concatenate([series[..., :length], series[..., -length:]])
    centred, within, pooled = _pooled_variance(halves)
    means, count = _mean(halves), len(halves) * length
    time = _autocorrelation_time(centred, within, pooled, means)
    _, folded_within, folded = _pooled_variance(abs(halves - means.mean(axis=0)[:, None]))
    rhat = jnp.sqrt(jnp.fmax(pooled / within, folded / folded_within))
    return jnp.where(pooled > 0, count / jnp.maximum(time, 1 / np.log10(count)), jnp.nan), rhat


def judge_mixing(trace: Trace) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The least ESS and the largest R-hat of the draws."""
    reals, stages = (jnp.moveaxis(x, 2, 0) for x in trace.position.watched())
    stages = stages.astype(reals.dtype)
    flat = stages.reshape(len(stages), 1, -1)
    spread = jnp.sqrt(_mean((flat - _mean(flat)[..., None]) ** 2))[..., None]
    stages = jnp.where(spread >= LEAST_STAGE_SPREAD, stages, 0)
    series = jnp.concatenate([trace.log_likelihood[None], reals, stages])

    pieces = -(-series.size // _VALUES_AT_ONCE)
    width = -(-len(series) // pieces)
    series = jnp.pad(series, ((0, -len(series) % width), (0, 0), (0, 0)))
    ess, rhat = map_in_pieces(ess_and_rhat, series.reshape(-1, width, *series.shape[1:]), 1)
    has_numbers = jnp.isfinite(trace.log_likelihood).all() & ~jnp.isnan(ess).all()
    return jnp.where(has_numbers, jnp.nanmin(ess), 0), jnp.where(
        has_numbers, jnp.nanmax(rhat), jnp.inf
    )
