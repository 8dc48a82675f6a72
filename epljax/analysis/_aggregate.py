"""The mode of the posterior predictive distribution, by cyclic coordinate ascent."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from math import exp
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.analysis._draws import Draws, chunk_size
from epljax.analysis._positions import MANY_ITEMS
from epljax.analysis._probability import pointwise_log_probability, predictive_log_probability
from epljax.common._text import printable
from epljax.maths._arithmetic import LINEAR, LOGARITHMIC, Arithmetic, running_sum
from epljax.maths._permutations import take
from epljax.runtime._call import Jitted

# So many effective draws give a probability to within about a tenth of itself.
_ENOUGH_DRAWS = 100
_CANDIDATES = 64
_SCREENING_DRAWS = 2_000
# With the likelihood's one row of padding, this many fill its smallest shape.
_GROUP = 31
_STARTS = 12
_FINALISTS = 5
# A cycle costs draws · K³ steps. This many allow 20,000 draws at K = 20.
_CYCLE_STEPS = 160_000_000
_LEAST_DRAWS = 32
# Chunks that fill whole vector registers are much faster.
_VECTOR = 16
# In log-probability. A smaller gain is rounding error, and following it might never end.
_LEAST_GAIN = 2e-5
# Beyond this, sums of worths could leave the range of single precision.
_LARGEST_LOG_WORTH = 75


@dataclass(frozen=True, eq=False)
class AggregateRanking:
    """The ordering that a new ranking is most likely to equal.

    Attributes:
        ordering: Zero-based item indices, best first.
        items: The same ordering by name.
        log_probability: Its log predictive probability, which stays finite for any K.
        exact: Whether all K! orderings were compared. If not, this is the best one found.
        effective_draws: If it was searched for, how many equal draws its probability is worth.
            With many items a few can dominate it, and it has then not `converged`.
    """

    ordering: Int[np.ndarray, " K"]
    items: tuple[str, ...]
    log_probability: float
    exact: bool
    effective_draws: float | None = None

    @property
    def probability(self) -> float:
        """Its predictive probability."""
        return exp(self.log_probability)

    @property
    def converged(self) -> bool:
        """Whether enough draws lie behind `probability` for it to be shown."""
        return self.effective_draws is None or self.effective_draws >= _ENOUGH_DRAWS

    def __str__(self) -> str:
        figure = f"{self.probability:.3g}" if self.converged else "not converged"
        return f"{' > '.join(map(printable, self.items))} (probability {figure})"


class _Layout(NamedTuple):
    """Draws in chunks. Single precision is enough to choose a step."""

    worth: Float[Array | np.ndarray, "chunk K draw"]  # as the arithmetic holds it
    choice_order: Int[Array | np.ndarray, "chunk stage draw"]
    log_numerator: Float[Array | np.ndarray, "chunk draw"]  # log share + Σθ, made 0; −∞ for padding


def _exchanges(
    arithmetic: Arithmetic, ordering: Int[Array, " K"], position: Int[Array, ""], layout: _Layout
) -> Float[Array, " K"]:
    """The log summed probability after exchanging `position` with each position in turn."""

    def one_chunk(chunk: _Layout) -> Array:
        by_rank, sigma = take(jnp.asarray(chunk.worth), ordering), chunk.choice_order
        picked = jnp.take_along_axis(by_rank, sigma, axis=0, mode="promise_in_bounds")[:, None]
        # An exchange alters two picks. Selecting them is far cheaper than a gather for each one.
        other = jnp.arange(len(ordering))[:, None]
        picked = jnp.where(sigma[:, None] == other, by_rank[position], picked)
        picked = jnp.where(sigma[:, None] == position, by_rank, picked)
        left = arithmetic.to_log(running_sum(arithmetic, picked, reverse=True))
        return jax.nn.logsumexp(chunk.log_numerator - left.sum(axis=0), axis=1)

    return jax.nn.logsumexp(jax.lax.map(one_chunk, layout), axis=0)


def _dealt(arithmetic: Arithmetic, draws: Draws) -> list[_Layout]:
    """Deal draws whose log worths sum to 0 into shares of one shape, so that one compiles."""
    rows, log_share = len(draws.log_worth), draws.log_share
    shares = int(np.clip(rows // _LEAST_DRAWS, 1, _STARTS))
    each = -(-rows // shares)
    count = -(-each // max(chunk_size(each, 8 * draws.n_items**2), _VECTOR))
    width = _VECTOR * -(-each // (count * _VECTOR))
    index = np.arange(count * width * shares).reshape(count, width, shares)
    worth = np.exp(draws.log_worth) if arithmetic is LINEAR else draws.log_worth
    return [
        _Layout(
            np.asarray(worth[own % rows].swapaxes(1, 2), np.float32),
            np.asarray(draws.choice_order[own % rows].swapaxes(1, 2), np.int32),
            np.asarray(np.where(own < rows, log_share[own % rows], -np.inf), np.float32),
        )
        for own in np.moveaxis(index, -1, 0)
    ]


def _climb(
    heights: Callable[[np.ndarray, np.int32], np.ndarray],
    start: np.ndarray,
    known: Sequence[np.ndarray] = (),
) -> Int[np.ndarray, " K"]:
    """From an ordering to a local mode of `heights`. Some modes may be `known` already."""
    ordering = start.astype(np.int32)
    position, unchanged, height = 0, 0, -np.inf
    while unchanged < len(ordering) and not any((ordering == mode).all() for mode in known):
        values = heights(ordering, np.int32(position))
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
    # Groups of one length let every call share one compiled shape.
    groups = np.resize(distinct, (-(-len(distinct) // _GROUP), _GROUP, draws.n_items))
    scores = np.concatenate([predictive_log_probability(draws, x.argsort()) for x in groups])
    scores = scores[: len(distinct)]
    best = np.argsort(-scores, kind="stable")[:number]
    return distinct[best], scores[best]


def effective_draws(draws: Draws, ordering: Int[np.ndarray, " K"]) -> float:
    """Kish's count of the draws, each weighted by the probability that it gives the ordering."""
    each = pointwise_log_probability(draws, ordering.argsort()[None])[:, 0]
    weight = np.exp(each - each.max())
    return float(weight.sum() ** 2 / (weight @ weight))


def coordinate_ascent(draws: Draws) -> tuple[Int[np.ndarray, " K"], float]:
    """The best local mode found under exchanges of two items, and its log-probability.

    The starts are the most probable among single draws' modal orderings and their average. Each
    climbs on one share of the draws, which is cheap and keeps them apart, and the best few then
    climb on all. For large K the climbs use fewer draws, to bound the time, and so fewer shares.
    With many items and an order from one end, there is no climb: single draws then dominate the
    probability, and each draw's own mode is already its order of worth.
    """
    sample = draws.spaced(_CANDIDATES - 1)
    stage_of_item = np.argsort(np.argsort(-sample.log_worth, axis=1), axis=1)
    modal_ranks = np.take_along_axis(sample.choice_order, stage_of_item, axis=1)
    candidates = np.argsort(np.vstack([modal_ranks, modal_ranks.mean(axis=0)]), axis=1)

    if draws.n_items > MANY_ITEMS and draws.groups == 1 and draws.from_one_end:
        best, scores = _most_probable(candidates, draws, 1)
        return best[0], float(scores[0])

    fine = draws.thinned(max(_CYCLE_STEPS // (draws.groups * draws.n_items**3), _LEAST_DRAWS))
    starts, _ = _most_probable(candidates, fine.thinned(_SCREENING_DRAWS), _STARTS)
    theta = fine.log_worth - fine.log_worth.mean(axis=1, keepdims=True)
    arithmetic = LINEAR if abs(theta).max() < _LARGEST_LOG_WORTH else LOGARITHMIC
    exchanges = Jitted(_exchanges, draws.place, arithmetic, double=False)
    shares = exchanges.put(_dealt(arithmetic, replace(fine, log_worth=theta)))

    def on_share(share: _Layout, ordering: np.ndarray, position: np.int32) -> np.ndarray:
        return exchanges(ordering, position, share).astype(float)

    with ThreadPoolExecutor(exchanges.threads) as pool:

        def on_all(ordering: np.ndarray, position: np.int32) -> np.ndarray:
            parts = pool.map(lambda share: on_share(share, ordering, position), shares)
            return np.logaddexp.reduce(list(parts))

        climbed = list(pool.map(_climb, cycle(partial(on_share, own) for own in shares), starts))
        # A start stays in the running, since a climb on few draws can go downhill on all.
        finalists, _ = _most_probable(np.vstack([starts, climbed]), fine, _FINALISTS)
        climbed = []
        for start in finalists:
            climbed.append(_climb(on_all, start, known=climbed))
    best, scores = _most_probable(np.vstack([finalists, climbed]), draws, 1)
    return best[0], float(scores[0])
