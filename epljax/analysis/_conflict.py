"""Whether the worths lie further apart than a prior with one common shape `a` expects.

Such a prior sees normalised worths only through their unevenness U = −Σ log(K·λ_k), which is 0 for
equal worths. If the prior is right, a draw from the posterior is also a draw from the prior, so
its U is seldom far out in the prior's tail.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.special import digamma, gammaincc, polygamma

from epljax.parameters._prior_arrays import SHAPE_GRID, shape_posterior

# A tail probability, averaged over the draws, is below this for at most twice as many data sets.
_SURPRISING = 0.005
# A conflict matters only if resolving it would move U by this many posterior standard deviations.
_LEAST_SHIFT = 1.0
_SHAPES = np.geomspace(1e9, 1e-4, 1_000)
# The search for a shape ends when a step changes it by less than this share.
_SETTLED, _MOST_STEPS = 0.02, 20


def _unevenness(log_worth: Float[np.ndarray, "*draw K"]) -> Float[np.ndarray, " *draw"]:
    size = log_worth.shape[-1]
    total = np.logaddexp.reduce(log_worth, axis=-1)
    return size * (total - log_worth.mean(axis=-1) - np.log(size))


def _prior_mean(a: float | np.ndarray, size: int) -> np.ndarray:
    return size * (digamma(size * a) - digamma(a) - np.log(size))


def likeliest_shape(log_worth: Float[np.ndarray, "*draw K"]) -> float:
    means = _prior_mean(_SHAPES, log_worth.shape[-1])
    return float(np.interp(_unevenness(log_worth).mean(), means, _SHAPES))


def in_conflict(log_worth: Float[np.ndarray, "draw K"], a: float) -> bool:
    size, unevenness = log_worth.shape[1], _unevenness(log_worth)
    mean, variance = _prior_mean(a, size), size * (polygamma(1, a) - size * polygamma(1, size * a))
    # U is Bartlett's statistic, which is close to a gamma variable with the same two moments.
    tail = gammaincc(mean**2 / variance, np.maximum(unevenness, 0) * mean / variance).mean()
    # The posterior mean of U falls with a at the rate of its variance.
    shift = (a - likeliest_shape(log_worth)) * unevenness.std()
    return bool(tail < _SURPRISING and shift > _LEAST_SHIFT)


def suggested_shape(
    log_worth: Float[np.ndarray, "draw K"],
    mode: Callable[[float], Float[np.ndarray, " K"]] | None = None,
) -> float:
    """A shape that suits the worths which it leads to. `mode` gives those for any shape.

    This is EM, with the mode standing in for the draws after the first step. A mode is more even
    than a draw, which errs towards a large shape, so the result is rounded down to one digit.
    Without `mode`, only the first step is taken.
    """
    a = likeliest_shape(log_worth)
    for _ in range(_MOST_STEPS):
        if mode is None:
            break
        a, last = min(a, likeliest_shape(mode(a))), a
        if a > (1 - _SETTLED) * last:
            break
    digit, exponent = f"{a:e}".split("e")
    return float(f"{digit[0]}e{exponent}")


def learned_shape(log_worth: Float[np.ndarray, "draw K"]) -> dict[str, float]:
    """The median and the 90% interval of a shape that had a prior of its own."""
    chance = shape_posterior(log_worth).mean(axis=0)
    ends = np.interp([0.5, 0.05, 0.95], chance.cumsum() - chance / 2, np.log(SHAPE_GRID))
    return dict(zip(("median", "lower", "upper"), np.exp(ends).tolist(), strict=True))
