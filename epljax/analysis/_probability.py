"""The probability of given orderings, draw by draw and on average."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import logsumexp

from epljax.analysis._draws import Draws, chunk_size, chunks
from epljax.model._permutations import take


def log_probability_of_picks(picked: Float[Array, "stage *batch"]) -> Float[Array, " *batch"]:
    """The log-probability of picking items with these log worths, in this order.

    A pick's surprise is s_j = log(Σ_{m≥j} λ_m / λ_j) = softplus(s_{j+1} + θ_{j+1} − θ_j). Only
    differences of log worths appear, so their spread does no harm, and with the stage as the
    leading axis each step is one vector operation over the whole batch.
    """

    def step(carry: tuple[Array, Array], gap: Array) -> tuple[tuple[Array, Array], None]:
        surprise = jax.nn.softplus(carry[0] + gap)
        return (surprise, carry[1] - surprise), None

    zero = jnp.zeros_like(picked[0])
    return jax.lax.scan(step, (zero, zero), picked[1:] - picked[:-1], reverse=True)[0][1]


@jax.jit
def _block(
    orderings: Int[Array, "row K"],
    log_worth: Float[Array, "draw K"],
    choice_order: Int[Array, "draw K"],
) -> Float[Array, "draw row"]:
    def picked(theta: Array, sigma: Array) -> Array:
        return take(theta, take(orderings.T, sigma))

    return log_probability_of_picks(jax.vmap(picked, out_axes=1)(log_worth, choice_order))


def _blocks(orderings: np.ndarray, draws: Draws) -> Iterator[tuple[slice, slice, np.ndarray]]:
    rows_at_once = chunk_size(len(orderings), 16 * draws.n_items)
    draws_at_once = chunk_size(draws.size, rows_at_once * draws.n_items)
    for rows, n_rows, (piece,) in chunks(rows_at_once, orderings):
        for which, n_draws, (theta, sigma) in chunks(draws_at_once, *draws):
            with jax.enable_x64(True):
                block = _block(piece.astype(np.int32), theta.astype(float), sigma.astype(np.int32))
            yield which, rows, np.asarray(block)[:n_draws, :n_rows]


def pointwise_log_probability(
    orderings: Int[np.ndarray, "row K"], draws: Draws
) -> Float[np.ndarray, "draw row"]:
    """log Pr(x | λ, σ) for every draw and ordering."""
    result = np.empty((draws.size, len(orderings)))
    for which, rows, block in _blocks(orderings, draws):
        result[which, rows] = block
    return result


def predictive_log_probability(
    orderings: Int[np.ndarray, "row K"], draws: Draws
) -> Float[np.ndarray, " row"]:
    """log Pr(x | data): the logarithm of the mean probability over the draws."""
    total = np.full(len(orderings), -np.inf)
    for _, rows, block in _blocks(orderings, draws):
        total[rows] = np.logaddexp(total[rows], logsumexp(block, axis=0))
    return total - np.log(draws.size)
