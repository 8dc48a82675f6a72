"""Leave-one-out predictions by Pareto-smoothed importance sampling.

ArviZ's estimator, and tested against it. It is here because ArviZ is optional, holds every
repeat of a ranking, and fits one tail at a time.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import exprel, logsumexp, softmax

from epljax.analysis._draws import Draws
from epljax.analysis._probability import joint_blocks
from epljax.data._rankings import Rankings

_ROWS_AT_ONCE = 256
# Zhang and Stephens's (2009) grid has this many points beyond √(tail), and this prior scale.
_GRID, _GRID_SCALE = 30, 3
# The shape is shrunk towards a half, as if by this many more draws.
_PRIOR_DRAWS = 10


class LeftOut(NamedTuple):
    """For each distinct pair of a ranking and its weight."""

    repeats: Float[np.ndarray, " row"]
    weight: Float[np.ndarray, " row"]
    log_probability: Float[np.ndarray, " row"]  # given all the other rankings
    fitted: Float[np.ndarray, " row"]  # the same, given all
    pareto_k: Float[np.ndarray, " row"]
    most_k: float  # above which these draws are too few to trust

    def total(self, values: Float[np.ndarray, " row"]) -> tuple[float, float]:
        """The weighted sum over the rankings, and its standard error."""
        mass, n = self.repeats * self.weight, self.repeats.sum()
        squares = self.repeats @ (self.weight * (values - mass @ values / mass.sum())) ** 2
        return float(mass @ values), float(np.sqrt(squares * n / max(n - 1, 1)))


def _pareto(excess: Float[np.ndarray, "row tail"]) -> tuple[np.ndarray, np.ndarray]:
    """The shape and the scale of a generalised Pareto law, for each row of ascending values."""
    size = excess.shape[1]
    points = _GRID + int(size**0.5)
    steps = 1 - np.sqrt(points / (np.arange(1, points + 1) - 0.5))
    rate = 1 / excess[:, -1:] + steps / (_GRID_SCALE * excess[:, [int(size / 4 + 0.5) - 1]])
    shape = np.log1p(-rate[..., None] * excess[:, None]).mean(axis=2)
    profile = size * (np.log(-rate / shape) - shape - 1)
    rate = (rate * softmax(profile, axis=1)).sum(axis=1, keepdims=True)
    shape = np.log1p(-rate * excess).mean(axis=1, keepdims=True)
    return (size * shape + _PRIOR_DRAWS / 2) / (size + _PRIOR_DRAWS), -shape / rate


def smoothed(
    log_probability: Float[np.ndarray, "row draw"], weight: Float[np.ndarray, " row"]
) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
    """Each row's log-probability with its own `weight` taken out of the fit, and its Pareto k."""
    values = -np.sort(-log_probability, axis=1)
    log_ratio = weight[:, None] * (values[:, -1:] - values)
    size = int(np.ceil(min(values.shape[1] / 5, 3 * values.shape[1] ** 0.5)))
    cut = np.exp(log_ratio[:, -size - 1 : -size])
    with np.errstate(all="ignore"):
        shape, scale = _pareto(np.exp(log_ratio[:, -size:]) - cut)
        depth = -np.log1p(-(np.arange(size) + 0.5) / size)
        tail = np.minimum(np.log(cut + scale * depth * exprel(shape * depth)), 0)
    fitted = np.isfinite(tail).all(axis=1)
    log_ratio[fitted, -size:] = tail[fitted]
    # A tail that cannot be fitted is either level, which is harmless, or too wild for a float.
    unfitted = np.where(cut[:, 0] > 0.5, 0, np.inf)
    left_out = logsumexp(log_ratio + values, axis=1) - logsumexp(log_ratio, axis=1)
    return left_out, np.where(fitted, shape[:, 0], unfitted)


def left_out(draws: Draws, data: Rankings) -> LeftOut:
    ranks, present, _, of_row = data._distinct()
    seen = data.counts * data.weights > 0
    pairs = np.column_stack([of_row, data.weights])[seen]
    pairs, which = np.unique(pairs, axis=0, return_inverse=True)
    row, weight, found = pairs[:, 0].astype(int), pairs[:, 1], np.empty((3, len(pairs)))
    for some, rows, joint in joint_blocks(draws, ranks[row], present[row]):
        if some.start == 0:
            values = np.empty((joint.shape[2], draws.size), np.float32)
        values[:, some] = np.logaddexp.reduce(joint, axis=1).T
        for first in range(0, len(values) if some.stop == draws.size else 0, _ROWS_AT_ONCE):
            own = values[first : first + _ROWS_AT_ONCE].astype(float)
            here = slice(rows.start + first, rows.start + first + len(own))
            found[::2, here] = smoothed(own, weight[here])
            found[1, here] = logsumexp(own, axis=1) - np.log(draws.size)
    count = np.bincount(which.ravel(), data.counts[seen])
    return LeftOut(count, weight, *found, most_k=min(0.7, 1 - 1 / np.log10(draws.size)))  # type: ignore[call-arg, misc]
