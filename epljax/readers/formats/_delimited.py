"""Text with one row a line: find what separates the cells, and split on it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.readers._grid import Builder, Grid, Sheet, chunks, grid_of
from epljax.readers._packed import arrow_in, labels_in
from epljax.readers.formats import _bulk
from epljax.readers.formats._source import Text
from epljax.readers.layouts._clean import SIGNATURE

# In order of preference: a comma may also be a decimal mark, or part of a name.
_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar"}
_WHOLE_LINES = "\n"
_SPACES = " "
_SPELT = {"tab": "\t", r"\t": "\t", "space": _SPACES, "none": _WHOLE_LINES}


def read_delimited(text: Text, suffix: str, delimiter: str | None) -> Sheet:
    head = text.head()
    declared = re.fullmatch(r'"?sep=(.)"?[,; ]*', head[0], re.IGNORECASE)
    if delimiter is not None:
        delimiter = _SPELT.get(str(delimiter), delimiter)
        if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r':
            raise InputError(
                Argument("delimiter"), ' must be one character, "tab", "space" or "none".'
            )
    stated = declared or SIGNATURE.match(head[0])
    delimiter = delimiter or (stated[1] if stated else _sniff(head))
    skip = 1 if declared else 0
    lines = islice(text.open(), skip, None)
    if delimiter == _WHOLE_LINES:
        grid = grid_of(([_unquoted(line.strip())] for line in lines), first=skip + 1)
        return Sheet(grid, "text with one ranking a line", suffix=suffix)
    if delimiter == _SPACES and b'"' not in text.content:
        grid = grid_of(map(str.split, lines), first=skip + 1)
    elif _bulk.suits(text, delimiter):
        grid = _bulk.parse(text, skip, delimiter)
    else:
        grid = _parse(text, skip, delimiter)
    lengths = {
        number: len(row)
        for number, line in enumerate(head[:100], start=1)
        for row in _rough_rows([line], delimiter)
    }
    name = "space" if delimiter == _SPACES else _NAMES.get(delimiter, quote(delimiter))
    spaced = delimiter == _SPACES or (delimiter == "\t" and suffix not in (".tsv", ".csv", ".tab"))
    return Sheet(grid, f"{name}-separated text", spaced, suffix, lengths)


def _sniff(head: list[str]) -> str:
    lines = [line.rstrip() for line in head if line.strip()]
    lines = ([line for line in lines if not line.startswith("# ")] or lines)[:200]
    if not lines:
        raise InputError("The file is empty.")
    if sum(" < " in line for line in lines) > len(lines) / 2:
        raise InputError(
            'The lines use "<", which can mean either better or worse. Write each ranking best '
            'first, as "A > B > C".'
        )
    if _is_quoted_and_spaced(lines):
        return _SPACES
    scores = {delimiter: _regularity(lines, delimiter) for delimiter in _NAMES}
    best = max(scores, key=scores.__getitem__)
    arrow = arrow_in(lines)
    if arrow:
        pieces = [_unquoted(line.strip()).split(arrow) for line in lines if arrow in line]
        labels = {piece.strip().casefold() for row in pieces for piece in row}
        # If the arrows alone give the same items on each line, any commas are part of names.
        if len(labels) <= max(map(len, pieces)) and len(pieces) > 1:
            repeats = len({tuple(row) for row in pieces}) == 1
            if not (repeats and arrow not in lines[0] and scores[best] == 2):
                return _WHOLE_LINES
        elif _is_in_names(best, [labels_in(line, arrow) for line in lines if arrow in line]):
            return _WHOLE_LINES
        elif scores[best] < 1.5:
            labelled = all(re.match(r"\S+: |\d+:[^:]*$", arrow.join(row)) for row in pieces)
            return ":" if labelled and _regularity(lines, ":") >= 1.5 else _WHOLE_LINES
    numeric = [line for line in lines if re.fullmatch(r"[\d\s]+", line)]
    unstripped = [line for line in head if line.rstrip() in lines]
    if best == "\t" and _is_aligned(unstripped, numeric):
        return _SPACES
    if best == "\t" and len({line.count("\t") for line in unstripped}) == 1 and scores[best]:
        return best
    return best if scores[best] > 2 * len(numeric) / len(lines) - 0.01 and scores[best] else _SPACES


def _is_quoted_and_spaced(lines: list[str]) -> bool:
    """As R's write.table has it: quoted cells between spaces, and every other mark within them."""
    if not any(re.search(r'(^| )"[^"]*"( |$)', line) for line in lines):
        return False
    bare = [re.sub(r'(?<![^ ])"[^"]*"(?![^ ])', "x", line) for line in lines]
    spaced = sum(" " in line for line in bare) > len(bare) / 2
    return spaced and not any(re.search(r'[\t;,|>≻→"]|: ', line) for line in bare)


def _is_in_names(delimiter: str, rows: list[list[str]]) -> bool:
    """Whether a label with the delimiter moves about, as the edge of a cell would not."""
    firsts, lasts = ({row[end] for row in rows} for end in (0, -1))
    later, earlier = (
        {x for row in rows for x in row[part]} for part in (slice(1, None), slice(-1))
    )
    moving = (firsts & later) | (lasts & earlier)
    lacking = sum(not any(delimiter in x for x in row) for row in rows[1:])
    inner = sum(delimiter in x for x in later & earlier)
    return any(delimiter in x for x in moving) or bool(lacking and inner)


def _is_aligned(lines: list[str], numeric: list[str]) -> bool:
    """Whether tabs only line the cells up, perhaps with spaces, and mark no blank ones."""
    first, *widths = (len(line.split()) for line in lines)
    regular = len({line.count("\t") for line in lines}) == 1
    spaced = any(re.search(r"(^|\t) *\d+ +\d+[ \d]*(\t|$)", line) for line in lines)
    # Column names have no corner above the names of the rows.
    mixed = spaced or any(" \t" in line or "\t " in line or "\t\t" in line for line in lines[1:])
    even = len(set(widths)) <= 1 and first in {*(widths or [first]), *(w - mixed for w in widths)}
    return (even and (spaced or not regular)) or any(re.search(r"\d +\d", x) for x in numeric)


def _regularity(lines: list[str], delimiter: str) -> float:
    """Up to 2: the share of rows that split at all, plus the share with the usual width."""
    widths = [len(row) for row in _rough_rows(lines, delimiter)]
    split = Counter(width for width in widths if width > 1)
    # Titles can outnumber the rows of a small table, but they do not follow them.
    late = widths[len(widths) // 2 :]
    if not split or sum(width > 1 for width in late) < len(late) / 3:
        return 0
    return (split.total() + max(split.values())) / len(widths)


def _rough_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        if delimiter == _SPACES:
            lines = list(_single_spaced(lines))
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _single_spaced(lines: Iterable[str]) -> Iterator[str]:
    return (" ".join(line.split()) for line in lines)


def _unquoted(line: str) -> str:
    if line.startswith('"') and re.fullmatch(r'"(?:[^"]|"")*+"', line):
        return line[1:-1].replace('""', '"')
    return line


def _parse(text: Text, skip: int, delimiter: str, tidy: bool = False) -> Grid:
    lines: Iterable[str] = islice(text.open(), skip, None)
    if tidy:  # R's write.table escapes a quotation mark with a backslash.
        lines = (line.replace('\\"', '""') for line in lines)
    if delimiter == _SPACES:
        lines = _single_spaced(lines)
    elif tidy:
        padding = re.compile(rf'(?<=")[^\S\n{re.escape(delimiter)}]+(?={re.escape(delimiter)}|$)')
        lines = (padding.sub("", line) for line in lines)
    # Strict, because otherwise one stray quotation mark swallows the rows after it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    builder = Builder()
    done = 0
    try:
        for rows in chunks(reader):
            starts = np.arange(len(rows))
            if reader.line_num - done > len(rows):  # Some cell spans lines.
                starts[1:] += np.cumsum([sum(c.count("\n") for c in row) for row in rows])[:-1]
            builder.add_rows(rows, skip + done + 1 + starts)
            done = reader.line_num
    except csv.Error as error:
        if not tidy:
            return _parse(text, skip, delimiter, tidy=True)
        line = _start_of_bad_row(text, skip, delimiter, reader.line_num)
        raise InputError(
            f"The row that starts on line {line} cannot be split into cells ({error}). Close or "
            "remove its stray quotation mark, or name the separator, as in ",
            Argument("delimiter", "tab"),
            ".",
        ) from None
    return builder.finish("line")


def _start_of_bad_row(text: Text, skip: int, delimiter: str, failed_at: int) -> int:
    lines = islice(text.open(), skip, skip + failed_at)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    end_of_good = 0
    try:
        for _ in reader:
            if reader.line_num < failed_at:
                end_of_good = reader.line_num
    except csv.Error:
        pass  # The same fault again, and the good rows have been counted.
    return skip + end_of_good + 1
