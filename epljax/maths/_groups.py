"""Rankings of every kind as an ordering and a pattern, in NumPy.

A ranking's *field* is the m items that its ranker had. Its ranks 0 to m − 1 are split into
*groups*, each holding as many items as ranks in an unknown order. The *pattern* says which group
each rank is in: a tie's first rank, `REST` where the unranked items go, or `ABSENT` from m on.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

REST, ABSENT = -1, -2


class Grouped(NamedTuple):
    ordering: Int[np.ndarray, "row K"]  # one that agrees with the row, then the absent items
    pattern: Int[np.ndarray, "row K"]


def sorted_places(
    ranks: Int[np.ndarray, "row K"], present: Bool[np.ndarray, "row K"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's items by rank; their pattern; and, ties spread out, the rank of each or −1."""
    size = ranks.shape[1]
    key = np.where(ranks >= 0, ranks, size + ~present).astype(np.int16)
    items = np.argsort(key, axis=1, kind="stable").astype(np.int16)
    key, index = np.sort(key, axis=1), np.arange(size, dtype=np.int16)
    run_start = np.maximum.accumulate((np.diff(key, prepend=np.int16(-1)) > 0) * index, axis=1)
    placed = key < size
    pattern = np.where(placed, key, size + REST - key)
    return items, pattern, np.where(placed, key + index - run_start, -1)


def grouped(ranks: Int[np.ndarray, "row K"], present: Bool[np.ndarray, "row K"]) -> Grouped:
    """Rows given as `Rankings.ranks` and `Rankings.present`.

    >>> found = grouped(np.array([[3, -1, 0, -1, -1]]), np.array([[True] * 4 + [False]]))
    >>> found.ordering.tolist(), found.pattern.tolist()
    ([[2, 1, 3, 0, 4]], [[0, -1, -1, 3, -2]])
    """
    items, pattern, place = sorted_places(ranks, present)
    free = np.ones(ranks.shape, bool)
    free[np.nonzero(place >= 0)[0], place[place >= 0]] = False
    place[place < 0] = np.nonzero(free)[1]
    by_place = np.argsort(place, axis=1)
    return Grouped(*(np.take_along_axis(each, by_place, axis=1) for each in (items, pattern)))


def cut(
    ordering: Int[np.ndarray, "*row K"], pattern: Int[np.ndarray, "*row K"]
) -> tuple[Int[np.ndarray, "*row K"], Bool[np.ndarray, "*row K"]]:
    """The ranks and fields that are left of orderings once a pattern has hidden the rest."""
    ranks = np.empty(ordering.shape, np.int16)
    np.put_along_axis(ranks, ordering, pattern, axis=-1)
    return np.maximum(ranks, REST), ranks != ABSENT


def alike_ranks(pattern: Int[np.ndarray, "row M"]) -> Int[np.ndarray, " M"]:
    """For each rank, the first one that no ranking tells apart from it.

    >>> alike_ranks(np.array([[0, 1, -1, -1, -1], [0, -1, -1, -1, -1]])).tolist()
    [0, 1, 2, 2, 2]
    """
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(own.tobytes(), rank) for rank, own in enumerate(pattern.T)])
