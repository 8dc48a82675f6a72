"""The mode of the posterior predictive distribution, by cyclic coordinate ascent."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.analysis._draws import Draws, chunk_size, chunks
from epljax.analysis._probability import log_probability_of_picks, predictive_log_probability

_CANDIDATES = 64
_STARTS = 12
_FINALISTS = 5
# A cycle costs draws · K³ steps. This many take about a second, and allow 20,000 draws at K = 20.
_CYCLE_STEPS = 160_000_000
_LEAST_DRAWS = 32
# In log-probability. A smaller gain is rounding error, and following it might never end.
_LEAST_GAIN = 2e-5


@jax.jit
def _exchanges(
    ordering: Int[Array, " K"],
    position: Int[Array, ""],
    log_worth: Float[Array, "chunk K draw"],
    choice_order: Int[Array, "chunk stage draw"],
    log_weight: Float[Array, "chunk draw"],
) -> Float[Array, " K"]:
    """The log summed probability after exchanging `position` with each position in turn."""

    def one_chunk(chunk: tuple[Array, Array, Array]) -> Array:
        theta, sigma, weight = chunk
        by_rank = theta[ordering]
        picked = jnp.take_along_axis(by_rank, sigma, axis=0, mode="promise_in_bounds")[:, None]
        # An exchange alters two picks. Selecting them is far cheaper than a gather for each one.
        other = jnp.arange(len(ordering))[:, None]
        picked = jnp.where(sigma[:, None] == other, by_rank[position], picked)
        picked = jnp.where(sigma[:, None] == position, by_rank, picked)
        return jax.nn.logsumexp(log_probability_of_picks(picked) + weight, axis=1)

    return jax.nn.logsumexp(jax.lax.map(one_chunk, (log_worth, choice_order, log_weight)), axis=0)


def _layout(draws: Draws) -> tuple[Array, ...]:
    size = chunk_size(draws.size, 8 * draws.n_items**2)
    parts = [
        (theta.T, sigma.T, np.where(np.arange(size) < real, 0, -np.inf))
        for _, real, (theta, sigma) in chunks(size, *draws)
    ]
    # Single precision is enough to choose a step. The finalists are compared in double.
    types = np.float32, np.int32, np.float32
    stacked = zip(zip(*parts, strict=True), types, strict=True)
    return tuple(jnp.asarray(np.array(part, dtype)) for part, dtype in stacked)


def _climb(start: Int[np.ndarray, " K"], layout: tuple[Array, ...]) -> Int[np.ndarray, " K"]:
    ordering = start.astype(np.int32)
    position, unchanged, height = 0, 0, -np.inf
    while unchanged < len(ordering):
        values = np.asarray(_exchanges(ordering, np.int32(position), *layout), np.float64)
        best = int(values.argmax())
        unchanged += 1
        if values[best] > max(values[position], height) + _LEAST_GAIN:
            ordering[[position, best]] = ordering[[best, position]]
            unchanged, height = 0, values[best]
        position = (position + 1) % len(ordering)
    return ordering


def _most_probable(
    orderings: np.ndarray, draws: Draws, number: int
) -> tuple[np.ndarray, np.ndarray]:
    distinct = np.unique(orderings, axis=0)
    # Repeating rows up to one length lets every call share one compiled shape.
    padded = np.resize(distinct, (_CANDIDATES, draws.n_items))
    scores = predictive_log_probability(padded, draws)[: len(distinct)]
    best = np.argsort(-scores, kind="stable")[:number]
    return distinct[best], scores[best]


def coordinate_ascent(draws: Draws) -> tuple[Int[np.ndarray, " K"], float]:
    """The best local mode found under exchanges of two items, and its log-probability.

    The starts are the most probable among single draws' modal orderings and their average. Each
    climbs on its own share of the draws, which is cheap and keeps them apart, and the best few
    then climb on all. For large K the climbs use fewer draws, to bound the time.
    """
    sample = draws.spaced(_CANDIDATES - 1)
    stage_of_item = np.argsort(np.argsort(-sample.log_worth, axis=1), axis=1)
    modal_ranks = np.take_along_axis(sample.choice_order, stage_of_item, axis=1)
    candidates = np.argsort(np.vstack([modal_ranks, modal_ranks.mean(axis=0)]), axis=1)

    fine = draws.thinned(max(_CYCLE_STEPS // draws.n_items**3, _LEAST_DRAWS))
    starts, _ = _most_probable(candidates, fine, _STARTS)
    share = max(fine.size // _STARTS, min(_LEAST_DRAWS, fine.size))
    climbed = []
    for number, start in enumerate(starts):
        own = (number + np.arange(share) * fine.size // share) % fine.size
        climbed.append(_climb(start, _layout(Draws(*(array[own] for array in fine)))))
    # A start stays in the running, since a climb on few draws can go downhill on all.
    finalists, _ = _most_probable(np.vstack([starts, climbed]), fine, _FINALISTS)
    layout = _layout(fine)
    climbed = [_climb(start, layout) for start in finalists]
    best, scores = _most_probable(np.vstack([finalists, climbed]), draws, 1)
    return best[0], float(scores[0])
