"""Laplace approximations of the log worths given a choice order, in NumPy.

Warm-up needs a few dozen of these for each fit. They are too cheap to be worth compiling.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_MOST_NEWTON_STEPS = 40
_CELLS_AT_ONCE = 2**18
# Curvature is averaged over the rows, so this many of them estimate it well enough.
_MOST_CURVATURE_ROWS = 256


class Laplace(NamedTuple):
    log_worth: Float[np.ndarray, "order K"]
    precision: Float[np.ndarray, "order K K"]
    log_density: Float[np.ndarray, " order"]


def _picks(
    orderings: np.ndarray, orders: np.ndarray, log_worth: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By (stage, order, row): the flat index of the item picked, its log worth, and log S."""
    index = orderings.T[orders.T] + orders.shape[1] * np.arange(len(orders))[:, None]
    picked = log_worth.ravel()[index]
    worth = np.exp(picked)
    if worth.min() > 1e-280:
        return index, picked, np.log(np.cumsum(worth[::-1], axis=0)[::-1])
    return index, picked, np.logaddexp.accumulate(picked[::-1], axis=0)[::-1]


def _value_and_gradient(
    orderings: np.ndarray, counts: np.ndarray, orders: np.ndarray, log_worth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    value, gradient = np.zeros(len(orders)), np.zeros(orders.size)
    rows = max(1, _CELLS_AT_ONCE // orders.size)
    for start in range(0, len(orderings), rows):
        count = counts[start : start + rows]
        index, picked, remaining = _picks(orderings[start : start + rows], orders, log_worth)
        value += (picked - remaining).sum(axis=0) @ count
        # exposure[j] = S[j] Σ_{m≤j} 1/S[m], which cannot overflow.
        exposure = np.ones_like(picked)
        for stage, shrink in enumerate(np.exp(np.diff(remaining, axis=0)), start=1):
            exposure[stage] += exposure[stage - 1] * shrink
        surprise = (1 - np.exp(picked - remaining) * exposure) * count
        gradient += np.bincount(index.ravel(), surprise.ravel(), orders.size)
    return value, gradient.reshape(orders.shape)


def _coupling(
    orderings: np.ndarray, counts: np.ndarray, orders: np.ndarray, log_worth: np.ndarray
) -> Float[np.ndarray, "order K K"]:
    """Σ w·p_k·p_l over all picks, where p is the vector of choice probabilities."""
    size = orders.shape[1]
    _, _, remaining = _picks(orderings, orders, log_worth)
    stages = np.argsort(orders, axis=1)[:, np.argsort(orderings, axis=1)]
    coupling = np.zeros((len(orders), size, size))
    root_count = np.sqrt(counts)[:, None]
    for stage in range(size - 1):
        log_chance = np.minimum(log_worth[:, None] - remaining[stage, :, :, None], 0)
        chance = np.exp(log_chance) * (stages >= stage) * root_count
        coupling += chance.mT @ chance
    return coupling


def _curvature_rows(orderings: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A systematic sample of the rows, weighted to stand for them all."""
    if len(orderings) <= _MOST_CURVATURE_ROWS:
        return orderings, counts
    share = counts.sum() / _MOST_CURVATURE_ROWS
    rows = np.searchsorted(np.cumsum(counts), (np.arange(_MOST_CURVATURE_ROWS) + 0.5) * share)
    return orderings[rows], np.full(len(rows), share)


def approximate(
    orderings: Int[np.ndarray, "row K"],
    counts: Float[np.ndarray, " row"],
    orders: Int[np.ndarray, "order K"],
    shapes: Float[np.ndarray, "order K"],
    beta: Float[np.ndarray, " order"],
    start: Float[np.ndarray, "order K"],
) -> Laplace:
    """Maximise Dirichlet(shapes) × likelihood^β for each order, by damped Newton steps.

    The density is log-concave and ignores a shift of θ. Its Hessian is a graph Laplacian, which
    gets unit curvature along the shift so that it can be inverted.
    """
    size = orders.shape[1]
    sample = _curvature_rows(orderings, counts)
    total = shapes.sum(axis=1, keepdims=True)
    diagonal = np.arange(size)

    def evaluate(which: np.ndarray, log_worth: np.ndarray) -> tuple[np.ndarray, ...]:
        log_worth = log_worth - np.logaddexp.reduce(log_worth, axis=1, keepdims=True)
        value, gradient = _value_and_gradient(orderings, counts, orders[which], log_worth)
        value = beta[which] * value + (shapes[which] * log_worth).sum(axis=1)
        gradient = beta[which, None] * gradient + shapes[which] - total[which] * np.exp(log_worth)
        return log_worth, value, gradient

    def curvature(which: np.ndarray, log_worth: np.ndarray) -> np.ndarray:
        worth = np.exp(log_worth)
        coupling = beta[which, None, None] * _coupling(*sample, orders[which], log_worth)
        coupling += total[which, None] * worth[:, :, None] * worth[:, None, :]
        coupling[:, diagonal, diagonal] = 0
        coupling[:, diagonal, diagonal] = -coupling.sum(axis=2) - 1e-3 * shapes.min() / size
        return 1 / size - coupling

    active = np.arange(len(orders))
    log_worth, value, gradient = evaluate(active, start)
    precision, damping = np.empty((len(orders), size, size)), np.ones(len(orders))
    for _ in range(_MOST_NEWTON_STEPS):
        precision[active] = curvature(active, log_worth[active])
        move = np.linalg.solve(precision[active], gradient[active, :, None])[..., 0]
        # Stop within a small fraction of a standard deviation of the maximum.
        unfinished = (move * gradient[active]).sum(axis=1) > 0.1
        active, move = active[unfinished], move[unfinished]
        if not active.size:
            break
        scale = damping[active] / np.maximum(1, np.ptp(move, axis=1) / (2 * size))
        trial = evaluate(active, log_worth[active] + scale[:, None] * move)
        better = trial[1] > value[active]
        for kept, new in zip((log_worth, value, gradient), trial, strict=True):
            kept[active[better]] = new[better]
        damping[active] = np.where(better, np.minimum(1, 2 * damping[active]), damping[active] / 4)
    return Laplace(log_worth, precision, value)
