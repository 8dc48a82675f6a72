"""Where the data begin. A row stands above them if its cells are unlike those below it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.data.tables import _cells, _positions
from epljax.data.tables._grid import Grid, grid_of
from epljax.data.tables._meaning import either
from epljax.readers import _words
from epljax.readers._options import Options
from epljax.readers._table import NoRankings, Sheet, Table, is_measure

_MOST_ABOVE, _ROWS_COMPARED = 30, 200
# A comment, a Markdown rule or fence, or Qualtrics' row of internal names.
_CLUTTER = re.compile(r"""#( .*)?|:?-{2,}:?|```\w*|\{["']ImportId.*""")
_ROLES = _words.RANKER, _words.ITEM, _words.COUNT, _words.RANK, _words.Words("winner|loser")
_ARROW = re.compile(r"\w ?[-=]?[>→≻] ?\w")
Row = list[str]


def part_header(sheet: Sheet, options: Options) -> Table:
    """Part a sheet into titles, which are skipped, column names and data."""
    grid = _without_clutter(sheet.grid, options)
    rows = [grid.row(i) for i in range(min(len(grid), _ROWS_COMPARED))]
    start = int(np.searchsorted(grid.lines, options.first_row or 0))
    if start >= len(grid):
        place = f" from {grid.unit} {options.first_row} on" * bool(options.first_row)
        raise NoRankings(f"There are no rankings: the table is empty{place}.")
    if options.first_row and options.header:
        first, stop = max(start - 1, 0), start
    else:
        first, stop = _Top(rows).find_names(options, start if options.first_row else None)
    if options.header and first == stop:
        raise InputError(f"There are no column names above {grid.where(start)}.")
    start = start if options.first_row else stop
    if start == len(grid):
        raise NoRankings("There are no rankings below the header.")
    body, header = grid.rows(slice(start, None)), [grid.row(i) for i in range(first, stop)]
    # Above bare numbers, a title or a comment may as well name the items.
    sizes, width = (sheet.grid.codes[: body.lines[0] - 1] > 0).sum(axis=1), _size(rows[-1])
    spaced = sheet.spaced and not (header or np.isin(sizes, (width, width + 1)).any())
    is_title = sheet.spaced and header and _size(header[-1]) > max(map(_size, rows[stop:] or rows))
    if is_title or (sheet.is_ssv and options.layout is None and options.header is None):
        header, first = [], stop
    named, skipped = [*range(first, stop)], [*range(first), *range(stop, start)]
    notes = [
        f"{what}: {grid.unit} {in_words(grid.lines[own].tolist(), ', ', 6)}."
        for what, own in (("Column names", named), ("Skipped above the data", skipped))
        if own
    ]
    table = Table(body, _lined_up(header, body), spaced, notes=tuple(notes))
    if not (header or spaced or options.header is False) and _counts_up(body):
        doubt = f"The row on {body.where(0)} is taken as a ranking. If it numbers the columns"
        table = replace(table, cautions=((doubt, ", pass ", Argument("header", True), "."),))
    return _with_prefix_apart(table)


def part_frame(grid: Grid, header: list[Row], options: Options, more_names: bool) -> Table:
    """A frame has its names, but a survey's further rows of names may be its first rows."""
    header = [["" if name.startswith("Unnamed: ") else name for name in row] for row in header]
    if options.first_row:
        grid = grid.rows(slice(options.first_row - 1, None))
    elif more_names and len(header) == 1:
        grid = _without_clutter(grid, options)
        rows = [grid.row(i) for i in range(min(len(grid), _ROWS_COMPARED))]
        if len(rows) > 1 and _Top(rows).has_words_above_figures(0):
            grid = grid.rows(slice(1, None))
            header = _lined_up([*header, rows[0]], grid)
    if not len(grid):
        raise NoRankings("There are no rankings below the header.")
    return Table(grid, header)


def _without_clutter(grid: Grid, options: Options) -> Grid:
    """Leave out blank rows, and those whose first cell marks them as no data."""
    firsts = grid.codes[:, 0].copy() if grid.width else np.zeros(len(grid), np.int32)
    for column in grid.codes.T[1:]:
        np.copyto(firsts, column, where=firsts == 0)
    marks = [code for code, word in enumerate(grid.words) if word and word[0] in "#:-`{"]
    marks = [code for code in marks if _CLUTTER.fullmatch(grid.words[code])]
    marked = np.isin(
        firsts, [x for x in marks if grid.words[x].casefold() not in options.item_words]
    )
    kept = (firsts > 0) & ~marked
    width = (grid.codes[np.flatnonzero(kept)[:_ROWS_COMPARED]] > 0).sum(axis=1).max(initial=0)
    for i in np.flatnonzero(marked).tolist():
        cells = list(filter(None, grid.row(i)))
        # "#" and "# of voters" may head a column, and "--" may be a gap.
        is_heading = len(cells) == width > 1 and re.fullmatch("#( of .*)?", cells[0])
        kept[i] = is_heading or (cells[0][0] == "-" and not all(map(_CLUTTER.fullmatch, cells)))
    return grid if kept.all() else grid.rows(kept)


def _size(row: Row) -> int:
    return len(row) - row.count("")


def _is_figure(cell: str) -> bool:
    return _cells.is_date(cell) or is_measure(cell)


def _labels(cell: str) -> list[str]:
    return [_cells.folded(x.strip()) for x in re.split("[>;,|=→≻]", cell) if x.strip()]


class _Top:
    """The first rows of a sheet, each to be compared with those below it."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = [[cell[:500] for cell in row[:100]] for row in rows]
        late = self.rows[-max(1, len(rows) // 2) :]
        self.width = max(map(_size, late))
        self.figures = []
        for column in zip(*late[-20:], strict=True):
            answers = [cell for cell in column if not _cells.is_no_answer(cell)]
            self.figures.append(sum(map(_is_figure, answers)) >= max(1, len(answers) / 2))

    def find_names(self, options: Options, start: int | None) -> tuple[int, int]:
        """The first row of names, and the row after the last. The data may have a known `start`."""
        rows, sizes = self.rows, list(map(_size, self.rows))
        most = min(len(rows), _MOST_ABOVE if start is None else start)
        # Titles are short and strange, so the names come no later than the first row that is not.
        ends = (i + 1 for i in range(most) if sizes[i] > max(2, self.width / 2) or self.recurs(i))
        reach = range(next(ends, most) if start is None else most)
        sure = [
            i for i in reach if self.names_a_role(i, options) or self.has_words_above_figures(i)
        ]
        first = sure[-1] if sure else next((i for i in reach if not self.is_title(i)), most)
        if options.header is False or first >= most:
            return (0, 0) if sure else (first, first)
        if not (sure or options.header or self.is_strange(first)):
            return first, first
        if first + 1 < most and self.has_words_above_figures(first + 1):
            return first, first + 2
        # SurveyMonkey names the IDs and the questions in one row, and the items in the next.
        is_second = first and any(
            a and not b for a, b in zip(*rows[first - 1 : first + 1], strict=True)
        )
        is_second = is_second and (sizes[first - 1] > 2 or self.names_a_role(first - 1, options))
        return first - bool(is_second), first + 1

    def names_a_role(self, i: int, options: Options) -> bool:
        """Whether a row holds names that the caller gave, a convention's, or a series."""
        row, later = self.rows[i], {cell.casefold() for own in self.rows[i + 1 :] for cell in own}
        cells = [x for x in row if x.casefold() not in later and not _cells.is_number(x)]
        stems = Counter(found[0] for found in map(_words.serial, cells) if found)
        stems_below = {found[0] for found in map(_words.serial, later) if found}
        return _size(row) >= min(2, self.width) and (
            any(x.casefold() in words for x in cells for words in (*_ROLES, options.column_words))
            or sum(bool(_positions.position(x)) for x in cells) > 1
            or any(times > 1 and stem not in stems_below for stem, times in stems.items())
            or self._is_numbering(i, later)
        )

    def _is_numbering(self, i: int, later: set[str]) -> bool:
        """pandas numbers the columns of a frame from 0. A first row of data may start so too."""
        numbers, side = list(filter(None, self.rows[i])), [row[0] for row in self.rows[i:][:3]]
        is_data = side[0] and (i or "0" in later or side == ["0", "1", "2"])
        return numbers == [*map(str, range(len(numbers)))] and bool(later) and not is_data

    def has_words_above_figures(self, i: int) -> bool:
        """Whether a row has several words, and few numbers, above columns of numbers or dates."""
        cells = list(filter(None, compress(self.rows[i], self.figures)))
        below = (row for row in self.rows[i + 1 :] if row != self.rows[i])
        later = {x for row in below for x in compress(row, self.figures)}
        words = {x for x in cells if not _is_figure(x) and x not in later}
        if n_figures := sum(map(_is_figure, cells)):
            words = {x for x in words if not _cells.is_no_answer(x)}
        return len(words) > max(1, n_figures) and i + 1 < len(self.rows)

    def recurs(self, i: int, how: Callable[[Iterable[bool]], bool] = all) -> bool:
        """Whether all of a row's labels, or any, are also in the rows below."""
        later = {x for row in self.rows[i + 1 :] for cell in row for x in _labels(cell)}
        return how(x in later for cell in self.rows[i] for x in _labels(cell))

    def is_title(self, i: int) -> bool:
        is_ranking = self.recurs(i, any) or _ARROW.search("".join(self.rows[i]))
        return _size(self.rows[i]) < min(self.width, max(2, self.width - 1)) and not is_ranking

    def is_strange(self, i: int) -> bool:
        """Whether a row's labels are too new to be data. If that is unclear, ask."""
        below = [
            [x for cell in own for x in _labels(cell)]
            for own in zip(*self.rows[i + 1 :], strict=True)
        ]
        times, chances = Counter(x for column in below for x in column), []
        for cell, column, of_figures in zip(self.rows[i], below, self.figures, strict=False):
            if not column or _cells.is_no_answer(cell):
                continue
            # As Good and Turing have it, a new label is about as likely as one that is seen once.
            new = (sum(times[x] == 1 for x in column) + 0.5) / (len(column) + 1)
            is_usual = _ARROW.search(cell) or any(x in times for x in _labels(cell))
            is_list = len(column) > len(self.rows)  # Its cells hold several labels each.
            if (is_list or _is_figure(cell) != of_figures) and not is_usual:
                chances.append(0.01)
            elif of_figures and re.fullmatch(r"(19|20)\d\d", cell) and not is_usual:
                chances.append(0.3)  # Years often head columns of scores.
            else:
                chances.append(1 if is_usual or (of_figures and new > 0.2) else new)
        is_unlikely, n_usual = bool(np.prod(chances) < 0.05), chances.count(1)
        if n_usual >= len(chances) / 2 if is_unlikely else chances and not n_usual:
            row = in_words(list(filter(None, self.rows[i])), ", ", 6)
            doubt = f"Cannot tell whether the row {row} names the columns. Pass "
            # A sheet of notes is narrow, and no rival to one of rankings.
            error = InputError if self.width > 2 else NoRankings
            raise error(doubt, *either("header", True, False), ".")
        return is_unlikely


def _lined_up(header: list[Row], body: Grid) -> list[Row]:
    """Put each name above its column, and each question above all the columns that it spans."""
    if len(header) == 2:
        upper, lower = header
        for j in range(1, len(upper)):
            upper[j] = upper[j] or (upper[j - 1] if lower[j] else "")
    if len(header) != 1 or header[0][-1]:
        return header
    extra = body.columns(range(np.flatnonzero(header[0])[-1] + 1, body.width))
    share = (extra.codes > 0).any(axis=1).mean()
    if 0 < share <= 0.5:
        cell, place = extra.first(extra.codes > 0)
        raise InputError(
            f"There are more cells on {place} than the header has names; the first extra one is "
            f"{quote(cell)}. Remove it or name its column, and quote any cell that holds a comma."
        )
    # R's write.table puts no name above the names of the rows.
    side = [_cells.number(body.row(i)[0]) for i in range(min(len(body), 20))]
    is_side = body.is_distinct(0) and (np.isnan(side).all() or (np.diff(side) > 0).all())
    return [["", *header[0][:-1]]] if share and header[0][0] and is_side else header


def _counts_up(body: Grid) -> bool:
    """Whether the first row is 0, 1, 2 or 1, 2, 3, as a frame's default names are."""
    numbers = [_cells.number(cell) for cell in body.row(0) if _cells.is_number(cell)]
    return min(len(body), len(numbers)) > 2 and numbers[0] <= 1 and set(np.diff(numbers)) == {1}


def _with_prefix_apart(table: Table) -> Table:
    """Lines such as "5: A > B" or "5:3,0,1" start with a count or an ID, which gets a column."""
    body, prefix = table.body, re.compile(r"(\d+(?=:)|[^\s:]+(?=: .*>)): ?([^:]+)")
    sample = body.sample(50)
    starts, rest = sample.columns([0]).used_words(), sample.columns(range(1, body.width))
    is_time = all(re.fullmatch(r"\d\d?:[0-5]\d([.,]\d+)?", x) for x in starts)
    if is_time or not all(map(prefix.fullmatch, starts)) or ":" in "".join(rest.used_words()):
        return table
    used = body.columns([0]).used_codes()
    words = (body.words[code] for code in used)
    parts = grid_of(found.groups() if (found := prefix.fullmatch(x)) else ("", x) for x in words)
    parts = replace(
        body, codes=parts.codes[np.searchsorted(used, body.codes[:, 0])], words=parts.words
    )
    name = "n" if starts[0][0].isdigit() else "id"
    header = [[name, *row] for row in table.header]
    return replace(table, body=parts.beside(body.columns(range(1, body.width))), header=header)
