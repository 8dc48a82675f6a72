"""A ranking in each column, with the items or the positions down the side."""

import re

import numpy as np

from epljax.data._limits import LIMITS
from epljax.data.tables import _cells, _positions
from epljax.readers import _words
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence
from epljax.readers.proof._ranks import is_complete, is_possible


def find_side(found: Evidence) -> int | None:
    """The column whose labels all differ, and may be the items or the positions."""
    table, ids, headings = found.table, found.options.ids, found.headings
    if ids is not None:
        return None if ids is False else table.find(ids)
    distinct = [j for j in found.free if table.body.codes[:, j].all() and table.body.is_distinct(j)]
    first = [j for j in distinct if j == found.free[0]]
    sides = [j for j in distinct if headings[j] in _words.ITEM]
    # Beside numbers, names are the items. Beside names, the first column may be the positions.
    if sum(map(table.holds_numbers, range(table.body.width))) > len(first) * table.holds_numbers(0):
        sides += [j for j in distinct if not table.holds_numbers(j)]
    else:
        sides += [
            j for j in first if table.holds_numbers(j) or _positions.position(table.body.row(0)[j])
        ]
    sides += [j for j in first if table.header and (not headings[j] or headings[j] in _words.RANK)]
    return sides[0] if sides else None


def column_block(found: Evidence) -> Block:
    """Which columns hold the rankings, given that the table has one in each."""
    table, side = found.table, find_side(found)
    filled = [j for j in found.free if j != side and found.labels[j]]
    numeric = list(filter(table.holds_numbers, filled))
    columns = max(numeric, *found.linked([j for j in filled if j not in numeric]), [], key=len)
    columns = columns or filled
    stems = [(_words.serial(found.headings[j]) or [""])[0] for j in columns]
    usual = max(stems, key=stems.count) if len(set(stems)) < len(stems) else ""

    odd = [
        j
        for j, stem in zip(columns, stems, strict=True)
        if found.headings[j] not in _words.MAY_SUM_UP  # `summaries` says what those are.
        if (stem != usual if usual else _is_no_judge(found, j, side))
    ]
    return found.doubt_columns("columns", columns, odd) if odd else Block("columns", columns)


def _is_no_judge(found: Evidence, column: int, side: int | None) -> bool:
    """Whether a column may be a flag or a constant, or hold the items' numbers or codes."""
    table, codes = found.table, found.codes[:, column]
    if found.n_rows >= FEW_ROWS and codes.all() and len(set(codes)) <= 2:
        return True
    if column == found.free[0] and found.options.ids is None and table.holds_numbers(column):
        if side is not None:
            return table.numbers_the_rows(column)
        return bool(found.options.best or found.ranks[0, column] > found.n_rows)
    return found.is_named_oddly(column) and found.headings[column] not in _words.RANKER


def turn_if_proven(found: Evidence, across: list[Block]) -> list[Block]:
    """Weigh the blocks that run `across` the rows against rankings that run down the columns."""
    table, options = found.table, found.options
    if options.ids is not None or any(block.name for block in across):
        return across
    if not 1 < len(table.body) <= LIMITS["items"] or (side := find_side(found)) is None:
        return across
    corner, down = found.headings[side], column_block(found)
    if len(down.columns) < 2 or (across and _names_rankers(found, side)):
        return across
    doubt = "Cannot tell whether each row or each column is a ranking."
    rivals = across or [down._replace(layout="ranks")]
    either = [block.unless(doubt, block.layout, "columns") for block in rivals]
    if options.best:  # Scores look the same both ways.
        return either if across and not table.holds_numbers(side) else across
    if not table.holds_numbers(down.columns[0]):
        is_proven = corner in _words.RANK and found.linked(down.columns) and not options.layout
        return [down] if is_proven else across
    values = table.body.columns(down.columns).map(_cells.rank, np.float64).T
    summaries = np.array([found.headings[j] in _words.MAY_SUM_UP for j in down.columns])
    possible = is_possible(values, ("min", "average"), gaps=False) | summaries
    columns_complete = is_complete(values).mean() > 0.5
    rows_complete = any(is_complete(found.ranks[:, x.columns]).mean() > 0.5 for x in across)
    if possible.mean() <= 0.5 or (rows_complete and not columns_complete) or not table.header:
        return across
    is_named = corner in _words.ITEM or corner in _words.RANK
    if (is_named or columns_complete > rows_complete) and possible.all() and not options.layout:
        return [down]
    return either if corner or not across else across


def _names_rankers(found: Evidence, side: int) -> bool:
    """Whether the heading, or labels such as "Race 2", are those of rankers or occasions."""
    stems = {re.sub(r"[\W_]*\d+$", "", cell) for cell in found.table.cells(side)}
    is_named = found.headings[side] in _words.RANKER or all(x in _words.RANKER for x in stems)
    return is_named or found.table.is_dates(side)
