"""Paired comparisons among many items, under the standard model, to ESS 400"""

import json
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
from benchmarks.processes import command, empty_cache, in_fresh_process
from epljax.analysis._diagnostics import effective_sample_size

COLUMNS = ("Work", "Measured", "Target")
_PLAYERS, _GAMES = 5_000, 1_000_000
_FLAGS = "--layout pairs --columns winner,loser --model standard --min-ess 400"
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


def _simulated_games() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    worth, one = rng.gamma(1, size=_PLAYERS), rng.integers(_PLAYERS, size=_GAMES)
    other = (one + rng.integers(1, _PLAYERS, size=_GAMES)) % _PLAYERS
    wins = rng.random(_GAMES) < worth[one] / (worth[one] + worth[other])
    names = np.array([f"player {number}" for number in range(_PLAYERS)], object)
    winner, loser = np.where(wins, one, other), np.where(wins, other, one)
    return pd.DataFrame({"winner": names[winner], "loser": names[loser]})


def _command_row(work: str, games: pd.DataFrame, limits: tuple, options: Options) -> Row:
    with tempfile.TemporaryDirectory() as folder, empty_cache():
        games.to_csv(path := Path(folder, "games.csv"), index=False)
        run = command(["fit", path, *_FLAGS.split(), "--json", *options.device_flags])
    measured = f"{figure(run.seconds, 2)} s, {run.gigabytes:.2f} GB"
    met = run.seconds <= limits[0] and run.gigabytes <= limits[1]
    wrong = not json.loads(run.output)["converged"]
    return Row((f"{work}, as a command, cold", measured, "{} s, {} GB".format(*limits)), met, wrong)


def _our_rate(games: pd.DataFrame, seeds: int) -> float:
    data = epljax.read(games, layout="pairs", columns=["winner", "loser"])
    options = {"model": "standard", "min_ess": 400}
    runs = [timed(epljax.fit, data, **options, seed=seed) for seed in range(seeds + 1)]
    return float(np.median([fit.diagnostics.ess / seconds for seconds, fit in runs[1:]]))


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
    if options.real is not None:
        games = decided_games(options.real)
        yield _command_row(f"{len(games):,} football games", games, (15, 3), options)
        if find_spec("numpyro") is not None:
            ours = in_fresh_process(_our_rate, games, options.seeds)
            with patch.dict(os.environ, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES=str(_NUTS_CHAINS)):
                theirs = in_fresh_process(_nuts_rate, games, options.seeds)
            measured = f"{figure(ours)} ESS/s against {figure(theirs)}: {ours / theirs:.1f}×"
            yield Row(("The same, warm, beside NumPyro's NUTS", measured, "3×"), ours >= 3 * theirs)
    work = f"{_GAMES:,} games among {_PLAYERS:,} players"
    yield _command_row(work, _simulated_games(), (300, 3), options)
