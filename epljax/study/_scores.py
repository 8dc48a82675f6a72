"""The built-in scores of one result. Those of recovery run for every fit, so they keep to NumPy."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from epljax.analysis._draws import Draws
from epljax.analysis._probability import predictive_log_probability
from epljax.api._base_fit import BaseFit
from epljax.api._mixture import Mixture
from epljax.api._result import Fit
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.maths._groups import alike_ranks, grouped
from epljax.models.plain._evidence import Evidence
from epljax.study._methods import Estimate
from epljax.study._names import BUILT_IN_SCORES
from epljax.study._truth import Truth


def normalised(log_worth: Float[np.ndarray, "*draw K"]) -> Float[np.ndarray, "*draw K"]:
    """Log worths that sum to 1 as worths, and stay distinct when one worth is all but 1."""
    shifted = log_worth.astype(np.float64)
    shifted -= shifted.max(axis=-1, keepdims=True)
    return shifted - np.logaddexp.reduce(shifted, axis=-1, keepdims=True)


def order_keys(orders: np.ndarray) -> np.ndarray:
    """One value for each choice order, which sorts as the orders do in a dictionary."""
    rows = np.ascontiguousarray(orders, dtype=">u2")
    return rows.view(f"V{2 * rows.shape[1]}").ravel()


def alike(data: Rankings) -> np.ndarray | None:
    """For each rank, the first one that no ranking tells apart from it."""
    if data.complete:
        return None
    return alike_ranks(grouped(data.ranks, data.present).pattern[:, : data._n_stages])


def recovery(
    choice_order: np.ndarray,
    log_worth: np.ndarray,
    truth: Truth,
    level: float,
    alike: np.ndarray | None = None,
) -> dict[str, float]:
    """Choice orders that differ only among `alike` ranks count as one."""
    true_order, log_worth = truth.choice_order, log_worth.reshape(-1, len(truth.log_worth))
    orders = choice_order.reshape(-1, len(true_order))
    if alike is not None:
        orders, true_order = alike[orders], alike[true_order]
    is_true = (orders == true_order).all(axis=1)
    hits = int(is_true.sum())
    is_mode = hits > 0 and (
        2 * hits >= len(orders)
        or hits == np.unique(order_keys(orders), return_counts=True)[1].max()
    )
    # The paper's Table 1: given the true choice order, with the first worth scaled to 1.
    squared_error = math.nan
    if hits:
        error = log_worth[is_true].mean(axis=0, dtype=np.float64) - truth.log_worth
        squared_error = float(np.mean((error - error[0]) ** 2))
    lower, upper = np.quantile(normalised(log_worth), [(1 - level) / 2, (1 + level) / 2], axis=0)
    true = normalised(truth.log_worth)
    return {
        "probability": hits / len(orders),
        "is_mode": float(is_mode),
        "squared_error": squared_error,
        "coverage": float(np.mean((lower <= true) & (true <= upper))),
    }


def recovery_of(result: Any, truth: object, level: float) -> dict[str, float]:
    """The scores of recovery, if the result and the truth are both of one single model."""
    if isinstance(result, Mixture):
        result = result.group(0) if result.groups == 1 else None
    elif not isinstance(result, Fit | Estimate):
        result = None
    if result is None or not isinstance(truth, Truth):
        return {}
    order, log_worth = result.choice_order, result.log_worth
    if (order.shape[-1], log_worth.shape[-1]) != (len(truth.choice_order), len(truth.log_worth)):
        return {}
    scores = recovery(order, log_worth, truth, level, alike(result.data))
    if isinstance(result, Estimate):  # It has no probabilities and no intervals.
        del scores["probability"], scores["coverage"]
    return scores


def diagnostics(
    result: object, evidence: Evidence | None, *, has_elpd: bool = False
) -> dict[str, Any]:
    """A result's status and its reasons, with the sampler's figures and the evidence if any."""
    figures: dict[str, Any] = {}
    reasons: list[str] = []
    if isinstance(result, BaseFit):
        found = result.diagnostics
        reasons += found.reasons
        if has_elpd and (doubtful := result._leave_one_out.doubtful_rankings):
            reasons.append(f"The elpd has not converged: {doubtful:,} Pareto k are too high.")
        figures = {
            "ess": found.ess,
            "rhat": found.rhat,
            "temperatures": len(found.inverse_temperatures),
            "iterations": int(found.iterations),
        }
    elif isinstance(result, Estimate) and not result.converged:
        reasons.append("The likelihood was still rising when the search stopped.")
    if evidence is not None:
        figures["log_evidence"] = float(evidence.value)
        figures["log_evidence_error"] = float(evidence.standard_error)
        if not evidence.converged:
            reasons.append("The chains that estimate the evidence mixed poorly.")
    status = "not converged" if reasons else "converged"
    return {"status": status, **figures, "message": " ".join(reasons)}


def predictions(
    result: object, names: Sequence[str], fresh: Rankings | None
) -> tuple[dict[str, float], list[str]]:
    """Those of the named scores of prediction that a result has, and why it lacks others."""
    scores, notes = {}, []
    for name in names:
        try:
            value = _prediction(name, result, fresh)
        except InputError as error:
            notes.append(f'There is no score "{name}". {error}')
            continue
        if value is not None:
            scores[BUILT_IN_SCORES[name][0]] = float(value)
    return scores, notes


def _prediction(name: str, result: object, fresh: Rankings | None) -> float | None:
    if isinstance(result, Estimate) and name == "fresh" and fresh is not None:
        point = Draws(result.log_worth[None], result.choice_order[None])
        ranks, present, weight, _ = fresh._distinct()
        return float(weight @ predictive_log_probability(point, ranks, present))
    if not isinstance(result, BaseFit):
        return None
    if name == "elpd":
        return result._leave_one_out.value  # As `elpd()`, without a warning for each fit.
    if name == "fresh":
        return result.elpd(fresh).value
    if name == "checks":
        return result.checks.verdict == "passed"
    return None
