"""Results as strict JSON. Ranks, stages and item numbers count from 1."""

import json
import math
from typing import TYPE_CHECKING, Any

import click

from epljax._version import __version__

if TYPE_CHECKING:
    from epljax.api._result import Fit
    from epljax.readers._rankings import Rankings


def _strict(value: Any) -> Any:
    """Plain Python values, with None for the numbers that JSON lacks.

    >>> _strict({"x": (1.5, math.nan, -math.inf)})
    {'x': [1.5, None, None]}
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(_strict(document), indent=2, allow_nan=False))


def data_document(data: "Rankings") -> dict[str, Any]:
    return {"version": __version__, "reading": data.reading, "n": data.n, "items": data.items}


def _predictions(fit: "Fit") -> dict[str, Any]:
    mode = fit.predictive.mode()
    return {
        "consensus": {
            "items": mode.items,
            "ordering": mode.ordering + 1,
            "probability": mode.probability,
            "log_probability": mode.log_probability,
            "exact": mode.exact,
        },
        "rank_probabilities": fit.predictive.rank_probabilities().to_numpy(),
    }


def fit_document(fit: "Fit", *, predict: bool) -> dict[str, Any]:
    chains, draws = fit.log_likelihood.shape
    diagnostics, worths = fit.diagnostics, fit.worth_summary()
    return {
        **data_document(fit.data),
        "model": fit.model,
        "seed": fit.seed,
        "converged": fit.converged,
        **(_predictions(fit) if predict else {"consensus": None, "rank_probabilities": None}),
        "choice_orders": fit.top_choice_orders().to_dict("records"),
        "stage_probabilities": fit.stage_probabilities().to_numpy(),
        "worths": {**worths.attrs, "items": worths.reset_index().to_dict("records")},
        "diagnostics": {
            "chains": chains,
            "draws": draws,
            "ess": diagnostics.ess,
            "rhat": diagnostics.rhat,
            "temperatures": len(diagnostics.inverse_temperatures),
            "round_trips": diagnostics.round_trips.sum(),
            "reasons": diagnostics.reasons,
        },
    }
