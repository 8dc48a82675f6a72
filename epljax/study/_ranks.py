"""The rank of the truth among a posterior's draws, for calibration.

A *point* is the truth or a draw. The truth comes first. As in `_recovery`, the functions of arrays
work in JAX as each fit of a batch ends, and in NumPy on any result.
"""

from collections.abc import Mapping, Sequence
from typing import Any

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
from epljax.maths._permutations import invert, library
from epljax.study._functions import MEND, Functions, evaluate
from epljax.study._names import RANKS, model_quantities
from epljax.study._recovery import normalised
from epljax.study._truth import MixtureTruth, Truth

_ROWS_AT_ONCE = 2**14 - 1

Values = dict[str, Float[np.ndarray, " point"]]


def spread_evenly(count: int) -> Int[np.ndarray, " draw"]:
    """Which of so many draws the truth is ranked among."""
    return ((np.arange(RANKS - 1) + 0.5) * count / (RANKS - 1)).astype(np.int32)


def rank_of_truth(values: Float[Any, "point quantity"], uniform: Any) -> Int[Any, " quantity"]:
    """The `uniform` variates break ties. A quantity that is NaN anywhere has the rank −1.

    >>> rank_of_truth(np.array([[2, 1, 0], [1, 1, np.nan], [3, 1, 0]]), np.full(3, 0.9)).tolist()
    [1, 2, -1]
    """
    xp = library(values)
    below, tied = (values[1:] < values[0]).sum(axis=0), (values[1:] == values[0]).sum(axis=0)
    share = (uniform * (tied + 1).astype(uniform.dtype)).astype(tied.dtype)
    return xp.where(xp.isnan(values).any(axis=0), -1, below + xp.minimum(share, tied))


def _side_of_truth(orders: Int[Any, "point M"]) -> Int[Any, " point"]:
    """Whether a dictionary would list each order before the truth's (−1), or after it (1)."""
    xp = library(orders)
    side = xp.sign(orders - orders[0])
    return xp.take_along_axis(side, (side != 0).argmax(axis=1)[:, None], axis=1)[:, 0]


def model_values(
    share: Float[Any, "point group"],
    log_worth: Float[Any, "point group K"],
    orders: Int[Any, "point group M"],
    log_likelihood: Float[Any, " point"],
) -> Float[Any, "point quantity"]:
    """The values of the `model_quantities`, for worths that sum to 1.

    Means over the groups, and the largest group, do not depend on the groups' labels.
    """
    xp, dtype = library(log_worth), log_worth.dtype
    largest = orders[np.arange(len(orders)), share.argmax(axis=1)]
    mean_log_worth = (share[..., None] * log_worth).sum(axis=1)
    # Rounded, so that means of equal stages stay tied.
    mean_stage = (share[..., None] * invert(orders).astype(dtype)).sum(axis=1).round(9)
    side = _side_of_truth(largest).astype(dtype)
    return xp.column_stack([log_likelihood, side, mean_log_worth, mean_stage])


def ranks_of_result(
    result: object, truth: object, data: Rankings, own: Functions, rng: np.random.Generator
) -> dict[str, int]:
    """The truth's rank among a result's draws, in the built-in quantities and the user's `own`."""
    points = [_on_one_scale(truth), *_draws(result)]
    is_regression = isinstance(result, Regression)
    values = _regression_values(points) if is_regression else _values_of_truths(points, data)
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
    ranks = rank_of_truth(np.column_stack(list(values.values())), rng.random(len(values)))
    return dict(zip(values, ranks.tolist(), strict=True))


def _thinned(array: np.ndarray) -> np.ndarray:
    """99 draws from all the chains of an array by chain and draw."""
    pooled = array.reshape(-1, *array.shape[2:])
    return pooled[spread_evenly(len(pooled))]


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
    return [_on_one_scale(result[index]) for index in spread_evenly(len(result))]


def _draws_of_fit(fit: Any) -> list[Truth]:
    log_worth = normalised(_thinned(fit.log_worth).astype(float))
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
            values[name] = _side_of_truth(table)
        elif table.ndim == 1:
            values[name] = table
        else:
            values |= {f"{name}_{level + 1}": own for level, own in enumerate(table.T)}
    return values


def _values_of_truths(points: list, data: Rankings) -> Values:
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
    table = model_values(share, log_worth, orders, _log_likelihood(data, share, log_worth, orders))
    values = dict(zip(model_quantities(log_worth.shape[2], orders.shape[2]), table.T, strict=True))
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
