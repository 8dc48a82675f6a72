"""Saved fits as files: netCDF in ArviZ's group layout, with some groups of our own."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epljax._version import __version__
from epljax.common._errors import Advice, InputError
from epljax.common._files import PathLike, atomic_write
from epljax.common._text import printable, shorten
from epljax.fitting._record import Record, Resume
from epljax.storage import _hdf5, _schema, _tuning
from epljax.storage._migrations import MIGRATIONS
from epljax.storage._old_formulas import with_formula_of_today
from epljax.storage._schema import Arrays, Group

if TYPE_CHECKING:
    import h5py
    import xarray as xr

FORMAT_VERSION = 4
# The groups that the checksum covers in each format. The tuning has a checksum of its own.
_GROUPS = {
    1: ("posterior", "sample_stats", "observed_data", "sampler"),
    2: ("posterior", "sample_stats", "observed_data", "diagnostics", "source"),
    3: ("posterior", "sample_stats", "observed_data", "diagnostics", "source", "covariates"),
}
_GROUPS[4] = _GROUPS[3]
_LONGEST_REASON = 200


def _checksum(header: str, groups: Iterable[tuple[str, Arrays]]) -> str:
    """HDF5 does not notice damage to the numbers themselves."""
    digest = hashlib.sha256(header.encode())
    for group, arrays in groups:
        for name, values in sorted(arrays.items()):
            digest.update(f"{group}/{name}{values.shape}".encode())
            digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def _sealed(header: dict, groups: dict[str, Group]) -> dict[str, str]:
    text = json.dumps(header)
    arrays = ((name, {key: x for key, (_, x) in group.items()}) for name, group in groups.items())
    return {"epljax_header": text, "epljax_checksum": _checksum(text, arrays)}


def labelled(group: Group, items: Iterable[str], model: str) -> "xr.Dataset":
    """A group with its coordinates. All but the chain and the draw count from 1."""
    import xarray as xr

    attrs = {"inference_library": "epljax", "inference_library_version": __version__}
    dataset = xr.Dataset(group, attrs=attrs | {"model": model})
    for axis, size in dataset.sizes.items():
        first = int(axis not in ("chain", "draw"))
        dataset.coords[axis] = list(items) if axis == "item" else np.arange(first, first + size)
    return dataset


def save(record: Record, path: PathLike, *, overwrite: bool = False) -> None:
    import xarray as xr

    public = _schema.public_groups(record)
    own = {
        "diagnostics": _schema.diagnostics(record),
        "source": _schema.source_rows(record.data._origin),
        "covariates": _schema.covariates(record.data),
    }
    # netCDF text cannot hold NUL or a lone surrogate. The header keeps each name as it is.
    items = [x.replace("\0", "\\0").encode(errors="backslashreplace") for x in record.data.items]
    names, model = [item.decode() for item in items], record.settings.model
    datasets = {name: labelled(group, names, model) for name, group in public.items()}
    datasets |= {name: xr.Dataset(group) for name, group in own.items() if group}
    root = {"epljax_format_version": FORMAT_VERSION, "epljax_version": __version__}
    datasets["/"] = xr.Dataset(attrs=root | _sealed(_schema.header(record), public | own))
    if record.resume is not None:
        outline, group = _tuning.taken_apart(record.resume)
        datasets["tuning"] = xr.Dataset(group, attrs=_sealed(outline, {"tuning": group}))
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(_hdf5.encode(datasets))


def _version(name: str, attributes: dict) -> int:
    if "epljax_format_version" not in attributes:
        source = Advice("Fit.save", "epljax fit --out")
        raise InputError(f"{name} is not a fit saved by epljax. Give a file from ", source, ".")
    if (version := int(attributes["epljax_format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{name} is in format version {version}, from a newer epljax; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade epljax to open it."
        )
    return version


def _unsealed(
    file: "h5py.File", attributes: dict, names: Iterable[str]
) -> tuple[dict, dict[str, Arrays]]:
    groups = {name: _hdf5.variables(file[name]) for name in names if name in file}
    if _checksum(attributes["epljax_header"], groups.items()) != attributes["epljax_checksum"]:
        raise ValueError("its checksum does not match")
    return json.loads(attributes["epljax_header"]), groups


def _resume(file: "h5py.File") -> Resume | None:
    """Without it the draws are still whole, and a new warm-up replaces the tuning."""
    with suppress(KeyError, ValueError, TypeError, OSError):
        attributes = _hdf5.attributes(file["tuning"])
        if _tuning.is_usable(json.loads(attributes["epljax_header"])):
            outline, groups = _unsealed(file, attributes, ["tuning"])
            return _tuning.put_together(outline, groups["tuning"])
    return None


def load_record(path: PathLike) -> Record:
    path = Path(path).expanduser()
    name = printable(path)
    try:
        with path.open("rb") as start:
            is_hdf5 = start.read(4) == b"\x89HDF"
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    if not is_hdf5:
        _version(name, {})
    try:
        with _hdf5.opened(path) as file:
            attributes = _hdf5.attributes(file)
            version, release = _version(name, attributes), attributes.get("epljax_version")
            header, groups = _unsealed(file, attributes, _GROUPS[version])
            header.setdefault("release", release)
            resume = _resume(file)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage with almost any type of exception.
        raise InputError(
            f"{name} is damaged or incomplete ({shorten(error, _LONGEST_REASON)}). "
            "Restore it from a copy, or fit again."
        ) from error
    try:
        for old in range(version, FORMAT_VERSION):
            header, groups = MIGRATIONS[old](header, groups)
        return with_formula_of_today(_schema.rebuilt(header, groups, resume))
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        reason = f"{type(error).__name__}: {shorten(error, _LONGEST_REASON)}"
        raise InputError(
            f"{name} is whole, but epljax {__version__} does not understand what epljax "
            f"{shorten(release)} put in it ({reason}). Upgrade epljax, or open it with xarray."
        ) from error
