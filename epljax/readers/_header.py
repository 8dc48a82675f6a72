"""Where the data begin. A row stands above them if its cells are unlike those below it."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from epljax._errors import Argument, InputError
from epljax._text import in_words
from epljax.data.tables import _cells, _positions
from epljax.data.tables._grid import Grid, grid_of
from epljax.data.tables._meaning import either
from epljax.data.tables._packed import separator_of, split
from epljax.readers import _words
from epljax.readers._options import Options
from epljax.readers._table import NoRankings, Sheet, Table, is_measure, measure

_MOST_ABOVE, _ROWS_COMPARED = 30, 200
# A Markdown rule or fence, or Qualtrics' row of internal names.
_DECORATION = re.compile(r""":?-{2,}:?|```\w*|\{["']ImportId.*""")


def part_header(sheet: Sheet, options: Options) -> Table:
    """Part a sheet into titles, which are skipped, column names and data."""
    grid = _without_clutter(sheet.grid, options)
    if options.first_row:
        start = int(np.searchsorted(grid.lines, options.first_row))
        n_above = start if options.header else min(start, _count_above(grid, options, ask=False))
    else:
        start = n_above = _count_above(grid, options)
    if start >= len(grid):
        raise NoRankings("There are no rankings below the header.")
    body, above = grid.rows(slice(start, None)), [grid.row(i) for i in range(n_above)[-3:]]
    width = int((body.codes[:_ROWS_COMPARED] > 0).sum(axis=1).max())
    header = [] if options.header is False else _names_among(above, width)
    if options.header and options.first_row:
        header = above[-1:]
    if options.header and not header:
        raise InputError(f"There are no column names above {body.where(0)}.")
    # Above the paper's bare numbers, a few words may be a title as well as the items' names.
    top = (sheet.grid.codes[: body.lines[0] - 1] > 0).sum(axis=1) if sheet.spaced else np.zeros(0)
    if (
        sheet.spaced
        and header
        and not options.layout
        and (sheet.is_ssv or _size(header[-1]) > width)
    ):
        header = []
    spaced = sheet.spaced and not np.isin(top, (width, width + 1)).any()
    if len(header) == 1 and _lacks_corner(header[0], body):
        header = [["", *header[0][:-1]]]
    lines = grid.lines[:start].tolist()
    named = lines[n_above - len(header) : n_above]
    skipped = sorted(set(lines) - set(named))
    notes = [
        f"{what}: {grid.unit} {in_words(own, ', ', 6)}."
        for what, own in (("Column names", named), ("Skipped above the data", skipped))
        if own
    ]
    table = _with_prefix_apart(Table(body, header, spaced, notes=tuple(notes)))
    return table if header or spaced or options.header is False else _doubt_first_row(table)


def part_frame(grid: Grid, header: list[list[str]], options: Options, more_names: bool) -> Table:
    """A frame has its names, but a survey's further rows of names may be its first rows."""
    header = [["" if name.startswith("Unnamed: ") else name for name in row] for row in header]
    if options.first_row:
        grid = grid.rows(slice(options.first_row - 1, None))
    elif more_names and len(header) == 1:
        grid = _without_clutter(grid, options)
        rows = [grid.row(i) for i in range(min(len(grid), _ROWS_COMPARED))]
        if len(rows) > 1 and _Below(rows).has_words_above_figures(0):
            header, grid = [*header, rows[0]], grid.rows(slice(1, None))
    if not len(grid):
        raise NoRankings("There are no rankings below the header.")
    return Table(grid, header)


def _without_clutter(grid: Grid, options: Options) -> Grid:
    """Leave out blank rows, comments and decoration."""
    filled = grid.codes > 0
    kept = filled.any(axis=1)
    if not kept.any():
        raise NoRankings("There are no rankings: the table is empty.")
    firsts = np.take_along_axis(grid.codes, filled.argmax(axis=1)[:, None], axis=1)[:, 0]
    marked = [code for code, word in enumerate(grid.words) if word and word[0] in "#:-`{"]
    marked = [
        code
        for code in marked
        if re.match("#( |$)", word := grid.words[code]) or _DECORATION.fullmatch(word)
        if word.casefold() not in options.item_words
    ]
    doubtful = np.isin(firsts, marked)
    width = filled[~doubtful][:_ROWS_COMPARED].sum(axis=1).max(initial=0)
    for i in np.flatnonzero(doubtful).tolist():
        cells = list(filter(None, grid.row(i)))
        # "#" and "# of voters" may head a column, and "--" may be a gap.
        is_heading = len(cells) == width > 1 and re.fullmatch("#( of .*)?", cells[0])
        is_gap = cells[0][0] in ":-" and not all(map(_DECORATION.fullmatch, cells))
        kept[i] = bool(is_heading or is_gap)
    return grid if kept.all() else grid.rows(kept)


def _size(row: list[str]) -> int:
    return len(row) - row.count("")


def _is_short(row: list[str], width: int) -> bool:
    return _size(row) < width and _size(row) <= max(1, (width - 1) // 2)


def _count_above(grid: Grid, options: Options, ask: bool = True) -> int:
    """How many of the first rows are titles and column names."""
    rows = [grid.row(i) for i in range(min(len(grid), _ROWS_COMPARED))]
    if not rows:
        return 0
    below, width, count = _Below(rows), max(map(_size, rows[len(rows) // 2 :])), 0
    for i, row in enumerate(rows[:_MOST_ABOVE]):
        if _is_short(row, width):
            # A short row may be a short ranking. It is a title if names follow, or it is strange.
            count += count == i and i + 1 < len(rows) and below.chance_of(i) < 1
            continue
        if options.header is False:
            break
        chance = 0 if options.header or below.names_a_role(i, options) else below.chance_of(i)
        if 0.05 < chance < 1 and ask:
            problem = f"Cannot tell whether {grid.where(i)} ({in_words(row, ', ', 6)}) names"
            raise InputError(problem, " the columns. Pass ", *either("header", True, False), ".")
        if chance < 1:
            # Further rows of names show by their kind alone: a first ranking may be of rare items.
            count = i + 1
            while count + 1 < len(rows) and (
                below.has_words_above_figures(count) or below.names_a_role(count, options, 2)
            ):
                count += 1
        break
    return count


def _names_among(above: list[list[str]], width: int) -> list[list[str]]:
    """The last row above the data, with the one before if that goes with it."""
    if not above or (len(above) == 1 and _is_short(above[-1], width)):
        return []
    if len(above) > 1 and _size(upper := above[-2]) > 1:
        fills_a_blank = any(a and not b for a, b in zip(upper, above[-1], strict=True))
        if (fills_a_blank and _size(above[-1]) > 1) or _size(upper) >= max(width, _size(above[-1])):
            return above[-2:]
    return [] if _is_short(above[-1], width) else above[-1:]


def _is_figure(cell: str) -> bool:
    return _cells.is_date(cell) or is_measure(cell)


class _Below:
    """Compares each of the first rows with the rows below it."""

    def __init__(self, rows: list[list[str]]) -> None:
        self.rows = [row[:100] for row in rows]
        late = zip(*self.rows[len(rows) // 2 :], strict=True)
        answers = [[x for x in column[-20:] if not _cells.is_no_answer(x)] for column in late]
        self.figures = [sum(map(_is_figure, x)) > len(x) / 2 for x in answers]
        self.separators = [
            None if figures else separator_of(x)
            for figures, x in zip(self.figures, answers, strict=True)
        ]

    def _labels(self, i: int, j: int) -> list[str]:
        cell, separator = self.rows[i][j], self.separators[j]
        parts = split(cell, separator) if separator else [cell]
        return [_cells.folded(x.strip()) for part in parts for x in re.split("[=|]", part) if x]

    def has_words_above_figures(self, i: int) -> bool:
        row = self.rows[i]
        cells = [
            x
            for x, own in zip(row, self.figures, strict=True)
            if own and not _cells.is_no_answer(x)
        ]
        return len(set(cells)) > 1 and not any(map(_is_figure, cells))

    def names_a_role(self, i: int, options: Options, least: int = 1) -> bool:
        """Whether the row holds columns that the caller named, or a convention's headings."""
        later = {cell.casefold() for row in self.rows[i + 1 :] for cell in row}
        cells = [
            x for x in self.rows[i] if x and x.casefold() not in later and not _cells.is_number(x)
        ]
        roles = _words.RANKER, _words.ITEM, _words.COUNT, _words.RANK, options.column_words
        named = sum(any(x.casefold() in words for words in roles) for x in cells)
        return named >= least or sum(bool(_positions.position(x)) for x in cells) > 1

    def chance_of(self, i: int) -> float:
        """About how likely a row of data is to be as strange. It is 1 for an ordinary row."""
        row, later = self.rows[i], range(i + 1, len(self.rows))
        if not later:
            return 1
        if self.has_words_above_figures(i) or row == ["", *map(str, range(len(row) - 1))]:
            return 0
        columns = [[x for k in later for x in self._labels(k, j)] for j in range(len(row))]
        pool, chances = Counter(x for column in columns for x in column), []
        for j, (cell, column) in enumerate(zip(row, columns, strict=True)):
            if not cell or (_cells.is_no_answer(cell) and self.figures[j]):
                continue
            # As Good and Turing have it, a new label is about as likely as one that is seen once.
            new = (sum(pool[x] == 1 for x in column) + 0.5) / (len(column) + 1)
            labels = self._labels(i, j)
            if column and _is_figure(cell) != self.figures[j] and labels[:1] != column[:1]:
                chances.append(
                    1 if any(x in pool for x in labels) and not _is_figure(cell) else 0.01
                )
            elif any(x in pool for x in labels) or len(labels) > 1:
                chances.append(1)
            elif self.figures[j] and new > 0.3:
                chances.append(0.1 if _is_far(cell, column) else 1)
            else:
                chances.append(0.01 if self.separators[j] else new)
        return 1 if chances.count(1) >= len(chances) / 2 else float(np.prod(chances))


def _is_far(cell: str, column: list[str]) -> bool:
    """Whether a number, such as a year, lies far outside those of its column."""
    values = [x for x in map(measure, column) if x == x]
    low, high = min(values, default=0), max(values, default=0)
    return len(values) > 2 and abs(measure(cell) - (low + high) / 2) > 10 * max(high - low, 1)


def _lacks_corner(names: list[str], body: Grid) -> bool:
    """R's write.table puts no name above the names of the rows."""
    if names[-1] or not names[0] or not body.codes[:, -1].any() or not body.is_distinct(0):
        return False
    side = [_cells.number(body.row(i)[0]) for i in range(min(len(body), 20))]
    return bool(np.isnan(side).all() or (np.diff(side) > 0).all())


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
    index = {word: code for code, word in enumerate(body.words)}
    recode = np.array([index.setdefault(word, len(index)) for word in parts.words], np.int32)
    apart = recode[parts.codes[np.searchsorted(used, body.codes[:, 0])]]
    body = replace(body, codes=np.hstack([apart, body.codes[:, 1:]]), words=list(index))
    return replace(table, body=body, header=[["", *row] for row in table.header])


def _doubt_first_row(table: Table) -> Table:
    """pandas numbers the columns of a frame that has no names, and that looks like a ranking."""
    numbers = [_cells.number(cell) for cell in table.body.row(0) if _cells.is_number(cell)]
    if len(table.body) < 3 or len(numbers) < 3 or numbers[0] > 1 or set(np.diff(numbers)) != {1}:
        return table
    doubt = f"The row on {table.body.where(0)} is taken as a ranking. If it numbers the columns"
    return replace(table, cautions=((doubt, ", pass ", Argument("header", True), "."),))
