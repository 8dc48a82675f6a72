"""Text with one row a line: choose what separates the cells, and have a library split it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.data.tables._grid import Builder, Grid, grid_of
from epljax.data.tables._packed import ARROWS
from epljax.readers._table import Sheet
from epljax.readers.formats._source import Text

# In order of preference: a comma may also be a decimal mark, or part of a name.
_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_WHOLE_LINES = "\n"
_SPELT = {"tab": "\t", r"\t": "\t", "space": " ", "none": _WHOLE_LINES}
# In a smaller file, or with more columns, Arrow costs more than it saves.
_ARROW_BYTES, _ARROW_COLUMNS = 2**21, 200


def read_delimited(text: Text, suffix: str, delimiter: str | None) -> Sheet:
    head = text.head()
    # Excel's own first line, or the clean table's, whatever a spreadsheet has saved it with.
    stated = re.match(r'(?i)"?(sep=|id"?(?=."?count"?."?survey weight))(.)', "".join(head[:1]))
    skip = int(stated is not None and stated[1].endswith("="))
    if delimiter is None:
        delimiter = stated[2] if stated else _choose(head)
    elif len(delimiter := _SPELT.get(str(delimiter), str(delimiter))) != 1 or delimiter in '"\r':
        raise InputError(Argument("delimiter"), ' must be one character, "tab", "space" or "none".')
    is_large = len(text.content) > _ARROW_BYTES and not skip
    grid = (is_large and _split_by_arrow(text, delimiter)) or _split(text, delimiter, skip)
    if delimiter == _WHOLE_LINES:
        return Sheet(grid, "text with one ranking a line")
    spaced = delimiter == " " or (delimiter == "\t" and suffix not in (".tsv", ".csv", ".tab"))
    form = f"{_NAMES.get(delimiter, quote(delimiter))}-separated text"
    return Sheet(grid, form, spaced, suffix == ".ssv")


def _rows(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == _WHOLE_LINES:
        return ([line.strip().removeprefix('"').removesuffix('"')] for line in lines)
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _choose(head: list[str]) -> str:
    """The delimiter that splits the most lines into the same number of cells."""
    lines = [line[:100_000] for line in head if line.strip() and not line.startswith("# ")][:200]
    if not lines:
        return " "
    # A mark within quotation marks separates nothing.
    bare = re.sub(r'(?<![^\s,;|])"[^"]*"', "x", "\n".join(lines).replace('""', "")).split("\n")
    scores = {mark: _regularity([x.count(mark) for x in bare]) for mark in "\t;,|"}
    best = max(scores, key=scores.__getitem__)
    arrow = next((x for x in ARROWS if sum(x in line for line in bare) > len(bare) / 3), "")
    if rows := [line.split(arrow) for line in bare if arrow and arrow in line]:
        # If the labels at both ends of a line turn up elsewhere too, no other cell is beside them.
        firsts, lasts = ({row[end].strip() for row in rows} for end in (0, -1))
        later, earlier = ({x.strip() for row in rows for x in row[s]} for s in np.s_[1:, :-1])
        in_names = (firsts & later and lasts & earlier and scores[best] < 2) or any(
            best in x for x in (later & earlier) | (firsts if len(set(bare)) == 1 else set())
        )
        if not scores[best] or (in_names and arrow != ">"):
            return _WHOLE_LINES
    # Tabs may only line cells up, perhaps with spaces. Then white space gives the even rows.
    widths = [len(line.split()) for line in bare[1:] or bare]
    aligned = len(set(widths)) == 1 and {line.count("\t") + 1 for line in bare[1:]} != set(widths)
    if best == "\t" and aligned and (scores[best] < 2 or re.search(r"\t[\d ]*\d +\d", bare[-1])):
        return " "
    numbers = sum(bool(re.fullmatch(r"[\d ]+ [\d ]+", line)) for line in bare)
    return best if scores[best] > 2 * numbers / len(bare) else " "


def _regularity(counts: list[int]) -> float:
    """Up to 2: the share of lines that have the mark, plus the share with its usual number."""
    usual, late = Counter(filter(None, counts)), counts[len(counts) // 2 :]
    # Titles can outnumber the rows of a small table, but they do not follow them.
    if not usual or np.count_nonzero(late) < len(late) / 3:
        return 0
    return (usual.total() + max(usual.values())) / len(counts)


def _split(text: Text, delimiter: str, skip: int) -> Grid:
    lines: Iterable[str] = islice(text.open(), skip, None)
    if b'"' not in text.content:
        rows = map(str.split, lines) if delimiter == " " else _rows(lines, delimiter)
    else:
        rows = _quoted_rows(lines, delimiter, skip + 1)
    try:
        return grid_of(rows, first=skip + 1)
    except csv.Error as error:
        raise InputError(f"The text cannot be split into cells ({error}).") from None


def _quoted_rows(lines: Iterable[str], delimiter: str, line: int) -> Iterator[list[str]]:
    """A row for each line, so that a cell of several lines is followed by blank rows."""
    mark = re.escape(delimiter)
    if delimiter not in " \t\n":
        lines = (re.sub(rf'" +(?={mark}|$)', '"', x) if '" ' in x else x for x in lines)
    if delimiter in " \t":  # R's write.table escapes a quotation mark with a backslash.
        lines = (re.sub(rf'\\"(?!{mark}"|$)', '""', x) if "\\" in x else x for x in lines)
    try:
        # Strict, because otherwise one stray quotation mark swallows the rows after it.
        for row in _rows(lines, delimiter, strict=True):
            blank_rows = "".join(row).count("\n")
            yield from [row, *[[]] * blank_rows]
            line += 1 + blank_rows
    except csv.Error as error:
        raise InputError(
            f"The row that starts on line {line} cannot be split into cells ({error}). Close or "
            "remove its stray quotation mark, or name the separator, as in ",
            *(Argument("delimiter", "tab"), "."),
        ) from None


def _split_by_arrow(text: Text, delimiter: str) -> Grid | None:
    """Several times as fast as `csv`, but only for rows of one length with no quotation marks."""
    width = text.open().readline().count(delimiter) + 1
    if b'"' in text.content or delimiter not in "\t;,|" or not 1 < width <= _ARROW_COLUMNS:
        return None
    import pyarrow as pa
    from pyarrow import csv as arrow

    names, builder = list(map(str, range(width))), Builder()
    encoding = "utf8" if text.encoding in ("ascii", "utf_8_sig") else text.encoding
    try:
        for batch in arrow.open_csv(
            pa.py_buffer(text.content),
            arrow.ReadOptions(column_names=names, encoding=encoding, use_threads=False),
            arrow.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow.ConvertOptions(
                column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
            ),
        ):
            # Arrow's own conversion to NumPy would import pandas.
            codes = np.empty((len(batch), width), np.int32)
            for j, column in enumerate(batch):
                words = builder.encode(column.dictionary.to_pylist())
                codes[:, j] = words[np.asarray(np.from_dlpack(column.indices), np.int32)]
            builder.add_codes(codes)
    except pa.ArrowInvalid:
        return None
    return builder.finish("line")
