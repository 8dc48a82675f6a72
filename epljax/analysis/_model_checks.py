"""Posterior predictive p-values: are the data further from the prediction than replicates are?"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._draws import BaseDraws, Draws
from epljax.analysis._pairs import Pairs
from epljax.analysis._probability import pointwise_log_probability
from epljax.analysis._simulation import Simulator
from epljax.analysis._tables import Rows, Tables, batch_tables, tables
from epljax.parameters._prior_arrays import all_orders

STATISTICS = ("positions", "pairs", "first place")
# The levels of the verdict, for all the statistics together.
FAILED, DOUBTFUL = 0.01, 0.05
# A replicate that is simulated ranking by ranking holds at most this many cells.
REPLICATE_CELLS = 50_000
# Up to here a larger one, of complete rankings, is one multinomial draw over the K! orderings.
_MOST_ITEMS_COUNTED = 7
# Every summary makes the check, so large data get fewer replicates: as many as hold these cells.
_CHECK_CELLS = 4_000_000
# With fewer than the least, even a p-value of 0 would not be evidence enough for a failure.
_LEAST_REPLICATES, _MOST_REPLICATES = 300, 1_000
# The tables pass over the rankings many times, so these should stay in the processor's cache.
_SMALLER_CHUNKS = 4
# A pairwise table of this many cells is mostly empty in a replicate of small fields.
_SPARSE_CELLS = 2 * REPLICATE_CELLS


class Sample(NamedTuple):
    """The data, as a check needs it."""

    rows: Rows
    counts: Int[np.ndarray, " row"]
    weights: Float[np.ndarray, " row"]
    pairs: Pairs | None = None  # those of the expected table, if not all


class Check(NamedTuple):
    """Each statistic on the data and on each replicate, of `rankings` rankings each."""

    observed: Float[np.ndarray, "replicate statistic"]
    replicated: Float[np.ndarray, "replicate statistic"]
    rankings: int
    names: tuple[str, ...] = STATISTICS

    @property
    def p_value(self) -> Float[np.ndarray, " statistic"]:
        # The statistics are discrete, and a tie must count whichever way it was rounded.
        return (self.replicated >= self.observed * (1 - 1e-9)).mean(axis=0)

    @property
    def overall_p_value(self) -> float:
        """The least p-value times their number, which is Bonferroni's allowance for making all."""
        return min(float(self.p_value.min()) * len(self.names), 1.0)

    @property
    def verdict(self) -> str:
        overall = self.overall_p_value
        return "failed" if overall < FAILED else "doubtful" if overall < DOUBTFUL else "passed"

    @property
    def worst_statistic(self) -> str:
        """The one with the least p-value. Of several, the most standard deviations out."""
        excess = (self.observed - self.replicated).mean(axis=0)
        spread = np.maximum(self.replicated.std(axis=0), np.finfo(float).eps)
        return self.names[np.lexsort((-excess / spread, self.p_value))[0]]


def affordable_replicates(n: int, n_stages: int, n_items: int) -> int:
    cells = min(n * n_stages, REPLICATE_CELLS) + n_items**2
    return int(np.clip(_CHECK_CELLS // cells // 100 * 100, _LEAST_REPLICATES, _MOST_REPLICATES))


def _squared_distance(shares: np.ndarray, expected: np.ndarray) -> Float[np.ndarray, " *batch"]:
    """Σ(√share − √expected)² over each table. If most cells are empty, it visits only the rest."""
    if expected.size < _SPARSE_CELLS:
        return ((np.sqrt(shares) - np.sqrt(expected)) ** 2).sum(axis=(-2, -1))
    filled = np.flatnonzero(shares > 0)
    table, cell = np.divmod(filled, expected.size)
    own, number = shares.ravel()[filled], shares.size // expected.size
    terms = np.bincount(table, own - 2 * np.sqrt(own * expected.ravel()[cell]), number)
    return (expected.sum() + terms).reshape(shares.shape[:-2])


def distances(shares: Tables, expected: Tables, n: int) -> Float[np.ndarray, "*batch statistic"]:
    """The Freeman-Tukey distance 4n·Σ(√share − √expected)² over each table of `STATISTICS`.

    It is on the scale of Pearson's χ², but stays finite where a cell is all but impossible.
    """
    position = (np.sqrt(shares.position) - np.sqrt(expected.position)) ** 2
    pairs = _squared_distance(shares.ahead, expected.ahead)
    sums = position.sum(axis=(-2, -1)), pairs, position[..., 0, :].sum(axis=-1)
    return 4.0 * n * np.stack(sums, axis=-1)


def _counted(draws: Draws, n: int, rng: np.random.Generator) -> Tables:
    orderings = all_orders(draws.n_items)
    chance = np.exp(pointwise_log_probability(draws, orderings.argsort()))
    # The tables are linear in the counts, so each ordering's own need making only once.
    own = batch_tables(Rows(orderings[:, None]), np.ones((len(orderings), 1)), draws.n_items)
    shares = rng.multinomial(n, chance / chance.sum(axis=1, keepdims=True)) / n
    return Tables(*(np.tensordot(shares, table, 1) for table in own))


def subsample(cumulative: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The rows of `size` rankings drawn without replacement, given the running total of counts."""
    chosen = np.sort(rng.choice(cumulative[-1], size, replace=False, shuffle=False))
    return np.searchsorted(cumulative, chosen, "right")


def predictive_check(sample: Sample, draws: BaseDraws, expected: Tables, seed: int) -> Check:
    """Replicate the data once for each draw, and measure how far each set is from `expected`.

    A replicated ranking has the field, the cut and the weight of the one that it stands for.
    Where replicates of full size would cost too much, each smaller one is compared with a fresh
    random subset of the data of the same size. That check is as valid, but less sensitive.
    """
    rng, (rows, counts, weights, pairs) = np.random.default_rng(seed), sample
    counts = np.where(weights > 0, counts, 0)
    n, n_items, n_stages = int(counts.sum()), draws.n_items, rows.items.shape[1]
    size = min(n, REPLICATE_CELLS // n_stages)
    whole = distances(tables(rows, counts * weights, n_items, pairs), expected, n)
    observed = np.tile(whole, (draws.size, 1))
    alike = rows.cut is None and np.ptp(weights[counts > 0]) == 0
    if size < n and alike and n_items <= _MOST_ITEMS_COUNTED and isinstance(draws, Draws):
        pieces = draws.pieces(len(all_orders(n_items)))
        counted = [distances(_counted(piece, n, rng), expected, n) for piece in pieces]
        return Check(observed, np.concatenate(counted), n)

    simulator, cumulative = Simulator(int(rng.integers(2**32))), np.cumsum(counts)
    replicated, done = np.empty_like(observed), 0
    for piece in draws.pieces(_SMALLER_CHUNKS * size * n_stages + expected.ahead.size):
        if size == n:
            chosen = np.tile(np.repeat(np.arange(len(counts)), counts), (piece.size, 1))
        else:
            chosen = np.array([subsample(cumulative, size, rng) for _ in range(piece.size)])
        own, weight = rows.at(chosen), weights[chosen] / weights[chosen].sum(axis=1, keepdims=True)
        where, done = slice(done, done + piece.size), done + piece.size
        new = simulator.like(piece, own, chosen)
        replicated[where] = distances(batch_tables(new, weight, n_items, pairs), expected, size)
        if size < n:
            observed[where] = distances(batch_tables(own, weight, n_items, pairs), expected, size)
    return Check(observed, replicated, size)
