"""Run the other samplers: the authors' C programs, already built, and NumPyro's NUTS."""

import os
import re
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import epljax
from benchmarks.cases import Case, Draws, f1_standard, likelihood
from benchmarks.common import timed
from benchmarks.processes import in_fresh_process

# The programs print worths to six decimals.
_ROUNDING = 5e-7
_NUTS_CHAINS, _NUTS_DRAWS = 2, 25_000


class Rate(NamedTuple):
    ess: float
    seconds: float
    right: bool
    iterations: float = np.nan

    @property
    def ess_rate(self) -> float:
        return self.ess / self.seconds


def _outputs(program: Path, folder: Path, data: epljax.Rankings) -> Draws:
    """One chain's draws, refused if the program was built for other data."""
    found = {path.stem: path for path in folder.glob("*_outputs/*.ssv")}
    if not {"lambdaout", "likeliout"} <= found.keys():
        raise epljax.InputError(f"{program} wrote no draws. Build it with an absolute data path.")
    worth = np.loadtxt(found["lambdaout"], ndmin=2).clip(_ROUNDING)
    order = np.broadcast_to(np.arange(worth.shape[1]), worth.shape)
    if "sigmaout" in found:
        order = np.loadtxt(found["sigmaout"], int, ndmin=2)
    stated, best = np.loadtxt(found["likeliout"], ndmin=1), worth.min(axis=1).argmax()
    if worth.shape[1] != data.n_items or not np.isclose(
        likelihood(data, np.log(worth[best]), order[best])[0], stated[best], rtol=1e-4
    ):
        raise epljax.InputError(f"{program} was built for other data. Check the name before its =.")
    return Draws(stated, np.log(worth / worth.sum(axis=1, keepdims=True)), order)


def c_program(program: Path, case: Case) -> Rate:
    """One run, as one chain. Its first fifth is burn-in, whose time is forgiven."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("epl_outputs", "spl_outputs"):
            Path(folder, name).mkdir()
        spent, done = timed(subprocess.run, program, cwd=folder, capture_output=True, text=True)
        draws = _outputs(program, Path(folder), case.data)
    kept = Draws(*(values[None, len(values) // 5 :] for values in draws))
    announced = re.search(r"(\d+) iterations", done.stdout)
    iterations = int(announced[1]) if announced else np.nan
    return Rate(kept.ess, 0.8 * spent, case.is_right(kept), 0.8 * iterations)


def nuts(seeds: int) -> Rate | None:
    """The standard model of F1, with a chain on each of two cores, if NumPyro is installed."""
    if find_spec("numpyro") is None:
        return None
    with patch.dict(os.environ, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES=str(_NUTS_CHAINS)):
        return in_fresh_process(_nuts, seeds)


def _nuts(seeds: int) -> Rate:
    import jax
    import jax.numpy as jnp
    import numpyro

    case = f1_standard()
    data, size = case.data, case.data.n_items
    triangle = np.tri(size, dtype=np.float32)

    def log_likelihood(worth: Any) -> Any:
        picked = worth[..., data.orderings]
        return jnp.log(picked / (picked @ triangle)).sum(axis=-1) @ data.counts

    def model() -> None:
        worth = numpyro.sample("worth", numpyro.distributions.Gamma(jnp.ones(size)))
        numpyro.factor("rankings", log_likelihood(worth))

    chain = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model, dense_mass=True),
        num_warmup=1_000,
        num_samples=_NUTS_DRAWS,
        num_chains=_NUTS_CHAINS,
        progress_bar=False,
    )

    def run(seed: int) -> np.ndarray:
        chain.run(jax.random.key(seed))
        return np.asarray(chain.get_samples(group_by_chain=True)["worth"])

    rates = []
    with tempfile.TemporaryDirectory() as cache:
        # NumPyro builds its program anew in every run, so only a cache makes a run warm.
        jax.config.update("jax_compilation_cache_dir", cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        run(seeds)
        for seed in range(seeds):
            seconds, worth = timed(run, seed)
            worth = worth / worth.sum(axis=2, keepdims=True)
            order = np.broadcast_to(np.arange(size), worth.shape)
            draws = Draws(np.asarray(log_likelihood(worth)), np.log(worth), order)
            rates.append(Rate(draws.ess, seconds, case.is_right(draws)))
    return sorted(rates, key=lambda rate: rate.ess_rate)[seeds // 2]
