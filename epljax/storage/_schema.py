"""A record as a JSON header and groups of named arrays, and back: the content of format 4.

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
from epljax.engine._convergence import Verdict
from epljax.engine._iteration import Trace
from epljax.fitting._record import Effort, Record, Resume
from epljax.fitting._samplers import SAMPLERS
from epljax.fitting._settings import Settings
from epljax.models.custom._position import CustomPosition, Shapes
from epljax.models.davidson._position import TiedParameters
from epljax.models.mixture._position import Groups
from epljax.parameters._position import Parameters
from epljax.parameters._prior import Prior

# Each variable's axes and values, by name.
Group = dict[str, tuple[tuple[str, ...], np.ndarray]]
Arrays = dict[str, np.ndarray]
_SAMPLE = ("chain", "draw")
_POSITIONS: dict[str, type] = {
    "single": Parameters,
    "mixture": Groups,
    "tied": TiedParameters,
    "custom": CustomPosition,
}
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
    statistics: Group = {"total_log_likelihood": (_SAMPLE, np.array(record.draws.log_likelihood))}
    if record.draws.diverged is not None:
        statistics["diverging"] = _SAMPLE, np.array(record.draws.diverged)
    elif not record.effort.divergences:
        statistics["diverging"] = _SAMPLE, np.zeros(record.draws.log_likelihood.shape, bool)
    return {
        "posterior": _posterior(record.draws.position),
        "sample_stats": statistics,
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
    """All that a saved fit holds besides its arrays, in a form that JSON can take."""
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
        "verdict": {name: np.asarray(x).item() for name, x in record.verdict._asdict().items()},
        "starts": effort.starts,
        "hits": effort.hits,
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


def position_of(header: dict, posterior: Arrays) -> Any:
    """The draws of the position, from the group that holds them."""
    kind: Any = _POSITIONS[header["kind"]]
    if kind is not CustomPosition:
        blank = kind(*[None] * len(kind._fields))
        return blank._replace(**{name: _shifted(posterior[name], -1) for name in blank.axes()})
    shapes = tuple((name, tuple(shape)) for name, shape in header["parameters"])
    order = posterior["choice_order"] - 1
    flat = [posterior[name].reshape(*order.shape[:2], -1) for name in _variable_names(shapes)]
    return CustomPosition(np.concatenate(flat, axis=2), order, shapes)


def rebuilt(header: dict, groups: dict[str, Arrays], resume: Resume | None) -> Record:
    """The record of a saved fit, from its header and its groups of arrays."""
    sampler = SAMPLERS[header["sampler"]](**header["settings"]["sampler"])
    position = position_of(header, groups["posterior"])
    statistics = groups["sample_stats"]
    diverged = None if header["custom"] is None else statistics.get("diverging")
    of_data = groups["observed_data"], groups.get("source", {}), groups.get("covariates", {})
    counts: dict = {field: groups["diagnostics"][x] for x, (_, field) in _DIAGNOSTICS.items()}
    return Record(
        data=_data(header, *of_data),
        prior=_prior(header["prior"]),
        settings=Settings(**header["settings"] | {"sampler": sampler}),
        draws=Trace(position, statistics["total_log_likelihood"], None, diverged),
        effort=Effort(
            iterations=header["iterations"],
            thin=header["thin"],
            moves=tuple(header["moves"]),
            starts=header["starts"],
            hits=header["hits"],
            divergences=header["divergences"],
            **counts,
        ),
        verdict=Verdict(**{name: np.asarray(x)[()] for name, x in header["verdict"].items()}),
        stopped=header["stopped"],
        resume=resume,
        release=header["release"],
        custom=header["custom"],
    )
