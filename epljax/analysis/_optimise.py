"""The most probable worths given each of many choice orders, by L-BFGS.

The mode is taken over the log worths. Their log posterior is then concave and has a finite
maximum for any data. The worths' own density need not have one once a shape is 1 or less.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int

from epljax.analysis._draws import chunk_size, chunks
from epljax.analysis._probability import log_probability_of_picks
from epljax.model._permutations import take
from epljax.model._prior import PriorArrays

_MOST_STEPS = 5_000
_IDLE_STEPS = 3


class Optimum(NamedTuple):
    log_worth: Float[np.ndarray, "order K"]  # normalised
    log_likelihood: Float[np.ndarray, " order"]
    converged: Bool[np.ndarray, " order"]


def _maximise_one(
    orderings: Int[Array, "block K row"],
    counts: Float[Array, "block row"],
    choice_order: Int[Array, " K"],
    shape: Float[Array, " K"],
) -> tuple[Array, Array, Array]:
    def log_likelihood(theta: Array) -> Array:
        # Recomputing a block for its gradient keeps the memory that of one block.
        @jax.checkpoint
        def one_block(block: tuple[Array, Array]) -> Array:
            picked = take(theta, take(block[0], choice_order))
            return jnp.sum(block[1] * log_probability_of_picks(picked))

        return jax.lax.map(one_block, (orderings, counts)).sum()

    def loss(theta: Array) -> Array:
        return -log_likelihood(theta) - jnp.sum(shape * jax.nn.log_softmax(theta))

    solver = optax.lbfgs()

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        theta, state, steps, idle = carry
        value, grad = optax.value_and_grad_from_state(loss)(theta, state=state)
        update, state = solver.update(grad, state, theta, value=value, grad=grad, value_fn=loss)
        # The gradient's scale varies with n by many powers of ten, so no one bound on it suits.
        # Stop when the loss no longer falls by more than its rounding error.
        gained = value - optax.tree_utils.tree_get(state, "value") > 1e-14 * (1 + jnp.abs(value))
        moved = theta + update
        theta = jnp.where(jnp.isfinite(moved).all(), moved, theta)
        return theta, state, steps + 1, jnp.where(gained, 0, idle + 1)

    start = jnp.log(shape)
    theta, _, _, idle = jax.lax.while_loop(
        lambda carry: (carry[2] < _MOST_STEPS) & (carry[3] < _IDLE_STEPS),
        step,
        (start, solver.init(start), 0, 0),
    )
    return jax.nn.log_softmax(theta), log_likelihood(theta), jnp.asarray(idle >= _IDLE_STEPS)


_maximise = jax.jit(jax.vmap(_maximise_one, in_axes=(None, None, 0, 0)))


def _given_shapes(
    orderings: np.ndarray,
    counts: np.ndarray,
    choice_orders: np.ndarray,
    shapes: np.ndarray,
    at_once: int,
) -> Optimum:
    parts = []
    for _, real, (sigma, shape) in chunks(at_once, choice_orders.astype(np.int32), shapes):
        with jax.enable_x64(True):
            parts.append([np.asarray(x)[:real] for x in _maximise(orderings, counts, sigma, shape)])
    return Optimum(*map(np.concatenate, zip(*parts, strict=True)))


def maximise(
    orderings: Int[np.ndarray, "row K"],
    counts: Int[np.ndarray, " row"],
    choice_orders: Int[np.ndarray, "order K"],
    prior: PriorArrays,
) -> Optimum:
    """The posterior mode of the log worths for each choice order.

    Ties in `a` leave open which tied item gets which shape. The search starts from the tied
    items' mean shape, so that labels play no part, and then alternates between the best
    assignment (larger shapes to larger worths) and the best worths until neither changes.
    """
    n_items = orderings.shape[1]
    size = chunk_size(max(len(orderings), 32), n_items)
    blocks = list(chunks(size, orderings.astype(np.int32), counts.astype(float)))
    data = (
        np.array([rows.T for _, _, (rows, _) in blocks]),
        np.array([weight * (np.arange(size) < real) for _, real, (_, weight) in blocks]),
    )
    at_once = min(chunk_size(len(choice_orders), size * n_items), 128)

    # The item at place r of the prior's modal ordering has the shape of the stage that gives r.
    by_place = np.asarray(prior.shape, float)[np.argsort(choice_orders, axis=1)]
    mode, tie = np.asarray(prior.mode), np.asarray(prior.tie_start)
    groups = [np.flatnonzero(tie == start) for start in np.unique(tie)]
    shapes = np.empty_like(by_place)
    for places in groups:
        shapes[:, mode[places]] = by_place[:, places].mean(axis=1, keepdims=True)
    best = _given_shapes(*data, choice_orders, shapes, at_once)

    # Each round raises the posterior density. The bound only guards against exact ties.
    for _ in range(n_items**2 if 1 < len(groups) < n_items else 0):
        assigned = np.empty_like(shapes)
        for places in groups:
            rank = best.log_worth[:, mode[places]].argsort(axis=1).argsort(axis=1)
            ascending = np.sort(by_place[:, places], axis=1)
            assigned[:, mode[places]] = np.take_along_axis(ascending, rank, axis=1)
        changed = np.flatnonzero((assigned != shapes).any(axis=1))
        if not changed.size:
            break
        shapes = assigned
        better = _given_shapes(*data, choice_orders[changed], shapes[changed], at_once)
        for whole, part in zip(best, better, strict=True):
            whole[changed] = part
    return best
