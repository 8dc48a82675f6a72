"""Where the titles and column names end, and the data begin."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, quote, shorten
from epljax.data._covariates import Column
from epljax.readers import _cells
from epljax.readers._grid import Grid, Sheet
from epljax.readers._options import Options
from epljax.readers._packed import arrow_in
from epljax.readers.finding import _headings
from epljax.readers.finding._top import MOST_LEADING_ROWS, filled, first_data_row, is_metadata


@dataclass
class Table:
    """The data rows, with the rows of column names that stood above them.

    Attributes:
        bare: Whether only white space separates the cells, and nothing but perhaps one line of
            words in an .ssv file hints at column names.
        labels: What the rows are called, and each one's label, if no column holds them.
        upright: Whether each row is known to be one ranking, and each column part of it.
        of_items: Whether the source says that the columns are the items.
        ids: The column that the caller says names the rankers.
        detected: The options that would override what was detected.
        turned: If each of the source's columns held a ranking, the arguments that would say so.
        of_rows: In that case the source's other columns, with a value for each of its rows.
    """

    body: Grid
    header: list[list[str]]
    bare: bool = False
    labels: tuple[str, np.ndarray] | None = None
    upright: bool = False
    of_items: bool = False
    ids: int | None = None
    detected: tuple[str, ...] = ()
    turned: dict[str, object] = field(default_factory=dict)
    of_rows: dict[str, Column] = field(default_factory=dict)
    notes: list[str | Message] = field(default_factory=list)
    cautions: list[str | Message] = field(default_factory=list)

    def names(self, column: int) -> list[str]:
        return [row[column] for row in self.header if row[column]]

    def title(self, column: int) -> str:
        names = self.names(column)
        return quote(names[-1]) if names else f"column {column + 1}"

    def titles(self, columns: Iterable[int], separator: str = ", ") -> str:
        return in_words([self.title(j) for j in columns], separator, 40, None)

    def keys(self, columns: Iterable[int]) -> list[object]:
        """How a caller would name these columns: by heading if that is plain, or by number."""
        headings = Counter(x for row in zip(*self.header, strict=True) for x in set(row))
        plain = {x for x, times in headings.items() if times == 1 and x == shorten(x, 40)}
        return [next((x for x in self.names(j) if x in plain), j + 1) for j in columns]

    def role(self, column: int) -> str | None:
        return next(filter(None, map(_headings.role, reversed(self.names(column)))), None)

    def label_roles(self, columns: Iterable[int]) -> dict[int, str | None]:
        """The roles of columns that may list rankers or items. The plainest names come first."""
        roles = {j: self.role(j) for j in columns}
        plain = set(roles.values())
        weak = {j: _headings.weak_role((self.names(j) or [""])[-1]) for j in roles}
        roles |= {j: x for j, x in weak.items() if x not in plain and x is not None}
        if self.ids is None:
            return roles
        others = {j: "record" if x == "ranker" else x for j, x in roles.items()}
        return others | {self.ids: "ranker"}


def split_header(sheet: Sheet, options: Options) -> Table:
    """Find where a sheet's data start, and part its column names from its rows."""
    has_header = options.header
    grid, comments = _without_comments(sheet, options.item_words)
    if not len(grid):
        raise InputError("There are no rankings: every row is blank.")
    start = given_start(grid, options.first_row) if options.first_row else 0
    top = [grid.row(i) for i in range(min(len(grid), max(start, MOST_LEADING_ROWS)))]
    late = grid.rows(slice(max(start, min(len(grid) // 2, MOST_LEADING_ROWS)), None))
    widths = [filled(row) for row in late.sample()]
    width = max(widths) if len(widths) < 10 else int(np.quantile(widths, 0.9))
    # A title has a cell or two. Column names fill most of their row.
    is_wide = [filled(row) >= min(width, max(2, width / 2)) for row in top]
    if not options.first_row:
        start = _below_named_columns(top, options) or _below_square_heading(top, options)
        start = start or _found_start(grid, top, width, is_wide, options)
    body = grid.rows(slice(start, None))
    rows = [i for i in range(start) if not is_metadata(top[i])]
    # The row that names the questions is sparse when each name spans its items' columns.
    end = _end_of_names(grid, top, start, width, options) if options.first_row else start
    header = [i for i in rows if is_wide[i] and i < end][-3:]
    if header and header[0] - 1 in rows and not sheet.spaced:
        above, below = top[header[0] - 1], top[header[0]]
        if not above[0] or (not below[0] and filled(above) > 1 and _spans(above, below)):
            header.insert(0, header[0] - 1)
    if options.first_row and has_header is not None:
        header = rows[-1:] if has_header else []
        if has_header and not header:
            raise InputError(
                f"There are no column names above {grid.where(start)}. Give ",
                Argument("first_row"),
                " the first row of data, below the names.",
            )
    if sheet.form.startswith("space"):
        usual = (max(widths), width, width - 1)
        header = [i for i in header[-1:] if filled(top[i]) in usual]
    names = [top[i] for i in header]
    if names and _has_row_names(sheet, int(grid.lines[header[-1]]), body):
        names = [["", *row[:-1]] for row in names]
    elif names and sheet.form.startswith("space") and filled(names[0]) < width:
        header, names = [], []
    table = Table(body, span_questions(names), detected=("header", "first_row"))
    hinted = any(len(comment) in (width, width + 1) for comment in comments)
    plain = not names or (has_header is None and all(names[0]))
    table.bare = sheet.spaced and (plain if sheet.suffix == ".ssv" else not (start or hinted))
    skipped = [i for i in rows if i not in header]
    if header:
        table.notes.append(f"Column names: {_places(grid, header)}.")
    if skipped:
        table.notes.append(f"Skipped above the data: {_places(grid, skipped)}.")
    if options.best and len(header) < 2 and has_header is None and not options.first_row:
        first = header[0] if header else start
        table.cautions += _doubt_the_scores(grid.row(first), grid.where(first), bool(header))
    if names and sheet.lengths:
        _refuse_overflow(table)
    if not start and has_header is None and not (table.bare or options.first_row):
        _note_numbered_first_row(table)
    return table


def _spans(above: list[str], below: list[str]) -> bool:
    """Whether some name in the upper row stands over several in the lower, as a question does."""
    return any(
        above[j] and below[j] and below[j + 1] and not above[j + 1]
        for j in range(1, len(above) - 1)
    )


def _below_named_columns(top: list[list[str]], options: Options) -> int | None:
    """Where the caller names the roles, the data begin below the row that has those names."""
    keys = options.columns or ()
    keys = keys.split(",") if isinstance(keys, str) else keys
    names = {
        _cells.clean(key).casefold() for key in keys if isinstance(key, str) and "+" not in key
    }
    if options.layout not in ("pairs", "long", "best-worst") or options.header is False:
        return None
    if len(names) < 2 or any(map(_cells.is_number, names)) or any(map(is_metadata, top[:5])):
        return None
    for i, (row, below) in enumerate(pairwise(top)):
        own = [j for j, cell in enumerate(row) if cell.casefold() in names]
        if names <= {cell.casefold() for cell in row}:
            # A second row of names, such as units or a survey's wording, is left to detection.
            recurs = any(below[j] and below[j] in later for j in own for later in top[i + 2 :])
            numbers = any(map(_cells.is_number, below))
            return i + 1 if recurs or numbers or len(top) < 6 else None
    return None


def _below_square_heading(top: list[list[str]], options: Options) -> int:
    """Names that recur down the side, beside numbers, head a square table. Otherwise 0."""
    for i, (_, *names) in enumerate(top[:-2] if options.header is not False else ()):
        side = [row[0] for row in top[i + 1 :]]
        recurring = {x for x in set(side) & set(names) if x and not _cells.is_number(x)}
        if len(set(side)) == len(side) and len(recurring) > max(1, len(side) / 2):
            cells = [cell for row in top[i + 1 :] for cell in row[1:] if cell]
            return i + 1 if sum(map(_cells.is_number, cells)) >= len(cells) / 2 > 0 else 0
    return 0


def given_start(grid: Grid, first_row: int) -> int:
    """The index of the row on which the caller says that the data begin."""
    if first_row > int(grid.lines[-1]):
        raise InputError(
            f"The table ends on {grid.where(len(grid) - 1)}. Lower ", Argument("first_row"), "."
        )
    return int(np.searchsorted(grid.lines, first_row))


def _end_of_names(
    grid: Grid, top: list[list[str]], start: int, width: int, options: Options
) -> int:
    """Names stand just above the caller's first row, unless rows of data are passed over too."""
    rest = grid.rows(slice(max(0, start - 1), None))
    if first_data_row(rest, list(map(rest.row, range(min(len(rest), 4)))), width, options):
        return start
    return first_data_row(grid, top, width, options)


def _found_start(
    grid: Grid, top: list[list[str]], width: int, is_wide: list[bool], options: Options
) -> int:
    start = first_data_row(grid, top, width, options)
    if options.header is not None:
        titles = is_wide.index(True) if any(is_wide[: start + 1]) else start
        start = max(start, titles + 1) if options.header else min(start, titles)
    stated = [_headings.position(x) for x in _headings.split_question(top[0])[1]]
    alone = len(grid) == 1 and options.header is None
    if start >= len(grid) or (alone and stated == list(range(1, len(stated) + 1))):
        raise InputError("There are no rankings below the header.")
    return start


def _places(grid: Grid, rows: list[int]) -> str:
    return f"{grid.unit}{'s' * (len(rows) > 1)} {in_words(list(map(str, grid.lines[rows])), ', ')}"


def _without_comments(sheet: Sheet, items: set[str]) -> tuple[Grid, list[list[str]]]:
    """The grid without blank rows and # comments, and the first few comments."""
    grid = sheet.grid
    keep = np.zeros(len(grid), bool)
    for column in grid.codes.T:
        keep |= column > 0
    rows = np.flatnonzero(keep)[:MOST_LEADING_ROWS].tolist() if sheet.form.startswith("bar") else []
    for i in rows[1:]:  # Markdown's rule is the first row of dashes, however few.
        if all(re.fullmatch(r"(:?-+:?)?", cell) for cell in grid.row(i)):
            keep[i] = False
            break
        if any(map(_cells.is_number, grid.row(i))):
            break
    comments = []
    marked = [
        code for code, word in enumerate(grid.words) if word[:1] == "#" and word != _cells.FORMULA
    ]
    if marked := [code for code in marked if grid.words[code].casefold() not in items]:
        if not sheet.form.startswith("space"):
            marked = [code for code in marked if not arrow_in([grid.words[code]])]
        is_comment = np.isin(grid.codes[:, 0], marked)
        if sheet.form.startswith("space"):  # "#1 #2 #3" is a ranking if its labels recur.
            is_comment &= ~np.isin(grid.codes[:, 1:], marked).any(axis=1)
        else:
            is_comment &= ~grid.codes[:, 1:].any(axis=1)
        if (keep & ~is_comment).any():
            keep &= ~is_comment
            first = np.flatnonzero(is_comment)[:40].tolist()
            comments = [list(filter(None, grid.row(i))) for i in first]
    return (grid if keep.all() else grid.rows(keep)), comments


def _has_row_names(sheet: Sheet, line: int, body: Grid) -> bool:
    """R writes no name above its row names, so the header is one cell short."""
    lengths = sheet.lengths or {}
    below = [lengths[n] for n in body.lines[:20].tolist() if n in lengths]
    if not below or line not in lengths or set(below) != {lengths[line] + 1}:
        return False
    return body.is_distinct(0) and bool(body.codes[:, lengths[line]].all())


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


def _doubt_the_scores(row: list[str], where: str, as_names: bool) -> list[Message]:
    """Whole numbers are names beside a known corner, or where they rise evenly, as years do."""
    corner, *rest = row
    if not corner or _cells.is_number(corner) or len(rest) < 2 or not all(map(str.isdecimal, rest)):
        return []
    steps = set(np.diff(list(map(float, rest))).tolist())
    even = steps == {1} if len(rest) == 2 else len(steps) == 1 and min(steps) > 0
    if as_names == bool(even or _headings.role(corner) or _headings.weak_role(corner)):
        return []
    return [
        (
            f"Does {where} ({in_words(row, ', ', 4)}) hold column names or scores? They are taken "
            f"as {'names' if as_names else 'scores'}. Say which, with ",
            Argument("header", True),
            " or ",
            Argument("header", False),
            ".",
        )
    ]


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
