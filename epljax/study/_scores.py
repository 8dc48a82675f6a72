"""How well one fit recovers the truth. This runs for every fit, so it keeps to plain NumPy."""

import math
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np
from jaxtyping import Float

from epljax._errors import InputError
from epljax._text import quote, shorten
from epljax.api._result import Fit
from epljax.data._rankings import Rankings
from epljax.model._groups import alike_ranks, grouped
from epljax.study._truth import Truth

Scores = Mapping[str, Callable[[Fit, Truth], float]]
RECOVERY = ("probability", "is_mode", "squared_error", "coverage")
DIAGNOSTICS = ("ess", "rhat", "temperatures", "iterations")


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


def diagnostics(fit: Fit) -> dict[str, object]:
    found = fit.diagnostics
    return {
        "status": "converged" if fit.converged else "not converged",
        "ess": found.ess,
        "rhat": found.rhat,
        "temperatures": len(found.inverse_temperatures),
        "iterations": int(found.iterations),
        "message": " ".join(found.reasons),
    }


def own_scores(scores: Scores, fit: Fit, truth: Truth) -> dict[str, float]:
    """The user's scores. An error in one is the user's to see, so it stops the study."""
    values: dict[str, float] = {}
    for name, score in scores.items():
        try:
            value = score(fit, truth)
        except Exception as error:
            error.add_note(
                f"The score {quote(name)} raised this. Mend it, and run again to resume."
            )
            raise
        number = np.asarray(value)[()] if hasattr(value, "shape") else value
        if not isinstance(number, Real | np.bool_):
            raise InputError(
                f"The score {quote(name)} must return one number, or NaN for none; "
                f"got {shorten(repr(value))}. Mend it, and run again to resume."
            )
        values[name] = float(number)
    return values
