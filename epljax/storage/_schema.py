"""A fit as a JSON header and named arrays, and back. This is the content of format version 1."""

from dataclasses import asdict
from typing import Any

import jax
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState

from epljax.api._result import Fit
from epljax.inference._ensemble import Ensemble, Stream
from epljax.inference._prior import Prior
from epljax.inference._problem import prepare
from epljax.inference._run import Run
from epljax.inference._samplers import PaperSampler, Sampler, TunedSampler
from epljax.inference._settings import Settings
from epljax.inference.warmup._paper import paper_moves
from epljax.readers._rankings import Rankings
from epljax.sampling import _paper, _tuned
from epljax.sampling._base import MoveInfo, Replica
from epljax.sampling._engine import Counts, State, Trace
from epljax.sampling._swap import SwapInfo
from epljax.sampling.moves._jump import Anchors

_SAMPLERS = {"tuned": TunedSampler, "paper": PaperSampler}
_RUN_FIELDS = ("chains", "thin", "next_check", "iterations", "kept_from")


def _named(tree: Any) -> dict[str, Any]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def _blank(kind: Any, **known: Any) -> Any:
    return kind(**dict.fromkeys(kind._fields, 0) | known)


def _template(sampler: Sampler) -> dict[str, Any]:
    """The nesting of the arrays that `sampler_arrays` names."""
    own, shared, adaptation = _blank(_paper.SlotTuning), None, None
    if isinstance(sampler, TunedSampler):
        own, adaptation = _blank(_tuned.SlotTuning), _blank(DualAveragingAdaptationState)
        shared = _blank(_tuned.SharedTuning, anchors=_blank(Anchors))
    return {
        "beta": 0,
        "rung_tuning": own,
        "shared_tuning": shared,
        "state": _blank(State, replicas=_blank(Replica, gradient=None), adaptation=adaptation),
        "counts": Counts(_blank(MoveInfo), _blank(SwapInfo)),
        "spare": _blank(Trace),
    }


def sampler_arrays(fit: Fit) -> dict[str, np.ndarray]:
    """All that the diagnostics and a longer run need, beyond the draws themselves."""
    run, shown = fit._run, fit.log_likelihood.shape[1]
    tree = {name: vars(run.ensemble).get(name) for name in _template(fit.sampler)}
    tree |= {"counts": run.counts, "spare": Trace(*(values[:, shown:] for values in run.trace))}
    return {name: np.asarray(values) for name, values in _named(tree).items()}


def header(fit: Fit) -> dict[str, Any]:
    prior, run = asdict(fit.prior), fit._run
    if isinstance(table := prior["choice_order"], dict):
        prior["choice_order"] = {"orders": list(table), "probabilities": list(table.values())}
    kind = next(name for name, each in _SAMPLERS.items() if isinstance(fit.sampler, each))
    return {
        "items": fit.items,
        "reading": fit.data.reading,
        "prior": prior,
        "sampler": kind,
        "settings": asdict(fit._settings),
        "run": {name: int(getattr(run, name)) for name in _RUN_FIELDS},
        "width": run.ensemble.width,
        "moves": run.ensemble.moves.names(run.ensemble.problem.prior),
        "stopped": fit._stopped,
    }


def _prior(stated: dict[str, Any]) -> Prior:
    if isinstance(table := stated["choice_order"], dict):
        orders = map(tuple, table["orders"])
        stated = stated | {"choice_order": dict(zip(orders, table["probabilities"], strict=True))}
    return Prior(**stated)


def rebuilt(
    header: dict[str, Any], data: Rankings, draws: Trace, arrays: dict[str, np.ndarray]
) -> Fit:
    sampler = _SAMPLERS[header["sampler"]](**header["settings"]["sampler"])
    settings = Settings(**header["settings"] | {"sampler": sampler})
    prior, template = _prior(header["prior"]), _template(sampler)
    tree = jax.tree.unflatten(jax.tree.structure(template), [arrays[x] for x in _named(template)])
    trace = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), draws, tree.pop("spare"))
    counts = tree.pop("counts")
    ensemble = Ensemble(
        problem=prepare(data, prior, settings.model),
        stream=Stream(settings.seed, settings.dataset),
        moves=paper_moves(sampler) if isinstance(sampler, PaperSampler) else _tuned.MOVES,
        width=header["width"],
        **tree,
    )
    run = Run(ensemble, legs=(trace,), counts=counts, **header["run"])
    return Fit(data, prior, settings, run, header["stopped"])
