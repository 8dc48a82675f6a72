"""Whether the first rows of a grid are data, judged by the rows below them."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from epljax.readers import _cells
from epljax.readers._grid import Grid, spread
from epljax.readers._options import Options
from epljax.readers._packed import ARROWS, arrow_in
from epljax.readers.finding import _headings

MOST_LEADING_ROWS = 40
_RECURRENCE_ROWS = 2000
_PIECES = re.compile(rf"\s*(?:{'|'.join(ARROWS)}|[;|,=])\s*")
_MEASURE = re.compile(r"[$€£]?[-+−]?[.,]?\d[\d.,:']* ?%?")


def is_metadata(row: list[str]) -> bool:
    """A row of JSON objects, which Qualtrics puts below the column names."""
    return sum(cell.startswith('{"') for cell in row) > filled(row) / 2


def _is_numeric(cell: str) -> bool:
    return not np.isnan(_cells.rank(cell)) or bool(_cells.is_date(cell) or _MEASURE.fullmatch(cell))


def _pieces(cell: str) -> list[str]:
    pieces = _PIECES.split(cell.casefold().strip("[]")) if not _is_numeric(cell) else [cell]
    numeric = [_cells.rank(piece) for piece in pieces]
    return [
        piece.strip("'\"") if np.isnan(value) else f"{value:g}"
        for piece, value in zip(pieces, numeric, strict=True)
        if piece
    ]


class _Body:
    """What the cells of each column look like, well below any header."""

    def __init__(self, grid: Grid, start: int) -> None:
        size = max(5, min(200, 20_000 // grid.width))
        rows = [grid.row(start + i) for i in spread(len(grid) - start, size)]
        rows = [row for row in rows if not is_metadata(row)]
        columns = [[row[j] for row in rows] for j in range(grid.width)]
        columns = [[cell for cell in column if not _cells.is_missing(cell)] for column in columns]
        pieces = [[piece for cell in column for piece in _pieces(cell)] for column in columns]
        self.seen = Counter(piece for column in pieces for piece in column)
        self.empty = [not column for column in columns]
        self.numeric = [
            sum(map(_is_numeric, c)) > sum(not _cells.is_no_rank(x) for x in c) / 2 for c in columns
        ]
        self.only_numbers = [len(c) > 1 and all(map(_is_numeric, c)) for c in columns]
        # In a column of IDs or free text, a cell that occurs nowhere else is no surprise.
        self.closed = [
            len(rows) == 1 or sum(self.seen[piece] > 1 for piece in column) > len(column) / 2
            for column in pieces
        ]
        self.words = {cell for column in columns for cell in column}
        self.labels = {c for j, cells in enumerate(columns) if not self.numeric[j] for c in cells}


def first_data_row(grid: Grid, top: list[list[str]], width: int, options: Options) -> int:
    """Each cell of a row votes on whether it belongs with the cells below it."""
    start = 0
    named = False
    late = min((len(grid) + 1) // 2, len(grid) - 1, MOST_LEADING_ROWS)
    body = _Body(grid, late)
    for i, row in enumerate(top):
        if is_metadata(row):
            start = i + 1
            continue
        if i == len(grid) - 1 or (width == 1 and _is_chain(row[0], top[i + 1 :], options.keeps)):
            break
        by_labels = None if named else _judged_by_labels(row, grid, i, body, width)
        if options.best and not named and _numbers_the_columns(row, body):
            by_labels = "names"
        short = options.keeps or _names_a_winner([cell.casefold() for cell in top[i - 1]])
        if named and short and not is_metadata(top[min(i + 1, len(top) - 1)]):
            by_labels = "data" if _lists_rare_items(row, grid, i, body) else None
        if _names_numbers(row, body):
            by_labels = "names"
        if by_labels == "data" or (options.best and _holds_scores(row, named)):
            break
        if i >= late:
            body = _Body(grid, i + 1)
        narrow = filled(row) < min(width, max(3, width / 2 + 0.5))
        if [below[0] for below in top[i : i + 4]] == ["0", "1", "2", "3"]:
            break  # pandas' row numbers start here, though the row may read 0, 1, 2 as well.
        if by_labels == "names" or _is_heading(row, body, named):
            start = i + 1
            named = named or not narrow or (not row[0] and filled(row) == width - 1 > 1)
        elif named or not narrow or not any(map(_is_text, row)) or _recurs(row, body):
            break
    return start


def _names_numbers(row: list[str], body: _Body) -> bool:
    """Whether words head columns of nothing but numbers, though they recur in other columns."""
    heads = [cell for j, cell in enumerate(row) if body.only_numbers[j] and cell]
    words = [cell for cell in heads if _is_text(cell) and not _cells.is_no_rank(cell)]
    return len(set(words)) == len(heads) > 1 and any(word in body.labels for word in words)


def _judged_by_labels(row: list[str], grid: Grid, i: int, body: _Body, width: int) -> str | None:
    """Whether a row above lists of items is "data" or "names". Each item may be rare in them."""
    cells = [cell.casefold() for cell in row if cell]
    if sum(body.numeric) > width / 2 or width < 2:
        return None
    times = _times_below(grid, i)
    known = sum(cell in times for cell in cells)
    telling = sum(bool(_headings.role(x) or _headings.position(x)) for x in cells)
    if known > len(cells) / 2 and not telling and not any(body.numeric):
        return "data"
    if known and "winner" in cells and "winner" not in times:  # Its cells name the other columns.
        return "names"
    if known or len(cells) < width or not all(map(_is_text, cells)) or arrow_in(cells):
        return None
    recurring = sum(n for n in times.values() if n > 1) >= 0.75 * times.total()
    plain = telling > 1 or _names_a_winner(cells) or _is_own_series(cells, times)
    return "names" if recurring or plain else None


def _is_own_series(cells: list[str], below: Counter[str]) -> bool:
    """Whether the cells run V1, V2, V3, and the labels below are not numbered in that way."""
    if _headings.series(cells) != list(range(len(cells))):
        return False
    own, *others = (re.sub(r"\d+", "#", word) for word in (cells[0], *below))
    return own not in others


def _times_below(grid: Grid, i: int) -> Counter[str]:
    below = grid.rows(slice(i + 1, i + _RECURRENCE_ROWS))
    times: Counter[str] = Counter()
    for code, n in zip(*np.unique(below.codes[below.codes > 0], return_counts=True), strict=True):
        times[grid.words[code].casefold()] += int(n)
    return times


def _lists_rare_items(row: list[str], grid: Grid, i: int, body: _Body) -> bool:
    """Whether a row below the names is data, though short lists may never repeat its items."""
    clashes = any(_is_text(cell) and body.numeric[j] for j, cell in enumerate(row))
    if clashes or sum(body.numeric) > len(row) / 2:
        return False
    labels = [j for j, cell in enumerate(row) if _is_text(cell)]
    cells = [row[j] for j in labels]
    if any(_headings.role(x) or _headings.position(x) or _headings.stem(x) for x in cells):
        return False
    times = _times_below(grid.columns(labels), i)
    if grid.width == 1 or any(len(_pieces(word)) > 2 for word in times):  # Whole rankings.
        return False
    # Where other labels come only once, a new one is no surprise.
    rare = 1 in times.values() and not _headings.series(cells)
    return rare or any(cell.casefold() in times for cell in cells)


def _holds_scores(row: list[str], named: bool) -> bool:
    """Scores need not recur. Only whole numbers beside a corner may be names, such as years."""
    numbers = list(filter(_MEASURE.fullmatch, row))
    if len(numbers) < (1 if named else max(2, filled(row) / 2)):
        return False
    return named or row[0] in numbers or not all(map(str.isdigit, numbers))


def _numbers_the_columns(row: list[str], body: _Body) -> bool:
    """Rising whole numbers, beside a corner that is blank or says what the labels below it are."""
    corner, *rest = row
    if body.empty[0] or body.numeric[0] or (corner and not _headings.weak_role(corner)):
        return False
    return all(map(str.isdecimal, rest)) and all(a < b for a, b in pairwise(map(float, rest)))


def _names_a_winner(cells: list[str]) -> bool:
    return "winner" in cells or any(len(pair) == 2 for pair in _headings.ends(cells).values())


def _is_chain(cell: str, below: list[list[str]], keeps: bool) -> bool:
    """Whether the cell is a ranking such as "A > B", and no legend such as "best > worst"."""
    if not arrow_in([cell]):
        return False
    rows = [set(_pieces(row[0])) for row in below]
    own, others = set(_pieces(cell)), set().union(*rows)
    # Items that come only once are no surprise if the other rows differ in theirs.
    varied = keeps or any(row != others for row in rows)
    return bool(own & others) or (varied and all(_headings.position(x) is None for x in own))


def _is_text(cell: str) -> bool:
    return not _cells.is_missing(cell) and not _is_numeric(cell)


def _recurs(row: list[str], body: _Body) -> bool:
    return any(piece in body.seen for cell in filter(_is_text, row) for piece in _pieces(cell))


def _is_heading(row: list[str], body: _Body, named: bool) -> bool:
    clashes = strangers = familiar = numbers = items = 0
    positions = [cell for cell in row if _headings.position(cell) is not None]
    in_series = not named and len(positions) > 1 and bool(_headings.series(positions))
    # A row of no answers repeats one code, so different codes are names.
    literal = not named and len(set(row)) == len(row) > 1 and not any(map(_is_numeric, row))
    for j, cell in enumerate(row):
        silent = _cells.is_no_rank(cell) if body.numeric[j] else _cells.is_missing(cell)
        if not cell or (silent and not (literal and body.numeric[j])):
            continue
        pieces = _pieces(cell)
        known = sum(piece in body.seen for piece in pieces) > len(pieces) / 2
        is_position = _headings.position(cell) is not None and cell not in body.words
        if not body.numeric[j] and not _is_numeric(cell) and not _headings.role(cell):
            ranking = len(pieces) > 1 and bool(arrow_in([cell]))
            items += _recurs([cell], body) if ranking else known and body.closed[j]
        if body.empty[j]:
            strangers += not known
        elif (body.numeric[j] and not _is_numeric(cell) and cell not in body.labels) or (
            is_position and in_series
        ):
            clashes += 1
        elif _is_numeric(cell) and not body.numeric[j] and cell not in body.labels:
            strangers += 1
        elif known or (body.numeric[j] and (not body.closed[j] or _is_surely_data(cell, named))):
            familiar += 1
            numbers += body.numeric[j] and _is_numeric(cell)
        elif body.closed[j]:
            strangers += 1
        elif _headings.role(cell):
            clashes += 1
    if clashes > 1 and not numbers:
        return True
    if items and not clashes and not named:  # A ranking with misspelt items is still no header.
        return False
    if named:
        return clashes + strangers > 0 and not familiar
    # Columns that are named 1, 2, 3 look like a ranking, but for the cell in the corner.
    values = [_cells.number(cell) for cell in row if _cells.is_number(cell)]
    counted = len(values) > 1 and values[0] in (0, 1)
    counted = counted and all(b - a == 1 for a, b in pairwise(values))
    corner = not row[0] and not body.empty[0] and len(values) == filled(row) == len(row) - 1
    roles = any(_headings.role(cell) and not _recurs([cell], body) for cell in row)
    if (clashes and roles) or (counted and (corner or roles)):
        return True
    if counted and values[0] == 0 and "0" not in body.seen and len(values) == len(row):
        return f"{len(values)}" in body.seen  # pandas' default names, over one-based cells.
    return clashes + strangers > familiar


def _is_surely_data(cell: str, named: bool) -> bool:
    """A second row of names may hold years or sample codes, but not small numbers or dates."""
    return _cells.is_date(cell) or (named and cell.isdigit() and len(cell) < 3)


def filled(row: list[str]) -> int:
    return len(row) - row.count("")
