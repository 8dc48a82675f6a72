"""Complete rankings with their counts and item names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Int


@dataclass(frozen=True, eq=False)
class Rankings:
    """Complete rankings: `orderings[i, r]` is the index of the item at rank `r` of row `i`."""

    orderings: Int[np.ndarray, "row rank"]
    counts: Int[np.ndarray, " row"]
    items: tuple[str, ...]

    @property
    def n(self) -> int:
        """The number of rankings, repeats included."""
        return int(self.counts.sum())

    @property
    def n_items(self) -> int:
        """The number of items, K."""
        return len(self.items)

    @classmethod
    def from_orderings(cls, rows: Any, counts: Any = None) -> "Rankings":
        """Build from rows of labels, best first."""
        labels, codes = np.unique(np.asarray(rows), return_inverse=True)
        weights = np.ones(len(codes), np.int64) if counts is None else np.asarray(counts, np.int64)
        return cls(codes, weights, tuple(str(label) for label in labels))
