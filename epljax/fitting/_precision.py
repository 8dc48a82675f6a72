"""Choose the cheapest arithmetic in which a posterior's worths neither overflow nor lose digits."""

import math
from typing import Any

import numpy as np

from epljax.maths._arithmetic import Precision
from epljax.parameters._prior_arrays import SHAPE_GRID, PriorArrays

# The spreads of the log worths that single and double precision hold, with room for their sums.
_SINGLE_SPREAD, _DOUBLE_SPREAD = 150, 1300
# A float32 log density of this size is still good to a few thousandths.
_SINGLE_MAGNITUDE = 1e5


def widest_spread(n: float, agreement: float, prior: PriorArrays) -> float:
    """A generous limit on the range of the log worths given n rankings, under any choice order.

    `agreement` is the number of ranks at which two rankings have the same item, on average. It is
    infinite if that is not known.
    """
    shape = prior.shape * (SHAPE_GRID[0] if prior.learned else 1)
    least = shape.min()
    below = least * np.arange(1, len(shape))
    if_unanimous = np.log1p(n / below).sum()
    # A wide gap between sorted worths is a cut that few rankers cross, and the ranks between two
    # such cuts add at least 1 to the agreement. Narrow gaps that total 5 add as much.
    gaps = min(if_unanimous, agreement * (5 + np.log1p(n / least)))
    # The last term covers the far tail.
    return float(gaps + (1 / below).sum() + np.log(shape.sum() / least) + 16 / least)


def needs_double(n: float, prior: PriorArrays) -> bool:
    """Whether the log density of n rankings is too large for single precision's digits."""
    of_data = n * math.lgamma(len(prior.q) + 1)
    return bool(of_data + prior.shape.sum() * math.log(len(prior.shape)) >= _SINGLE_MAGNITUDE)


def holds_spread(dtype: Any) -> float:
    """How far apart the log worths may lie, if worths of this type are held as they are."""
    return _SINGLE_SPREAD if dtype == np.float32 else _DOUBLE_SPREAD


def safe_precision(n: float, spread: float, prior: PriorArrays, dtype: Any = None) -> Precision:
    """The arithmetic for log worths of this `spread`; in the given `dtype`, if there is one."""
    if dtype is None:
        dtype = np.float64 if spread >= _SINGLE_SPREAD or needs_double(n, prior) else np.float32
    return Precision(dtype, logarithmic=bool(spread >= holds_spread(dtype)))
