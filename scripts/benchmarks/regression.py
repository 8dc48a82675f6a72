"""Regressions: whole scripts, cold, beside NumPyro's NUTS"""

import json
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.common import Options, Row, figure
from benchmarks.processes import Finished, empty_cache, script

COLUMNS = ("Work", "Measured", "Target")
_F1 = "log(grid) + (1 | item) + (1 | team) + walk(season, team)"
# Two right runs differ in the mean of log(grid)'s coefficient by far less than this.
_AGREEMENT = 0.02

_OURS = """
import json, os, sys
folder, name, formula, model, ess, seed, device = sys.argv[1:]
os.environ["EPLJAX_REAL_DATA_DIR"] = folder
import epljax
data, options = epljax.datasets.load(name), {"min_ess": int(ess), "device": device or None}
fit = epljax.fit_regression(data, formula, model=model, seed=int(seed), **options)
grid = fit.parameters["log(grid)"].mean() if "log(grid)" in formula else None
print(json.dumps({"ess": fit.diagnostics.ess, "converged": fit.converged, "grid": grid}))
"""

# The reverse model with the same priors, as a user would write it: non-centred, in single
# precision, with NumPyro's defaults and a chain on each of two cores.
_NUMPYRO = """
import json, sys
import numpyro
numpyro.set_platform("cpu")
numpyro.set_host_device_count(2)
import jax, jax.numpy as jnp, numpy as np, pandas as pd
from numpyro.diagnostics import summary
from numpyro.distributions import Exponential, Normal

table = pd.read_csv(sys.argv[1]).sort_values(["race", "finish"])
race, place = pd.factorize(table["race"])[0], table.groupby("race").cumcount().to_numpy()
def by_place(values):
    cells = np.zeros((race.max() + 1, place.max() + 1), np.asarray(values).dtype)
    cells[race, place] = values
    return cells
grid = np.log(table["grid"])
spread = (grid - grid.groupby(race).transform("mean")).std(ddof=0)
cells = table.groupby(["team", "season"])
keys = cells.size().index.to_frame(index=False)
gap = keys.groupby("team")["season"].diff().dropna() / np.ptp(table["season"])
teams, steps = keys["team"].to_numpy(str), gap.index.to_numpy()
sums = (teams[:, None] == teams[steps]) * (np.arange(len(keys))[:, None] >= steps)
sums = sums * gap.to_numpy() ** 0.5
present, grid, cell = by_place(race >= 0), by_place(grid - grid.mean()), by_place(cells.ngroup())
driver, team = (by_place(pd.factorize(table[name])[0]) for name in ("driver", "team"))

def varying(name, size):
    sd = numpyro.sample(f"sd {name}", Exponential(1))
    return sd * numpyro.sample(name, Normal().expand([size]))

def model():
    theta = numpyro.sample("grid", Normal(0, 2.5 / spread)) * grid
    theta += varying("driver", driver.max() + 1)[driver] + varying("team", team.max() + 1)[team]
    theta += (sums @ varying("walk", len(steps)))[cell]
    left = jnp.cumsum(jnp.exp(theta) * present, axis=1)
    numpyro.factor("races", jnp.sum(present * (theta - jnp.log(left))))

chain = numpyro.infer.MCMC(
    numpyro.infer.NUTS(model), num_warmup=500, num_samples=1_000, num_chains=2, progress_bar=False
)
key, legs, ess = jax.random.key(int(sys.argv[2])), [], 0
while ess < 400:
    chain.run(key)
    legs.append(chain.get_samples(group_by_chain=True))
    draws = {name: np.concatenate([leg[name] for leg in legs], axis=1) for name in legs[0]}
    ess = min(float(np.min(each["n_eff"])) for each in summary(draws).values())
    chain.post_warmup_state, key = chain.last_state, chain.last_state.rng_key
print(json.dumps({"ess": ess, "converged": True, "grid": float(draws["grid"].mean())}))
"""


def _cold(code: str, *arguments: object) -> tuple[Finished, dict]:
    """One run of a script, and what it found."""
    with empty_cache():
        run = script(code, *arguments)
    return run, json.loads(run.output)


def _measured(run: Finished, found: dict) -> str:
    return f"{figure(run.seconds, 2)} s, {run.gigabytes:.2f} GB, ESS {figure(found['ess'], 2)}"


def _scripts(folder: Path, options: Options) -> Iterator[Row]:
    peer, grid = np.nan, None
    if find_spec("numpyro") is not None:
        run, found = _cold(_NUMPYRO, folder / "f1_2014_2021.csv", 0)
        peer, grid = run.seconds, found["grid"]
        yield Row(("F1, reverse, to ESS 400; NumPyro's NUTS", _measured(run, found), ""))
    beans = "item + item:maxTN"
    cases = (
        ("The same; epljax", "f1_2014_2021", _F1, "reverse", 400, peer, np.inf),
        ("The same, extended", "f1_2014_2021", _F1, "extended", 400, 4 * peer, 1.5),
        (f"Beans, `{beans}`, to ESS 1,000", "beans", beans, "extended", 1_000, 20, np.inf),
    )
    for work, name, formula, model, ess, seconds, gigabytes in cases:
        run, found = _cold(_OURS, folder, name, formula, model, ess, 0, options.device or "")
        wrong = not found["converged"]
        if model == "reverse" and grid is not None:
            wrong |= abs(found["grid"] - grid) > _AGREEMENT
        target = "" if np.isnan(seconds) else f"{figure(seconds, 2)} s"
        target += f", {gigabytes} GB" * bool(np.isfinite(gigabytes))
        met = bool(run.seconds <= seconds and run.gigabytes <= gigabytes)
        yield Row((work, _measured(run, found), target), None if np.isnan(seconds) else met, wrong)


def rows(options: Options) -> Iterator[Row]:
    if options.real:
        yield from _scripts(options.real, options)
