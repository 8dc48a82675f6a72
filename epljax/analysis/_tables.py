"""Simulated rankings, and the position and pairwise tables of any set of rankings.

This is in NumPy, which sorts short rows several times faster than XLA and compiles nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._draws import Draws, chunk_size, chunks


class Tables(NamedTuple):
    """Shares of rankings: `position[r, k]` put item k at rank r, `ahead[a, b]` put a before b."""

    position: Float[np.ndarray, "*batch rank item"]
    ahead: Float[np.ndarray, "*batch item item"]


def batch_tables(
    orderings: Int[np.ndarray, "batch row K"], weight: Float[np.ndarray, "batch row"]
) -> Tables:
    """The tables of each of a batch of weighted data sets, which together fit in a chunk."""
    batches, rows, size = orderings.shape
    weight = weight.astype(float)
    batch, row = np.arange(batches)[:, None], np.arange(rows)
    ranks = np.empty((batches, size, rows), np.int16)
    position, ahead = np.zeros((2, batches, size, size))
    for rank, items in enumerate(np.moveaxis(orderings, 2, 0)):
        ranks[batch, items, row] = rank
        sums = np.bincount((batch * size + items).ravel(), weight.ravel(), batches * size)
        position[:, rank] = sums.reshape(batches, size)
    # One item at a time, so that no array holds rows · K² numbers.
    for item in range(size):
        ahead[:, item] = np.einsum("bkr,br->bk", ranks[:, item, None] < ranks, weight)
    return Tables(position, ahead)


def tables(orderings: Int[np.ndarray, "row K"], weight: Float[np.ndarray, " row"]) -> Tables:
    """The tables of rankings weighted by counts or probabilities."""
    size = chunk_size(*orderings.shape)
    total = np.zeros((2, *[orderings.shape[1]] * 2))
    for _, real, (rows, weights) in chunks(size, orderings, weight):
        weights = np.where(np.arange(size) < real, weights, 0)
        total += np.concatenate(batch_tables(rows[None], weights[None]))
    return Tables(*total / weight.sum())


def simulated_chunks(
    draws: Draws, each: int, seed: int, *, at_once: int | None = None
) -> Iterator[tuple[int, Int[np.ndarray, "draw each K"]]]:
    """Yield (real draws, `each` orderings for every draw of a padded chunk).

    The variates are drawn in the order of the draws, so the chunk size does not affect the result.
    """
    rng = np.random.default_rng(seed)
    size = at_once or chunk_size(draws.size, each * draws.n_items)
    for _, real, (theta, sigma) in chunks(size, *draws):
        # Each item is picked after an exponential wait, whose rate is its worth.
        log_wait = np.log(rng.standard_exponential((size, each, draws.n_items))) - theta[:, None]
        yield real, np.take_along_axis(log_wait.argsort(), sigma.argsort()[:, None], axis=2)


def simulate(draws: Draws, each: int, seed: int) -> Int[np.ndarray, "row K"]:
    """`each` orderings from every draw in turn."""
    parts = [chunk[:real].astype(np.int16) for real, chunk in simulated_chunks(draws, each, seed)]
    return np.concatenate(parts).reshape(-1, draws.n_items)


def simulated_tables(draws: Draws, rankings: int, seed: int) -> Tables:
    """The predictive tables, estimated from at least `rankings` simulated rankings."""
    each = -(-rankings // draws.size)
    total = np.zeros((2, draws.n_items, draws.n_items))
    for real, chunk in simulated_chunks(draws, each, seed):
        weight = np.repeat(np.arange(len(chunk)) < real, each)
        total += np.concatenate(batch_tables(chunk.reshape(1, -1, draws.n_items), weight[None]))
    return Tables(*total / (each * draws.size))
