"""From the numbers that a source gives to ranks, under each way of writing ties."""

import numpy as np
from jaxtyping import Bool, Float, Int

from epljax.data._checks import blocks

# Named as in pandas and SciPy, with an example of each.
CONVENTIONS = {"min": "1,2,2,4", "dense": "1,2,2,3", "average": "1,2.5,2.5,4", "max": "1,3,3,4"}


def to_ranks(
    values: Float[np.ndarray, "row item"], convention: str, n_ranks: int | None = None
) -> tuple[Int[np.ndarray, "row item"], Bool[np.ndarray, " row"]]:
    """Ranks as `Rankings.ranks` has them, and whether each row fits the convention.

    A skipped number is a gap, except that "dense" skips none and "order" closes it. There are as
    many ranks as columns, unless `n_ranks` says otherwise.

    >>> to_ranks(np.array([[4, 2.5, np.nan, 2.5], [1, 2, 2, 4]]), "average")
    (array([[ 3,  1, -1,  1],
           [-1, -1, -1, -1]], dtype=int16), array([ True, False]))
    """
    ranks, fits = np.empty(values.shape, np.int16), np.empty(len(values), bool)
    size = values.shape[1]
    index = np.arange(size, dtype=np.int16)
    for rows in blocks(values):
        items = np.argsort(values[rows], axis=1)
        ordered = np.take_along_axis(values[rows], items, axis=1)
        placed = np.isfinite(ordered)
        opens = np.ones(ordered.shape, bool)
        opens[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        start = np.maximum.accumulate(opens * index, axis=1)
        if convention in ("order", "dense"):
            first = start
            good = placed if convention == "order" else ordered == np.cumsum(opens, axis=1)
        else:
            closes = np.roll(opens, -1, axis=1)
            end = np.minimum.accumulate(np.where(closes, index, size)[:, ::-1], axis=1)[:, ::-1]
            share = {"min": 0, "average": 0.5, "max": 1}[convention]
            first = ordered - 1 - share * (end - start)
            place = first + (index - start)
            good = (first == np.floor(first)) & (first >= 0) & (place < (n_ranks or size))
            good[:, 1:] &= place[:, 1:] > place[:, :-1]
        fits[rows] = (good | ~placed).all(axis=1)
        first = np.where(placed & fits[rows, None], first, -1)
        np.put_along_axis(ranks[rows], items, first, axis=1)
    return ranks, fits
