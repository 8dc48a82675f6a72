"""One data set and its prior, checked and laid out for the kernels."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from epljax._errors import InputError
from epljax.inference._prior import Prior, prior_arrays
from epljax.inference.warmup._adaptation import confusion
from epljax.model._likelihood import DataArrays
from epljax.model._prior import PriorArrays
from epljax.readers._rankings import Rankings

# Rounds of warm-up and legs of sampling are multiples of this many iterations.
ROUND = 32
# The kernels index a block's cells with 32-bit integers.
_MOST_CELLS = 2**31 // 32


@dataclass(frozen=True, eq=False)
class Problem:
    orderings: np.ndarray  # the distinct ones
    counts: np.ndarray
    data: DataArrays
    prior: PriorArrays

    @property
    def n(self) -> float:
        return float(self.counts.sum())

    @property
    def size(self) -> int:
        return self.orderings.shape[1]

    @property
    def dtype(self) -> Any:
        return self.data.count.dtype

    @property
    def cells(self) -> int:
        """The work of one likelihood, with an allowance for the work that every move has."""
        return self.data.item.size + 25 * self.size

    @property
    def round(self) -> int:
        """Iterations in a round of warm-up. A rank needs more of them to cross more stages."""
        return ROUND * (1 if self.prior.space == "fixed" else math.ceil(self.size / 12))


def padded_rows(rows: int) -> int:
    """The next bucket size above `rows`, so that data of similar size share a compiled program."""
    # Loops over fewer than 32 rows are not vectorised, and run slower than loops over 32.
    step = max(32, 1 << max(0, rows.bit_length() - 2))
    return (rows // step + 1) * step


def widest_spread(orderings: np.ndarray, counts: np.ndarray, shape: np.ndarray) -> float:
    """A generous limit on the range of the log worths, under any choice order."""
    n, least = counts.sum(), shape.min()
    below = least * np.arange(1, len(shape))
    if_unanimous = np.log1p(n / below).sum()
    # A wide gap between sorted worths is a cut that few rankers cross, and the ranks between two
    # such cuts add at least 1 to the agreement. Narrow gaps that total 5 add as much.
    agreement = np.trace(confusion(orderings, counts)) / n
    gaps = min(if_unanimous, agreement * (5 + np.log1p(n / least)))
    # The last term covers the far tail.
    return gaps + (1 / below).sum() + np.log(shape.sum() / least) + 16 / least


def _precision(orderings: np.ndarray, counts: np.ndarray, shape: np.ndarray) -> tuple[Any, bool]:
    """The cheapest arithmetic that is safe: a float type, and whether to work in logarithms."""
    spread, size = widest_spread(orderings, counts, shape), len(shape)
    # A float32 total of this size is still good to a few thousandths.
    magnitude = counts.sum() * math.lgamma(size + 1) + shape.sum() * math.log(size)
    if spread < 150 and magnitude < 1e5:
        return np.float32, False
    return np.float64, bool(spread > 1300)


def _distinct(data: Rankings) -> tuple[np.ndarray, np.ndarray]:
    rows = np.ascontiguousarray(data.orderings, dtype=">u2")
    _, first, group = np.unique(
        rows.view(f"V{rows.shape[1] * 2}").ravel(), return_index=True, return_inverse=True
    )
    counts = np.bincount(group, data.counts)
    return rows[first[counts > 0]].astype(np.int32), counts[counts > 0]


def require_rankings(data: Any) -> Rankings:
    if not isinstance(data, Rankings):
        raise InputError(
            f"The data must be Rankings; got {type(data).__name__}. If each row lists the items "
            "from best to worst, use epljax.Rankings.from_orderings(rows). If each column is an "
            "item and the cells are its ranks, use epljax.Rankings.from_ranks(table). "
            "For a file, use epljax.read(path)."
        )
    return data


def prepare(data: Rankings, prior: Prior | None, model: str) -> Problem:
    arrays = prior_arrays(prior, model, require_rankings(data).items)
    orderings, counts = _distinct(data)
    rows, size = orderings.shape
    padding = padded_rows(rows) - rows
    if (rows + padding) * size > _MOST_CELLS:
        raise InputError(
            f"{rows:,} distinct rankings of {size} items are too many to fit. "
            f"Fit a random sample of at most {_MOST_CELLS * 2 // 3 // size:,}."
        )
    dtype, logarithmic = _precision(orderings, counts, np.asarray(arrays.shape))
    item = np.concatenate([orderings, orderings[[counts.argmax()] * padding]]).T.copy()
    columns: dict[str, Any] = {
        "item": item,
        "rank": np.argsort(item, axis=0).astype(np.int32),
        "count": np.pad(counts, (0, padding)).astype(dtype),
    }
    laid_out = DataArrays(**columns, logarithmic=logarithmic)
    return Problem(orderings, counts, laid_out, cast(arrays, dtype))


def cast(tree: Any, dtype: Any) -> Any:
    """NumPy arrays in the types that the kernels use."""

    def convert(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(
            {"f": dtype, "i": np.int32}.get(array.dtype.kind, array.dtype), copy=False
        )

    return jax.tree.map(convert, tree)
