"""Simulation-based calibration.

The truth is drawn from the prior and the data from the model, so the truth is one more draw from
the posterior. If the sampler is right, its rank among independent draws is uniform, whatever
quantity is ranked.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._draws import Draws
from epljax.analysis._probability import pointwise_log_probability
from epljax.api._mixture import Mixture
from epljax.api._regression import Regression
from epljax.api._result import Fit
from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._rankings import Rankings
from epljax.study._cells import Labels
from epljax.study._functions import MEND, Functions, evaluate
from epljax.study._scores import normalised, order_keys
from epljax.study._truth import MixtureTruth, Truth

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

# Each quantity's value at the truth, and then at each draw.
Values = dict[str, Float[np.ndarray, " rank"]]
RankCounts = dict[str, Int[np.ndarray, " rank"]]


def ranks(
    result: object, truth: object, data: Rankings, own: Functions, rng: np.random.Generator
) -> dict[str, int]:
    """The truth's rank among a result's draws, in the built-in quantities and in the user's `own`.

    Ties are broken at random. A quantity that is NaN anywhere has no rank.
    """
    points = [_on_one_scale(truth), *_draws(result)]
    is_regression = isinstance(result, Regression)
    values = _regression_values(points) if is_regression else _model_values(points, data)
    derived = [evaluate(own, "quantity", point, data) for point in points]
    for name in derived[0]:
        if name in values:
            raise InputError(f"The quantity {quote(name)} has the name of a built-in one. {MEND}")
        values[name] = np.array([each.get(name, np.nan) for each in derived])
    if not values:
        raise InputError(
            "Calibration has nothing to rank. Let generate return a study.Truth, or give study.run "
            "quantities that it can work out from the truth and from each draw."
        )
    table = np.column_stack(list(values.values()))
    below, tied = (table[1:] < table[0]).sum(axis=0), (table[1:] == table[0]).sum(axis=0)
    found = zip(values, (below + rng.integers(tied + 1)).tolist(), strict=True)
    return {name: rank for name, rank in found if not np.isnan(values[name]).any()}


def _spread_evenly(count: int) -> Int[np.ndarray, " draw"]:
    return ((np.arange(RANKS - 1) + 0.5) * count / (RANKS - 1)).astype(int)


def _thinned(array: np.ndarray) -> np.ndarray:
    """99 draws from all the chains of an array by chain and draw."""
    pooled = array.reshape(-1, *array.shape[2:])
    return pooled[_spread_evenly(len(pooled))]


def _draws(result: Any) -> list:
    """99 of a result's draws, each in the form of a truth."""
    if isinstance(result, Mixture) and result.groups > 1:
        groups = zip(*(_draws_of_fit(result.group(g)) for g in range(result.groups)), strict=True)
        return list(map(MixtureTruth, _thinned(result.share), groups))
    if isinstance(result, Regression):
        arrays = {"choice_order": result.choice_order, **result.parameters}
        by_draw = zip(*map(_thinned, arrays.values()), strict=True)
        return [dict(zip(arrays, values, strict=True)) for values in by_draw]
    if isinstance(result, Fit):
        return _draws_of_fit(result.group(0) if isinstance(result, Mixture) else result)
    if not isinstance(result, Sequence | np.ndarray) or len(result) < RANKS - 1:
        raise InputError(
            f"In calibration, a method must return a fit, or a list of at least {RANKS - 1} draws "
            f"that have the form of the truth; got {type(result).__name__}. {MEND}"
        )
    return [_on_one_scale(result[index]) for index in _spread_evenly(len(result))]


def _draws_of_fit(fit: Any) -> list[Truth]:
    log_worth = normalised(_thinned(fit.log_worth))
    return list(map(Truth._unchecked, _thinned(fit.choice_order), log_worth))


def _on_one_scale(point: object) -> object:
    """With worths that sum to 1, since the data say nothing of their scale."""
    if isinstance(point, MixtureTruth):
        return MixtureTruth(point.shares, [_on_one_scale(group) for group in point.groups])
    if isinstance(point, Truth):
        return Truth._unchecked(point.choice_order, normalised(point.log_worth))
    return point


def _regression_values(points: list) -> Values:
    """Each number of each parameter that the truth names, if the truth is a mapping."""
    truth, draw, values = points[0], points[1], Values()
    for name in [name for name in draw if isinstance(truth, Mapping) and name in truth]:
        if (shape := np.shape(truth[name])) != np.shape(draw[name]):
            raise InputError(
                f"The truth's {quote(name)} has shape {shape}, and a draw's has "
                f"{np.shape(draw[name])}. Give a number for each level in the data. {MEND}"
            )
        table = np.array([point[name] for point in points])
        if name == "choice_order":
            values[name] = np.unique(order_keys(table), return_inverse=True)[1]
        elif table.ndim == 1:
            values[name] = table
        else:
            values |= {f"{name}_{level + 1}": own for level, own in enumerate(table.T)}
    return values


def _model_values(points: list, data: Rankings) -> Values:
    """The built-in quantities, if the truth and the draws are of this package's models."""
    groups = [point.groups if isinstance(point, MixtureTruth) else [point] for point in points]
    if not all(isinstance(group, Truth) for each in groups for group in each):
        return {}
    # A point with fewer groups than another is filled out with empty ones.
    most = max(map(len, groups))
    share = np.zeros((len(points), most))
    for row, point, own in zip(share, points, groups, strict=True):
        row[: len(own)] = getattr(point, "shares", 1.0)
    filled = [[*own, *[own[0]] * (most - len(own))] for own in groups]
    log_worth = np.array([[group.log_worth for group in own] for own in filled])
    orders = np.array([[group.choice_order for group in own] for own in filled])

    # Means over the groups, and the largest group, do not depend on the groups' labels.
    largest = orders[np.arange(len(points)), share.argmax(axis=1)]
    mean_log_worth = np.einsum("pg,pgk->kp", share, log_worth)
    # Rounded, so that means of equal stages stay tied.
    mean_stage = np.einsum("pg,pgk->kp", share, np.argsort(orders)).round(9)
    values = {
        "log_likelihood": _log_likelihood(data, share, log_worth, orders),
        "choice_order": np.unique(order_keys(largest), return_inverse=True)[1],
        **{f"worth_{item + 1}": own for item, own in enumerate(mean_log_worth)},
        **{f"stage_{rank + 1}": own for rank, own in enumerate(mean_stage)},
    }
    return values | ({"largest_share": share.max(axis=1)} if most > 1 else {})


def _log_likelihood(
    data: Rankings,
    share: Float[np.ndarray, "point group"],
    log_worth: Float[np.ndarray, "point group K"],
    choice_order: Int[np.ndarray, "point group M"],
) -> Float[np.ndarray, " point"]:
    """Recomputed, so that the truth and the draws are rounded alike."""
    ranks, present, weight, _ = data._distinct()
    by_group = [array.reshape(share.size, -1) for array in (log_worth, choice_order)]
    draws = Draws(by_group[0], by_group[1], share.ravel(), share.shape[1])
    total = np.zeros(len(share))
    for start in range(0, len(ranks), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        terms = pointwise_log_probability(draws, ranks[rows], present[rows]) * weight[rows]
        # A matrix product may round equal rows differently, which would break their tie.
        total += terms.sum(axis=1)
    return total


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
