"""The worths given one choice order, and the prior shape that they ask for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._conflict import likeliest_shape, suggested_shape
from epljax.data._rankings import Rankings
from epljax.fitting._one import quietly
from epljax.fitting._record import Record
from epljax.fitting._settings import checked_settings
from epljax.models.plain._plan import planned, prepare
from epljax.models.plain._point_estimates import most_probable_worths
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Place

# With fewer draws than this, each end of a 95% interval rests on under five of them.
ENOUGH_DRAWS = 200
# At this ESS, Monte Carlo error moves those ends by under 2% of the interval's width.
_ESS = 2_000
# The arithmetic must hold the worths of any shape that the search may reach.
_ROOM_BELOW = 10


class Given(NamedTuple):
    """Draws of the log worths given a choice order."""

    order: Int[np.ndarray, " M"]
    log_worth: Float[np.ndarray, "draw K"]
    separate: bool  # whether they come from a run of their own
    enough: bool


def sampled_given(record: Record, order: Int[np.ndarray, " M"]) -> Given:
    """A short run on the same data, with the choice order fixed."""
    seed, prior = record.settings.seed, Prior(a=record.prior.a, choice_order=order)
    settings = checked_settings("extended", None, _ESS, None, None, None, seed)
    run = quietly(planned(record.data, prior, settings), Place())
    log_worth = run.draws.position.log_worth.reshape(-1, record.data.n_items)
    return Given(order, log_worth.astype(float), separate=True, enough=run.converged)


def suited_shape(
    data: Rankings, log_worth: Float[np.ndarray, "draw K"], order: Int[np.ndarray, " M"]
) -> float:
    """The `a` to suggest in place of the one that gave these draws."""
    least = max(likeliest_shape(log_worth) / _ROOM_BELOW, 1e-4)
    problem = prepare(data, Prior(a=least, choice_order=order), "extended", dtype=np.float64)

    def mode(a: float) -> np.ndarray:
        own = replace(problem, prior=replace(problem.prior, shape=np.full(data.n_items, a)))
        return most_probable_worths(own, order[None], tolerance=1e-4).log_worth[0]

    return suggested_shape(log_worth, mode)
