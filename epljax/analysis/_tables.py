"""The position and pairwise tables of rankings of any kind. They count only what is stated."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from epljax.analysis._draws import chunk_size
from epljax.analysis._pairs import Pairs
from epljax.data._rankings import Rankings
from epljax.maths._groups import ABSENT, REST, grouped

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Tables(NamedTuple):
    """Shares of rankings: `position[r, k]` put item k at rank r, `ahead[a, b]` put a before b.

    Tied items share their ranks equally, and neither is ahead. An unranked item has no position,
    but is behind each item that is placed above all the free ranks, and ahead of those below.
    If only some `Pairs` are listed, `ahead` has their shape.
    """

    position: Float[np.ndarray, "*batch rank item"]
    ahead: Float[np.ndarray, "*batch row column"]


class Cut(NamedTuple):
    """What incomplete rankings tell of the item at each rank."""

    first: Int[np.ndarray, "*row M"]  # the best rank of its group; −1 beyond the field
    last: Int[np.ndarray, "*row M"]  # the worst
    placed: Bool[np.ndarray, "*row M"]  # alone or in a tie


class Rows(NamedTuple):
    """Rankings as orderings that agree with them, and the cut that hides the rest."""

    items: Int[np.ndarray, "*row M"]
    cut: Cut | None = None

    def at(self, index: np.ndarray | slice | tuple[None, slice]) -> "Rows":
        return Rows(self.items[index], self.cut and Cut(*(each[index] for each in self.cut)))


def _cut(pattern: Int[np.ndarray, "row M"]) -> Cut:
    size = pattern.shape[1]
    index, rest = np.arange(size, dtype=np.int16), pattern == REST
    ends = np.where(np.diff(pattern, append=np.int16(size)) != 0, index, size)
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    first = np.where(rest, rest.argmax(axis=1)[:, None], np.where(pattern == ABSENT, -1, pattern))
    last = np.where(rest, size - 1 - rest[:, ::-1].argmax(axis=1)[:, None], last)
    return Cut(first.astype(np.int16), last.astype(np.int16), pattern >= 0)


def rows_of(data: Rankings) -> Rows:
    if data.complete:
        return Rows(data.orderings)
    step, parts = chunk_size(*data._fields.items.shape), []
    for start in range(0, len(data.counts), step):
        own = data._fields.take(slice(start, start + step))
        columns, pattern = grouped(own.ranks, own.present)
        ordering = np.take_along_axis(own.items, columns, axis=1).astype(columns.dtype)
        parts.append((ordering, *_cut(pattern)))
    items, *cut = map(np.concatenate, zip(*parts, strict=True))
    return Rows(items, Cut(*cut))


def fields_of(rows: Rows, n_items: int) -> "csr_array":
    """A sparse (row, item) table, with a 1 where the row's field holds the item."""
    from scipy.sparse import csr_array

    held = np.ones(rows.items.shape, bool) if rows.cut is None else rows.cut.first >= 0
    row, place = np.nonzero(held)
    return csr_array((np.ones(len(row)), (row, rows.items[row, place])), (len(held), n_items))


def batch_tables(
    rows: Rows, weight: Float[np.ndarray, "batch row"], n_items: int, pairs: Pairs | None = None
) -> Tables:
    """The sums of `weight` for each of a batch of data sets, which together fit in a chunk."""
    batches, _, size = rows.items.shape
    pairs = pairs or Pairs(n_items)
    position, ahead = np.zeros((batches, size, n_items)), np.zeros((batches, *pairs.shape))

    def by_rank(cells: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(cells.reshape(-1, size).T)

    items, weight = by_rank(rows.items).astype(np.intp), weight.astype(float).ravel()
    batch = np.repeat(np.arange(batches), rows.items.shape[1])
    cut, start = rows.cut and Cut(*map(by_rank, rows.cut)), batch * pairs.size
    # Short lists of many items leave most ranks with nothing that is known to lie behind them.
    leads = np.ones(size, bool) if cut is None else (cut.last < cut.first.max(axis=0)).any(axis=1)
    for rank, own in enumerate(items):
        for later in range(rank + 1, size) if leads[rank] else ():
            known = weight if cut is None else weight * (cut.last[rank] < cut.first[later])
            np.add.at(ahead.reshape(-1), start + pairs.cell(own, items[later]), known)
        cell = batch * size * n_items + own
        if cut is None:
            np.add.at(position.reshape(-1), cell + rank * n_items, weight)
            continue
        width = cut.placed[rank] * (cut.last[rank] - cut.first[rank] + 1)
        for step in range(width.max()):
            tied = np.flatnonzero(width > step)
            place = cut.first[rank, tied].astype(np.intp) + step
            np.add.at(
                position.reshape(-1), cell[tied] + place * n_items, weight[tied] / width[tied]
            )
    return Tables(position, ahead)


def tables(
    rows: Rows, weight: Float[np.ndarray, " row"], n_items: int, pairs: Pairs | None = None
) -> Tables:
    """The tables of rankings weighted by counts or probabilities."""
    step, total = chunk_size(*rows.items.shape), Tables(np.zeros(()), np.zeros(()))
    for start in range(0, len(weight), step):
        own = np.s_[None, start : start + step]
        found = batch_tables(rows.at(own), weight[own], n_items, pairs)
        total = Tables(*map(np.add, total, found))
    return Tables(*(table[0] / weight.sum() for table in total))
