"""The posteriors that are timed, and how to tell that draws from them are right."""

import tomllib
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import epljax
from benchmarks.common import timed
from epljax.analysis._diagnostics import Mixing
from epljax.maths._ranks import stage_probabilities
from epljax.parameters._position import Parameters

# In standard errors. A right sampler passes a thousand such checks with probability 0.999.
_LIMIT = 5
_DRAWS_CHECKED = 500


class Draws(NamedTuple):
    """By (chain, draw), as in a `Fit`."""

    log_likelihood: np.ndarray
    log_worth: np.ndarray
    choice_order: np.ndarray

    @classmethod
    def of(cls, fit: epljax.Fit) -> "Draws":
        return cls(fit.log_likelihood, fit.log_worth, fit.choice_order)

    @property
    def ess(self) -> float:
        return Mixing(self.log_likelihood, Parameters(*self[1:], None)).least_ess

    def share(self, one_based: Iterable[int]) -> float:
        return float((self.choice_order + 1 == list(one_based)).all(axis=2).mean())


def likelihood(data: epljax.Rankings, log_worth: Any, order: Any) -> tuple[float, np.ndarray]:
    """The log-likelihood and its gradient, in code that the sampler does not share."""
    picks = data.orderings[:, order]
    picked = np.exp(log_worth, dtype=float)[picks]
    left = np.cumsum(picked[:, ::-1], axis=1)[:, ::-1]
    score = data.counts[:, None] * (1 - picked * np.cumsum(1 / left, axis=1))
    return data.counts @ np.log(picked / left).sum(1), np.bincount(picks.ravel(), score.ravel())


def worths_are_right(data: epljax.Rankings, draws: Draws) -> bool:
    """Under a posterior, the gradient of its log density has mean 0. The prior has a = 1."""
    log_worth, order = (values.reshape(-1, data.n_items) for values in draws[1:])
    count = int(np.clip(draws.ess, 2, _DRAWS_CHECKED))
    scores = np.array(
        [
            likelihood(data, log_worth[i], order[i])[1] + 1 - data.n_items * np.exp(log_worth[i])
            for i in np.linspace(0, len(order) - 1, count).astype(int)
        ]
    )
    return bool((abs(scores.mean(0)) < _LIMIT * scores.std(0, ddof=1) / count**0.5).all())


class Case(NamedTuple):
    data: epljax.Rankings
    min_ess: int
    arguments: dict[str, Any] = {}  # noqa: RUF012
    orders_are_right: Callable[[Draws], bool] = lambda draws: True

    def is_right(self, draws: Draws) -> bool:
        return self.orders_are_right(draws) and worths_are_right(self.data, draws)

    def fit(self, seed: int, device: str | None) -> epljax.Fit:
        with warnings.catch_warnings(action="ignore", category=epljax.ConvergenceWarning):
            given = {"min_ess": self.min_ess, "seed": seed, "device": device, "progress": False}
            return epljax.fit(self.data, **given, **self.arguments)


class Timing(NamedTuple):
    seconds: float
    ess_rate: float
    wrong: bool


def warm(cases: list[Case], device: str | None) -> Timing:
    """The medians of whole `fit` calls, with a seed each, after one call that compiles."""
    cases[0].fit(len(cases), device)
    runs = []
    for seed, case in enumerate(cases):
        seconds, fit = timed(case.fit, seed, device)
        right = fit.converged and case.is_right(Draws.of(fit))
        runs.append((seconds, fit.diagnostics.ess / seconds, not right))
    times, rates, wrong = zip(*runs, strict=True)
    return Timing(float(np.median(times)), float(np.median(rates)), any(wrong))


def _near(share: float, expected: float, draws: Draws, slack: float = 0.0) -> bool:
    return abs(share - expected) < slack + _LIMIT * (expected * (1 - expected) / draws.ess) ** 0.5


def f1_stages_are_right(table: Any) -> bool:
    figures = tomllib.loads((Path(__file__).parents[2] / "data/figures.toml").read_text())
    [percent] = [entry["percent"] for entry in figures["stages"] if entry["dataset"] == "f1"]
    return bool(abs(table - np.divide(percent, 100)).max() <= 0.04)


def f1() -> Case:
    return Case(
        epljax.datasets.load("f1"),
        10_000,
        {"prior": epljax.Prior(q=range(1, 21))},
        lambda draws: f1_stages_are_right(stage_probabilities(draws.choice_order, float)),
    )


def f1_standard() -> Case:
    return Case(epljax.datasets.load("f1"), 100_000, {"model": "standard"})


def song_modes_are_right(share: Callable[[tuple[int, ...]], float]) -> bool:
    """`share` gives the probability of a one-based choice order."""
    return 0.001 < share((5, 4, 1, 2, 3)) < 0.004


def song() -> Case:
    data = epljax.datasets.load("song")
    return Case(data, 10_000, {}, lambda draws: song_modes_are_right(draws.share))


def k20() -> Case:
    def check(draws: Draws) -> bool:
        truth = 15, 2, 17, 12, 20, 6, 13, 19, 18, 7, 1, 16, 8, 5, 4, 9, 3, 11, 10, 14
        # The paper's table 1 gives 0.313, from 10,000 draws.
        return _near(draws.share(truth), 0.313, draws, slack=0.01)

    return Case(epljax.datasets.load("synthetic_K20_n500"), 2_000, {}, check)


def mirror(path: Path | None) -> Case:
    """Data that holds the reverse of each of its rankings, so that mirrored modes weigh alike."""
    if path is None:
        half = simulated(10, 100, seed=0).data.orderings
        data = epljax.Rankings.from_orderings(np.concatenate([half, half[:, ::-1]]))
    else:
        data = epljax.read(path)

    def check(draws: Draws) -> bool:
        return _near((draws.choice_order[..., -1] < data.n_items / 2).mean(), 0.5, draws)

    return Case(data, 10_000, {}, check)


def simulated(size: int, n: int, seed: int, min_ess: int = 2_000, spread: float = 0) -> Case:
    """Parameters from the flat prior; or with `spread`, log worths evenly spaced that wide."""
    rng = np.random.default_rng(seed)
    worth, order = rng.gamma(1, size=size), rng.permutation(size)
    if spread:
        worth = np.exp(rng.permutation(np.linspace(0, spread, size)))
    return Case(epljax.simulate(worth, order, n, seed), min_ess)
