"""Long form. The cells prove it if each ranker has an item once, with ranks from 1."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from epljax.data.tables import _cells
from epljax.data.tables._grid import Grid
from epljax.readers import _words
from epljax.readers._options import outcome_key
from epljax.readers._table import measure
from epljax.readers.layouts._long import FLAGS
from epljax.readers.proof._evidence import Block, Evidence, Offer

_MOST_COLUMNS, _RANKERS, _ROWS = 14, 40, 20_000


class Grouping(NamedTuple):
    """Some whole rankers of a table, in whose rows an item does not recur."""

    ranker: tuple[int, ...]
    item: int
    rows: Grid
    group: np.ndarray

    def share_ranked(self, column: int) -> float:
        """The share of rankers whose numbers are ranks from 1. A tie counts a little less."""
        values = self.rows.columns([column]).map(_cells.rank, np.float64)[:, 0]
        order = np.lexsort((values, self.group))
        values, group = values[order], self.group[order]
        place = np.arange(len(order)) - np.searchsorted(group, group) + 1
        tied = (place > 1) & (values == np.roll(values, 1))
        wrong = (values != place) & ~tied & ((values == values) | (place == 1))
        return (
            float(np.mean((np.bincount(group, wrong) == 0) - (np.bincount(group, tied) > 0) / 10))
            * (values > 1).any()
        )

    def flags_one(self, column: int) -> bool:
        """Whether a column flags one row of nearly every ranker."""
        flags = self.rows.columns([column]).map(
            lambda x: FLAGS.get(outcome_key(x or 0), 9), np.int8
        )[:, 0]
        return flags.max() == 1 and (np.bincount(self.group, flags) == 1).mean() > 0.8

    @property
    def together(self) -> float:
        """The share of rows that follow one of the same ranker."""
        return float(
            (np.diff(self.group) == 0).sum() / max(1, len(self.group) - self.group.max() - 1)
        )


def groupings(found: Evidence) -> Iterator[Grouping]:
    """Each way to take one column or two as the ranker, and another as the item."""
    body, ids = found.table.body, found.options.ids
    columns = [j for j in found.free if (found.codes[:, j] > 0).mean() > 0.9][:_MOST_COLUMNS]
    keys = [(j,) for j in columns] + list(combinations(columns, 2))
    single: set[tuple[int, int]] = set()
    subsets: dict[int, Grid] = {}
    for key in [(found.table.find(ids),)] if ids else keys:
        if key[0] not in subsets:
            firsts = list(dict.fromkeys(body.codes[:_ROWS, key[0]].tolist()))[:_RANKERS]
            subsets[key[0]] = body.rows(
                np.flatnonzero(np.isin(body.codes[:, key[0]], firsts))[:_ROWS]
            )
        rows = subsets[key[0]]
        group = rows.groups(key)[1]
        if (np.bincount(group) > 1).mean() < 0.5 or np.bincount(group).max() > 2000:
            continue
        for item in (j for j in columns if j not in key and not any((k, j) in single for k in key)):
            n_distinct = len(np.unique(group << 32 | rows.codes[:, item]))
            recurs = (
                group.max() == 0
                or len(set(body.codes[:_ROWS, item].tolist())) < min(len(body), _ROWS)
                or len(body) > _ROWS
            )
            if n_distinct >= min(0.9 * len(rows), len(rows) - (len(rows) > 3)) and recurs:
                single |= {(key[0], item)} if len(key) == 1 and n_distinct == len(rows) else set()
                yield Grouping(key, item, rows, group)


def _preference(found: Evidence, way: Grouping) -> tuple:
    """Better ways sort later. Conventions come first, then names over numbers, then the order."""
    ranker, item = found.headings[way.ranker[-1]], found.headings[way.item]
    is_names = not found.table.holds_numbers(way.item)
    return (
        item in _words.ITEM,
        is_names,
        ranker in _words.RANKER,
        -len(way.ranker),
        way.together > 0.9,
        -max(way.ranker),
        -way.item,
    )


def _is_conventional(found: Evidence, way: Grouping) -> bool:
    return (
        found.headings[way.item] in _words.ITEM and found.headings[way.ranker[0]] in _words.RANKER
    )


def _ranked_ways(found: Evidence, ways: list[Grouping], column: int) -> list[Grouping]:
    """The ways under which a column holds ranks most often, the best first."""
    shares = {
        i: way.share_ranked(column)
        for i, way in enumerate(ways)
        if column not in (*way.ranker, way.item)
    }
    best = [ways[i] for i, share in shares.items() if share == max(shares.values()) > 0.5]
    return sorted(best, key=lambda way: _preference(found, way), reverse=True)


def long_blocks(found: Evidence) -> list[Block]:
    """It takes a heading such as "rank", or the caller's word, since rows may also be numbered."""
    options, headings = found.options, found.headings
    numeric = [
        j for j in found.free if found.table.holds_numbers(j) and not found.table.is_dates(j)
    ]
    named = [j for j in numeric if headings[j] in _words.RANK]
    if not (named or options.layout == "long" or options.best):
        return []
    ways = list(groupings(found))
    usual = [way for way in ways if len(way.ranker) == 1 and _is_conventional(found, way)]
    usual = sorted(usual, key=lambda way: (-len(np.unique(way.group)), way.item))[:1]
    if options.best:  # Any numbers pass for scores, so only the conventions can say.
        scores = [j for way in usual for j in numeric if j not in (*way.ranker, way.item)]
        return [Block("long", (*usual[0].ranker, usual[0].item, j), headings[j]) for j in scores]
    blocks = []
    for j in numeric:
        ranked = _ranked_ways(found, ways, j)
        way, *rivals = ranked or [x for x in usual if j in named] or [None]  # type: ignore[list-item]
        if way is None or len(way.ranker) > 1:
            continue
        block = Block("long", (*way.ranker, way.item, j), headings[j])
        alike = [
            x
            for x in rivals
            if _preference(found, x)[:3] == _preference(found, way)[:3] and len(x.ranker) == 1
        ]
        if rival := next((x for x in alike if not _are_one_to_one(x, way)), None):
            offers = [_offer(found, x, [j], "the ranks") for x in (way, rival)]
            block = block._replace(
                doubt="Cannot tell which columns are the ranker and the item.", offers=offers
            )
        blocks.append(block)
    return blocks if options.layout == "long" or any(x.columns[-1] in named for x in blocks) else []


def _are_one_to_one(one: Grouping, other: Grouping) -> bool:
    pairs = [(one.ranker[0], other.ranker[0]), (one.item, other.item)]
    return all(
        len({len(one.rows.groups(own)[0]) for own in (pair, pair[:1], pair[1:])}) == 1
        for pair in pairs
    )


def _offer(found: Evidence, way: Grouping, columns: list[int], what: str, **more: object) -> Offer:
    table = found.table
    condition = f"each {table.titles(way.ranker, ' and ')} is one ranking, with {what} in {table.titles(columns, ' and ')}"
    return found.offer(condition, "long", [way.ranker, way.item, *columns], **more)


def long_offers(found: Evidence) -> list[Offer]:
    """Columns that hold ranks or flags under some grouping; or else those of any numbers."""
    table, best = found.table, found.options.best or "high"
    ways = sorted(groupings(found), key=lambda way: _preference(found, way), reverse=True)
    columns = [j for j in found.free if not found.is_key(j)][: 2 * _MOST_COLUMNS]
    for way in ways:
        flags = [j for j in columns if j not in (*way.ranker, way.item) and way.flags_one(j)]
        flags.sort(key=lambda j: found.headings[j] in _words.MAY_RUN_BACKWARDS)
        if (
            (len(flags) == 2
            and not table.holds_numbers(way.item))
            or (len(flags) == 2
            and way.together > 0.9)
        ):
            return [_offer(found, way, flags, "flags for the best and the worst")]
        if (flags and way.together > 0.9) or (flags and not table.holds_numbers(way.item)):
            return [
                _offer(found, way, [j], "a flag for the one chosen", best="high") for j in flags
            ]
    numeric = [j for j in columns if table.holds_numbers(j)]
    offers = [
        _offer(found, x, [j], "the ranks")
        for j in numeric
        for x in _ranked_ways(found, ways, j)[:1]
    ]
    named = [
        x for x in ways if not table.holds_numbers(x.item) or found.headings[x.item] in _words.ITEM
    ]
    named.sort(key=lambda way: way.together < 0.9)
    for way in (
        named[:1]
        if not offers
        or found.options.best
        or any(x in _words.MAY_BE_POINTS for x in found.headings)
        else ()
    ):
        for j in (j for j in numeric if j not in (*way.ranker, way.item)):
            values = way.rows.columns([j]).map(measure, np.float64)[:, 0]
            if (
                len(np.unique(np.column_stack([way.group, np.nan_to_num(values)]), axis=0))
                > way.group.max() + 1
            ):
                offers.append(_offer(found, way, [j], f"the {best}est number the best", best=best))
    return offers
