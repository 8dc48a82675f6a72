"""Saved fits: netCDF in ArviZ's group layout, with a `sampler` group of our own."""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epljax._errors import InputError
from epljax._files import PathLike, atomic_write
from epljax._version import __version__
from epljax.api._result import Fit
from epljax.readers._rankings import Rankings
from epljax.sampling._engine import Trace
from epljax.storage import _schema as _record
from epljax.storage._arviz import groups

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
_GROUPS = ("posterior", "sample_stats", "observed_data", "sampler")


def _checksum(header: str, datasets: dict[str, "xr.Dataset"]) -> str:
    """HDF5 does not notice damage to the numbers themselves."""
    digest = hashlib.sha256(header.encode())
    for group in _GROUPS:
        for name, variable in sorted(datasets[group].data_vars.items()):
            digest.update(f"{group}/{name}{variable.shape}".encode())
            digest.update(np.ascontiguousarray(variable, variable.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def _storable(name: str) -> str:
    """netCDF text cannot hold NUL or a lone surrogate. The header keeps the name as it is."""
    return name.replace("\0", "\\0").encode(errors="backslashreplace").decode()


def save(fit: Fit, path: PathLike, *, overwrite: bool = False) -> None:
    import xarray as xr

    datasets = groups(fit)
    datasets["posterior"]["item"] = [_storable(name) for name in fit.items]
    datasets["sampler"] = xr.Dataset(
        {
            name: ([f"axis{axis}_{size}" for axis, size in enumerate(values.shape)], values)
            for name, values in _record.sampler_arrays(fit).items()
        }
    )
    header = json.dumps(_record.header(fit))
    root = {
        "epljax_format_version": FORMAT_VERSION,
        "epljax_version": __version__,
        "epljax_header": header,
        "epljax_checksum": _checksum(header, datasets),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), **datasets})
    with atomic_write(path, overwrite=overwrite) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


def _check_version(path: Path, attributes: dict[Any, Any]) -> None:
    if "epljax_format_version" not in attributes:
        raise InputError(
            f"{path} is not a fit saved by epljax. Give a file from Fit.save (epljax fit --out)."
        )
    if (version := int(attributes["epljax_format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format version {version}, from a newer epljax; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade epljax to open it."
        )


def _read(path: Path) -> Fit:
    import xarray as xr

    with xr.open_datatree(path, engine="h5netcdf") as tree:
        attributes = dict(tree.attrs)
        _check_version(path, attributes)
        datasets = {group: tree[group].to_dataset().load() for group in _GROUPS}
    if _checksum(attributes["epljax_header"], datasets) != attributes["epljax_checksum"]:
        raise ValueError("its checksum does not match")

    header = json.loads(attributes["epljax_header"])
    posterior, statistics, observed, sampler = (
        {str(name): variable.to_numpy() for name, variable in datasets[group].data_vars.items()}
        for group in _GROUPS
    )
    data = Rankings(
        observed["ordering"] - 1, observed["count"], tuple(header["items"]), header["reading"]
    )
    draws: tuple[Any, ...] = (
        posterior["log_worth"],
        posterior["choice_order"] - 1,
        statistics["total_log_likelihood"],
    )
    return _record.rebuilt(header, data, Trace(*draws), sampler)


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` or a checkpoint wrote. Nothing in the file is executed."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            is_hdf5 = file.read(4) == b"\x89HDF"
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not is_hdf5:
        _check_version(path, {})
    try:
        return _read(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage with almost any type of exception.
        raise InputError(
            f"{path} is damaged or incomplete ({error}). Restore it from a copy, or fit again."
        ) from error
