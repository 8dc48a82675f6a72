"""The chances of a win, a tie and a loss in a pair, which have a closed form.

A gap is by how much the first item's log worth is the better, whichever way the choice order runs.
Its three results have the odds e^(gap/2) : ν : e^(−gap/2), and ν is 0 unless ties are outcomes.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._draws import BaseDraws, Draws, Index, chunk_size
from epljax.data._rankings import Rankings

WIN, TIE, LOSS = range(3)
# Beyond this gap an upset has a chance of e⁻⁸⁰, and single precision still holds its odds.
_WIDEST_GAP = 80
# Leave-one-out holds the values of so many rows at all its draws.
_ROWS_AT_ONCE = 2**11


def are_pairs(data: Rankings) -> bool:
    """Whether no field has more than two items."""
    return data._n_stages == 2


def results_of(data: Rankings) -> Int[np.ndarray, " row"]:
    """How each row ended for the item in its first column."""
    first, second = data._fields.ranks.T
    return (TIE + np.sign(first - second)).astype(np.int8)


def chances(draws: BaseDraws, gap: Float[np.ndarray, "state pair"]) -> np.ndarray:
    """By (result, draw, pair), in the precision of the gaps. A draw's states are averaged."""
    win = np.exp(np.clip(gap, -_WIDEST_GAP, _WIDEST_GAP) / 2)
    odds = np.empty((3, *gap.shape), gap.dtype)
    odds[WIN], odds[LOSS] = win, 1 / win
    odds[TIE] = 0 if draws.log_tie is None else np.exp(draws.log_tie)[:, None]
    odds /= odds[WIN] + odds[TIE] + odds[LOSS]
    if draws.groups == 1:
        return odds
    return (odds * draws.share[:, None]).reshape(3, draws.size, draws.groups, -1).sum(axis=2)


def mean_chances(draws: BaseDraws, pair: Int[np.ndarray, "2 pair"], rows: Index) -> np.ndarray:
    """By (result, pair), over the draws. Each pair is that of one of these rows of the data."""
    total = np.zeros((3, len(rows)))
    for piece in draws.pieces(draws.groups * max(draws.n_items, _ROWS_AT_ONCE)):
        step = max(_ROWS_AT_ONCE * 32 // len(piece.choice_order), 64)  # to stay in the cache
        for own in (slice(first, first + step) for first in range(0, len(rows), step)):
            gap = piece.gaps(pair[:, own], rows[own], np.float32)
            total[:, own] += np.ones(piece.size, np.float32) @ chances(piece, gap)
    return total / draws.size


def log_probability_blocks(
    draws: BaseDraws, data: Rankings, rows: Index
) -> Iterator[tuple[slice, slice, Float[np.ndarray, "draw row"]]]:
    """log Pr(result | parameters), for some draws and some of these rows at a time.

    A row that is no pair, or whose tie is not an outcome, has probability 1.
    """
    fields, lead = data._fields, TIE - results_of(data)
    counts = (fields.ranks >= 0).all(axis=1) & ((lead != 0) | (draws.log_tie is not None))
    step = chunk_size(draws.size, draws.groups * min(len(rows), _ROWS_AT_ONCE))
    parts = [slice(first, min(first + step, draws.size)) for first in range(0, draws.size, step)]
    pieces = [draws.at(np.arange(part.start, part.stop)) for part in parts]
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        own = rows[first : first + _ROWS_AT_ONCE]
        for part, piece in zip(parts, pieces, strict=True):
            half = piece.gaps(fields.items[own].T, own) / 2
            upset, values = np.exp(-abs(half)), lead[own] * half - abs(half)
            if piece.log_tie is None:
                values -= np.log1p(upset**2)
            else:
                log_tie = piece.log_tie[:, None]
                values += (lead[own] == 0) * log_tie - np.log1p(upset * (upset + np.exp(log_tie)))
            joint = (values + piece.log_share[:, None]).reshape(piece.size, draws.groups, -1)
            values = reduce(np.logaddexp, joint.swapaxes(0, 1)) * counts[own]
            yield part, slice(first, first + len(own)), values


def chances_of_pair(draws: Draws, item: int, other: int) -> Float[np.ndarray, "result draw"]:
    """Those of one item against another, in a ranking of just the two."""
    return chances(draws, draws.gaps(np.array([[item], [other]]), np.zeros(1, int)))[..., 0]


def drawn_results(chance: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A result for each uniform variate, given chances by result along a first axis."""
    beyond_a_tie = np.maximum(1 - chance[LOSS], chance[WIN])
    return (uniform >= chance[WIN]).astype(np.int8) + (uniform >= beyond_a_tie)


def as_ranks(results: Int[np.ndarray, " row"]) -> Int[np.ndarray, "row 2"]:
    """The ranks of the two sides."""
    return np.column_stack([results == LOSS, results == WIN]).astype(int)


def simulate_pair(draws: Draws, each: int, seed: int, items: tuple[str, ...]) -> Rankings:
    """`each` games between the two items, from every draw in turn."""
    uniform = np.random.default_rng(seed).random((draws.size, each))
    ranks = as_ranks(drawn_results(chances_of_pair(draws, 0, 1)[..., None], uniform).ravel())
    return Rankings._from_arrays(ranks, np.ones(ranks.shape, bool), items)
