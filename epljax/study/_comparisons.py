"""Answers that need a score replicate by replicate: paired differences, and sample sizes."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from epljax.study._arguments import listed
from epljax.study._design import Grid
from epljax.study._summary import Figures, error_if_unanimous, mean_of, wilson

# One score of every fit, with NaN where there is none.
ByFit = Float[np.ndarray, "cell replicate method"]
_SIMULATED_CURVES = 2_000


def _is_share(values: np.ndarray) -> bool:
    """Whether a score is only ever 0 or 1."""
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def _difference(pairs: Float[np.ndarray, " replicate"], *, is_share: bool) -> Figures:
    """Of two shares, every pair may agree though the methods differ in some rare data sets."""
    figures = mean_of(pairs, is_share=False)
    if not is_share:
        return figures
    if figures.se == 0:
        room = wilson(0, len(pairs))[1] * (1 + abs(figures.mean))
        error = error_if_unanimous(len(pairs)) * (1 + abs(figures.mean))
        figures = Figures(figures.mean, error, figures.mean - room, figures.mean + room)
    return figures._replace(lower=max(figures.lower, -1), upper=min(figures.upper, 1))


def paired_differences(grid: Grid, values: ByFit, against: str) -> Iterator[dict]:
    """For each cell and each other method, its score less that of `against` on the same data."""
    is_share = _is_share(values)
    for cell, own in zip(grid.cells, values, strict=True):
        with np.errstate(invalid="ignore"):
            differences = own - own[:, [grid.method_names.index(against)]]
        for name, difference in zip(grid.method_names, differences.T, strict=True):
            if name != against:
                pairs = difference[~np.isnan(difference)]
                yield {
                    **cell.labels,
                    "method": name,
                    "pairs": len(pairs),
                    **_difference(pairs, is_share=is_share).columns("difference"),
                    **mean_of(1.0 * (pairs > 0), is_share=True).columns("higher"),
                }


def sample_sizes(grid: Grid, values: ByFit, target: float, level: float) -> Iterator[dict]:
    """For each method, and each cell apart from its n, where the mean score rises to `target`."""
    sizes = np.array(listed(grid.study.n))
    # n is the last axis of the cells.
    curves = values.reshape(-1, len(sizes), *values.shape[1:])
    for cell, own in zip(grid.cells[:: len(sizes)], curves, strict=True):
        labels = {key: value for key, value in cell.labels.items() if key != "n"}
        for number, name in enumerate(grid.method_names):
            method = {} if name is None else {"method": name}
            yield labels | method | _sample_size(sizes, own[:, :, number], target, level)


def _sample_size(
    sizes: np.ndarray, scores: Float[np.ndarray, "n replicate"], target: float, level: float
) -> dict:
    """The interval is that of the crossings of curves drawn from the means' joint normal law.

    The means are correlated where data sets are nested, since they then share their first rows.
    """
    known = np.isfinite(scores)
    usable = (known.sum(axis=1) > 1) & ~np.isinf(scores).any(axis=1)
    if not usable.any():
        return {"n": math.nan, "lower": math.nan, "upper": math.nan, "note": "too few scores"}
    sizes, scores, known = sizes[usable], scores[usable], known[usable]
    count, mean = known.sum(axis=1, keepdims=True), np.nanmean(scores, axis=1)
    residual = np.where(known, scores - mean[:, None], 0) / np.sqrt(count * (count - 1))
    covariance = residual @ residual.T
    if _is_share(abs(scores)):  # A falling score has its sign turned.
        errors = np.array([error_if_unanimous(each) for each in count[:, 0]])
        covariance += np.diag(errors**2 * (np.diag(covariance) == 0))
    curves = np.random.default_rng(0).multivariate_normal(
        mean, covariance, _SIMULATED_CURVES, check_valid="ignore"
    )
    crossings = _crossings(sizes, curves, target)
    lower, upper = np.quantile(crossings, [(1 - level) / 2, (1 + level) / 2], method="nearest")
    [n], note = _crossings(sizes, mean[None], target), ""
    if n == math.inf:
        n, note = math.nan, f"not reached by n = {sizes[-1]:,}"
    elif n == 0:
        n, note = sizes[0], f"reached already at n = {sizes[0]:,}"
    # Beyond the grid nothing is known, so a bound there is the grid's end, or else no bound.
    return {
        "n": float(np.ceil(n)),
        "lower": float(np.floor(np.clip(lower, 1, sizes[-1]))),
        "upper": float(np.ceil(max(upper, sizes[0]))),
        "note": note,
    }


def _rising(curves: Float[np.ndarray, "curve n"]) -> Float[np.ndarray, "curve n"]:
    """The nearest curves that never fall, by the max-min formula of isotonic regression.

    >>> _rising(np.array([[1.0, 5, 3, 1, 4]])).tolist()
    [[1.0, 3.0, 3.0, 3.0, 4.0]]
    """
    rising, size = np.full(curves.shape, -np.inf), curves.shape[1]
    for first in range(size):
        means = curves[:, first:].cumsum(axis=1) / np.arange(1, size - first + 1)
        least = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
        rising[:, first:] = np.maximum(rising[:, first:], least)
    return rising


def _crossings(
    sizes: np.ndarray, curves: Float[np.ndarray, "curve n"], target: float
) -> np.ndarray:
    """Where each curve, made to rise and straight in log n between the sizes, meets the target.

    That is 0 if it starts at the target or above, and infinite if it ends below.

    >>> _crossings(np.array([10, 40]), np.array([[0.6, 1], [0.8, 1], [0.9, 0.1]]), 0.8).tolist()
    [20.0, 0.0, inf]
    """
    rising = _rising(curves)
    after = (rising < target).sum(axis=1)
    found, inside = np.where(after, math.inf, 0), (after > 0) & (after < len(sizes))
    after = after[inside]
    below, above = rising[inside, after - 1], rising[inside, after]
    part = (target - below) / (above - below)
    found[inside] = (sizes[after - 1] ** (1 - part) * sizes[after] ** part).round(6)
    return found
