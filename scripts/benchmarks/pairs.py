"""Paired comparisons among many items, under the standard model, to ESS 400, warm"""

import os
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import epljax
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import in_fresh_process
from epljax.analysis._diagnostics import effective_sample_size

COLUMNS = ("Work", "Measured", "Target")
# Its time for 400 is scaled up from so many.
_RESAMPLES = 100
_NUTS_CHAINS, _NUTS_DRAWS = 2, 1_000


def decided_games(folder: Path) -> pd.DataFrame:
    """The winner and the loser of each international football match that had them."""
    games = pd.read_csv(folder / "international_football.csv.gz").dropna(subset="home_score")
    games = games[games.home_score != games.away_score]
    at_home = games.home_score > games.away_score
    winner = games.home_team.where(at_home, games.away_team)
    return pd.DataFrame(
        {"winner": winner, "loser": games.away_team.where(at_home, games.home_team)}
    )


def simulated_games(players: int, games: int) -> pd.DataFrame:
    """Their skills are standard normal, and some have twenty times the games of others."""
    rng = np.random.default_rng(0)
    skill, keenness = rng.normal(size=players), 20 ** rng.random(players)
    sides = rng.choice(players, (2 * games, 2), p=keenness / keenness.sum())
    sides = sides[sides[:, 0] != sides[:, 1]][:games]
    sides = np.take_along_axis(sides, np.argsort(-skill[sides] - rng.gumbel(size=sides.shape)), 1)
    names = np.array([f"player {number}" for number in range(players)], object)
    return pd.DataFrame(names[sides], columns=["winner", "loser"])


def _widths(log_worth: np.ndarray) -> np.ndarray:
    """Of each item's 95% interval, against the median item, since the worths have no scale."""
    log_worth = log_worth.reshape(-1, log_worth.shape[-1])
    centred = log_worth - np.median(log_worth, axis=1, keepdims=True)
    return np.ptp(np.quantile(centred, [0.025, 0.975], axis=0), axis=0)


def _our_runs(games: pd.DataFrame, seeds: int) -> tuple[float, float, np.ndarray]:
    """Warm: the median seconds and ESS a second; and each item's 95% interval, as a width."""
    data = epljax.read(games)
    options = {"model": "standard", "min_ess": 400}
    runs = [timed(epljax.fit, data, **options, seed=seed) for seed in range(seeds + 1)][1:]
    rates = [fit.diagnostics.ess / seconds for seconds, fit in runs]
    widths = _widths(runs[0][1].log_worth)
    return np.median([seconds for seconds, _ in runs]), np.median(rates), widths


def _bootstrap(games: pd.DataFrame, resamples: int) -> tuple[float, np.ndarray]:
    """The seconds that evalica takes, and the `_widths` of its samples."""
    import evalica

    arguments = evalica.bradley_terry, games.winner, games.loser, [evalica.Winner.X] * len(games)
    options = {"n_resamples": resamples, "bootstrap_method": "percentile", "random_state": 0}
    seconds, found = timed(evalica.bootstrap, *arguments, **options)
    return seconds, _widths(np.log(found.distribution.to_numpy().clip(1e-300)))


def _nuts_rate(games: pd.DataFrame, seeds: int) -> float:
    """The same posterior by NumPyro's NUTS, with equal games counted once."""
    import jax
    import jax.numpy as jnp
    import numpyro

    codes, teams = pd.factorize(games.to_numpy().ravel())
    pairs, count = np.unique(codes.reshape(-1, 2), axis=0, return_counts=True)

    def model() -> None:
        worth = numpyro.sample("worth", numpyro.distributions.Gamma(jnp.ones(len(teams))))
        winner, loser = worth[pairs.T]
        numpyro.factor("games", count @ jnp.log(winner / (winner + loser)))

    lengths = {"num_warmup": _NUTS_DRAWS // 2, "num_samples": _NUTS_DRAWS}
    chain = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), **lengths, num_chains=_NUTS_CHAINS, progress_bar=False
    )

    def run(seed: int) -> np.ndarray:
        chain.run(jax.random.key(seed))
        return np.asarray(chain.get_samples(group_by_chain=True)["worth"])

    with tempfile.TemporaryDirectory() as cache:
        # NumPyro builds its program anew in every run, so only a cache makes a run warm.
        jax.config.update("jax_compilation_cache_dir", cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        runs = [timed(run, seed) for seed in range(seeds + 1)][1:]
    rates = []
    for seconds, worth in runs:
        log_worth = np.log(worth / worth.sum(axis=2, keepdims=True))
        rates.append(effective_sample_size(log_worth.transpose(2, 0, 1)).min() / seconds)
    return float(np.median(rates))


def rows(options: Options) -> Iterator[Row]:
    sets = {"200,000 simulated games among 1,000 players": simulated_games(1_000, 200_000)}
    if options.real is not None:
        games = decided_games(options.real)
        sets[f"{len(games):,} football games"] = games
    for work, games in sets.items():
        seconds, ours, widths = in_fresh_process(_our_runs, games, options.seeds)
        if find_spec("numpyro") is not None:
            with patch.dict(os.environ, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES=str(_NUTS_CHAINS)):
                theirs = in_fresh_process(_nuts_rate, games, options.seeds)
            measured = f"{figure(ours)} ESS/s against {figure(theirs)}: {ours / theirs:.1f}×"
            yield Row((f"{work}; NumPyro's NUTS", measured, "10×"), ours >= 10 * theirs)
        if find_spec("evalica") is not None:
            spent, others = in_fresh_process(_bootstrap, games, _RESAMPLES)
            spent *= 400 / _RESAMPLES
            measured = (
                f"{figure(seconds, 2)} s against {figure(spent, 2)} s: {spent / seconds:.0f}×. "
                f"The median interval is {np.median(widths):.2f} wide, against "
                f"{np.median(others):.2f}"
            )
            yield Row((f"{work}; evalica's 400 bootstrap samples", measured, ""))
