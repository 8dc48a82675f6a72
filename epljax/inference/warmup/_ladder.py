"""The spacing of temperatures."""

import numpy as np
from jaxtyping import Float

# A pair that never fails to swap still takes up a little of the ladder.
_LEAST_REJECTION = 1e-3


def geometric_ladder(rungs: int, hottest: float, n: float) -> Float[np.ndarray, " rung"]:
    """Inverse temperatures from 1 down to `hottest`, which may be 0."""
    return respaced(np.array([1.0, hottest]), np.ones(1), rungs, n)


def respaced(
    beta: Float[np.ndarray, " old"], rejection: Float[np.ndarray, " old-1"], rungs: int, n: float
) -> Float[np.ndarray, " rung"]:
    """A ladder with the same ends whose pairs share the rejections equally (Syed et al. 2022)."""
    barrier = np.concatenate([[0], np.cumsum(np.maximum(rejection, _LEAST_REJECTION))])
    # Below about one ranking's worth of likelihood, even steps in β suit better than even ratios.
    offset = 0.5 / n
    spaced = np.interp(np.linspace(0, barrier[-1], rungs), barrier, np.log(beta + offset))
    return np.concatenate([beta[:1], np.exp(spaced[1:-1]) - offset, beta[-1:]])
