"""Simulated rankings, and the position and pairwise tables of any set of rankings."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.analysis._draws import Draws, chunk_size, chunks
from epljax.model._distribution import sample_orderings


class Tables(NamedTuple):
    """Shares of rankings: `position[r, k]` put item k at rank r, `ahead[a, b]` put a before b."""

    position: Float[np.ndarray, "*batch rank item"]
    ahead: Float[np.ndarray, "*batch item item"]


@jax.jit
def _tally(
    orderings: Int[Array, "batch row K"], weight: Float[Array, "batch row"]
) -> tuple[Array, Array]:
    def one(rows: Array, weights: Array) -> tuple[Array, Array]:
        index = jnp.arange(rows.shape[1], dtype=rows.dtype)
        ranks = jnp.put_along_axis(jnp.zeros_like(rows), rows, index, axis=1, inplace=False)
        position = jnp.zeros((len(index),) * 2, weights.dtype).at[index, rows].add(weights[:, None])
        # One item at a time, so that no array holds rows · K² numbers.
        ahead = jax.lax.map(
            lambda own: jnp.matmul(weights, own[:, None] < ranks, precision="highest"), ranks.T
        )
        return position, ahead

    return jax.vmap(one)(orderings, weight)


def batch_tables(
    orderings: Int[np.ndarray, "batch row K"], weight: Float[np.ndarray, "batch row"]
) -> Tables:
    """The tables of each of a batch of weighted data sets, which together fit in a chunk."""
    with jax.enable_x64(True):
        sums = _tally(orderings.astype(np.int32), weight.astype(float))
    return Tables(*map(np.asarray, sums))


def tables(orderings: Int[np.ndarray, "row K"], weight: Float[np.ndarray, " row"]) -> Tables:
    """The tables of rankings weighted by counts or probabilities."""
    size = chunk_size(*orderings.shape)
    total = np.zeros((2, *[orderings.shape[1]] * 2))
    for _, real, (rows, weights) in chunks(size, orderings, weight):
        weights = np.where(np.arange(size) < real, weights, 0)
        total += np.concatenate(batch_tables(rows[None], weights[None]))
    return Tables(*total / weight.sum())


@partial(jax.jit, static_argnames="each")
def _simulate(
    seed: Array, number: Array, log_worth: Array, choice_order: Array, each: int
) -> Int[Array, "draw each K"]:
    keys = jax.vmap(partial(jax.random.fold_in, jax.random.key(seed)))(number)
    return jax.vmap(partial(sample_orderings, n=each))(keys, log_worth, choice_order)


def simulated_chunks(
    draws: Draws, each: int, seed: int, *, at_once: int | None = None
) -> Iterator[tuple[int, Int[np.ndarray, "draw each K"]]]:
    """Yield (real draws, `each` orderings for every draw of a padded chunk).

    A draw's key depends on its number alone, so the chunk size does not affect the result.
    """
    size = at_once or chunk_size(draws.size, each * draws.n_items)
    for _, real, (number, theta, sigma) in chunks(size, np.arange(draws.size), *draws):
        # Single precision would round the noise away on log worths of 10⁵, and so make ties.
        with jax.enable_x64(True):
            chunk = _simulate(
                np.uint32(seed), number, theta.astype(float), sigma.astype(np.int32), each
            )
        yield real, np.asarray(chunk)


def simulate(draws: Draws, each: int, seed: int) -> Int[np.ndarray, "row K"]:
    """`each` orderings from every draw in turn."""
    parts = [chunk[:real].astype(np.int16) for real, chunk in simulated_chunks(draws, each, seed)]
    return np.concatenate(parts).reshape(-1, draws.n_items)


def simulated_tables(draws: Draws, rankings: int, seed: int) -> Tables:
    """The predictive tables, estimated from at least `rankings` simulated rankings."""
    each = -(-rankings // draws.size)
    total = np.zeros((2, draws.n_items, draws.n_items))
    for real, chunk in simulated_chunks(draws, each, seed):
        weight = np.repeat(np.arange(len(chunk)) < real, each)
        total += np.concatenate(batch_tables(chunk.reshape(1, -1, draws.n_items), weight[None]))
    return Tables(*total / (each * draws.size))
