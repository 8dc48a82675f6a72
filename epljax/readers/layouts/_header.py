"""Where the titles and column names end, and the data begin."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from epljax._errors import Argument, InputError, Message
from epljax._text import quote
from epljax.readers import _cells
from epljax.readers._grid import Grid, Sheet, spread
from epljax.readers._options import Options
from epljax.readers._packed import ARROWS, arrow_in
from epljax.readers.layouts import _headings

_MOST_LEADING_ROWS = 40
_RECURRENCE_ROWS = 2000
_PIECES = re.compile(rf"\s*(?:{'|'.join(ARROWS)}|[;|,=])\s*")
_MEASURE = re.compile(r"[$€£]?[-+−]?[.,]?\d[\d.,:']* ?%?")
_DATE = re.compile(r"\d{1,4}[-/.:]\d{1,2}[-/.:]\d")


@dataclass
class Table:
    """The data rows, with the rows of column names that stood above them.

    Attributes:
        bare: Whether only white space separates the cells, and nothing but perhaps one line of
            words in an .ssv file hints at column names.
        labels: What the rows are called, and each one's label, if no column holds them.
        upright: Whether each row is known to be one ranking, and each column part of it.
    """

    body: Grid
    header: list[list[str]]
    bare: bool = False
    labels: tuple[str, np.ndarray] | None = None
    upright: bool = False
    notes: list[str | Message] = field(default_factory=list)
    cautions: list[str | Message] = field(default_factory=list)

    def names(self, column: int) -> list[str]:
        return [row[column] for row in self.header if row[column]]

    def title(self, column: int) -> str:
        names = self.names(column)
        return quote(names[-1]) if names else f"column {column + 1}"

    def role(self, column: int) -> str | None:
        return next(filter(None, map(_headings.role, reversed(self.names(column)))), None)

    def label_roles(self, columns: Iterable[int]) -> dict[int, str | None]:
        """The roles of columns that may list rankers or items. The plainest names come first."""
        roles = {j: self.role(j) for j in columns}
        plain = set(roles.values())
        weak = {j: _headings.weak_role((self.names(j) or [""])[-1]) for j in roles}
        return roles | {j: x for j, x in weak.items() if x not in plain and x is not None}


def split_header(sheet: Sheet, options: Options) -> Table:
    has_header = options.header
    grid, comments = _without_comments(sheet)
    if not len(grid):
        raise InputError("There are no rankings: every row is blank.")
    top = [grid.row(i) for i in range(min(len(grid), _MOST_LEADING_ROWS))]
    late = grid.rows(slice(min(len(grid) // 2, _MOST_LEADING_ROWS), None))
    widths = [_filled(row) for row in late.sample()]
    width = max(widths) if len(widths) < 10 else int(np.quantile(widths, 0.9))
    if width == 1 == max(map(_filled, top)) and has_header and len(top) > 1:
        start = max(1, _first_data_row(grid, top, width, bool(options.best)))
    else:
        start = _first_data_row(grid, top, width, bool(options.best))
    # A title has a cell or two. Column names fill most of their row.
    is_wide = [_filled(row) >= min(width, max(2, width / 2)) for row in top]
    if has_header is not None:
        titles = is_wide.index(True) if any(is_wide[: start + 1]) else start
        start = max(start, titles + 1) if has_header else min(start, titles)
    alone = len(grid) == 1 and has_header is None and _headings.are_positions(top[0])
    if start >= len(grid) or (alone and top[0] == sorted(top[0], key=_cells.rank)):
        raise InputError("There are no rankings below the header.")
    body = grid.rows(slice(start, None))
    rows = [i for i in range(start) if not _is_metadata(top[i])]
    # The row that names the questions is sparse when each name spans its items' columns.
    header = [i for i in rows if is_wide[i]][-3:]
    if header and header[0] - 1 in rows and not sheet.spaced and top[header[0] - 1][0] == "":
        header.insert(0, header[0] - 1)
    if sheet.form.startswith("space"):
        usual = (max(widths), width, width - 1)
        header = [i for i in header[-1:] if _filled(top[i]) in usual]
    names = [top[i] for i in header]
    if names and _has_row_names(sheet, int(grid.lines[header[-1]]), body):
        names = [["", *row[:-1]] for row in names]
    elif names and sheet.form.startswith("space") and _filled(names[0]) < width:
        header, names = [], []
    table = Table(body, span_questions(names))
    hinted = any(len(comment) in (width, width + 1) for comment in comments)
    plain = not names or (has_header is None and all(names[0]))
    table.bare = sheet.spaced and (plain if sheet.suffix == ".ssv" else not (start or hinted))
    skipped = [i for i in rows if i not in header]
    if header:
        table.notes.append(f"Column names: {_places(grid, header)}.")
    if skipped:
        table.notes.append(f"Skipped above the data: {_places(grid, skipped)}.")
    if names and sheet.lengths:
        _refuse_overflow(table)
    if not start and has_header is None and not table.bare:
        _note_numbered_first_row(table)
    return table


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _places(grid: Grid, rows: list[int]) -> str:
    return f"{grid.unit}{'s' * (len(rows) > 1)} {', '.join(str(grid.lines[i]) for i in rows)}"


def _without_comments(sheet: Sheet) -> tuple[Grid, list[list[str]]]:
    """The grid without blank rows and # comments, and the first few comments."""
    grid = sheet.grid
    keep = np.zeros(len(grid), bool)
    for column in grid.codes.T:
        keep |= column > 0
    comments = []
    marked = [
        code for code, word in enumerate(grid.words) if word[:1] == "#" and word != _cells.FORMULA
    ]
    if marked:
        if not sheet.form.startswith("space"):
            marked = [code for code in marked if not arrow_in([grid.words[code]])]
        is_comment = np.isin(grid.codes[:, 0], marked)
        if sheet.form.startswith("space"):  # "#1 #2 #3" is a ranking if its labels recur.
            is_comment &= ~np.isin(grid.codes[:, 1:], marked).any(axis=1)
        else:
            is_comment &= ~grid.codes[:, 1:].any(axis=1)
        if (keep & ~is_comment).any():
            keep &= ~is_comment
            comments = [list(filter(None, grid.row(i))) for i in np.flatnonzero(is_comment)[:40]]
    return (grid if keep.all() else grid.rows(keep)), comments


def _is_metadata(row: list[str]) -> bool:
    """A row of JSON objects, which Qualtrics puts below the column names."""
    return sum(cell.startswith('{"') for cell in row) > _filled(row) / 2


def _is_numeric(cell: str) -> bool:
    return not np.isnan(_cells.rank(cell)) or bool(_DATE.match(cell) or _MEASURE.fullmatch(cell))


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
        rows = [row for row in rows if not _is_metadata(row)]
        columns = [[row[j] for row in rows] for j in range(grid.width)]
        columns = [[cell for cell in column if not _cells.is_missing(cell)] for column in columns]
        pieces = [[piece for cell in column for piece in _pieces(cell)] for column in columns]
        self.seen = Counter(piece for column in pieces for piece in column)
        self.empty = [not column for column in columns]
        self.numeric = [
            sum(map(_is_numeric, c)) > sum(not _cells.is_no_rank(x) for x in c) / 2 for c in columns
        ]
        # In a column of IDs or free text, a cell that occurs nowhere else is no surprise.
        self.closed = [
            len(rows) == 1 or sum(self.seen[piece] > 1 for piece in column) > len(column) / 2
            for column in pieces
        ]
        self.words = {cell for column in columns for cell in column}
        self.labels = {c for j, cells in enumerate(columns) if not self.numeric[j] for c in cells}


def _first_data_row(grid: Grid, top: list[list[str]], width: int, scores: bool) -> int:
    """Each cell of a row votes on whether it belongs with the cells below it."""
    start = 0
    named = False
    late = min((len(grid) + 1) // 2, len(grid) - 1, _MOST_LEADING_ROWS)
    body = _Body(grid, late)
    for i, row in enumerate(top):
        if _is_metadata(row):
            start = i + 1
            continue
        if i == len(grid) - 1 or (width == 1 and _is_chain(row[0], top[i + 1 :])):
            break
        by_labels = None if named else _judged_by_labels(row, grid, i, body, width)
        if by_labels == "data" or (scores and _holds_scores(row, named)):
            break
        if i >= late:
            body = _Body(grid, i + 1)
        narrow = _filled(row) < min(width, max(3, width / 2 + 0.5))
        if [below[0] for below in top[i : i + 4]] == ["0", "1", "2", "3"]:
            break  # pandas' row numbers start here, though the row may read 0, 1, 2 as well.
        if by_labels == "names" or _is_heading(row, body, named):
            start = i + 1
            named = named or not narrow or (not row[0] and _filled(row) == width - 1 > 1)
        elif named or not narrow or not any(map(_is_text, row)) or _recurs(row, body):
            break
    return start


def _judged_by_labels(row: list[str], grid: Grid, i: int, body: _Body, width: int) -> str | None:
    """Whether a row above lists of items is "data" or "names". Each item may be rare in them."""
    cells = [cell.casefold() for cell in row if cell]
    if sum(body.numeric) > width / 2 or len(cells) < 1 or width < 2:
        return None
    below = grid.rows(slice(i + 1, i + _RECURRENCE_ROWS))
    times: Counter[str] = Counter()
    for code, n in zip(*np.unique(below.codes[below.codes > 0], return_counts=True), strict=True):
        times[grid.words[code].casefold()] += n
    known = sum(cell in times for cell in cells)
    telling = sum(bool(_headings.role(x) or _headings.position(x)) for x in cells)
    if known > len(cells) / 2 and not telling and not any(body.numeric):
        return "data"
    if known and "winner" in cells and "winner" not in times:  # Its cells name the other columns.
        return "names"
    if known or len(cells) < width or not all(map(_is_text, cells)) or arrow_in(cells):
        return None
    recurring = sum(n for n in times.values() if n > 1) >= 0.75 * times.total()
    return "names" if recurring or telling > 1 or _names_a_winner(cells) else None


def _holds_scores(row: list[str], named: bool) -> bool:
    """Scores need not recur. Only whole numbers beside a corner may be names, such as years."""
    numbers = list(filter(_MEASURE.fullmatch, row))
    if len(numbers) < (1 if named else max(2, _filled(row) / 2)):
        return False
    return named or row[0] in numbers or not all(map(str.isdigit, numbers))


def _names_a_winner(cells: list[str]) -> bool:
    return "winner" in cells or any(len(pair) == 2 for pair in _headings.ends(cells).values())


def _is_chain(cell: str, below: list[list[str]]) -> bool:
    """Whether the cell is a ranking such as "A > B", and no legend such as "best > worst"."""
    if not arrow_in([cell]):
        return False
    rows = [set(_pieces(row[0])) for row in below]
    own, others = set(_pieces(cell)), set().union(*rows)
    # Items that come only once are no surprise if the other rows differ in theirs.
    varied = any(row != others for row in rows)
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
    corner = not row[0] and not body.empty[0] and len(values) == _filled(row) == len(row) - 1
    roles = any(_headings.role(cell) and not _recurs([cell], body) for cell in row)
    if (clashes and roles) or (counted and (corner or roles)):
        return True
    if counted and values[0] == 0 and "0" not in body.seen and len(values) == len(row):
        return f"{len(values)}" in body.seen  # pandas' default names, over one-based cells.
    return clashes + strangers > familiar


def _is_surely_data(cell: str, named: bool) -> bool:
    """A second row of names may hold years or sample codes, but not small numbers or dates."""
    return bool(_DATE.match(cell)) or (named and cell.isdigit() and len(cell) < 3)


def _has_row_names(sheet: Sheet, line: int, body: Grid) -> bool:
    """R writes no name above its row names, so the header is one cell short."""
    lengths = sheet.lengths or {}
    below = [lengths[n] for n in body.lines[:20].tolist() if n in lengths]
    if not below or line not in lengths or set(below) != {lengths[line] + 1}:
        return False
    distinct = len(np.unique(body.codes[:, 0])) == len(body)
    return distinct and bool(body.codes[:, lengths[line]].all())


def span_questions(names: list[list[str]]) -> list[list[str]]:
    """Repeat a question over the columns that it spans, as merged cells do."""
    for upper, lower in pairwise(names):
        for j in range(1, len(upper)):
            if not upper[j] and lower[j] and lower[j - 1]:
                upper[j] = upper[j - 1]
    return names


def _refuse_overflow(table: Table) -> None:
    """An unquoted separator shifts the cells after it into the wrong columns."""
    end = max(j for j in range(table.body.width) if table.names(j)) + 1
    extra = table.body.codes[:, end:].any(axis=1)
    if extra.any() and not extra.all():
        row = int(extra.argmax())
        cell = next(filter(None, table.body.row(row)[end:]))
        raise InputError(
            f"There are more cells on {table.body.where(row)} than the header has names; the first "
            f"extra one is {quote(cell)}. Remove it or name its column, and put quotation marks "
            "around any cell that holds the separator."
        )


def _note_numbered_first_row(table: Table) -> None:
    body = table.body
    first = body.row(0)
    for base, messages in ((0, table.cautions), (1, table.notes)):
        counted = first == [str(base + j) for j in range(body.width)]
        if counted and body.unit == "line" and not (body.codes[1:] == body.codes[0]).all(1).any():
            taken = f"{body.where(0).capitalize()} is taken as a ranking."
            messages.append(
                (f"{taken} If it numbers the columns, pass ", Argument("header", True), ".")
            )
