"""When each rank is allocated, and where each item lands in a new ranking.

These take NumPy's arrays or JAX's. So a `Fit` labels the very figures that `mcmc.Draws` computes on
the device, and compiles nothing to do so.
"""

from functools import cache
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from epljax.maths._permutations import library

# Up to this many items, the sum over all their subsets costs less than simulation.
MOST_FOR_SUBSETS = 10
# A wider gap between neighbouring log worths changes no chance by more than rounding does, and ten
# such gaps stay within the range of the type. By bytes in a float.
_WIDEST_GAP = {4: 14.0, 8: 40.0}


def stage_probabilities(choice_order: Int[Any, "*draw M"], dtype: Any) -> Float[Any, "M M"]:
    """Pr(σ_j = r), by stage j and rank r."""
    xp, size = library(choice_order), choice_order.shape[-1]
    cells = choice_order.reshape(-1, size) + size * np.arange(size, dtype=np.int32)
    counts = xp.bincount(cells.ravel(), **{"minlength" if xp is np else "length": size**2})
    return counts.reshape(size, size).astype(dtype) / len(cells)


class _Stage(NamedTuple):
    """The sets of items that may be left before a stage, and how each leads to one after it."""

    member: Bool[np.ndarray, "set K"]
    source: Int[np.ndarray, "way next"]  # the set before
    picked: Int[np.ndarray, "way next"]  # the item that left it


@cache
def _stages(size: int) -> list[_Stage]:
    levels = [list(combinations(range(size), length)) for length in range(size, -1, -1)]
    stages = []
    for before, after in pairwise(levels):
        number = {left: place for place, left in enumerate(before)}
        ways = [
            [
                (number[tuple(sorted((*left, item)))], item)
                for item in range(size)
                if item not in left
            ]
            for left in after
        ]
        member = np.array([[item in left for item in range(size)] for left in before])
        stages.append(_Stage(member, *np.array(ways, np.int32).T))
    return stages


def _narrowed(log_worth: Float[Any, "K draw"]) -> Float[Any, "K draw"]:
    """Worths that give the same chances, and that their type can hold."""
    xp, widest = library(log_worth), _WIDEST_GAP[log_worth.dtype.itemsize]
    if xp is not np or np.ptp(log_worth, axis=0).max() > widest:
        above = log_worth[:, None] - log_worth
        gap = xp.where(above > 0, above, np.inf).min(axis=1)  # to the next lower one
        # Of equal log worths, only the first counts its gap.
        is_repeat = ((above == 0) & np.tri(len(gap), k=-1, dtype=bool)[..., None]).any(axis=1)
        excess = xp.where((gap < np.inf) & ~is_repeat, xp.maximum(gap - widest, 0), 0)
        log_worth = log_worth - xp.where(above <= 0, excess[:, None], 0).sum(axis=0)
    return xp.exp(log_worth - (log_worth.max(axis=0) + log_worth.min(axis=0)) / 2)


def pick_probabilities(log_worth: Float[Any, "draw K"]) -> Float[Any, "stage item draw"]:
    """The chance that each stage picks each item, from that of each set of items being left."""
    xp = library(log_worth)
    worth = _narrowed(xp.stack(list(log_worth.T)))
    chance, picks = xp.ones_like(worth[:1]), []
    for stage in _stages(len(worth)):
        member = stage.member.astype(worth.dtype)
        rate = chance / (member @ worth)
        picks.append(worth * (member.T @ rate))
        chance = sum(rate[x] * worth[y] for x, y in zip(stage.source, stage.picked, strict=True))
    return xp.stack(picks)


def rank_probabilities(
    log_worth: Float[Any, "draw K"], choice_order: Int[Any, "draw K"], weight: Float[Any, " draw"]
) -> Float[Any, "rank item"]:
    """The chance of each item at each rank, summed over the draws by their weights."""
    allocates = choice_order.T[:, None] == np.arange(log_worth.shape[1], dtype=np.int32)[:, None]
    by_stage = (allocates * weight) @ pick_probabilities(log_worth).swapaxes(1, 2)
    return by_stage.sum(axis=0)
