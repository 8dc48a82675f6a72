"""Data from the prior, and the posteriors of tiny data. None of this shares code with the fits."""

from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.stats import chisquare

# The draws of each fit among which the truth is ranked.
RANKED = 15
ORDERINGS = np.array(list(permutations(range(4))))
COVARIATE = np.array([-1.0, 0.0, 0.5, 1.5])


def log_probability(orderings: np.ndarray, log_worth: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Of orderings by (..., row, rank), under log worths and choice orders by (..., K)."""
    picks = np.take_along_axis(orderings, order[..., None, :].astype(int), axis=-1)
    picked = np.take_along_axis(log_worth[..., None, :].astype(float), picks, axis=-1)
    return (picked - np.logaddexp.accumulate(picked[..., ::-1], axis=-1)[..., ::-1]).sum(axis=-1)


def chances(log_worth: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Of each of the `ORDERINGS` of four items."""
    every = ORDERINGS.reshape(*[1] * (order.ndim - 1), *ORDERINGS.shape)
    return np.exp(log_probability(every, log_worth, order))


def draw_orders(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.random(shape).argsort(axis=-1)


def draw_plain(rng: np.random.Generator, *shape: int) -> tuple[np.ndarray, np.ndarray]:
    """Log worths that sum to 1, and choice orders."""
    return np.log(rng.dirichlet(np.ones(shape[-1]), shape[:-1])), draw_orders(rng, *shape)


def simulate(
    rng: np.random.Generator, log_worth: np.ndarray, order: np.ndarray, n: int
) -> np.ndarray:
    """Orderings by (set, row, rank)."""
    utility = log_worth[:, None] + rng.gumbel(size=(len(order), n, order.shape[1]))
    return np.take_along_axis(np.argsort(-utility), order.argsort()[:, None], 2).astype(np.int8)


def of_plain(rng: np.random.Generator, count: int) -> np.ndarray:
    """The `chances` under draws from the default prior. So are the next two."""
    return chances(*draw_plain(rng, count, 4))


def of_mixture(rng: np.random.Generator, count: int) -> np.ndarray:
    return (rng.dirichlet([1, 1], count)[..., None] * chances(*draw_plain(rng, count, 2, 4))).sum(1)


def of_regression(rng: np.random.Generator, count: int) -> np.ndarray:
    return chances(rng.normal(size=(count, 1)) * COVARIATE, draw_orders(rng, count, 4))


def of_lists(of_orderings: np.ndarray, top: int) -> np.ndarray:
    """For each of the `ORDERINGS`, the chance of a list of its first `top` items."""
    return of_orderings @ (ORDERINGS[:, None, :top] == ORDERINGS[:, :top]).all(axis=2)


class Exact(NamedTuple):
    """The posterior of the `chances`, by weighting draws from the prior."""

    mean: np.ndarray
    sd: np.ndarray
    ess: float

    @classmethod
    def of(cls, draw: Callable, rows: np.ndarray, top: int) -> "Exact":
        """`rows` numbers the orderings that were seen."""
        each = draw(np.random.default_rng(0), 200_000)
        weight = of_lists(each, top)[:, rows].prod(axis=1)
        weight /= weight.sum()
        mean = weight @ each
        variance = weight @ (each - mean) ** 2
        return cls(mean, np.sqrt(variance), (variance / (weight**2 @ (each - mean) ** 2)).min())

    def error(self, drawn: np.ndarray, ess: float) -> float:
        """The largest of the draws' means, in standard errors."""
        gap = drawn.reshape(-1, len(self.mean)).mean(axis=0) - self.mean
        return float((abs(gap) / self.sd).max() / np.sqrt(1 / ess + 1 / self.ess))


def spaced(draws: np.ndarray) -> np.ndarray:
    """`RANKED` of the draws by (chain, draw), far apart."""
    return draws.reshape(-1)[np.linspace(0, draws.size - 1, RANKED).astype(int)]


def uniformity(truth: np.ndarray, draws: np.ndarray) -> float:
    """The p-value of the truths' ranks among their draws, which should be uniform."""
    bins = RANKED + 1 if len(truth) > 500 else 4
    ranks = (draws < truth[:, None]).sum(axis=1) * bins // (RANKED + 1)
    return float(chisquare(np.bincount(ranks, minlength=bins)).pvalue)
