"""Posterior predictive p-values: are the data further from the prediction than replicates are?"""

from collections.abc import Iterator
from math import factorial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._draws import Draws, chunk_size, chunks
from epljax.analysis._enumeration import all_orderings
from epljax.analysis._probability import pointwise_log_probability
from epljax.analysis._tables import Tables, batch_tables, simulated_chunks, tables

STATISTICS = ("positions", "pairs", "first place")
# Up to here a replicate of any size is one multinomial draw over the K! orderings.
_MOST_ITEMS_COUNTED = 7
# Beyond, a replicate is simulated ranking by ranking, and holds at most this many cells.
_REPLICATE_CELLS = 50_000


class Check(NamedTuple):
    """Each statistic on the data and on each replicate, of `rankings` rankings each."""

    observed: Float[np.ndarray, "replicate statistic"]
    replicated: Float[np.ndarray, "replicate statistic"]
    rankings: int

    @property
    def p_value(self) -> Float[np.ndarray, " statistic"]:
        # The statistics are discrete, and a tie must count whichever way it was rounded.
        return (self.replicated >= self.observed * (1 - 1e-9)).mean(axis=0)


def distances(shares: Tables, expected: Tables, n: int) -> Float[np.ndarray, "*batch statistic"]:
    """The Freeman-Tukey distance 4n·Σ(√share − √expected)² over each table of `STATISTICS`.

    It is on the scale of Pearson's χ², but stays finite where a cell is all but impossible.
    """
    position, ahead = (
        (np.sqrt(share) - np.sqrt(mean)) ** 2 for share, mean in zip(shares, expected, strict=True)
    )
    sums = position.sum(axis=(-2, -1)), ahead.sum(axis=(-2, -1)), position[..., 0, :].sum(axis=-1)
    return 4.0 * n * np.stack(sums, axis=-1)


def _counted_replicates(draws: Draws, n: int, rng: np.random.Generator) -> Iterator[Tables]:
    orderings = all_orderings(draws.n_items)
    size = chunk_size(draws.size, orderings.size)
    repeated = np.broadcast_to(orderings, (size, *orderings.shape))
    for _, real, piece in chunks(size, *draws):
        chance = np.exp(pointwise_log_probability(orderings, Draws(*piece)))
        counts = rng.multinomial(n, chance / chance.sum(axis=1, keepdims=True))
        yield Tables(*(table[:real] for table in batch_tables(repeated, counts / n)))


def _equally_weighted(orderings: Int[np.ndarray, "batch row K"], real: int) -> Tables:
    weight = np.full(orderings.shape[:2], 1 / orderings.shape[1])
    return Tables(*(table[:real] for table in batch_tables(orderings, weight)))


def _subsample(cumulative: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The rows of `size` rankings drawn without replacement, given the running total of counts."""
    return np.searchsorted(cumulative, rng.choice(cumulative[-1], size, replace=False), "right")


def predictive_check(
    orderings: Int[np.ndarray, "row K"],
    counts: Int[np.ndarray, " row"],
    draws: Draws,
    expected: Tables,
    seed: int,
) -> Check:
    """Replicate the data once for each draw, and measure how far each set is from `expected`.

    Where replicates of full size would cost too much, each smaller one is compared with a fresh
    random subset of the data of the same size. That check is as valid, but less sensitive.
    """
    rng = np.random.default_rng(seed)
    n, n_items = int(counts.sum()), draws.n_items
    counted = n_items <= _MOST_ITEMS_COUNTED and n >= factorial(n_items)
    size = n if counted else min(n, _REPLICATE_CELLS // n_items)
    at_once = chunk_size(draws.size, max(size, n_items) * n_items)
    if counted:
        replicates = _counted_replicates(draws, n, rng)
    else:
        simulated = simulated_chunks(draws, size, int(rng.integers(2**32)), at_once=at_once)
        replicates = (_equally_weighted(chunk, real) for real, chunk in simulated)
    replicated = np.concatenate([distances(each, expected, size) for each in replicates])

    if size == n:
        observed = np.tile(distances(tables(orderings, counts), expected, n), (draws.size, 1))
    else:
        cumulative, observed = np.cumsum(counts), np.empty_like(replicated)
        for where, real, _ in chunks(at_once, np.arange(draws.size)):
            rows = np.array([_subsample(cumulative, size, rng) for _ in range(at_once)])
            observed[where] = distances(_equally_weighted(orderings[rows], real), expected, size)
    return Check(observed, replicated, size)
