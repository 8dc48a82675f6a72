"""The search for the modes of a model that the user writes.

Where the choice orders are too many to list, climbs start from the standard order, the reverse
one, and those that the plain model's climbs lead to.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.engine._model import Leads, Round
from epljax.maths._random import Key
from epljax.maths._trees import choose, map_in_pieces
from epljax.models._ascent import improve_permutations
from epljax.models.custom._lbfgs import climb
from epljax.models.custom._position import CustomPosition
from epljax.models.plain._climbs import climb_from, draw_orders, first_worths
from epljax.parameters._prior_arrays import listed_orders

MOST_STEPS = 500
_SWEEPS_A_ROUND, _MOST_ROUNDS = 4, 16
_CELLS_AT_ONCE = 2**14


def log_density(
    model: Any, position: CustomPosition, beta: Array | float = 1.0
) -> Float[Array, ""]:
    """The log of prior × likelihood^β."""
    return beta * model.log_likelihood(position) + model.log_prior(position)


def _climb(model: Any, start: CustomPosition) -> tuple[CustomPosition, Float[Array, ""]]:
    """Alternate the best reals with a sweep of the choice order, until that changes nothing."""

    def make_round(carry: tuple) -> tuple:
        now, _, _, rounds = carry
        reals, height = climb(
            lambda x: log_density(model, now.with_reals(x)), now.reals, MOST_STEPS
        )
        moved = now = now.with_reals(reals)
        if not model.lists_modes:
            sweeps = lambda _, position: improve_permutations(model, position)  # noqa: E731
            moved = jax.lax.fori_loop(0, _SWEEPS_A_ROUND, sweeps, now)
        has_changed = (model.tidy(moved.choice_order) != model.tidy(now.choice_order)).any()
        return moved, height, has_changed, rounds + 1

    first = start, jnp.zeros((), model.dtype), jnp.array(True), jnp.int32(0)
    return jax.lax.while_loop(lambda x: x[2] & (x[3] < _MOST_ROUNDS), make_round, first)[:2]


def _draw_starts(model: Any, key: Key) -> CustomPosition:
    plain = model.plain
    orders = draw_orders(plain, key, model.n_leads)
    ends, _ = climb_from(plain, plain.starts_at(orders).with_reals(first_worths(plain, orders)))
    standard = np.arange(model.n_stages, dtype=np.int32)
    return model.starts_at(
        jnp.concatenate([standard[None], standard[None, ::-1], ends.choice_order])
    )


def search(model: Any, key: Key, leads: Leads) -> Round:
    """One round. The modes have no precision yet."""
    if model.lists_modes:
        starts = model.starts_at(listed_orders(model.prior))
    else:
        starts = _draw_starts(model, key)
        led = jax.tree.map(lambda x, y: x.at[2:].set(y), starts, leads.position)
        starts = choose(leads.are_new, led, starts)
    at_once = _CELLS_AT_ONCE // model.likelihood.cells
    ends, heights = map_in_pieces(lambda start: _climb(model, start), starts, at_once)
    heights = jnp.where(jnp.isfinite(heights), heights, -jnp.inf)
    modes = model.no_modes(len(heights))._replace(
        position=ends, log_density=heights, log_mass=heights
    )
    return Round(modes, heights[:0] if model.lists_modes else heights[2:])
