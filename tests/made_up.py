"""Fits with draws of our own choosing, which cost no sampling.

Each is written as a file in format 3, as the manual lays it out, and opened by `epljax.load`. That
format holds no verdict, so a fit has converged if its draws have.
"""

import hashlib
import json
import tempfile
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import h5netcdf
import h5py
import numpy as np
import xarray as xr

import epljax
from epljax import Prior

CHECKED = "posterior", "sample_stats", "observed_data", "diagnostics", "source", "covariates"


def checksum(header, groups):
    """That of a saved fit, from the text of its header and the arrays of each group."""
    digest = hashlib.sha256(header.encode())
    for group, arrays in groups.items():
        for name, values in sorted(arrays.items()):
            digest.update(f"{group}/{name}{values.shape}".encode() + values.tobytes())
    return digest.hexdigest()


def rewritten(path, group, change):
    """Change a header, and seal it again as a release would have."""
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        names = ["tuning"] if group == "tuning" else [name for name in CHECKED if name in tree]
        groups = {x: {key: each.values for key, each in tree[x].data_vars.items()} for x in names}
        text = json.dumps(change(json.loads(tree[group].attrs["epljax_header"])))
    with h5py.File(path, "r+") as file:
        file[group].attrs["epljax_header"] = text
        file[group].attrs["epljax_checksum"] = checksum(text, groups)


def _header(data, prior, model, **others):
    stated = asdict(prior or Prior())
    if isinstance(table := stated["choice_order"], dict):
        stated["choice_order"] = {"orders": list(table), "probabilities": list(table.values())}
    settings = {"model": model, "sampler": {}, "min_ess": 400, "seed": 0}
    settings |= dict.fromkeys(["draws", "chains", "max_iterations"])
    return {
        "kind": "single",
        "items": list(data.items),
        "reading": "",
        "source": {"name": "", "sha256": "", "options": {}, "id": ""},
        "prior": stated,
        "sampler": "tuned",
        "settings": settings | {"groups": others.pop("groups", None)},
        "iterations": 600,
        "thin": 1,
        "moves": ["jump"],
        "ladder_is_blocked": False,
        "divergences": 0,
        "stopped": False,
        "covariates": [],
        "parameters": None,
        "custom": None,
        **others,
    }


def _opened(data, header, posterior, source=None, **functions):
    chains, draws = posterior["choice_order"].shape[:2]
    counts = {f"moves_{x}": np.ones((1, 1)) for x in ("accepted", "proposed")}
    counts |= {f"swaps_{x}": np.zeros(1) for x in ("accepted", "proposed")}
    groups = {
        "posterior": posterior | {"choice_order": 1 + posterior["choice_order"].astype(np.int16)},
        "sample_stats": {"total_log_likelihood": np.random.default_rng(0).random((chains, draws))},
        "observed_data": {
            "rank": 1 + np.asarray(data.ranks, np.int16),
            "present": np.asarray(data.present, np.int8),
            "count": np.asarray(data.counts, np.int64),
            "weight": np.asarray(data.weights, float),
        },
        "diagnostics": counts
        | {"inverse_temperature": np.ones(1), "round_trips": np.zeros(chains, int)},
    }
    groups |= {"source": source} if source else {}
    with tempfile.TemporaryDirectory() as folder:
        with h5netcdf.File(path := Path(folder, "fit.nc"), "w") as file:
            file.attrs.update(epljax_format_version=3, epljax_version="0.5.0")
            text = json.dumps(header)
            file.attrs.update(epljax_header=text, epljax_checksum=checksum(text, groups))
            for name, arrays in groups.items():
                group = file.create_group(name)
                for key, values in arrays.items():
                    axes = [f"axis{axis}_{size}" for axis, size in enumerate(values.shape)]
                    group.create_variable(key, axes, data=values)
        return epljax.load(path, **functions)


def _table(ranks, present, items, counts=None, weights=None):
    counts, weights = (np.ones(len(ranks)) if x is None else x for x in (counts, weights))
    return SimpleNamespace(
        ranks=ranks, present=present, items=items, counts=counts, weights=weights
    )


def rankings(ranks, present, items, counts=None, weights=None):
    """`Rankings` with just these arrays, however they mix ties, gaps and subsets."""
    order = np.arange(np.sum(present, axis=1).max())
    return of_draws(
        _table(ranks, present, items, counts, weights), np.zeros(len(items)), order
    ).data


def of_draws(
    data, log_worth, choice_order, share=None, *, prior=None, model="extended", read_as=None
):
    """A fit with exactly these draws, by (chain, draw) or by draw. A mixture has a `share`.

    If `data` is None, it is of as few rankings of M items as hold them all. `read_as` is a saved
    fit of the same data, whose record of their source is kept.
    """
    axes = 3 if share is None else 4
    log_worth = np.array(log_worth, float, ndmin=axes)
    order = np.broadcast_to(choice_order, (*log_worth.shape[:-1], np.shape(choice_order)[-1]))
    if data is None:
        size, field = log_worth.shape[-1], order.shape[-1]
        ranks = (np.arange(size) + np.arange(0, size, field)[:, None]) % size
        names = [chr(ord("A") + k) if size <= 26 else str(k) for k in range(size)]
        data = _table(np.where(ranks < field, ranks, -1), ranks < field, names)
    posterior, kind = {"log_worth": log_worth, "choice_order": order}, {}
    if share is not None:
        posterior["log_share"] = np.log(np.broadcast_to(share, log_worth.shape[:3]))
        kind = {"kind": "mixture", "groups": log_worth.shape[2]}
    header, source = _header(data, prior, model, **kind), None
    if read_as is not None:
        with xr.open_datatree(read_as, engine="h5netcdf") as tree:
            header["source"] = json.loads(tree.attrs["epljax_header"])["source"]
            source = {name: each.values for name, each in tree["source"].data_vars.items()}
    return _opened(data, header, posterior, source)


def made_up(data, log_worth, choice_order, *, noise=0.05, **options):
    """A fit of `data` with 4 chains of 600 independent draws, which repeat the given ones."""
    rng = np.random.default_rng(0)
    theta, sigma = np.atleast_2d(log_worth), np.atleast_2d(choice_order)
    theta = theta[rng.integers(len(theta), size=(4, 600))]
    theta = theta + noise * rng.normal(size=theta.shape)
    theta -= np.logaddexp.reduce(theta, axis=2, keepdims=True)
    return of_draws(data, theta, sigma[rng.integers(len(sigma), size=(4, 600))], **options)


def with_data(fit, *, items=None, counts=None):
    """The same draws, attached to renamed items or to other counts."""
    counts = fit.data.counts if counts is None else counts
    data = epljax.Rankings(fit.data.orderings, counts, items or fit.items)
    return of_draws(data, fit.log_worth, fit.choice_order)


def with_slope(data, x, beta, choice_order, *, with_functions=True):
    """A fit of the model θ = β x, with these draws of β by (chain, draw). x may be by row."""
    # The fingerprint of the functions is their values at the start, and a little beyond it.
    used = np.where(data.present, x, 0) if x.ndim == 2 else x
    total = (2 + np.sin(np.arange(x.size))) @ used.ravel()
    custom = {"start": [0.0], "fingerprint": [0, 0.1 * total, 0, -0.01]}
    header = _header(data, None, "extended", kind="custom", custom=custom)
    order = np.broadcast_to(choice_order, (*beta.shape, np.shape(choice_order)[-1]))
    known = np.nan_to_num(x)
    functions = {"log_worth": lambda p: p["beta"] * known, "log_prior": lambda p: -(p["beta"] ** 2)}
    return _opened(
        data,
        header | {"parameters": [["beta", []]]},
        {"beta": beta, "choice_order": order},
        **functions if with_functions else {},
    )
