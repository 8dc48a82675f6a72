"""The columns that a study works out itself from one result: a fit, or an `Estimate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epljax.analysis._draws import Draws
from epljax.analysis._probability import predictive_log_probability
from epljax.api._base_fit import BaseFit
from epljax.api._mixture import Mixture
from epljax.api._result import Fit
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.study._maximum_likelihood import Estimate, as_seen
from epljax.study._names import BUILT_IN_SCORES
from epljax.study._recovery import recovery
from epljax.study._truth import Truth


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
    orders = as_seen(
        np.vstack([truth.choice_order, order.reshape(-1, order.shape[-1])]), result.data
    )
    # NumPy is many times quicker where the long axis of draws is the one that lies together.
    log_worth = np.asfortranarray(log_worth.reshape(-1, log_worth.shape[-1]), float)
    found = recovery(np.asfortranarray(orders[1:]), log_worth, orders[0], truth.log_worth, level)
    scores = found.columns()
    if isinstance(result, Estimate):  # It has no probabilities and no intervals.
        del scores["probability"], scores["coverage"]
    return scores


def faults_of(result: object, *, has_elpd: bool) -> list[str]:
    """Why a result has not converged; empty if it has."""
    if isinstance(result, Estimate) and not result.converged:
        return ["The likelihood was still rising when the search stopped."]
    if not isinstance(result, BaseFit):
        return []
    found = list(result.diagnostics.reasons)
    if has_elpd and (doubtful := result._leave_one_out.doubtful_rankings):
        found.append(f"The elpd has not converged: {doubtful:,} Pareto k are too high.")
    return found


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
