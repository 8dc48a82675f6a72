"""Columns of names. They are positions if the headings say so, or if there is nothing else."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise

from epljax.data.tables import _cells, _positions
from epljax.data.tables._packed import ARROWS, separator_of, split
from epljax.readers import _words
from epljax.readers.layouts._shown import UNKNOWN, resolve_picks
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence
from epljax.readers.proof._numbers import readings

# Above numbers, "Choice 1" may be the first option on offer, and "rank_1" the rank of item 1.
_WEAK_POSITION = re.compile(r"(choice[ _.]*|rank[_.])\d+", re.I)


def pick_blocks(found: Evidence) -> list[Block]:
    """The conventions `winner,loser`; two sides and a `winner`; items shown, `best` and `worst`."""
    headings = [x if j in found.free else "" for j, x in enumerate(found.headings)]
    layout, blocks = found.options.layout, []
    if layout in (None, "best-worst"):
        pairs = _words.ends(headings, _words.BEST, _words.WORST)
        free = [j for j in found.free if not any(j in pair for pair in pairs.values())]
        series = defaultdict(list)
        for j in free:
            series[re.sub(r"(^| )[a-z]$|\d+$", "#", _words.plain(headings[j]))].append(j)
        fields = [own for own in (*series.values(), *found.linked(free)) if 2 < len(own) < 100]
        for name, pair in pairs.items():
            shown = next((own for own in fields if picks_among(found, own, pair)), None)
            blocks += [Block("best-worst", (*shown, *pair), name)] if shown else []
    if blocks or layout not in (None, "pairs"):
        return blocks
    for j in (j for j, x in enumerate(headings) if _words.plain(x) == _words.WINNER):
        others = [k for k in found.free if k != j and not found.table.holds_numbers(k)][:20]
        for pair in (*(x for x in found.sides if j not in x), *combinations(others, 2)):
            if picks_among(found, pair, [j]) and (
                pair in found.sides
                or found.n_rows < FEW_ROWS
                or picks_among(found, pair, [j], "items")
            ):
                return [Block("pairs", (*pair, j))]
    # A table of matches says much about each winner: a name, an ID, an age.
    pairs = _words.ends(headings, _words.WINNER, _words.LOSER)
    for pair in (pairs[x] for x in ("", "name", "player", "team", "item", "id") if x in pairs):
        if not any(_is_another_place(found, pair, j) for j in range(min(pair) + 1, max(pair))):
            return [Block("pairs", pair)]
    return []


def picks_among(
    found: Evidence, shown: Sequence[int], picks: Sequence[int], way: str | None = None
) -> bool:
    """Whether nearly every pick is one of its row's items, and no item is shown twice."""
    cells, headings = found.sample.columns(picks), [found.headings[j] for j in shown]
    picked, _ = resolve_picks(
        found.sample.columns(shown), cells, headings, way or found.options.picks
    )
    unknown = (picked == UNKNOWN).any(axis=1).sum()
    is_known = (picked >= 0).any(axis=1).sum() > 2 * unknown and found.rarely(
        unknown / found.n_rows
    )
    return is_known and found.rarely(found.repeats(shown))


def _is_another_place(found: Evidence, columns: Sequence[int], column: int) -> bool:
    """Whether a column holds the same items as these, and so may be one more position."""
    labels = set().union(*(found.labels[j] for j in columns))
    is_shared = len(found.labels[column] & labels) > len(found.labels[column]) / 2
    is_like = found.table.holds_numbers(column) == found.table.holds_numbers(columns[0])
    fresh = found.repeats([*columns, column]) <= found.repeats(columns)
    return (
        is_shared
        and is_like
        and fresh
        and not found.is_key(column)
        and found.headings[column] not in _words.COUNT
    )


def position_blocks(found: Evidence, free: list[int]) -> list[Block]:
    """The sets of columns whose headings state positions, or number columns of names from 1."""
    stated, numbered = defaultdict(list), defaultdict(list)
    for j in free:
        if position := _positions.position(found.headings[j]):
            stated[position[0]].append(j)
        elif serial := _words.serial(found.headings[j]):
            numbered[serial[0]].append((serial[1], j))
    blocks = []
    for name, own in stated.items():
        places = _positions.places([found.headings[j] for j in own]) or []
        is_a_name = {_words.plain(found.headings[j]) for j in own} == {"first", "last"}
        if len(places) > 1 and not is_a_name and found.labels[own[places.index(1)]]:
            columns = [own[i] for i in _positions.best_first(places)]
            if (
                not all(set(found.table.cells(j)) <= {"0", "1"} for j in own[:3])
                or (found.same_labels(own)
                and found.n_rows < 2)
            ):
                blocks.append(_judge(found, columns, name, free, marked=True))
    for stem, series in numbered.items():
        numbers, own = zip(*sorted(series), strict=True)
        is_series = (
            len(own) > 1 and numbers[0] <= 1 and all(b == a + 1 for a, b in pairwise(numbers))
        )
        is_names = found.labels[own[0]] and not any(map(found.table.holds_numbers, own))
        if (
            is_series
            and is_names
            and (found.linked(own) or found.same_labels(own))
            and found.repeats(own) < 0.5
        ):
            # LimeSurvey writes "Q1[1]" for the first place.
            blocks.append(
                _judge(found, list(own), stem.strip("#[]_ "), free, marked=stem.endswith("[#]"))
            )
    return blocks


def _judge(found: Evidence, columns: list[int], name: str, free: list[int], marked: bool) -> Block:
    """Whether columns are the positions, best first. If not `marked`, only the cells can say."""
    headings, told = [found.headings[j] for j in columns], found.options.layout is not None
    others = [j for j in free if j not in columns and found.labels[j] and not found.is_key(j)]
    others = [j for j in others if found.headings[j] not in _words.COUNT]
    offers, doubt = readings(found, columns, "orderings"), ""
    decides = any(found.headings[j] in _words.MAY_DECIDE for j in others)
    if more := [j for j in others if _is_another_place(found, columns, j)][:1]:
        doubt = f"Cannot tell whether {found.table.titles(more)} is one more position."
        offers += readings(found, sorted(columns + more), "orderings")
    elif (
        found.table.holds_numbers(columns[0])
        and not told
        and all(map(_WEAK_POSITION.fullmatch, headings))
    ):
        doubt = "Cannot tell whether the numbers are orderings or ranks."
        offers += readings(found, columns, "ranks")
    elif headings[0] in _words.MAY_RUN_BACKWARDS and not re.search(
        "best|most|top", headings[0], re.I
    ):
        doubt = "The headings suggest that the worst comes first."
        offers += [
            x._replace(condition="the worst comes first")
            for x in readings(found, columns[::-1], "orderings")
        ]
    elif not (marked or told) and are_grades(found, columns):
        return grades(found, columns)
    elif (
        others
        and not told
        and len(columns) == 2
        and not any(x in _words.MAY_BE_A_PLACE for x in headings)
    ):
        doubt = "Cannot tell whether two columns are in order, or only the two sides."
    elif others and not (marked or told) and (decides or not found.same_labels(columns)):
        doubt = "Cannot tell whether the items are in order, or only those that were shown."
    return Block(found.options.layout or "orderings", columns, name, doubt, offers)


def are_grades(found: Evidence, columns: Sequence[int]) -> bool:
    """Whether cells such as "High" and "Least important" may be given to the columns."""
    cells = {cell for j in columns for cell in found.table.cells(j)}
    return bool(found.table.header) and sum(cell in _words.MAY_BE_A_GRADE for cell in cells) > 1


def grades(found: Evidence, columns: Sequence[int]) -> Block:
    doubt = "The cells look like grades given to the columns, and not like items."
    if found.table.numbers is None:
        return Block("ranks", columns, doubt=f"{doubt} If so, replace them by ranks from 1.")
    return Block("ranks", columns, doubt=doubt, offers=readings(found, columns, "ranks", "scores"))


def label_blocks(found: Evidence, free: list[int], numbers: bool) -> list[Block]:
    """Columns that share their labels, under no headings or unknown ones.

    With `numbers`, the layout is known, so that numbers may be labels too.
    """
    table = found.table
    filled = [j for j in free if found.sample.codes[:, j].any() and not found.is_key(j)]
    names = [j for j in filled if not table.holds_numbers(j)]
    if numbers and len(names) < 2:
        names = [j for j in filled if found.headings[j] not in _words.COUNT]
    constant = [j for j in names if len(set(found.codes[:, j]) - {0}) == 1]
    blocks = []
    for own in found.linked(names) or [names if found.n_rows < FEW_ROWS else constant]:
        # An item that never moves shares no label, and neither does a constant beside the items.
        still = [j for j in constant if j not in own]
        if found.n_rows < FEW_ROWS or not found.codes[:, still].all():
            rare = [j for j in names if j not in own and j > own[0]] if own else []
            own, still = sorted({*own, *still, *rare}), []
        inner = [j for j in names if own and own[0] < j < own[-1]]
        own, still = sorted({*own, *inner}), [j for j in still if j not in inner]
        if len(own) < 2 or (not found.rarely(found.repeats(own)) and not found.options.ballots):
            continue
        block = _judge(found, own, "", free, marked=False)
        whole = sorted(own + still)
        is_numbering = {x for j in whole for x in table.cells(j)} <= set(
            map(str, range(len(whole) + 1))
        )
        unshared = [j for j in names if j not in whole and j > own[0] and not table.header]
        if still and is_numbering and not table.header:
            block = block._replace(columns=whole)
        elif odd := [j for j in still if j in (own[0] - 1, own[-1] + 1)] or unshared:
            doubt = f"Cannot tell whether {table.titles(odd)} is a position."
            both = [
                *readings(found, own, "orderings"),
                *readings(found, sorted(own + odd), "orderings"),
            ]
            block = block._replace(doubt=doubt, offers=both)
        elif table.header and not found.options.layout and not block.doubt:
            block = block._replace(
                doubt="Cannot tell whether the columns are positions, best first."
            )
        blocks.append(block)
    return blocks


def packed_blocks(found: Evidence, free: list[int]) -> list[Block]:
    """Columns with a whole ranking in each cell.

    The boxes ticked in a multiple-choice question are listed the same way, but never change order.
    """
    sure, unanimous = [], []
    for j in free:
        cells = found.table.cells(j)
        is_plain = found.table.is_dates(j) or sum(map(_cells.is_number, cells)) > len(cells) / 2
        if is_plain or not (separator := separator_of(cells, found.options.item_words)):
            continue
        rows = [[x.strip().casefold() for x in split(cell, separator)][:50] for cell in cells]
        ahead = {pair for row in rows for pair in combinations(row, 2)}
        is_same = len({frozenset(row) for row in rows}) == 1 and len(rows[0]) > 2 - (
            separator in ";|"
        )
        if sum(len(set(row)) < len(row) for row in rows) > len(rows) / 2:
            continue
        labels = [x for row in rows for x in row]
        recur = len(set(labels)) <= len(labels) * 0.75 or is_same
        moves = (
            recur
            and any((b, a) in ahead for a, b in ahead if a != b)
            and (is_same or separator != " ")
        )
        if moves or separator in ARROWS:
            sure.append(packed_layout(found, j))
        elif is_same:
            unanimous.append(packed_layout(found, j)._replace(name="?"))
    return sure or unanimous


def packed_layout(found: Evidence, column: int) -> Block:
    """Numbers with commas between them may be ranks as well as items."""
    cells, layout = found.table.cells(column), found.options.layout
    block = Block(layout or "orderings", [column], found.headings[column])
    if layout or any(re.search(r"[^\W\d]|[>→≻]", cell) for cell in cells):
        return block
    doubt = "Cannot tell whether the numbers are orderings or ranks."
    offers = [
        found.offer(f"each cell holds {what}", x, [column])
        for x, what in (("orderings", "the items, best first"), ("ranks", "each item's rank"))
    ]
    return block._replace(doubt=doubt, offers=offers)
