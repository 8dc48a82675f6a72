"""The 2^K subsets of items or of ranks, in lines of equal width that each hold one size."""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int


class Subsets(NamedTuple):
    """A subset is numbered by its bits. The lines run from the single items to the whole set."""

    member: Bool[np.ndarray, "line width K"]  # Spare places hold the whole set.
    length: Int[np.ndarray, " line"]  # the size of its subsets
    offset: Int[np.ndarray, " line"]  # how many lines of that size come before it
    place: Int[np.ndarray, " bits"]  # among the subsets of its size
    # A table of pairs of equal size gives each subset a run of lines, and these are their starts.
    start: Int[np.ndarray, " bits"]
    pair_lines: int


@cache
def subsets(size: int) -> Subsets:
    """
    >>> subsets(5).member.shape, subsets(5).length.tolist()
    ((7, 8, 5), [1, 2, 2, 3, 3, 4, 5])
    """
    # Whole vector registers, with little to spare.
    width = 8 if size < 8 else 16 if size < 10 else 32
    length = np.bitwise_count(np.arange(2**size))
    listed = np.argsort(length, kind="stable")[1:]
    own, counts = length[listed] - 1, np.array([comb(size, each + 1) for each in range(size)])
    lines = -(-counts // width)
    first = np.cumsum(lines) - lines
    place, start = np.zeros((2, 2**size), np.int32)
    place[listed] = np.arange(len(listed)) - (np.cumsum(counts) - counts)[own]
    start[listed] = np.cumsum(lines[own]) - lines[own]
    bits = np.full(lines.sum() * width, 2**size - 1)
    bits[first[own] * width + place[listed]] = listed
    return Subsets(
        member=(bits.reshape(-1, width, 1) >> np.arange(size) & 1).astype(bool),
        length=np.repeat(np.arange(1, size + 1, dtype=np.int32), lines),
        offset=(np.arange(lines.sum()) - np.repeat(first, lines)).astype(np.int32),
        place=place,
        start=start,
        pair_lines=int(lines[own].sum()),
    )
