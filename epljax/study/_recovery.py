"""How well one fit's draws recover a true choice order and worths.

These functions work in the library of their arguments: in JAX as each fit of a batch ends, and in
NumPy on a `Fit` or an `Estimate`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.maths._permutations import library
from epljax.study._names import RECOVERY


def normalised(log_worth: Float[Any, "*draw K"]) -> Float[Any, "*draw K"]:
    """Log worths that sum to 1 as worths, and stay distinct when one worth is all but 1.

    >>> normalised(np.array([60.0, 0.0])).tolist()
    [-8.75651076269652e-27, -60.0]
    """
    xp = library(log_worth)
    shifted = log_worth - log_worth.max(axis=-1, keepdims=True)
    others = xp.where(shifted < 0, xp.exp(shifted), 0).sum(axis=-1, keepdims=True)
    ties = (shifted == 0).sum(axis=-1, keepdims=True, dtype=shifted.dtype) - 1
    return shifted - xp.log1p(others + ties)


def _is_outnumbered(orders: Int[Any, "draw M"], hits: Any) -> Any:
    """Whether some order was drawn over `hits` times. Each is sorted as a few whole numbers.

    >>> orders = np.array([range(12), [*range(10), 11, 10], range(12), range(11, -1, -1)], np.int32)
    >>> [bool(_is_outnumbered(orders, hits)) for hits in range(5)]
    [True, True, False, False, False]
    """
    xp, (count, size) = library(orders), orders.shape
    digits = int(31 / math.log2(size))
    parts = (orders[:, first : first + digits] for first in range(0, size, digits))
    words = xp.stack([(x * size ** np.arange(x.shape[1], dtype=np.int32)).sum(1) for x in parts])
    words = xp.sort(words) if len(words) == 1 else words[:, xp.lexsort(words)]
    is_repeat = (words == xp.roll(words, hits, axis=1)).all(axis=0)
    return (is_repeat & (np.arange(count, dtype=np.int32) >= hits)).any()


class Recovery(NamedTuple):
    """What the four scores rest on. Each may have a first axis of fits.

    The shares are kept as counts, so that single precision does not round them.
    """

    hits: Any  # the draws that have the true choice order
    draws: Any
    is_mode: Any
    squared_error: Any
    covered: Any  # the worths that lie in their intervals
    items: Any

    def columns(self) -> dict[str, Any]:
        """The scores, as Python's numbers or lists of them."""
        shares = self.hits / self.draws, self.covered / self.items
        scores = shares[0], self.is_mode, self.squared_error, shares[1]
        return dict(zip(RECOVERY, np.array(scores, float).tolist(), strict=True))


def recovery(
    orders: Int[Any, "draw M"],
    log_worth: Float[Any, "draw K"],
    true_order: Int[Any, " M"],
    true_log_worth: Float[Any, " K"],
    level: float,
) -> Recovery:
    """`level` is the probability of the intervals.

    The squared error is that of the paper's Table 1: it is given the true choice order, with the
    first worth scaled to 1. An order that was never drawn has none.
    """
    xp = library(log_worth)
    is_true = (orders == true_order).all(axis=1)
    hits = is_true.sum()
    error = xp.where(is_true[:, None], log_worth - true_log_worth, 0).sum(axis=0)
    error = (error - error[0]) / xp.maximum(hits, 1).astype(error.dtype)
    # A worth lies in its central interval unless too many of the draws are on one side of it.
    lopsided = abs(xp.sign(normalised(log_worth) - normalised(true_log_worth)).mean(axis=0))
    return Recovery(
        hits=hits,
        draws=len(orders),
        is_mode=~_is_outnumbered(orders.astype(np.int32), hits),
        squared_error=xp.where(hits > 0, (error**2).mean(), np.nan),
        covered=(lopsided <= level).sum(),
        items=len(true_log_worth),
    )
