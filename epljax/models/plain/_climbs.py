"""The plain model's search, by climbing from where the counts point.

At equal worths, the gradient is the table of counts by rank and item, times a fixed score for each
stage. So the leading singular vectors of that table, with both signs, point at the modes. From
there, steps on the worths alternate with sweeps of adjacent swaps.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.engine._laplace import Laplace, laplace
from epljax.engine._model import Leads, Round
from epljax.maths._permutations import invert, take
from epljax.maths._random import Key, to_normal, uniforms
from epljax.maths._trees import choose, joined, select
from epljax.models._ascent import climb
from epljax.models.plain._newton import NEAR_ENOUGH, find_worths
from epljax.moves._ties import best_prior_mode
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import (
    choice_order_log_prob,
    item_shapes,
    order_by_priority,
)

# A rank crosses at most two stages in a round, and the worths need some rounds more.
_ROUNDS_A_STAGE, _MORE_ROUNDS = 1, 12


def find_modes(
    model: Any,
    starts: Parameters,
    *,
    beta: Array | float = 1.0,
    tolerance: Array | float = NEAR_ENOUGH,
    all_matter: bool = True,
) -> Laplace:
    """Laplace's approximation given the choice order of each start.

    Where some of the prior's shapes are tied, the best worths alternate with the best way to deal
    those shapes out. That starts from their mean, so that the items' labels play no part.
    """
    prior, under = model.prior, model.likelihood.under(starts.choice_order)
    of_order = jax.vmap(choice_order_log_prob, (None, 0))(prior, starts.choice_order)
    options: dict = {"beta": beta, "tolerance": tolerance, "dense": model.has_dense_metric}
    options["of_order"] = None if all_matter else of_order

    def solve(carry: tuple) -> tuple:
        now, shapes, _, turns, _ = carry
        found = find_worths(model, under, shapes.T, now.log_worth.T, **options)
        now = now.with_reals(jax.nn.log_softmax(found.log_worth, axis=0).T)
        if prior.latent_mode:
            now = now._replace(prior_mode=jax.vmap(best_prior_mode, (None, 0))(prior, now))
        dealt, precision = item_shapes(prior, now), jnp.moveaxis(found.precision, -1, 0)
        modes = laplace(now, precision, found.log_density + of_order, found.log_volume)
        return now, dealt, (dealt != shapes).any(), turns + 1, modes

    shapes = item_shapes(prior, starts)
    if not prior.latent_mode:
        return solve((starts, shapes, None, 0, None))[-1]
    tie = take(prior.tie_start, invert(jnp.asarray(prior.mode)))
    same_tie = (tie[:, None] == tie).astype(shapes.dtype)
    first = starts, shapes @ same_tie / same_tie.sum(axis=0), jnp.array(True), jnp.int32(0)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve := jax.jit(solve), (*first, None)))
    # Each turn raises the density. The bound only guards against exact ties.
    return jax.lax.while_loop(
        lambda carry: carry[2] & (carry[3] < model.n_items), solve, (*first, blank[-1])
    )[-1]


def draw_orders(model: Any, key: Key, count: int) -> Int[Array, "start M"]:
    """Choice orders to climb from, in pairs of which each is the other's reverse.

    The table of counts times a normal vector mixes the singular vectors in proportion to their
    values. Each further product with the table leans more towards the first, and with none the
    order is at random.
    """
    places = model.places
    excess = places - places.sum(axis=1, keepdims=True) * places.sum(axis=0) / places.sum()
    excess /= abs(excess).max() + 1e-30
    normal = to_normal(uniforms(key, (count // 2, model.n_items), model.dtype))
    mixed = normal @ excess.T
    leaning = mixed @ (gram := excess @ excess.T) @ gram
    kind = np.arange(count // 2)[:, None] % 4
    direction = jnp.select([kind == 0, kind == 3], [leaning, normal[:, : model.n_stages]], mixed)
    priority = jnp.concatenate([direction, -direction])
    return jax.vmap(order_by_priority, (0, None))(priority, model.prior)


def first_worths(model: Any, orders: Int[Array, "start M"]) -> Float[Array, "start K"]:
    """About one step from equal worths, which takes only the table of counts."""
    score = 1 - np.cumsum(1 / np.arange(model.n_stages, 0, -1))
    gradient = take(jnp.asarray(score, model.dtype), invert(orders)) @ model.places
    return gradient / (model.exposure + model.prior.shape.mean())


def climb_from(model: Any, starts: Parameters) -> tuple[Parameters, Float[Array, " start"]]:
    """The local maximum that each start leads to, and about how high it is."""

    def wins(position: Parameters, gradient: Array) -> Array:
        return model.exposure + item_shapes(model.prior, position)

    most_rounds = _ROUNDS_A_STAGE * model.n_stages + _MORE_ROUNDS
    return climb(model, starts, wins, steps=1, most_rounds=most_rounds)


def _swap_adjacent(model: Any, key: Key, best: Parameters, count: int) -> Parameters:
    """The position with one pair of adjacent stages swapped, for so many pairs at random."""
    stage = np.arange(model.n_stages)
    first = (uniforms(key, (count, 1), model.dtype) * (model.n_stages - 1)).astype(np.int32)
    orders = take(best.choice_order, stage + (stage == first) - (stage == first + 1))
    return jax.vmap(best.with_choice_order)(orders)


def search(model: Any, key: Key, leads: Leads) -> Round:
    """Climb from new starts or from the leads. The leads themselves join the modes too."""
    orders = draw_orders(model, key, model.n_leads)
    fresh = model.starts_at(orders).with_reals(first_worths(model, orders))
    ends, heights = climb_from(model, choose(leads.are_new, leads.position, fresh))
    near_best = _swap_adjacent(model, key + 1, select(ends, heights.argmax()), model.n_leads)
    modes = find_modes(model, joined(ends, choose(leads.are_new, leads.position, near_best)))
    return Round(modes, modes.log_density[: model.n_leads])
