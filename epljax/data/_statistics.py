"""Descriptive statistics of rankings, which need no model."""

from typing import NotRequired, TypedDict

import numpy as np
from jaxtyping import Float, Int

from epljax.data._checks import blocks
from epljax.data._fields import Fields
from epljax.data._kinds import count_kinds
from epljax.data._limits import LIMITS
from epljax.data._rankings import Rankings
from epljax.maths._groups import REST, grouped


class Frequent(TypedDict):
    count: int
    ordering: list[str] | None
    text: NotRequired[str]  # for an incomplete ranking, which has no ordering


class Facts(TypedDict):
    """Plain values for printing or JSON. Ranks count from 1, and lists follow `items`.

    Means, spreads and agreement are weighted. Counts are not.
    """

    n: int
    n_items: int
    items: list[str]
    complete: bool
    kinds: dict[str, int]
    present: list[int]
    placed: list[int]
    n_distinct: int
    kendall_w: float | None
    mean_rank: list[float | None]
    rank_sd: list[float | None]
    position_by_item_counts: list[list[int]]  # a tie counts at its first rank
    most_frequent: list[Frequent]


def _middle_ranks(ranks: np.ndarray, present: np.ndarray) -> Float[np.ndarray, "row item"]:
    """The mean of the ranks, from 1, that each item may hold; 0 if it is absent."""
    n_rows, size = ranks.shape
    pattern = grouped(ranks, present).pattern
    # One bin for each row and group, the unranked and the absent included.
    offset = (size + 2) * np.arange(n_rows)[:, None] + 2
    bins = (offset + pattern).ravel()
    sums = np.bincount(bins, np.tile(np.arange(1, size + 1), n_rows), n_rows * (size + 2))
    means = sums / np.maximum(np.bincount(bins, minlength=len(sums)), 1)
    return means[offset + np.maximum(ranks, REST)] * present


def _count_positions(fields: Fields, times: np.ndarray) -> Float[np.ndarray, "position item"]:
    """How often each item took each of the K positions, or of the M if no field could hold K."""
    size = fields.n_items
    n_positions = size if size <= LIMITS["items"] else fields.width
    counts = np.zeros((n_positions + 1) * size)  # The first row takes the unranked.
    for rows in blocks(fields.ranks):
        cells = (fields.ranks[rows] + 1) * size + fields.items[rows]
        np.add.at(counts, cells.ravel(), np.repeat(times[rows], fields.width))
    return counts.reshape(-1, size)[1:]


def describe(data: Rankings, most: int = 5) -> Facts:
    """Summarise rankings with no model: mean ranks, positions and how far the rankers agree."""
    size = data.n_items
    fields, weight, of_row = data._distinct_fields()
    times = np.bincount(of_row, data.counts)
    moments = np.zeros((3, size))
    for rows in blocks(fields.ranks):
        own = fields.take(rows)
        middle = own.ranks + 1 if data.complete else _middle_ranks(own.ranks, own.present)
        moments += [own.total_by_item(weight[rows, None] * middle**power) for power in range(3)]
    mean, square = moments[1:] / np.where(moments[0] > 0, moments[0], np.nan)
    by_position = _count_positions(fields, times)
    concordance = 12 * ((mean - (size + 1) / 2) ** 2).sum() / (size**3 - size)
    firsts = np.full(len(times), len(of_row))
    np.minimum.at(firsts, of_row, np.arange(len(of_row)))
    return Facts(
        n=data.n,
        n_items=size,
        items=list(data.items),
        complete=data.complete,
        kinds=count_kinds(data),
        present=fields.total_by_item(times).astype(np.int64).tolist(),
        placed=by_position.sum(axis=0).astype(np.int64).tolist(),
        n_distinct=int((times > 0).sum()),
        kendall_w=float(concordance) if data.complete else None,
        mean_rank=_or_none(mean),
        rank_sd=_or_none(np.sqrt(np.maximum(square - mean**2, 0))),
        position_by_item_counts=by_position.astype(np.int64).tolist(),
        most_frequent=[
            _frequent(data, int(firsts[i]), int(times[i]), fields.ranks[i])
            for i in np.lexsort((firsts, -times))[:most]
        ],
    )


def _frequent(data: Rankings, row: int, count: int, ranks: Int[np.ndarray, " M"]) -> Frequent:
    if np.array_equal(np.sort(ranks), np.arange(data.n_items)):
        return Frequent(count=count, ordering=[data.items[k] for k in np.argsort(ranks)])
    return Frequent(count=count, ordering=None, text=data._in_words(row))


def _or_none(values: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
