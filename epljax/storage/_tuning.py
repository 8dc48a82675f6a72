"""The engine's own state in a saved fit. It is an optional extra, and private to a release.

A release whose state has other names or shapes does without it, and warms up again.
"""

import math

import numpy as np

from epljax.fitting._record import Resume
from epljax.storage._schema import Arrays, Group

# Raise it when an array keeps its name and its shape, but changes its meaning.
_VERSION = 4


def taken_apart(resume: Resume) -> tuple[dict, Group]:
    """A header in JSON's types, and the arrays end to end, since netCDF is slow for each one."""
    arrays = {name: np.asarray(values) for name, values in resume.arrays.items()}
    layout = [(name, values.dtype.str, values.shape) for name, values in arrays.items()]
    content = np.frombuffer(b"".join(values.tobytes() for values in arrays.values()), np.uint8)
    header = {"version": _VERSION, "kernel": resume.kernel, "draws": resume.draws, "arrays": layout}
    return header, {"state": (("byte",), content)}


def is_usable(header: dict) -> bool:
    """Whether this release can use what was saved."""
    return header.get("version") == _VERSION


def put_together(header: dict, group: Arrays) -> Resume:
    arrays, start = {}, 0
    for name, dtype, shape in header["arrays"]:
        values = np.frombuffer(group["state"], np.dtype(dtype), math.prod(shape), start)
        arrays[name], start = values.reshape(shape).copy(), start + values.nbytes
    return Resume(header["kernel"], header["draws"], arrays)
