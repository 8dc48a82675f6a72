"""The prior shape that a fit's worths ask for."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._conflict import likeliest_shape, suggested_shape
from epljax.data._rankings import Rankings
from epljax.models.plain._plan import prepare
from epljax.models.plain._point_estimates import most_probable_worths
from epljax.parameters._prior import Prior

# The arithmetic must hold the worths of any shape that the search may reach.
_ROOM_BELOW = 10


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
