"""How well a fit predicts rankings that it has not seen: the expected log predictive density."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float

from epljax.analysis._draws import BaseDraws, Index
from epljax.analysis._leave_one_out import largest_trusted_k, left_out
from epljax.analysis._probability import row_log_predictive
from epljax.data._rankings import Rankings

_LEAVE_ONE_OUT_DRAWS = 2_000
# Clearly worse is by this many standard errors, and by at least so much: between models that
# predict nearly alike, the error is itself unreliable.
_ERRORS, _LEAST_DIFFERENCE = 2, 4


@dataclass(frozen=True, eq=False)
class Elpd:
    """The log-probability of rankings under a posterior that has not seen them. Higher is better.

    Attributes:
        value: The total, which is the sum of `counts * weights * pointwise` over the rows.
        standard_error: How much the total would vary between samples of as many rankings.
        pointwise: For each row, the log-probability of one such ranking. It is 0 for a row that
            plays no part: one whose count or weight is 0, or that ties its whole field where that
            is no outcome.
        pareto_k: For each row, the diagnostic of leave-one-out. None for held-out rankings.
        doubtful_rankings: How many have a Pareto k too high to trust: over 0.7, or less if the
            draws are few.
        effective_parameters: How much better the fit predicts its own rankings than it does when
            each is left out. None for held-out rankings.
    """

    value: float
    standard_error: float
    pointwise: Float[np.ndarray, " row"] = field(repr=False)
    pareto_k: Float[np.ndarray, " row"] | None = field(default=None, repr=False)
    doubtful_rankings: int = 0
    effective_parameters: float | None = None

    @property
    def reliable(self) -> bool:
        """False if importance sampling has not converged for some ranking."""
        return not self.doubtful_rankings

    def __repr__(self) -> str:
        how = "held out" if self.pareto_k is None else "by leave-one-out"
        text = f"elpd {self.value:,.1f} ± {self.standard_error:,.1f}, {how}"
        if not self.reliable:
            text += (
                f"; not reliable: in doubt for {self.doubtful_rankings:,} rankings (high Pareto k)"
            )
        return text


def total(
    data: Rankings, values: Float[np.ndarray, " row"], is_scored: Bool[np.ndarray, " row"]
) -> tuple[float, float]:
    """The weighted sum over the rankings that are scored, and its standard error."""
    counts = data.counts * is_scored
    mass, n = counts * data.weights, counts.sum()
    if not n:
        return 0.0, 0.0
    squares = counts @ (data.weights * (values - mass @ values / mass.sum())) ** 2
    return float(mass @ values), float(np.sqrt(squares * n / max(n - 1, 1)))


def is_clearly_worse(difference: float, error: float) -> bool:
    """Of a `total` of differences from the best model's values."""
    return difference < -max(_ERRORS * error, _LEAST_DIFFERENCE)


def _by_row(data: Rankings, rows: Index, values: np.ndarray) -> Float[np.ndarray, " row"]:
    result = np.zeros(len(data.counts))
    result[rows] = values
    result.flags.writeable = False
    return result


def leave_one_out_elpd(draws: BaseDraws, data: Rankings) -> Elpd:
    """Predict each of the fitted rankings from all the others."""
    tells = data._telling(ties=draws.log_tie is not None)
    draws, rows = draws.thinned(_LEAVE_ONE_OUT_DRAWS), np.flatnonzero(tells)
    pointwise, fitted, pareto_k = (_by_row(data, rows, x) for x in left_out(draws, data, rows))
    value, error = total(data, pointwise, tells)
    doubtful = int(data.counts[rows] @ (pareto_k[rows] > largest_trusted_k(draws.size)))
    return Elpd(value, error, pointwise, pareto_k, doubtful, total(data, fitted, tells)[0] - value)


def held_out_elpd(draws: BaseDraws, data: Rankings) -> Elpd:
    """Predict rankings that were not fitted, each by itself. The draws are of their items."""
    rows = np.flatnonzero(tells := data._telling(ties=draws.log_tie is not None))
    pointwise = _by_row(data, rows, row_log_predictive(draws, data, rows))
    return Elpd(*total(data, pointwise, tells), pointwise)
