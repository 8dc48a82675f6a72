"""Long form. The cells prove it if each ranker has an item once, with ranks from 1."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from epljax.data.tables import _cells
from epljax.data.tables._grid import Grid
from epljax.readers import _words
from epljax.readers._options import outcome_key
from epljax.readers.layouts._long import FLAGS
from epljax.readers.proof._evidence import Block, Evidence

_MOST_COLUMNS, _RANKERS, _ROWS = 14, 40, 20_000


class Grouping(NamedTuple):
    """Some whole rankers of a table, in whose rows an item does not recur."""

    ranker: tuple[int, ...]
    item: int
    rows: Grid
    group: np.ndarray

    def uses(self, column: int) -> bool:
        return column == self.item or column in self.ranker

    def share_ranked(self, column: int) -> float:
        """The share of rankers whose numbers are ranks from 1. One with a tie counts for less."""
        values = self.rows.columns([column]).map(_cells.rank, np.float64)[:, 0]
        if self.uses(column) or not (values > 1).any():
            return 0
        order = np.lexsort((values, self.group))
        values, group = values[order], self.group[order]
        place = np.arange(len(order)) - np.searchsorted(group, group) + 1
        tied = (place > 1) & (values == np.roll(values, 1))
        wrong = (values != place) & ~tied & (~np.isnan(values) | (place == 1))
        return float(
            np.mean((np.bincount(group, wrong) == 0) * 0.9 ** np.bincount(group, tied).clip(0, 1))
        )

    def flags_one(self, column: int) -> bool:
        """Whether a column flags one row of nearly every ranker."""
        cells = self.rows.columns([column])
        flags = cells.map(lambda word: FLAGS.get(outcome_key(word or 0), 2), np.int8)[:, 0]
        is_one = np.bincount(self.group, flags) == 1
        return not self.uses(column) and flags.max() == 1 and is_one.mean() > 0.9

    def varies(self, column: int) -> bool:
        return len(self.rows.groups([*self.ranker, column])[0]) > self.group.max() + 1

    @property
    def is_together(self) -> bool:
        """Whether each ranker's rows follow one another."""
        return bool(
            (np.diff(self.group) != 0).sum() <= 1.1 * self.group.max() < len(self.group) / 1.8
        )

    def is_like(self, other: "Grouping") -> bool:
        """Whether the two differ only in what the rankers and the items are called."""
        pairs = (self.ranker, other.ranker), ((self.item,), (other.item,))
        sizes = ({len(self.rows.groups(x)[0]) for x in (a, b, a + b)} for a, b in pairs)
        return all(len(own) == 1 for own in sizes)


def groupings(found: Evidence) -> list[Grouping]:
    """Each way to take a column or two as the ranker and one as the item, the likeliest first."""

    def likelihood(way: Grouping) -> tuple:
        is_names = not found.table.holds_numbers(way.item)
        is_ranker = found.headings[way.ranker[0]] in _words.RANKER
        is_item = found.headings[way.item] in _words.ITEM
        return is_item, is_names, way.is_together, is_ranker, -len(way.ranker), -max(way.ranker)

    return sorted(_groupings(found), key=likelihood, reverse=True)


def _groupings(found: Evidence) -> Iterator[Grouping]:
    body, ids = found.table.body, found.options.ids
    share = (found.codes > 0).mean(axis=0)  # An item may be named "NA", and a number may not.
    columns = [j for j in found.free if share[j] > (0.95 if found.table.holds_numbers(j) else 0.4)]
    columns = columns[:_MOST_COLUMNS]
    keys = [(j,) for j in columns] + list(combinations(columns, 2))
    subsets, enough = {}, set()
    for key in [(found.table.find(ids),)] if ids else keys:
        if (first := key[0]) not in subsets:
            some = list(dict.fromkeys(body.codes[:_ROWS, first].tolist()))[:_RANKERS]
            subsets[first] = body.rows(np.flatnonzero(np.isin(body.codes[:, first], some))[:_ROWS])
        rows, group = subsets[first], subsets[first].groups(key)[1]
        for item in columns if len(rows) > 1.3 * (group.max() + 1) else ():
            if item in key or any((j, item) in enough for j in key):
                continue
            repeats = len(rows) - len(np.unique(group << 32 | rows.codes[:, item]))
            recurs = group.max() == 0 or len(body) > _ROWS or not body.is_distinct(item)
            if recurs and repeats <= max(len(rows) / 20, len(rows) > 4):
                enough |= {(first, item)} if len(key) == 1 and not repeats else set()
                yield Grouping(key, item, rows, group)


def may_be_long(found: Evidence) -> bool:
    """Whether names recur from one ranker to the next, as the items of long form do."""
    return not all(found.table.holds_numbers(way.item) for way in groupings(found))


def ranked_ways(ways: list[Grouping], column: int) -> list[Grouping]:
    """Those under which a column most often holds ranks."""
    shares = [way.share_ranked(column) for way in ways]
    return [way for way, share in zip(ways, shares, strict=True) if share == max(shares) > 0.5]


def long_blocks(found: Evidence) -> list[Block]:
    """It takes a heading such as "rank", or the caller's word, since rows may also be numbered."""
    options, headings = found.options, found.headings
    numeric = [j for j in found.free if found.table.holds_numbers(j)]
    named = [j for j in numeric if headings[j] in _words.RANK]
    if not (named or options.layout == "long" or options.best):
        return []
    ways = [way for way in groupings(found) if len(way.ranker) == 1]
    ways = [way for way in ways if headings[way.ranker[0]] not in _words.ITEM]
    usual = [
        x
        for x in ways
        if headings[x.item] in _words.ITEM and headings[x.ranker[0]] in _words.RANKER
    ]
    candidates = usual
    if not options.best:  # Any numbers pass for scores, so there only the conventions can say.
        ranked = next(filter(None, (ranked_ways(usual or ways, j) for j in named or numeric)), [])
        names = [way for way in ranked if not found.table.holds_numbers(way.item)]
        candidates = names or ranked or usual * bool(named)
    if not candidates or not all(candidates[0].is_like(way) for way in candidates):
        return []
    way = candidates[0]
    values = [j for j in numeric if not way.uses(j) and way.varies(j)]
    if not options.best:  # Beside "rank", a column such as "positionOrder" may be the result.
        rivals = [j for j in values if not named or headings[j] in _words.MAY_BE_A_RANK]
        values = [j for j in values if j in named or (j in rivals and way.share_ranked(j) > 0.5)]
    return [Block("long", (*way.ranker, way.item, j), headings[j]) for j in values]
