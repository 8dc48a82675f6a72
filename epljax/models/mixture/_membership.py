"""Which group each ranking is of, and the labels that make a mixture's draws agree on that."""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logsumexp, softmax

from epljax.analysis._draws import Draws
from epljax.analysis._probability import Present, Ranks, joint_blocks

# Relabelling looks at no more rankings than this, and at fewer if the draws are many.
_MOST_ROWS, _FEWEST_ROWS, _MOST_CHANCES = 500, 31, 2e7
_MOST_PASSES = 50


def memberships(
    draws: Draws, ranks: Ranks, present: Present, *, new: bool
) -> Float[np.ndarray, "row group"]:
    """The draws have seen the data's own rows. A `new` one also favours those that predict it."""
    total = np.full((draws.groups, len(ranks)), -np.inf)
    for _, rows, joint in joint_blocks(draws, ranks, present):
        if not new:
            joint = joint - logsumexp(joint, axis=1, keepdims=True)
        total[:, rows] = np.logaddexp(total[:, rows], logsumexp(joint, axis=0))
    return softmax(total, axis=0).T


def sampled_chances(
    draws: Draws, ranks: Ranks, present: np.ndarray, weight: Float[np.ndarray, " row"]
) -> tuple[Float[np.ndarray, "draw group sampled"], Float[np.ndarray, " sampled"]]:
    """Each draw's memberships for a systematic sample of the rows, and the sample's weights."""
    most = int(np.clip(_MOST_CHANCES / len(draws.log_worth), _FEWEST_ROWS, _MOST_ROWS))
    chosen = np.flatnonzero(weight)
    if len(chosen) > most:
        marks = (np.arange(most) + 0.5) * weight.sum() / most
        chosen, weight = np.unique(np.searchsorted(weight.cumsum(), marks), return_counts=True)
    else:
        weight = weight[chosen]
    chances = np.empty((draws.size, draws.groups, len(chosen)), np.float32)
    for which, rows, joint in joint_blocks(draws, ranks[chosen], present[chosen]):
        chances[which, :, rows] = softmax(joint, axis=1)
    return chances, weight / weight.sum()


def _assigned(cost: Float[np.ndarray, "draw label group"]) -> Int[np.ndarray, "draw label"]:
    source = cost.argmin(axis=2)
    if (clashes := np.flatnonzero((np.diff(np.sort(source), axis=1) == 0).any(axis=1))).size:
        from scipy.optimize import linear_sum_assignment

        source[clashes] = [linear_sum_assignment(own)[1] for own in cost[clashes]]
    return source


def relabelling(
    chances: Float[np.ndarray, "draw group row"], weight: Float[np.ndarray, " row"], pivot: int
) -> tuple[Int[np.ndarray, "draw label"], Float[np.ndarray, "label row"]]:
    """Each draw's group for each label, and the mean memberships under those labels.

    This is Stephens's (2000) algorithm. It alternates between those means and, for each draw, the
    labels that bring its memberships nearest to them in Kullback-Leibler divergence. It starts
    from the `pivot` draw's, so the labels that the draws came with play no part.
    """
    mean, source, each = chances[pivot], np.zeros(0, int), np.arange(len(chances))[:, None]
    for _ in range(_MOST_PASSES):
        surprise = -weight * np.log(np.maximum(mean, np.finfo(np.float32).tiny))
        source, last = _assigned(surprise.astype(np.float32) @ chances.mT), source
        if np.array_equal(source, last):
            break
        mean = chances[each, source].mean(axis=0, dtype=np.float64)
    return source, mean


def separation(
    mean: Float[np.ndarray, "group row"], weight: Float[np.ndarray, " row"]
) -> Float[np.ndarray, "group group"]:
    """Among two groups' members, the share of the variance of membership that a ranking explains.

    It is 0 for twins, and 1 if every ranking gives its group away.

    >>> separation(np.array([[1, 0], [0, 0.5], [0, 0.5]]), np.ones(2)).round(2)[0].tolist()
    [0.0, 1.0, 1.0]
    """
    mean = np.maximum(mean, np.finfo(np.float32).tiny, dtype=float)
    size, own = mean @ weight, mean[:, None]
    left = (own * mean / (own + mean)) @ weight
    return np.maximum(1 - left * (size[:, None] + size) / np.outer(size, size), 0)
