"""Keep the HDF5 library from what it cannot survive: a failed write, and some kinds of damage."""

import io
import mmap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import h5py
    import xarray as xr

# The signature and version that open a collection of the global heap.
_COLLECTION = b"GCOL\x01"
_HEADER_BYTES = 16  # of a collection, and of each object in it
_MOST_OBJECTS = 2_000
# A saved fit is not compressed. One that a user has repacked may expand this much.
_MOST_EXPANSION, _ALWAYS_ALLOWED_BYTES = 20, 2**27
# What a value of variable length, such as a name, costs in Python.
_BYTES_A_STRING = 128


def encode(datasets: Mapping[str, "xr.Dataset"]) -> bytes:
    """The bytes of a netCDF file with a group for each data set. The root's name is "/".

    They are put together in memory, because HDF5 crashes the process after a write has failed.
    """
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    # For the same reason, a lack of memory must show itself before HDF5 starts.
    np.empty(int(1.25 * sum(dataset.nbytes for dataset in datasets.values())) + 2**24, np.uint8)
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for name, dataset in datasets.items():
            dataset.dump_to_store(H5NetCDFStore(file, group=name, mode="w"))
    return buffer.getvalue()


@contextmanager
def opened(path: Path) -> Iterator["h5py.File"]:
    """Raise if reading the file could take time or memory out of all proportion to its size."""
    import h5py

    with path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as content:
        _check_heap(content)
    with h5py.File(path, "r") as file:
        _check_objects(file, path.stat().st_size)
        yield file


def attributes(group: "h5py.Group") -> dict:
    """netCDF may hold a number as an array of one, and text as bytes."""
    values = {name: np.ravel(x)[0] for name, x in group.attrs.items() if name.startswith("epljax_")}
    return {name: x.decode() if isinstance(x, bytes) else x.item() for name, x in values.items()}


def variables(group: "h5py.Group") -> dict[str, np.ndarray]:
    """A group's arrays without their coordinates. xarray would take five times as long."""
    return {
        name: each[()].astype(bool) if each.attrs.get("dtype") in ("bool", b"bool") else each[()]
        for name, each in group.items()
        if not each.is_scale
    }


def _check_heap(content: mmap.mmap) -> None:
    """Walk the global heap, which holds text and references and has no checksum.

    HDF5 steps from each object to the next by its size, and so loops for ever on a size of zero.
    """

    def number(start: int, width: int) -> int:
        return int.from_bytes(content[start : start + width], "little")

    end = 0
    while (start := content.find(_COLLECTION, end)) >= 0:
        position, end = start + _HEADER_BYTES, start + number(start + 8, 8)
        if not position <= end <= len(content):
            # HDF5 refuses such a collection itself, and these bytes may only look like one.
            end = position
        while position + _HEADER_BYTES <= end:
            index, size = number(position, 2), number(position + 8, 8)
            # Index 0 is the free space, whose size counts its header. Others are padded to 8.
            step = size if index == 0 else _HEADER_BYTES + -(-size // 8) * 8
            if step < _HEADER_BYTES or position + step > end:
                raise ValueError(f"its heap is broken at byte {position:,}")
            position += step


def _check_objects(file: "h5py.File", size: int) -> None:
    """Require a small tree of arrays, which the file itself holds."""
    import h5py

    room = max(_ALWAYS_ALLOWED_BYTES, _MOST_EXPANSION * size)
    groups, objects = [file], 0
    while groups:
        group = groups.pop()
        objects += len(group)
        if objects > _MOST_OBJECTS:  # Groups that contain each other end here too.
            raise ValueError(f"it has more than {_MOST_OBJECTS:,} variables and groups")
        for name in group:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise ValueError(f"{name} is a link")
            member = group[name]
            if isinstance(member, h5py.Group):
                groups.append(member)
            elif isinstance(member, h5py.Dataset):
                if member.is_virtual or member.external:
                    raise ValueError(f"{name} lies in another file")
                each = _BYTES_A_STRING if member.dtype.hasobject else member.dtype.itemsize
                room -= (member.size or 0) * each
                if room < 0:
                    raise ValueError(f"{name} claims far more values than the file holds")
