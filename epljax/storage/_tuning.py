"""The sampler's own state in a saved fit. It is an optional extra, and private to a release.

It is written field by field, with an outline of the types. A release whose types differ does
without it, and warms up again.
"""

from dataclasses import fields, is_dataclass

import numpy as np

from epljax.inference._record import Resume
from epljax.inference.models._single_order import Landmarks
from epljax.model._custom import CustomPosition
from epljax.model._mixture import Groups
from epljax.model._parameters import Parameters
from epljax.sampling._engine import Counts, Ladder, State, Trace
from epljax.sampling._kernels import PaperKernel, TunedKernel
from epljax.sampling._modes import ModeTable
from epljax.sampling._replica import MoveInfo
from epljax.sampling._swap import SwapInfo
from epljax.sampling._tuning import PaperTuning, SharedTuning, StepSize
from epljax.sampling.mixture._labels import Outline
from epljax.storage._schema import Arrays, Group

# Raise it when a field keeps its name but changes its meaning or its shape.
_VERSION = 2
# Nothing else is ever built from a file.
_TYPES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Resume, Ladder, State, StepSize, Trace, Counts, MoveInfo, SwapInfo),
        *(TunedKernel, SharedTuning, ModeTable, PaperKernel, PaperTuning),
        *(Parameters, CustomPosition, Landmarks, Groups, Outline),
    )
}


def _names(kind: type) -> list[str]:
    return [x.name for x in fields(kind)] if is_dataclass(kind) else list(vars(kind)["_fields"])


def taken_apart(resume: Resume) -> tuple[dict, Group]:
    group: Group = {}

    def outline(value: object, path: str) -> object:
        if isinstance(value, np.ndarray | np.generic):
            axes = tuple(f"axis{axis}_{size}" for axis, size in enumerate(value.shape))
            group[path] = axes, np.asarray(value)
            return path
        if value is None or isinstance(value, int | float):
            return value
        if type(value) is tuple:  # The names and shapes of a custom position's parameters.
            return {"shapes": value}
        own = {x: outline(getattr(value, x), f"{path}.{x}") for x in _names(type(value))}
        return {"type": type(value).__name__, "fields": own}

    return {"version": _VERSION, "outline": outline(resume, "run")}, group


def put_together(header: dict | None, arrays: Arrays) -> Resume | None:
    """None if this release cannot use what was saved."""

    def built(outline: object) -> object:
        if not isinstance(outline, dict):
            return arrays[outline] if isinstance(outline, str) else outline
        if "shapes" in outline:
            return tuple((name, tuple(shape)) for name, shape in outline["shapes"])
        kind = _TYPES[outline["type"]]
        if _names(kind) != list(outline["fields"]):
            raise KeyError(outline["type"])
        return kind(**{name: built(each) for name, each in outline["fields"].items()})

    try:
        resume = built(header["outline"]) if header and header["version"] == _VERSION else None
    except KeyError:
        return None
    return resume if isinstance(resume, Resume) else None
