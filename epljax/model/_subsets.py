"""The 2^K subsets of items or of ranks."""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int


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
