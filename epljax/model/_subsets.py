"""The 2^K subsets of items or of ranks, and the best choice order given the cost of each."""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int


class Subsets(NamedTuple):
    """A subset is numbered by its bits. *Listed* ones run from the smallest to the whole set."""

    listed: Int[np.ndarray, " subset"]  # without the empty set
    member: Bool[np.ndarray, "subset K"]  # of each listed one
    bounds: tuple[int, ...]  # where those of each size from 1 start in the list, and its end
    place: Int[np.ndarray, " bits"]  # among those of its size
    row: Int[np.ndarray, " bits"]  # where its row starts in a table of pairs of equal size


@cache
def subsets(size: int) -> Subsets:
    """
    >>> subsets(3).listed.tolist(), subsets(3).bounds
    ([1, 2, 4, 3, 5, 6, 7], (0, 3, 6, 7))
    """
    length = np.bitwise_count(np.arange(2**size))
    listed = np.argsort(length, kind="stable")[1:]
    widths = np.array([comb(size, each) for each in range(1, size + 1)])
    bounds, width = np.cumsum([0, *widths]), widths[length[listed] - 1]
    place, row = np.zeros((2, 2**size), np.int32)
    place[listed] = np.arange(len(listed)) - bounds[length[listed] - 1]
    row[listed] = np.cumsum(width) - width
    member = (listed[:, None] >> np.arange(size) & 1).astype(bool)
    return Subsets(listed, member, tuple(bounds.tolist()), place, row)


def best_orders(cost: Float[np.ndarray, "state bits"]) -> Int[np.ndarray, "state K"]:
    """The choice orders whose sets of free ranks cost least in all, by recursion over the sets.

    >>> best_orders(np.array([[0, 1, 0, 9, 1, 9, 0, 0]])).tolist()
    [[0, 2, 1]]
    """
    size = cost.shape[1].bit_length() - 1
    sets, bit = subsets(size), 1 << np.arange(size)
    total, taken = np.array(cost.T, float), np.zeros(cost.shape[::-1], np.int32)
    for length, (start, end) in enumerate(zip(sets.bounds, sets.bounds[1:], strict=False), 1):
        own, ranks = sets.listed[start:end], np.nonzero(sets.member[start:end])[1]
        ranks = ranks.reshape(-1, length)
        later = total[own[:, None] ^ bit[ranks]]
        total[own] += later.min(axis=1)
        taken[own] = np.take_along_axis(ranks, later.argmin(axis=1), axis=1)
    free, orders = np.full(len(cost), 2**size - 1), []
    for _ in range(size):
        orders.append(taken[free, np.arange(len(cost))])
        free ^= bit[orders[-1]]
    return np.column_stack(orders)
