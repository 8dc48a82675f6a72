"""Simulation-based calibration.

The truth is drawn from the prior and the data from the model, so the truth is one more draw from
the posterior. If the sampler is right, its rank among independent draws is uniform, whatever
quantity is ranked.
"""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._diagnostics import stages
from epljax.analysis._draws import Draws
from epljax.analysis._probability import pointwise_log_probability
from epljax.api._result import Fit
from epljax.data._rankings import Rankings
from epljax.study._cells import Labels
from epljax.study._scores import normalised, order_keys
from epljax.study._truth import Truth

if TYPE_CHECKING:
    import pandas as pd

# The truth is ranked among 99 draws, so ranks run from 0 to 99.
RANKS = 100
# The chance that a correct sampler fails any of a study's tests.
FALSE_ALARM = 0.01
# The chi-squared approximation is good with this many replicates in a bin, on average.
# With four bins it holds down to five, which is the fewest that a study can have.
_LEAST_IN_A_BIN = 10
_ROWS_AT_ONCE = 2**14 - 1


def quantities(size: int, n_stages: int | None = None) -> list[str]:
    """Fields of fewer than K items have only the first of these."""
    return [
        "log_likelihood",
        "choice_order",
        *(f"worth_{k + 1}" for k in range(size)),
        *(f"stage_{rank + 1}" for rank in range(n_stages or size)),
    ]


def _log_likelihood(
    data: Rankings,
    log_worth: Float[np.ndarray, "draw K"],
    choice_order: Int[np.ndarray, "draw M"],
) -> Float[np.ndarray, " draw"]:
    """Recomputed, so that the truth and the draws are rounded alike."""
    ranks, present, weight, _ = data._distinct()
    draws, total = Draws(log_worth, choice_order), np.zeros(len(log_worth))
    for start in range(0, len(ranks), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        # A matrix product may round equal rows differently, which would break their tie.
        total += (pointwise_log_probability(draws, ranks[rows], present[rows]) * weight[rows]).sum(
            1
        )
    return total


def ranks(fit: Fit, truth: Truth, rng: np.random.Generator) -> dict[str, int]:
    """The truth's rank in each quantity, among draws spread evenly over all the chains."""
    size, n_stages = len(truth.log_worth), len(truth.choice_order)
    kept = ((np.arange(RANKS - 1) + 0.5) * fit.log_likelihood.size / (RANKS - 1)).astype(int)
    orders = np.vstack([truth.choice_order, fit.choice_order.reshape(-1, n_stages)[kept]])
    log_worth = normalised(np.vstack([truth.log_worth, fit.log_worth.reshape(-1, size)[kept]]))
    values = np.column_stack(
        [
            _log_likelihood(fit.data, log_worth, orders),
            np.unique(order_keys(orders), return_inverse=True)[1],
            log_worth,
            stages(orders),
        ]
    )
    below, tied = (values[1:] < values[0]).sum(axis=0), (values[1:] == values[0]).sum(axis=0)
    return dict(
        zip(quantities(size, n_stages), (below + rng.integers(tied + 1)).tolist(), strict=True)
    )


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


def uniformity_tests(
    cells: list[tuple[Labels, Int[np.ndarray, "quantity rank"]]],
) -> "pd.DataFrame":
    """A chi-squared test for each quantity of each labelled cell that has any ranks."""
    import pandas as pd
    from scipy.stats import chisquare

    rows = [
        {**labels, "quantity": name, "fits": int(own.sum()), "p_value": chisquare(own).pvalue}
        for labels, counts in cells
        if counts.any()
        for name, own in zip(quantities(labels["K"]), binned(counts), strict=False)
    ]
    table = pd.DataFrame(rows, columns=[*cells[0][0], "quantity", "fits", "p_value"])
    table["adjusted_p_value"] = holm(table["p_value"].to_numpy(float))
    table["passed"] = table["adjusted_p_value"] >= FALSE_ALARM
    return table
