"""A ranking in each column, with the items or the positions down the side."""

import re

import numpy as np

from epljax.data._limits import LIMITS
from epljax.data.tables import _cells, _positions
from epljax.readers import _words
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence, Offer
from epljax.readers.proof._numbers import is_complete, is_possible


def find_side(found: Evidence) -> int | None:
    """The column whose labels all differ, and may be the items or the positions."""
    table, ids = found.table, found.options.ids
    if ids is not None:
        return None if ids is False else table.find(ids)
    distinct = [j for j in found.free if table.body.codes[:, j].all() and table.body.is_distinct(j)]
    named = [j for j in distinct if found.headings[j] in _words.ITEM]
    texts = [j for j in distinct if not table.holds_numbers(j)]
    unshared = [j for j in texts if not any(j in own for own in found.linked(texts))]
    first = found.free[0] if found.free else 0
    is_corner = table.header and (not found.headings[first] or found.headings[first] in _words.RANK)
    is_places = all(map(_positions.position, table.cells(first))) or (
        table.numbers_the_rows(first) and len(texts) > len(unshared)
    )
    is_coded = (
        table.holds_numbers(first)
        and np.nanmin(found.ranks[:, first], initial=np.inf) > len(table.body)
        and all(map(str.isdecimal, table.cells(first)))
        and not found.options.best
    )
    has_ranks = any(table.holds_numbers(j) for j in found.free[1:])
    corner = [first] * bool(first in distinct and (is_corner or is_places or is_coded))
    return next(iter(named + (unshared + corner if has_ranks else corner)), None)


def column_block(found: Evidence) -> Block:
    """The columns that hold rankings, given that each does. The first is the side, or −1."""
    table, side = found.table, find_side(found)
    filled = [j for j in found.free if j != side and found.labels[j]]
    numeric = [j for j in filled if table.holds_numbers(j)]
    columns = (
        numeric
        if len(numeric) >= len(filled) / 2
        or (numeric and not found.linked([j for j in filled if j not in numeric]))
        else [j for j in filled if j not in numeric]
    )
    block = Block("columns", columns)
    stems = [(_words.serial(found.headings[j]) or ("",))[0] for j in columns]
    usual = max(stems, key=stems.count, default="")
    odd = []
    for j, stem in zip(columns, stems, strict=True):
        is_numbering = (
            table.numbers_the_rows(j)
            and (side is None or j < side)
            and j == found.free[0]
            and (side is not None or found.options.best)
        )
        is_flat = (
            found.n_rows >= FEW_ROWS
            and found.codes[:, j].all()
            and len(found.labels[j]) <= 1 + (found.n_rows > FEW_ROWS)
        )
        stands_apart = usual and stem != usual and stems.count(usual) > 1
        is_named = (
            found.headings[j] in _words.MAY_BE_NO_ITEM
            or found.headings[j] in _words.MAY_COUNT
            or _words.plain(found.headings[j]) == "id"
        )
        if (is_numbering or is_flat or stands_apart or is_named) and found.headings[
            j
        ] not in _words.MAY_SUM_UP:
            odd.append(j)
    if side is None and found.options.best and found.options.ids is None:
        odd = odd or columns[:1]
    if not odd:
        return block
    titles, rest = table.titles(odd, " or "), [j for j in columns if j not in odd]
    ids = {"ids": False if side is None else table.key(side)}
    names = {"ids": table.key(odd[0])} if side is None else ids
    offers = [
        found.offer(f"{titles} is no ranking", "columns", rest, **names),
        found.offer(f"{titles} is one", "columns", columns, **ids),
    ]
    return block._replace(doubt=f"Cannot tell whether {titles} is a ranking.", offers=offers)


def turn_if_proven(found: Evidence, across: list[Block]) -> list[Block]:
    """Weigh the blocks that run `across` the rows against rankings that run down the columns."""
    table, options = found.table, found.options
    is_marked = any(
        block.name or block.layout not in ("ranks", "scores", "orderings") for block in across
    )
    if (
        options.ids is not None
        or is_marked
        or not 1 < len(table.body) <= LIMITS["items"]
        or (side := find_side(found)) is None
    ):
        return across
    corner, down = found.headings[side], column_block(found)
    if len(down.columns) < 2 or (not table.header and not options.best):
        return across
    ask = Block("columns", down.columns, doubt="Cannot tell whether each row or each column is a ranking.", offers=[
        *(x._replace(roles=x.roles | {"ids": table.key(side)}) for block in across for x in block.offers or [found.offer("each row is one", block.layout, block.columns)]),
        Offer("each column is one", {"layout": "columns"}),
    ])  # fmt: skip
    stems = {re.sub(r"[\W_]*\d+$", "", cell) for cell in table.cells(side)}
    of_rankers = (
        corner in _words.RANKER
        or table.is_dates(side)
        or (len(stems) == 1 and (stems <= {""} or stems.pop() in _words.RANKER))
    )
    if options.best:
        return across if of_rankers or not across else [ask]
    if corner in _words.RANK and not table.holds_numbers(down.columns[0]):
        return (
            [down]
            if found.linked(down.columns) == [list(down.columns)] and not options.layout
            else across
        )
    values = table.body.columns(down.columns).map(_cells.rank, np.float64).T
    complete, possible = is_complete(values), is_possible(values, ("min", "average"), gaps=False)
    rows_complete = any(is_complete(found.ranks[:, block.columns]).mean() > 0.5 for block in across)
    named = corner in _words.ITEM or corner in _words.RANK
    if (
        not table.holds_numbers(down.columns[0])
        or possible.mean() <= 0.5
        or (rows_complete and (complete.mean() <= 0.5 or of_rankers))
    ):
        return across
    is_proven = named or (complete.mean() > 0.5 and not rows_complete)
    if (
        is_proven
        and options.layout is None
        and (
            possible.all()
            or (options.summaries is not False
            and all(
                found.headings[j] in _words.MAY_SUM_UP
                for j, x in zip(down.columns, possible, strict=True)
                if not x
            ))
        )
    ):
        return [down]
    return across if across and of_rankers else [ask]
