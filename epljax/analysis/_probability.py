"""The probability of given rankings, draw by draw and on average.

Rankings are given as `Rankings.ranks` and `Rankings.present`; without the second, every item is.
"""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import logsumexp

from epljax._errors import InputError
from epljax.analysis._draws import Draws, chunk_size, chunks
from epljax.model._arithmetic import Precision
from epljax.model.likelihoods._choose import of_rows, past_limit
from epljax.model.likelihoods._interface import RowLikelihood
from epljax.runtime._call import Jitted

Ranks = Int[np.ndarray, "row K"]
Present = Bool[np.ndarray, "row K"] | None

# Log worths that span more than this could leave the range of double precision.
_WIDEST_SPREAD = 600


def _block(
    likelihood: RowLikelihood, log_worth: Float[Array, "draw K"], choice_order: Int[Array, "draw M"]
) -> Float[Array, "draw row"]:
    return jax.vmap(likelihood.rows)(log_worth, choice_order)


def _likelihood(draws: Draws, ranks: Ranks, present: Present, first_row: int) -> RowLikelihood:
    present = np.ones(ranks.shape, bool) if present is None else present
    spread = np.ptp(draws.log_worth, axis=1).max()
    precision = Precision(np.float64, logarithmic=bool(spread > _WIDEST_SPREAD))
    size, orders = draws.n_stages, None
    # Knowing the choice orders spares the sum over a group whose stages follow one another.
    if draws.from_one_end or past_limit(ranks, present, n_stages=size).size:
        orders = np.unique(draws.choice_order, axis=0)
    if (refused := past_limit(ranks, present, n_stages=size, orders=orders)).size:
        raise InputError(
            f"Ranking {first_row + refused[0] + 1:,} leaves too many items unranked or tied to sum "
            "over their orders under this model. Estimate its probability from simulate(), or "
            "fit the standard or reverse model."
        )
    return of_rows(ranks, present, np.ones(len(ranks)), precision, n_stages=size, orders=orders)


def joint_blocks(
    draws: Draws, ranks: Ranks, present: Present
) -> Iterator[tuple[slice, slice, Float[np.ndarray, "draw group row"]]]:
    """log Pr(group, x | parameters), for some draws and rows at a time. The rows change slowest."""
    # One fewer than a power of two leaves room for the likelihood's padding.
    step = max(chunk_size(2**31, 2 * draws.n_items) - 1, 1)
    evaluate = Jitted(_block, draws.place, double=True)
    for start in range(0, len(ranks), step):
        rows = slice(start, min(start + step, len(ranks)))
        own = _likelihood(draws, ranks[rows], None if present is None else present[rows], start)
        likelihood = evaluate.put(own)
        at_once = chunk_size(draws.size, own.cells * draws.groups)
        for which, real, (index,) in chunks(at_once, np.arange(draws.size)):
            piece = draws.at(index)
            block = evaluate(likelihood, piece.log_worth, piece.choice_order)
            block = block[:, : rows.stop - start] + piece.log_share[:, None]
            yield which, rows, block.reshape(at_once, draws.groups, -1)[:real]


def pointwise_log_probability(
    draws: Draws, ranks: Ranks, present: Present = None
) -> Float[np.ndarray, "draw row"]:
    """log Pr(x | parameters) for every draw and ranking, with a mixture's groups summed out."""
    result = np.empty((draws.size, len(ranks)))
    for which, rows, block in joint_blocks(draws, ranks, present):
        result[which, rows] = np.logaddexp.reduce(block, axis=1)
    return result


def predictive_log_probability(
    draws: Draws, ranks: Ranks, present: Present = None
) -> Float[np.ndarray, " row"]:
    """log Pr(x | data): the logarithm of the mean probability over the draws."""
    total = np.full(len(ranks), -np.inf)
    for _, rows, block in joint_blocks(draws, ranks, present):
        total[rows] = np.logaddexp(total[rows], logsumexp(block, axis=(0, 1)))
    return total - np.log(draws.size)
