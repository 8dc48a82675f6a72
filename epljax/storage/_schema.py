"""A record as a JSON header and groups of named arrays, and back: the content of format 3.

The data, the draws and the diagnostics are laid out here, under names that no sampler decides.
"""

import json
import re
from dataclasses import asdict
from typing import Any

import numpy as np

from epljax.data._covariates import Covariates
from epljax.data._limits import LIMITS
from epljax.data._rankings import Origin, Rankings
from epljax.inference._prior import Prior
from epljax.inference._record import Effort, Record, Resume
from epljax.inference._samplers import SAMPLERS
from epljax.inference._settings import Settings
from epljax.model._custom import CustomPosition, Shapes
from epljax.model._mixture import Groups
from epljax.model._parameters import Parameters
from epljax.sampling._engine import Trace

# Each variable's axes and values, by name.
Group = dict[str, tuple[tuple[str, ...], np.ndarray]]
Arrays = dict[str, np.ndarray]
_SAMPLE = ("chain", "draw")
_POSITIONS: dict[str, type] = {"single": Parameters, "mixture": Groups, "custom": CustomPosition}
# A parameter's name is its variable's too, if netCDF can hold it and it is free.
_PLAIN_NAME = re.compile(
    r"\w([^/\x00-\x1f\x7f\ud800-\udfff]{0,200}[^\s/\x00-\x1f\x7f\ud800-\udfff])?"
)
_TAKEN_NAME = re.compile(r"chain|draw|stage|item|choice_order|parameter_\d+|.*_dim_\d+")
# Each variable of the group `diagnostics`, with its axes and its field of `Effort`.
_DIAGNOSTICS = {
    "inverse_temperature": (("temperature",), "beta"),
    "moves_accepted": (("temperature", "move"), "moves_accepted"),
    "moves_proposed": (("temperature", "move"), "moves_proposed"),
    "swaps_accepted": (("temperature",), "swaps_accepted"),
    "swaps_proposed": (("temperature",), "swaps_proposed"),
    "round_trips": (("chain",), "round_trips"),
}


def _shifted(values: np.ndarray, by: int) -> np.ndarray:
    """People see these files, so permutations count from 1 in them."""
    return values + by if values.dtype.kind == "i" else values


def _variable_names(shapes: Shapes) -> list[str]:
    return [
        name
        if _PLAIN_NAME.fullmatch(name) and not _TAKEN_NAME.fullmatch(name)
        else f"parameter_{n}"
        for n, (name, _) in enumerate(shapes, start=1)
    ]


def _custom_posterior(position: CustomPosition) -> Group:
    group: Group = {"choice_order": ((*_SAMPLE, "stage"), position.choice_order + 1)}
    names = _variable_names(position.shapes)
    for name, values in zip(names, position.parameters.values(), strict=True):
        axes = (f"{name}_dim_{axis}" for axis in range(values.ndim - 2))
        group[name] = (*_SAMPLE, *axes), np.array(values)
    return group


def _posterior(position: Any) -> Group:
    if isinstance(position, CustomPosition):
        return _custom_posterior(position)
    values, group = position._asdict(), Group()
    for name, axes in position.axes().items():
        if name.startswith("log_"):
            group[name[4:]] = (*_SAMPLE, *axes), np.exp(values[name], dtype=np.float64)
        group[name] = (*_SAMPLE, *axes), _shifted(np.array(values[name]), 1)
    return group


def _observed(data: Rankings) -> Group:
    if data.complete:
        group: Group = {"ordering": (("row", "position"), data.orderings + 1)}
    elif data.n_items > LIMITS["items"] or len(data.counts) * data.n_items > LIMITS["cells"]:
        fields, axes = data._fields, ("row", "slot")
        group = {
            "field": (axes, (fields.items + 1).astype(np.int16)),
            "rank": (axes, (fields.ranks + 1).astype(np.int16)),
            "present": (axes, fields.present.astype(np.int8)),
        }
    else:
        group = {
            "rank": (("row", "item"), (data.ranks + 1).astype(np.int16)),
            "present": (("row", "item"), data.present.astype(np.int8)),
        }
    group["count"] = ("row",), data.counts.copy()
    if (data.weights != 1).any():
        group["weight"] = ("row",), np.array(data.weights)
    return group


def public_groups(record: Record) -> dict[str, Group]:
    """The groups that ArviZ knows."""
    # ArviZ 0.x would take a statistic named plain "log_likelihood" for the pointwise one.
    total = _SAMPLE, np.array(record.draws.log_likelihood)
    return {
        "posterior": _posterior(record.draws.position),
        "sample_stats": {"total_log_likelihood": total},
        "observed_data": _observed(record.data),
    }


def diagnostics(record: Record) -> Group:
    effort = record.effort._asdict()
    return {name: (axes, np.asarray(effort[field])) for name, (axes, field) in _DIAGNOSTICS.items()}


def source_rows(origin: Origin) -> Group:
    """Each row's line and ID. The IDs are JSON as bytes, since netCDF's text cannot hold all."""
    group: Group = {} if origin.lines is None else {"line": (("row",), np.asarray(origin.lines))}
    if origin.ids is not None:
        text = json.dumps(np.asarray(origin.ids).tolist()).encode()
        group["id_json"] = ("byte",), np.frombuffer(text, np.uint8)
    return group


def covariates(data: Rankings) -> Group:
    """The values of each covariate. The header says what they are."""
    _, arrays = data._covariates.stored()
    return {f"column_{n}": ((f"length_{len(x)}",), x) for n, x in enumerate(arrays)}


def header(record: Record) -> dict:
    prior, settings, effort = asdict(record.prior), record.settings, record.effort
    if isinstance(table := prior["choice_order"], dict):
        prior["choice_order"] = {"orders": list(table), "probabilities": list(table.values())}
    origin, position = record.data._origin, record.draws.position
    return {
        "kind": next(name for name, each in _POSITIONS.items() if type(position) is each),
        "parameters": getattr(position, "shapes", None),
        "custom": record.custom,
        "covariates": record.data._covariates.stored()[0],
        "items": record.data.items,
        "reading": record.data.reading,
        "source": {
            "name": origin.source,
            "sha256": origin.sha256,
            "options": dict(origin.options),
            "id": origin.id_name,
        },
        "prior": prior,
        "sampler": next(name for name, each in SAMPLERS.items() if type(settings.sampler) is each),
        "settings": asdict(settings),
        "iterations": int(effort.iterations),
        "thin": int(effort.thin),
        "moves": effort.moves,
        "ladder_is_blocked": bool(effort.ladder_is_blocked),
        "divergences": int(effort.divergences),
        "stopped": record.stopped,
        "release": record.release,
    }


def _prior(stated: dict) -> Prior:
    if isinstance(table := stated["choice_order"], dict):
        orders = map(tuple, table["orders"])
        stated = stated | {"choice_order": dict(zip(orders, table["probabilities"], strict=True))}
    return Prior(**stated)


def _data(header: dict, observed: Arrays, rows: Arrays, columns: Arrays) -> Rankings:
    source, ids = header["source"], rows.get("id_json")
    origin = Origin(
        source=source["name"],
        sha256=source["sha256"],
        options=tuple(source["options"].items()),
        id_name=source["id"],
        ids=None if ids is None else np.array(json.loads(ids.tobytes()), object),
        lines=rows.get("line"),
    )
    if "ordering" in observed:
        ranks = np.argsort(observed["ordering"], axis=1)
        present = np.broadcast_to(True, ranks.shape)
    else:
        ranks, present = observed["rank"] - 1, observed["present"] > 0
    return Rankings._from_arrays(
        ranks,
        present,
        tuple(header["items"]),
        item_of=observed["field"] - 1 if "field" in observed else None,
        counts=observed["count"],
        weights=observed.get("weight"),
        reading=header["reading"],
        origin=origin,
        covariates=Covariates.restored(
            header["covariates"], [columns[f"column_{n}"] for n in range(len(columns))]
        ),
    )


def _position(header: dict, posterior: Arrays) -> Any:
    kind: Any = _POSITIONS[header["kind"]]
    if kind is not CustomPosition:
        blank = kind(*[None] * len(kind._fields))
        return blank._replace(**{name: _shifted(posterior[name], -1) for name in blank.axes()})
    shapes = tuple((name, tuple(shape)) for name, shape in header["parameters"])
    order = posterior["choice_order"] - 1
    flat = [posterior[name].reshape(*order.shape[:2], -1) for name in _variable_names(shapes)]
    return CustomPosition(np.concatenate(flat, axis=2), order, shapes)


def rebuilt(header: dict, groups: dict[str, Arrays], resume: Resume | None) -> Record:
    sampler = SAMPLERS[header["sampler"]](**header["settings"]["sampler"])
    position = _position(header, groups["posterior"])
    of_data = groups["observed_data"], groups.get("source", {}), groups.get("covariates", {})
    counts: dict = {field: groups["diagnostics"][x] for x, (_, field) in _DIAGNOSTICS.items()}
    return Record(
        data=_data(header, *of_data),
        prior=_prior(header["prior"]),
        settings=Settings(**header["settings"] | {"sampler": sampler}),
        draws=Trace(position, groups["sample_stats"]["total_log_likelihood"]),
        effort=Effort(
            iterations=header["iterations"],
            thin=header["thin"],
            moves=tuple(header["moves"]),
            ladder_is_blocked=header["ladder_is_blocked"],
            divergences=header["divergences"],
            **counts,
        ),
        stopped=header["stopped"],
        resume=resume,
        release=header["release"],
        custom=header["custom"],
    )
