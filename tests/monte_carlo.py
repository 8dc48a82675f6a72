"""Tolerances that come from the Monte Carlo error."""

import numpy as np

# About one honest comparison in 150,000 lies this many standard errors out.
LIMIT = 4.5


def mean_and_error(series):
    """The mean of (chain, draw, ...) values, with its standard error from 40 or more batches."""
    series = np.asarray(series, float)
    chains, draws = series.shape[:2]
    pieces = -(-40 // chains)
    batches = series[:, : draws - draws % pieces].reshape(chains * pieces, -1, *series.shape[2:])
    means = batches.mean(axis=1)
    return series.mean(axis=(0, 1)), means.std(axis=0, ddof=1) / np.sqrt(len(means))


def assert_mean(series, expected, expected_error=0.0):
    mean, error = mean_and_error(series)
    if np.asarray(series).dtype == bool:
        # A rare event may not have been seen at all, which would make its error look like 0.
        draws = series.shape[0] * series.shape[1]
        error = np.maximum(error, np.sqrt(np.multiply(expected, np.subtract(1, expected)) / draws))
    excess = np.abs(mean - expected) - LIMIT * np.hypot(error, expected_error)
    assert np.all(excess <= 1e-12), f"got {mean} ± {error}, expected {expected} ± {expected_error}"


def has_order(fit, orders):
    """Whether each draw has each of these choice orders: (chain, draw, order)."""
    return (fit.choice_order[:, :, None] == np.asarray(orders)).all(axis=3)
