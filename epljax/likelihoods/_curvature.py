"""The curvature of a sequence of picks, which is the Laplacian of a graph on the items."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.maths._arithmetic import Arithmetic, varying_with
from epljax.maths._permutations import take

# Curvature is averaged over the rows, so this many of them estimate it well enough.
MOST_ROWS = 256
# The step in a log worth by which a Hessian is found: far above the rounding error of single
# precision, and small beside the scale, about 1, on which the curvature changes.
_NUDGE = 1 / 32


def laplacian(coupling: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """diag(p) − ppᵀ from ppᵀ alone, which does not cancel where one chance is all but 1."""
    eye = jnp.eye(len(coupling), dtype=bool)
    apart = jnp.where(eye, 0, coupling)
    return jnp.where(eye, apart.sum(axis=1, keepdims=True), -apart)


def coupling_by_differences(
    gradient: Callable[[Array], Array], log_worth: Float[Array, " K"]
) -> Float[Array, "K K"]:
    """The Hessian, from K + 1 gradients.

    A sum over completions need not be log-concave. Its negative couplings are best set to 0, since
    a graph with no negative edge has no negative curvature.
    """
    size = len(log_worth)

    def nudged(item: Array) -> Array:
        return gradient(jnp.where(jnp.arange(size) == item, log_worth + _NUDGE, log_worth))

    gradients = jax.lax.map(nudged, jnp.arange(size + 1))
    hessian = (gradients[:-1] - gradients[-1]) / _NUDGE
    return (hessian + hessian.T) / 2


def curvature_of_picks(
    arithmetic: Arithmetic,
    log_worth: Float[Array, " K"],
    stage: Int[Array, "item row"],
    count: Float[Array, " row"],
) -> Float[Array, "K K"]:
    """Σ w·(diag p − ppᵀ) over all picks, given each item's stage in each row, or −1 if absent."""
    if len(count) > MOST_ROWS:
        # A systematic sample, weighted to stand for them all.
        share = count.sum() / MOST_ROWS
        marks = (jnp.arange(MOST_ROWS, dtype=count.dtype) + 0.5) * share
        chosen = jnp.searchsorted(jnp.cumsum(count), marks)
        stage, count = take(stage.T, chosen).T, jnp.full(MOST_ROWS, share)
    worth = arithmetic.centred(log_worth)[:, None]

    def add_stage(now: Array, coupling: Array) -> Array:
        left = jnp.where(stage >= now, worth, arithmetic.zero)
        chance = arithmetic.to_linear(arithmetic.divide(left, arithmetic.sum(left, axis=0)))
        chance = jnp.where(stage >= now, chance, 0)
        return coupling + jnp.matmul(chance * count, chance.T, precision="highest")

    none = varying_with(jnp.zeros((len(stage), len(stage)), count.dtype), worth, stage, count)
    return laplacian(jax.lax.fori_loop(0, len(stage) - 1, add_stage, none))
