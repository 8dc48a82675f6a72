"""Paired comparisons: two sides with an outcome, two scores or counts of wins; or a matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.data._checks import checked_items
from epljax.data._covariates import FIRST_SIDE, Column
from epljax.data.tables import _cells
from epljax.data.tables._draft import Draft, from_slots
from epljax.data.tables._grid import Grid
from epljax.data.tables._numbers import measures_in, read_counts
from epljax.readers._options import Options
from epljax.readers._table import Table
from epljax.readers.layouts._shown import (
    NO_PICK,
    TIED,
    decode,
    pair_values,
    read_fields,
    read_picks,
)

_SCORE_LINE = re.compile(r"(\d+(?:[.,]\d+)?) ?[-–—:] ?(\d+(?:[.,]\d+)?)")
_TOTALS = ("total", "totals", "sum", "all")


def from_pairs(
    table: Table, columns: Sequence[int], deciding: Sequence[int], options: Options
) -> tuple[Draft, np.ndarray | None]:
    """`deciding` are the columns of scores or wins.

    With wins, each way in which a pair ended is a ranking, and its row of the table is returned.
    """
    if len(columns) not in ((2,) if deciding else (3,) if options.outcomes else (2, 3)):
        raise InputError(
            *("Pairs need ", Argument("columns", ["WINNER", "LOSER"]), ". With "),
            *(Argument("scores"), " or ", Argument("wins"), ", name just the two sides. With "),
            "a column for the outcome, name it third.",
        )
    sides, rows, counts, notes = table.body.columns(columns[:2]), None, None, []
    deciding = deciding or columns[2:]
    if options.wins:
        if len(deciding) not in (2, 3):
            raise InputError(
                Argument("wins"), " must name a column for each side, and any of ties."
            )
        rows, ways = np.nonzero(wins := _read_wins(table.body.columns(deciding), options))
        picks, counts, how = np.array([0, 1, TIED])[ways], wins[rows, ways], "with counts of wins"
    elif options.scores:
        picks, how = _compare_scores(table, deciding, options), f"won by the {options.best}er score"
    elif options.outcomes:
        picks, how = decode(table, columns[2], options.outcomes, options), "with the outcome"
    elif deciding:
        found, note = read_picks(table, columns[:2], deciding, options)
        picks, how, notes = found[:, 0], "with the winner", [note]
    else:
        picks, how = np.zeros(len(sides), np.int16), ""
    if (picks == NO_PICK).all():
        raise InputError(f"No row has a result in {table.titles(deciding)}. Check those columns.")
    draft = read_fields(sides, options)
    if rows is not None:
        places = sides.without_cells().rows(rows)
        taken = {x: getattr(draft, x)[rows] for x in ("values", "item_of", "repeated", "source")}
        draft = replace(draft, where=places.where, lines=places.lines, counts=counts, **taken)
    # A row that lacks a side or an outcome places no item, and is left out with a warning.
    lacks_a_side = np.isnan(draft.values[:, 0]) | np.isnan(draft.values[:, 1])
    draft.values = pair_values(np.where(lacks_a_side, NO_PICK, picks))
    draft.layout = f"pairs, in which {table.titles(columns, ' beats ')}"
    if deciding:
        between = table.titles(columns[:2], " and ")
        draft.layout = f"pairs of {between}, {how} in {table.titles(deciding, ' and ')}"
        first, second, ties = (
            np.sum((picks == x) * (1 if counts is None else counts)) for x in (0, 1, TIED)
        )
        won = (
            f"Won by {table.title(columns[0])}: {first:,}; by {table.title(columns[1])}: {second:,}"
        )
        draft.notes += [*notes, f"{won}; tied: {ties:,}."]
        draft.of_cells[FIRST_SIDE] = Column(np.tile(np.array([1, 0], np.int8), len(sides)))
    return draft, rows


def lead_of(cell: str) -> float:
    """The first side's lead, from a cell such as "2-1" or "-3"."""
    line = _SCORE_LINE.fullmatch(cell)
    return _cells.number(line[1]) - _cells.number(line[2]) if line else _cells.number(cell)


def _compare_scores(table: Table, columns: Sequence[int], options: Options) -> np.ndarray:
    """From two columns of scores, or one of cells such as "2-1", or of the first side's lead."""
    if len(columns) > 2:
        raise InputError(Argument("scores"), " must name two columns, one for each side.")
    cells = table.as_numbers(columns).without(options.says_missing)
    is_scores = len(columns) == 2
    words = cells.used_words()
    # Without a negative number, a lone score is more likely half of a line than a lead.
    signed = any(_cells.number(x) < 0 for x in words) and not any(map(_SCORE_LINE.fullmatch, words))
    parse = measures_in(cells, options.decimal) if is_scores or signed else lead_of
    scores = cells.map(
        lambda x: np.nan if parse is lead_of and _cells.is_number(x) else parse(x), float
    )
    if (unread := np.isnan(scores) & ~cells.map(_cells.is_no_answer, bool)).any():
        wanted = "a score" if is_scores or signed else 'two scores such as "2-1"'
        raise options.bad_cell(*cells.first(unread), f"is not {wanted}")
    leads = scores[:, 0] - (scores[:, 1] if is_scores else 0)
    leads *= 1 if options.best == "high" else -1
    return np.select([leads > 0, leads < 0, leads == 0], [0, 1, TIED], NO_PICK)


def _read_wins(cells: Grid, options: Options) -> Int[np.ndarray, "row column"]:
    """Whole numbers from 0, or flags. A blank is none."""

    def as_count(word: str) -> str:
        is_blank = _cells.is_no_answer(word) or options.says_missing(word)
        return "0" if is_blank else {"true": "1", "false": "0"}.get(word.casefold(), word)

    words = list(cells.words)
    for code in cells.used_codes():
        words[code] = as_count(words[code])
    if not (wins := read_counts(replace(cells, words=words), options.decimal)).any():
        raise InputError("Every count of wins is 0, so there are no rankings.")
    return wins


def find_matrix(table: Table) -> tuple[int, list[int], list[int]] | None:
    """If the headings recur down the side: that column, and each item's row and column."""
    body = table.body
    for side in (
        range(min(body.width, 3)) if table.header and 1 < len(body) <= body.width + 1 else ()
    ):
        labels = [_cells.folded(label) for label in body.texts(side).tolist()]
        headings = {_cells.folded(x): j for j, x in enumerate(table.headings) if j > side and x}
        rows = [i for i, x in enumerate(labels) if x in headings and x not in _TOTALS]
        if len(rows) > max(1, len(body) / 2) and len({labels[i] for i in rows}) == len(rows):
            return side, rows, [headings[labels[i]] for i in rows]
    return None


def from_matrix(table: Table, options: Options) -> Draft:
    """A square table of how often the row's item beat the column's."""
    for role in ("columns", "counts", "weights", "ids", "question"):
        if getattr(options, role):
            raise InputError("A matrix of wins is read whole. Leave ", Argument(role), " out.")
    body = table.body
    if found := find_matrix(table):
        side, rows, columns = found
        labels = body.texts(side).tolist()
        strays = [x for i, x in enumerate(labels) if i not in rows]
        strays += [x for j, x in enumerate(table.headings) if j > side and j not in columns]
        if strays := [x for x in strays if x and x.casefold() not in _TOTALS]:
            raise InputError(
                f"{quote(strays[0])} is not both a row and a column of the matrix of wins. Give "
                "each item both, under one name, and remove anything else."
            )
        names, body = [labels[i] for i in rows], body.rows(np.array(rows)).columns(columns)
    elif len(body) == body.width:
        names = table.headings if table.header else [str(k + 1) for k in range(body.width)]
    else:
        raise InputError(
            "A matrix of wins is square, and any names down its side are those along its top. "
            f"This table has {len(body):,} rows of data and {body.width:,} columns."
        )
    if options.items and set(options.items) == set(names):
        order = [names.index(item) for item in options.items]
        body = body.rows(np.array(order)).columns(order)
    elif options.items and (len(options.items) != len(names) or set(options.items) & set(names)):
        raise InputError(Argument("items"), " must reorder the matrix's items, or rename them all.")
    items = checked_items(options.items or names)
    wins = _read_wins(replace(body, codes=body.codes * ~np.eye(len(items), dtype=bool)), options)
    slots = np.argwhere(wins)
    draft = from_slots(slots, items, body.without_cells().rows(slots[:, 0]), np.array([1, 2]))
    draft.counts, draft.states = wins[wins > 0], "fields"
    draft.layout = "a matrix of wins, in which each row's item beats each column's"
    return draft
