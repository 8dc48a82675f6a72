"""Simulation-based calibration: the tests of the ranks that `_ranks` gives.

The truth is drawn from the prior and the data from the model, so the truth is one more draw from
the posterior. If the sampler is right, its rank among independent draws is uniform, whatever
quantity is ranked.
"""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from epljax.study._cells import Labels

if TYPE_CHECKING:
    import pandas as pd

# The chance that a correct sampler fails any of a study's tests.
FALSE_ALARM = 0.01
# The chi-squared approximation is good with this many replicates in a bin, on average.
# With four bins it holds down to five, which is the fewest that a study can have.
_LEAST_IN_A_BIN = 10

RankCounts = dict[str, Int[np.ndarray, " rank"]]


def binned(counts: Int[np.ndarray, "*quantity rank"]) -> Int[np.ndarray, "*quantity bin"]:
    """Counts of ranks, merged into four, five or ten equal bins."""
    replicates = counts.sum(axis=-1).max()
    # Never two: draws that are too narrow or too wide fill both halves alike.
    bins = next((bins for bins in (10, 5) if replicates >= bins * _LEAST_IN_A_BIN), 4)
    return counts.reshape(*counts.shape[:-1], bins, -1).sum(axis=-1)


def holm(p_values: Float[np.ndarray, " test"]) -> Float[np.ndarray, " test"]:
    """Adjust for the number of tests, in a way that holds however they depend on each other.

    >>> holm(np.array([0.04, 0.01, 0.03])).round(2).tolist()
    [0.06, 0.03, 0.06]
    """
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def uniformity_tests(cells: list[tuple[Labels, RankCounts]]) -> "pd.DataFrame":
    """A chi-squared test for each quantity of each labelled cell."""
    import pandas as pd
    from scipy.stats import chisquare

    rows = [
        {
            **labels,
            "quantity": name,
            "fits": int(counts.sum()),
            "p_value": chisquare(binned(counts)).pvalue,
        }
        for labels, quantities in cells
        for name, counts in quantities.items()
    ]
    table = pd.DataFrame(rows, columns=[*cells[0][0], "quantity", "fits", "p_value"])
    table["adjusted_p_value"] = holm(table["p_value"].to_numpy(float))
    table["passed"] = table["adjusted_p_value"] >= FALSE_ALARM
    return table
