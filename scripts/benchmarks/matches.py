"""Football matches: the cost of ties, and yearly walks for every team beside NumPyro's NUTS

The walks are whole scripts, cold, on the matches since 2010. NumPyro's is judged after each 500
draws of its two chains, and the time that judging takes is not counted. It is timed to ESS 400
alone, and then to R-hat 1.01 too, which is where epljax stops. It begins no more draws after
`_PATIENCE` seconds.
"""

import json
import os
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import epljax
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import empty_cache, in_fresh_process, script

COLUMNS = ("Work", "Measured", "Target")
_SECONDS, _GIGABYTES, _PATIENCE = 180, 2, 200
# Two right runs differ in the means of ν, the home advantage and the walks' spread by far less.
_AGREEMENT = 0.03

_OURS = """
import json, os, sys
os.environ["EPLJAX_REAL_DATA_DIR"], device = sys.argv[1:]
import epljax
data = epljax.datasets.load("football")
data = data[data.covariates["date"].groupby("row").first().dt.year.to_numpy() >= 2010]
walk, home = "walk(year(date), item)", "I(first_side * (neutral == 0))"
options = {"model": "standard", "min_ess": 400, "device": device or None}
fit = epljax.fit_regression(data, f"(1 | item) + {walk} + {home}", **options)
means = [float(x.mean()) for x in (fit.tie, fit.parameters[home], fit.parameters[f"sd({walk})"])]
means[2] *= (data.covariates["date"].dt.year.max() - 2010) ** 0.5  # from a year to the whole span
found = {"ess": fit.diagnostics.ess, "rhat": fit.diagnostics.rhat, "converged": fit.converged}
print(json.dumps(found | {"means": means}))
"""

# The same posterior, as a user would write it: non-centred, in single precision, with NumPyro's
# defaults and a chain on each of two cores.
_NUMPYRO = """
import json, sys, time
began = time.perf_counter()
import numpyro
numpyro.set_platform("cpu")
numpyro.set_host_device_count(2)
import jax, jax.numpy as jnp, numpy as np, pandas as pd
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.distributions import Exponential, Normal

games = pd.read_csv(sys.argv[1], parse_dates=["date"]).dropna(subset="home_score")
games = games[games.date.dt.year >= 2010]
side, teams = pd.factorize(pd.concat([games.home_team, games.away_team]))
side, year = side.reshape(2, -1), games.date.dt.year.to_numpy() - 2010
lead = np.sign(games.home_score - games.away_score).to_numpy(np.float32)
at_home, ties = 1 - games.neutral.to_numpy(np.float32), (lead == 0).sum()
played = np.zeros((len(teams), year.max() + 1), bool)
played[side, year] = True
team, when = played.nonzero()
is_step = np.diff(team) == 0
cell, size = (team[1:][is_step], when[1:][is_step]), (np.diff(when)[is_step] / year.max()) ** 0.5

def varying(name, count):
    sd = numpyro.sample(f"sd {name}", Exponential(1))
    return sd * numpyro.sample(name, Normal().expand([count]))

def model():
    steps = jnp.zeros(played.shape).at[cell].set(varying("walk", len(size)) * size)
    theta = (varying("team", len(teams))[:, None] + steps.cumsum(axis=1)).ravel()
    first, second = theta[side * played.shape[1] + year]
    home = numpyro.sample("home", Normal(0, 2.5 / (at_home.mean() ** 0.5 / 2)))
    log_tie, half = numpyro.sample("log tie", Normal(0, 2.5)), (first - second + home * at_home) / 2
    total = jnp.exp(half) + jnp.exp(log_tie) + jnp.exp(-half)
    numpyro.factor("games", jnp.sum(lead * half - jnp.log(total)) + ties * log_tie)

chain = numpyro.infer.MCMC(
    numpyro.infer.NUTS(model), num_warmup=500, num_samples=500, num_chains=2, progress_bar=False
)
key, legs, checks, ess, rhat = jax.random.key(0), [], [], 0, np.inf
while (ess < 400 or rhat > 1.01) and (not checks or checks[-1]["seconds"] < float(sys.argv[2])):
    chain.run(key)
    legs.append(jax.device_get(chain.get_samples(group_by_chain=True)))
    paused = time.perf_counter()
    draws = {name: np.concatenate([leg[name] for leg in legs], axis=1) for name in legs[0]}
    ess = min(float(effective_sample_size(each).min()) for each in draws.values())
    rhat = max(float(split_gelman_rubin(each).max()) for each in draws.values())
    means = [float(x.mean()) for x in (np.exp(draws["log tie"]), draws["home"], draws["sd walk"])]
    checks.append({"seconds": paused - began, "ess": ess, "rhat": rhat, "means": means})
    began += time.perf_counter() - paused
    chain.post_warmup_state, key = chain.last_state, chain.last_state.rng_key
print(json.dumps(checks))
"""


def _plain_fits(folder: Path, options: Options) -> tuple[int, dict[str, float], bool]:
    """The matches; the median seconds of a warm fit by what a tie means; and if all converged."""
    os.environ["EPLJAX_REAL_DATA_DIR"] = str(folder)
    data, seconds, converged = epljax.datasets.load("football"), {}, True
    for ties in "outcome", "unreported":
        given = {"model": "standard", "ties": ties, "device": options.device, "progress": False}
        runs = [timed(epljax.fit, data, **given, seed=seed) for seed in range(options.seeds + 1)]
        seconds[ties] = float(np.median([spent for spent, _ in runs[1:]]))
        converged &= all(fit.converged for _, fit in runs)
    return data.n, seconds, converged


def _ties(folder: Path, options: Options) -> Row:
    n, seconds, converged = in_fresh_process(_plain_fits, folder, options)
    tied, decided = seconds.values()
    work = f"{n:,} matches with ties as outcomes, beside the decided ones alone, warm"
    measured = f"{figure(tied, 2)} s against {figure(decided, 2)} s: {tied / decided:.1f}×"
    return Row((work, measured, "2× at most"), tied <= 2 * decided, not converged)


def _reached(seconds: float, found: dict) -> str:
    return f"{seconds:.0f} s, ESS {figure(found['ess'], 2)}, R-hat {found['rhat']:.3f}"


def _walks(folder: Path, options: Options) -> Iterator[Row]:
    with empty_cache():
        run = script(_OURS, folder, options.device or "")
    ours = json.loads(run.output)
    work = "Yearly walks since 2010, with ties and home advantage, to ESS 400 and R-hat 1.01, cold"
    measured = f"{_reached(run.seconds, ours)}, {run.gigabytes:.2f} GB"
    met = run.seconds <= _SECONDS and run.gigabytes <= _GIGABYTES
    yield Row((work, measured, f"{_SECONDS} s, {_GIGABYTES} GB"), met, not ours["converged"])
    if find_spec("numpyro") is None:
        return
    [file, *_] = sorted(folder.glob("international_football.csv*"))
    with empty_cache():
        checks = json.loads(script(_NUMPYRO, file, _PATIENCE).output)
    wrong = not np.allclose(ours["means"], checks[-1]["means"], rtol=0, atol=_AGREEMENT)
    for goal, rhat in ("ESS 400 alone", np.inf), ("ESS 400 and R-hat 1.01", 1.01):
        passed = [x for x in checks if x["ess"] >= 400 and x["rhat"] <= rhat]
        theirs = passed[0] if passed else checks[-1]
        measured = "Not reached in " * (not passed) + _reached(theirs["seconds"], theirs)
        met = run.seconds < theirs["seconds"] or (False if passed else None)
        yield Row((f"The same by NumPyro's NUTS, to {goal}", measured, "Slower"), met, wrong)


def rows(options: Options) -> Iterator[Row]:
    if options.real is not None:
        yield _ties(options.real, options)
        yield from _walks(options.real, options)
