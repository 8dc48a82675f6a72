"""Descriptive statistics of rankings, which need no model."""

from typing import Any

import numpy as np

from epljax.data._rankings import RankingArrays


def describe(data: RankingArrays, most: int = 5) -> dict[str, Any]:
    """Plain values for printing or JSON. Ranks count from 1, and lists follow `data.items`."""
    n, n_items = data.n, data.n_items
    by_position = np.stack([np.bincount(at, data.counts, n_items) for at in data.orderings.T])
    ranks = np.arange(1, n_items + 1)[:, None]
    mean = (ranks * by_position).sum(axis=0) / n
    spread = np.sqrt(((ranks - mean) ** 2 * by_position).sum(axis=0) / n)
    concordance = 12 * ((mean - (n_items + 1) / 2) ** 2).sum() / (n_items**3 - n_items)
    # Whole rows as single values sort much faster than np.unique(axis=0) does.
    packed = data.orderings.astype(np.int16).view(f"V{2 * n_items}")[:, 0]
    _, firsts, inverse = np.unique(packed, return_index=True, return_inverse=True)
    totals = np.bincount(inverse, data.counts)
    commonest = np.lexsort((firsts, -totals))[:most]
    return {
        "n": n,
        "n_items": n_items,
        "items": list(data.items),
        "n_distinct": int((totals > 0).sum()),
        "kendall_w": float(concordance),
        "mean_rank": mean.tolist(),
        "rank_sd": spread.tolist(),
        "position_by_item_counts": by_position.astype(np.int64).tolist(),
        "most_frequent": [
            {
                "count": int(totals[i]),
                "ordering": [data.items[k] for k in data.orderings[firsts[i]]],
            }
            for i in commonest
        ],
    }
