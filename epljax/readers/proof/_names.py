"""Columns of names. They are positions if the headings say so, or if there is nothing else."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

from epljax.data.tables import _cells, _positions
from epljax.data.tables._packed import ARROWS, few_of, separator_of, split
from epljax.readers import _words
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence

# Above numbers, "Choice 1" may be the first option on offer, and "rank_1" the rank of item 1.
_WEAK_POSITION = re.compile(r"(choice[ _.]*|rank[_.])\d+", re.I)
_WHICH_WAY = "Cannot tell whether the numbers are orderings or ranks."


def position_blocks(found: Evidence, free: Sequence[int]) -> list[Block]:
    """The sets of columns whose headings state positions, or number columns of names."""
    table, stated, numbered = found.table, defaultdict(list), defaultdict(list)
    for j in free:
        if position := _positions.position(found.headings[j]):
            stated[position[0]].append(j)
        elif serial := _words.serial(found.headings[j]):
            numbered[serial[0]].append((serial[1], j))
    blocks = []
    for name, own in stated.items():
        headings = [found.headings[j] for j in own]
        is_a_name = set(map(_words.plain, headings)) == {"first", "last"}
        is_flags = {x for j in own for x in table.sample.texts(j).tolist()} <= {"", "0", "1"}
        if len(own) > 1 and (places := _positions.places(headings)) and not (is_a_name or is_flags):
            blocks.append(judge(found, [own[i] for i in _positions.best_first(places)], name))
    for stem, series in numbered.items():
        numbers, own = map(list, zip(*sorted(series), strict=True))
        is_series = len(own) > 1 and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(own) - 1
        is_names = found.labels[own[0]] and sum(map(table.holds_numbers, own)) < len(own) / 2
        is_ranked = found.linked(own) or found.same_labels(own)
        if is_series and is_names and is_ranked and found.repeats(own).mean() < 0.5:
            # LimeSurvey writes "Q1[1]" for the first place.
            blocks.append(judge(found, own, stem.strip("#[]_ "), marked=stem.endswith("[#]")))
    return blocks


def judge(found: Evidence, columns: list[int], name: str = "", marked: bool = True) -> Block:
    """Whether columns are the positions, best first. If not `marked`, only the cells can say."""
    table, told = found.table, found.options.layout
    block = Block(told or "orderings", columns, name)
    headings = [found.headings[j] for j in columns]
    others = [j for j in found.free if j not in columns and found.labels[j] and not found.is_key(j)]
    if more := [j for j in others if is_another_place(found, columns, j)][:1]:
        at = len(columns) - (min(columns) < more[0] < max(columns))
        return found.doubt_columns(block.layout, [*columns[:at], *more, *columns[at:]], more)
    says_best = re.search("best|most", headings[0], re.IGNORECASE)
    if headings[0] in _words.MAY_RUN_BACKWARDS and not (says_best or found.options.columns):
        return block.unless("The worst may come first.", "orderings", "backwards")
    if told:
        return block
    if table.holds_numbers(columns[0]) and all(map(_WEAK_POSITION.fullmatch, headings)):
        return block.unless(_WHICH_WAY, "orderings", "ranks")
    cells = {cell for j in columns for cell in table.cells(j)}
    if not marked and table.header and sum(cell in _words.MAY_BE_A_GRADE for cell in cells) > 1:
        doubt = "The cells look like grades given to the columns, and not like items."
        if table.numbers is None:
            return block.unless(f"{doubt} If so, replace them by ranks from 1.")
        return block.unless(doubt, "ranks", "scores")
    # Beside anything that could say who won, columns may be only the sides, or the items shown.
    others = [j for j in others if not _words.question_of(found.headings[j])]
    decides = any(found.headings[j] in _words.MAY_DECIDE for j in others)
    are_sides = len(columns) == 2 and not (name and marked)
    if others and (are_sides or (not marked and (decides or not found.same_labels(columns)))):
        return block.unless("Cannot tell whether the items are in order.", "orderings")
    return block


def is_another_place(found: Evidence, columns: Sequence[int], column: int) -> bool:
    """Whether a column holds the same items as these, and none of its row's."""
    labels, own = set().union(*(found.labels[j] for j in columns)), found.labels[column]
    is_like = found.table.holds_numbers(column) == found.table.holds_numbers(columns[0])
    is_fresh = found.repeats([*columns, column]).sum() == found.repeats(columns).sum()
    return is_like and is_fresh and len(own & labels) > len(own) / 2 and not found.is_key(column)


def label_blocks(found: Evidence, free: Sequence[int], numbers: bool) -> list[Block]:
    """Columns that share their labels, under no headings or unknown ones.

    With `numbers`, the layout is known to be orderings, so that numbers may be labels too.
    """
    table = found.table
    filled = [j for j in free if table.is_filled(j) and not found.is_key(j)]
    names = [j for j in filled if not table.holds_numbers(j)]
    names = filled if numbers and len(names) < 2 else names
    # Rankers who all agree share no label between columns, and still hold the same ones.
    is_one = len(names) > 1 and (numbers or found.same_labels(names))
    blocks = []
    for own in found.linked(names) or ([names] if is_one else []):
        columns = _with_neighbours(found, own, names)
        if not (found.are_few(found.repeats(columns)) or found.options.ballots):
            continue
        block = judge(found, columns, marked=False)
        if odd := _may_be_no_position(found, columns, own):
            block = found.doubt_columns(block.layout, columns, odd)
        elif (table.header or found.n_rows == 1) and not (numbers or block.doubt):
            block = block.unless("Cannot tell whether the columns are positions.", "orderings")
        blocks.append(block)
    return blocks


def _with_neighbours(found: Evidence, linked: list[int], names: list[int]) -> list[int]:
    """An item that never moves shares no label, and neither may a rare one in a late position."""
    constant = [j for j in names if len(found.labels[j]) < 2]
    if found.table.header:
        return sorted({*linked, *(j for j in constant if linked[0] - 1 <= j <= linked[-1] + 1)})
    return sorted({*constant, *(j for j in names if j >= linked[0])})


def _may_be_no_position(found: Evidence, columns: list[int], linked: list[int]) -> list[int]:
    """Full columns at the edges that share no label, unless all the labels number the items."""
    odd = [j for j in columns if not linked[0] <= j <= linked[-1] and found.codes[:, j].all()]
    cells = {cell for j in columns for cell in found.table.cells(j)}
    if not odd or cells <= set(map(str, range(len(columns) + 1))):
        return []
    return odd if found.n_rows >= FEW_ROWS or found.table.holds_numbers(odd[0]) else []


def packed_blocks(found: Evidence, free: Sequence[int], unanimous: bool = False) -> list[Block]:
    """Columns with a whole ranking in each cell.

    The boxes ticked in a multiple-choice question are listed the same way, but never change their
    order. So rankers who all agree count only if the caller asks for the `unanimous`.
    """
    blocks = []
    for j in free:
        cells = few_of(found.table.cells(j))
        if found.table.holds_numbers(j) or found.table.is_dates(j) or all(map(str.isalnum, cells)):
            continue
        if not (separator := separator_of(cells, found.options.item_words)):
            continue
        rows = [[x.strip().casefold() for x in split(cell, separator)][:50] for cell in cells]
        labels = [x for row in rows for x in row]
        ahead = {pair for row in rows for pair in combinations(row, 2)}
        # Two words with a comma or a space between them are more likely a name.
        is_same = len(set(map(frozenset, rows))) == 1 and len(rows[0]) > 1 + (separator in ", ")
        recur = is_same or (len(set(labels)) <= len(labels) * 0.75 and separator != " ")
        moves = recur and any((b, a) in ahead for a, b in ahead if a != b)
        repeats = sum(len(set(row)) < len(row) for row in rows) > len(rows) / 2
        agree = unanimous and is_same and separator != " "
        if (moves or agree or separator in ARROWS) and not repeats:
            blocks.append(packed_layout(found, j))
    return blocks


def packed_layout(found: Evidence, column: int) -> Block:
    """Small numbers with commas between them may be ranks as well as items."""
    block = Block(found.options.layout or "orderings", [column], found.headings[column])
    rows = [re.findall(r"[^\s,;|\[\]()]+", cell) for cell in found.table.cells(column)]
    is_small = all(_cells.number(x) <= max(map(len, rows)) for row in rows for x in row)
    if is_small and not found.options.layout:
        return block.unless(_WHICH_WAY, "orderings", "ranks")
    return block
