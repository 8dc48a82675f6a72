"""Leave-one-out predictions by Pareto-smoothed importance sampling.

ArviZ's estimator, and tested against it. It is here because `arviz_stats` fits one tail at a time,
and raises an error for a level tail or for few draws.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import exprel, softmax

from epljax.analysis._draws import BaseDraws, Index
from epljax.analysis._probability import row_blocks
from epljax.data._rankings import Rankings

# So many rows' values stay in the processor's cache.
_ROWS_AT_ONCE = 32
# Zhang and Stephens's (2009) grid has this many points beyond √(tail), and this prior scale.
_GRID, _GRID_SCALE = 30, 3
# The shape is shrunk towards a half, as if by this many more draws.
_PRIOR_DRAWS = 10


class LeftOut(NamedTuple):
    """For each of some rows of the data."""

    log_probability: Float[np.ndarray, " row"]  # of one such ranking, given all the others
    fitted: Float[np.ndarray, " row"]  # the same, given all
    pareto_k: Float[np.ndarray, " row"]


def _log_sum(values: Float[np.ndarray, "row draw"]) -> Float[np.ndarray, " row"]:
    """SciPy's `logsumexp` takes four times as long, to allow for infinities and signs."""
    largest = values.max(axis=1, keepdims=True)
    return np.log(np.exp(values - largest).sum(axis=1), dtype=float) + largest[:, 0]


def _pareto(excess: Float[np.ndarray, "row tail"]) -> tuple[np.ndarray, np.ndarray]:
    """The shape and the scale of a generalised Pareto law, for each row of ascending values."""
    size = excess.shape[1]
    points = _GRID + int(size**0.5)
    steps = 1 - np.sqrt(points / (np.arange(1, points + 1) - 0.5))
    rate = 1 / excess[:, -1:] + steps / (_GRID_SCALE * excess[:, [int(size / 4 + 0.5) - 1]])
    shape = np.log1p(-rate[..., None] * excess[:, None]) @ np.full(size, 1 / size)
    profile = size * (np.log(-rate / shape) - shape - 1)
    rate = (rate * softmax(profile, axis=1)).sum(axis=1, keepdims=True)
    shape = np.log1p(-rate * excess).mean(axis=1, keepdims=True)
    return (size * shape + _PRIOR_DRAWS / 2) / (size + _PRIOR_DRAWS), -shape / rate


def smoothed(
    log_probability: Float[np.ndarray, "row draw"], weight: Float[np.ndarray, " row"]
) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
    """Each row's log-probability with its own `weight` taken out of the fit, and its Pareto k."""
    values = -np.sort(-log_probability, axis=1)
    log_ratio = weight[:, None].astype(values.dtype) * (values[:, -1:] - values)
    size = int(np.ceil(min(values.shape[1] / 5, 3 * values.shape[1] ** 0.5)))
    cut = np.exp(log_ratio[:, -size - 1 : -size], dtype=float)
    with np.errstate(all="ignore"):
        shape, scale = _pareto(np.exp(log_ratio[:, -size:], dtype=float) - cut)
        depth = -np.log1p(-(np.arange(size) + 0.5) / size)
        tail = np.minimum(np.log(cut + scale * depth * exprel(shape * depth)), 0)
    fitted = np.isfinite(tail).all(axis=1)
    log_ratio[fitted, -size:] = tail[fitted]
    # A tail that cannot be fitted is either level, which is harmless, or too wild for a float.
    unfitted = np.where(cut[:, 0] > 0.5, 0, np.inf)
    left_out = _log_sum(log_ratio + values) - _log_sum(log_ratio)
    return left_out, np.where(fitted, shape[:, 0], unfitted)


def largest_trusted_k(n_draws: int) -> float:
    """The Pareto k above which this many draws are too few to trust."""
    return min(0.7, 1 - 1 / np.log10(max(n_draws, 2)))


def left_out(draws: BaseDraws, data: Rankings, rows: Index) -> LeftOut:
    """Predict one ranking of each of these rows from the posterior that lacks it."""
    kept, place = draws.distinct_rows(data, rows)
    # What is taken out of the fit depends on the weight, so unequal weights keep rows apart.
    cases, case = np.unique(
        np.column_stack([kept[place], data.weights[rows]]), axis=0, return_inverse=True
    )
    kept, weight = cases[:, 0].astype(int), cases[:, 1]
    found = LeftOut(*np.empty((3, len(kept))))
    for some_draws, some_rows, block in row_blocks(draws, data, kept):
        if some_draws.start == 0:
            values = np.empty((block.shape[1], draws.size), np.float32)
        values[:, some_draws] = block.T
        if some_draws.stop < draws.size:
            continue
        for first in range(0, len(values), _ROWS_AT_ONCE):
            own = values[first : first + _ROWS_AT_ONCE]
            here = slice(some_rows.start + first, some_rows.start + first + len(own))
            found.log_probability[here], found.pareto_k[here] = smoothed(own, weight[here])
            found.fitted[here] = _log_sum(own) - np.log(draws.size)
    return LeftOut(*(each[case.ravel()] for each in found))
