"""The probability of given rankings, draw by draw and on average.

Rankings are given as `Rankings.ranks` and `Rankings.present`; without the second, every item is.
"""

from collections.abc import Iterator
from functools import cache, reduce

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import logsumexp

from epljax.analysis._draws import BaseDraws, Index, chunk_size, chunks
from epljax.analysis._games import are_pairs, log_probability_blocks
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.likelihoods._choose import of_rows, past_limit
from epljax.likelihoods._interface import RowLikelihood
from epljax.maths._arithmetic import Precision
from epljax.runtime._call import Jitted

Ranks = Int[np.ndarray, "row K"]
Present = Bool[np.ndarray, "row K"] | None

# Log worths that span more than this could leave the range of double precision.
_WIDEST_SPREAD = 600
# Leave-one-out holds the values of a block of rows at all its draws.
_MOST_ROWS = 2**14


def _block(
    likelihood: RowLikelihood,
    log_worth: Float[Array, "state *row K"],
    choice_order: Int[Array, "state M"],
) -> Float[Array, "state row"]:
    return jax.vmap(likelihood.rows)(log_worth, choice_order)


def can_be_summed(draws: BaseDraws, ranks: Ranks) -> bool:
    """Whether rankings of all the items leave few enough unranked or tied for the exact sum."""
    present, orders = np.ones(ranks.shape, bool), np.unique(draws.choice_order, axis=0)
    return not past_limit(ranks, present, n_stages=draws.n_stages, orders=orders).size


def _known_orders(
    draws: BaseDraws, ranks: Ranks, present: np.ndarray, numbers: Index
) -> Int[np.ndarray, "order M"] | None:
    """The draws' choice orders, where knowing them spares the sum over a group of items."""
    size, orders = draws.n_stages, None
    if draws.from_one_end or past_limit(ranks, present, n_stages=size).size:
        orders = np.unique(draws.choice_order, axis=0)
    if (refused := past_limit(ranks, present, n_stages=size, orders=orders)).size:
        raise InputError(
            f"Ranking {numbers[refused[0]] + 1:,} leaves too many items unranked or tied to sum "
            "over their orders under this model. Estimate its probability from simulate(), or "
            "fit the standard or reverse model."
        )
    return orders


def _blocks_of_draws(
    draws: BaseDraws, ranks: Ranks, present: np.ndarray, rows: Index
) -> Iterator[tuple[slice, Float[np.ndarray, "draw group row"]]]:
    """`joint_blocks` for one block of rankings, which are these `rows` of the whole."""
    orders = _known_orders(draws, ranks, present, rows)
    evaluate = Jitted(_block, draws.place, double=True)

    @cache
    def likelihood(logarithmic: bool) -> RowLikelihood:
        count, precision = np.ones(len(ranks)), Precision(np.float64, logarithmic)
        own = of_rows(ranks, present, count, precision, n_stages=draws.n_stages, orders=orders)
        return evaluate.put(own)

    worths_per_draw = draws.at(np.arange(1)).log_worth_in_fields(rows, present).size
    at_once = chunk_size(draws.size, max(likelihood(False).cells * draws.groups, worths_per_draw))
    for which, real, (index,) in chunks(at_once, np.arange(draws.size)):
        piece = draws.at(index)
        log_worth = piece.log_worth_in_fields(rows, present)
        too_wide = bool(np.ptp(log_worth, axis=-1).max() > _WIDEST_SPREAD)
        block = evaluate(likelihood(too_wide), log_worth, piece.choice_order)
        block = block[:, : len(ranks)]
        if piece.weight is not None:
            block = block + piece.log_share[:, None]
        yield which, block.reshape(at_once, draws.groups, -1)[:real]


def joint_blocks(
    draws: BaseDraws, ranks: Ranks, present: Present
) -> Iterator[tuple[slice, slice, Float[np.ndarray, "draw group row"]]]:
    """log Pr(group, x | parameters), for some draws and rows at a time. The rows change slowest.

    Yields which draws, which rows, and their values. `RowDraws` must be of these very rows.
    """
    present = np.broadcast_to(True, ranks.shape) if present is None else present
    # One fewer than a power of two leaves room for the likelihood's padding.
    step = max(chunk_size(_MOST_ROWS, 2 * draws.n_items) - 1, 1)
    for start in range(0, len(ranks), step):
        rows = slice(start, min(start + step, len(ranks)))
        numbers = np.arange(rows.start, rows.stop)
        for which, block in _blocks_of_draws(draws, ranks[rows], present[rows], numbers):
            yield which, rows, block


def summed_over_groups(joint: Float[np.ndarray, "draw group row"]) -> Float[np.ndarray, "draw row"]:
    """log Pr(x | parameters), from a block of `joint_blocks`."""
    return reduce(np.logaddexp, joint.swapaxes(0, 1))


def pointwise_log_probability(
    draws: BaseDraws, ranks: Ranks, present: Present = None
) -> Float[np.ndarray, "draw row"]:
    """log Pr(x | parameters) for every draw and ranking, with a mixture's groups summed out."""
    result = np.empty((draws.size, len(ranks)))
    for which, rows, block in joint_blocks(draws, ranks, present):
        result[which, rows] = summed_over_groups(block)
    return result


def predictive_log_probability(
    draws: BaseDraws, ranks: Ranks, present: Present = None
) -> Float[np.ndarray, " row"]:
    """log Pr(x | data): the logarithm of the mean probability over the draws."""
    total = np.full(len(ranks), -np.inf)
    for _, rows, block in joint_blocks(draws, ranks, present):
        total[rows] = np.logaddexp(total[rows], logsumexp(block, axis=(0, 1)))
    return total - np.log(draws.size)


def row_blocks(
    draws: BaseDraws, data: Rankings, rows: Index
) -> Iterator[tuple[slice, slice, Float[np.ndarray, "draw row"]]]:
    """log Pr(x | parameters) of these rows of the data, as `joint_blocks` yields its values."""
    if are_pairs(data):
        yield from log_probability_blocks(draws, data, rows)
        return
    for which, own, joint in joint_blocks(
        draws.of_rows(rows), data.ranks[rows], data.present[rows]
    ):
        yield which, own, summed_over_groups(joint)


def row_log_likelihood(
    draws: BaseDraws, data: Rankings, rows: Index
) -> Float[np.ndarray, "draw row"]:
    """log Pr(x | parameters) of these rows of the data, whatever their counts and weights."""
    kept, place = draws.distinct_rows(data, rows)
    values = np.empty((draws.size, len(kept)))
    for which, own, block in row_blocks(draws, data, kept):
        values[which, own] = block
    return values.take(place, axis=1)


def row_log_predictive(draws: BaseDraws, data: Rankings, rows: Index) -> Float[np.ndarray, " row"]:
    """The logarithm of the mean probability of these rows of the data, over the draws."""
    kept, place = draws.distinct_rows(data, rows)
    total = np.full(len(kept), -np.inf)
    for _, own, block in row_blocks(draws, data, kept):
        total[own] = np.logaddexp(total[own], logsumexp(block, axis=0))
    return total[place] - np.log(draws.size)
