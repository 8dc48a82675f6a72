"""The engine's own state in a saved fit. It is an optional extra, and private to a release.

A release whose state has other names or shapes does without it, and warms up again.
"""

import numpy as np

from epljax.fitting._record import Resume
from epljax.storage._schema import Arrays, Group

# Raise it when an array keeps its name and its shape, but changes its meaning.
_VERSION = 3


def taken_apart(resume: Resume) -> tuple[dict, Group]:
    """A header in JSON's types, and the arrays. netCDF has no booleans, so it lists those."""
    group: Group = {}
    for name, values in resume.arrays.items():
        axes = tuple(f"axis{axis}_{size}" for axis, size in enumerate(values.shape))
        group[name] = axes, np.asarray(values, np.int8 if values.dtype == bool else None)
    booleans = [name for name, values in resume.arrays.items() if values.dtype == bool]
    header = {"version": _VERSION, "kernel": resume.kernel, "draws": resume.draws}
    return header | {"booleans": booleans}, group


def put_together(header: dict, arrays: Arrays) -> Resume | None:
    """None if this release cannot use what was saved."""
    if header.get("version") != _VERSION:
        return None
    booleans = {name: arrays[name].astype(bool) for name in header["booleans"]}
    return Resume(header["kernel"], header["draws"], arrays | booleans)
