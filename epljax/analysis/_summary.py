"""Summaries of the draws of the choice order and the worths."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._diagnostics import effective_sample_size

# Below this probability a list of choice orders says less than what is known of the stages.
_STANDS_OUT = 0.1
# Each tail of a 90% interval, which is the level of every interval in a summary or a report.
TAIL = 0.05


class Frequent(NamedTuple):
    orders: Int[np.ndarray, "order K"]
    probability: Float[np.ndarray, " order"]
    mcse: Float[np.ndarray, " order"]

    @property
    def stands_out(self) -> bool:
        return bool(self.probability[0] >= _STANDS_OUT)


def frequent_orders(
    choice_order: Int[np.ndarray, "chain draw K"], most: int, least_ess: float
) -> Frequent:
    """The commonest choice orders, with Monte Carlo errors from each one's own ESS.

    An order that every draw has shows no variance, though others may have a little probability. Its
    error is that of one exception among the fit's `least_ess` effective draws.
    """
    chains, draws, size = choice_order.shape
    rows = np.ascontiguousarray(choice_order, dtype=">u2").reshape(-1, size)
    _, first, group, count = np.unique(
        rows.view(f"V{2 * size}").ravel(),
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    best = np.argsort(-count, kind="stable")[:most]
    probability = count[best] / len(rows)
    # An order seen once, or always, has no autocorrelation to measure.
    ess = np.full(len(best), float(len(rows)))
    for place in np.flatnonzero((count[best] > 1) & (probability < 1)):
        is_there = (group == best[place]).reshape(1, chains, draws)
        ess[place] = np.nan_to_num(effective_sample_size(is_there)[0]) if draws >= 4 else 0
    mcse = np.sqrt(probability * (1 - probability) / np.maximum(ess, 1))
    mcse[probability == 1] = 1 / max(least_ess, 2)
    return Frequent(rows[first[best]].astype(int), probability, mcse)


def interval(values: Float[np.ndarray, "draw *each"]) -> Float[np.ndarray, "2 *each"]:
    """The ends of the central 90% credible interval."""
    return np.quantile(values, [TAIL, 1 - TAIL], axis=0)


def intervals(values: Float[np.ndarray, "draw K"], level: float) -> dict[str, np.ndarray]:
    lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    mean, sd = values.mean(axis=0), values.std(axis=0)
    return {"mean": mean, "sd": sd, "lower": lower, "median": median, "upper": upper}
