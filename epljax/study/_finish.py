"""What a study keeps of each fit. It is worked out on the device, as the fit ends."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epljax.engine._buffer import spread_draws
from epljax.engine._state import Layout, Run
from epljax.fitting._outcome import Outcome, finished
from epljax.maths._random import subkey
from epljax.models.plain._bridge import log_evidence
from epljax.models.plain._evidence import can_be_bridged
from epljax.study._ranks import model_values, rank_of_truth, spread_evenly
from epljax.study._recovery import Recovery, normalised, recovery


class Known(NamedTuple):
    """What one fit is scored against."""

    choice_order: Any
    log_worth: Any
    uniform: Any  # for each quantity of calibration, to break its ties; otherwise None


class Kept(NamedTuple):
    """The parts that a study does not ask for are None."""

    outcome: Outcome
    evidence: Any  # its logarithm and the standard error of that, which may be NaN
    recovery: Recovery | None
    ranks: Any


@dataclass(frozen=True)
class Finish:
    """The `finish` of a study's `Sets`. Its `extra` is `Known`, or None for no scores.

    Attributes:
        keeps_draws: If not, only the last is kept: the outcome still tells how the run went.
        weighs_evidence: Whether to estimate the evidence from the fit's own draws.
        level: The probability of the intervals.
    """

    keeps_draws: bool
    weighs_evidence: bool
    level: float

    def __call__(self, layout: Layout, model: Any, run: Run, known: Known | None) -> Kept:
        kept = Kept(outcome := finished(layout, model, run), None, None, None)
        if self.weighs_evidence and can_be_bridged(model):
            draws = spread_draws(run.buffer, layout.draws, adjacent=not layout.may_thin)
            evidence = log_evidence(model, subkey(run.key + 1, 0), draws.position)
            kept = kept._replace(evidence=jnp.stack(evidence))
        if known is not None:
            position = outcome.draws.position
            orders = position.choice_order.reshape(-1, model.n_stages).astype(np.int32)
            log_worth = position.log_worth.reshape(-1, model.n_items)
            kept = kept._replace(recovery=recovery(orders, log_worth, *known[:2], self.level))
            if known.uniform is not None:
                kept = kept._replace(ranks=_ranks(model, orders, log_worth, known))
        if self.keeps_draws:
            return kept
        last = jax.tree.map(lambda x: x[:, -1:], outcome.draws)
        return kept._replace(outcome=outcome._replace(draws=last, state={}))


def _ranks(model: Any, orders: Any, log_worth: Any, known: Known) -> Any:
    chosen = spread_evenly(len(orders))
    orders = jnp.vstack([known.choice_order, orders[chosen]])
    log_worth = normalised(jnp.vstack([known.log_worth, log_worth[chosen]]))
    # Recomputed, so that the truth and the draws are rounded alike.
    log_likelihood = model.likelihood.under(orders).values(log_worth.T)
    share = jnp.ones((len(orders), 1), log_worth.dtype)
    values = model_values(share, log_worth[:, None], orders[:, None], log_likelihood)
    return rank_of_truth(values, known.uniform)
