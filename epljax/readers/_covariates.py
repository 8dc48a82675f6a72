"""The columns beside the rankings, as covariates.

Each distinct word is converted once, and by NumPy where it can be, since a column may hold a
million different times or comments.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from unicodedata import normalize

import numpy as np
from jaxtyping import Bool, Int

from epljax.common._errors import Argument, Message
from epljax.common._text import quote
from epljax.data._covariates import Column, Covariates, text_array
from epljax.readers import _cells
from epljax.readers._dates import read_dates
from epljax.readers._grid import Grid
from epljax.readers._options import Options

# Among words, "None" and "Don't know" are answers like any other. Among numbers they are not.
_NO_WORD = ("", "NA", "<NA>", "N/A", "#N/A", "NaN", "nan", "NULL", _cells.FORMULA)
# Python reads these as numbers, but they are codes: 007, 2014_1, or an ID of many digits.
_CODE = re.compile(r"0\d+|.*_.*|\d{16,}")
_THOUSANDS_OR_DECIMAL = re.compile(r"[1-9]\d{0,2}[,.]\d{3}")
_PROBE_WORDS = 200
_MOST_NOTES = 5
_MOST_SORTED = 10_000


@dataclass
class Beside:
    """Covariates of a draft, before its fields and the rows to keep are settled.

    Attributes:
        items: A value for each item.
        rankings: A value for each row of the draft.
        entries: In long form, a value for each row of the source.
        source_row: In long form, the source's row for each cell of the draft's values, or −1.
    """

    items: dict[str, Column] = field(default_factory=dict)
    rankings: dict[str, Column] = field(default_factory=dict)
    entries: dict[str, Column] = field(default_factory=dict)
    source_row: Int[np.ndarray, "row column"] | None = None

    def settled(
        self, rows: slice | Bool[np.ndarray, " row"], present: Bool[np.ndarray, "kept column"]
    ) -> Covariates:
        """The covariates of the rows that are kept, whose fields are `present`."""
        entries = {}
        if self.entries and self.source_row is not None:
            source = self.source_row[rows][present]
            entries = {name: _take(column, source) for name, column in self.entries.items()}
        rankings = {name: Column(x[rows], levels) for name, (x, levels) in self.rankings.items()}
        return Covariates(self.items, rankings, entries)


def _take(column: Column, index: Int[np.ndarray, " entry"]) -> Column:
    """The values at `index`, where −1 gives a missing one."""
    values = column.values[index]
    if (index < 0).any():
        if column.levels is not None:
            values[index < 0] = -1
        elif values.dtype.kind == "M":
            values[index < 0] = np.datetime64("NaT", "s")
        else:
            values = np.where(index < 0, np.nan, values)
    return Column(values, column.levels)


def read_columns(
    body: Grid, header: Sequence[Sequence[str]], columns: Sequence[int], options: Options
) -> tuple[dict[str, Column], list[Message]]:
    """Those columns by name, and notes on any that may not be what they seem.

    Of several rows of names, the highest that tells the columns apart counts.
    """
    found: dict[str, Column] = {}
    notes: list[Message] = []
    for j in columns:
        own = [row[j] for row in header if row[j]]
        unique = [row[j] for row in header if row[j] and row.count(row[j]) == 1]
        name = unique[0] if unique else ": ".join(own) or "column"
        while name in found or not (own or name != "column"):
            name += f"_{j + 1}"
        found[name] = _read_column(body, j, options)
        if (levels := found[name].levels) is not None and (doubt := _doubt(levels)):
            notes.append((f"The covariate {quote(name)} ", *doubt))
    return found, notes[:_MOST_NOTES]


def _doubt(levels: np.ndarray) -> Message:
    """Why text may have been meant as numbers or dates, or two levels as one."""
    words = levels[:_PROBE_WORDS].tolist()
    if all(_cells.is_number(x) or _THOUSANDS_OR_DECIMAL.fullmatch(x) for x in words) and (
        number := _either_mark(words)
    ):
        return (
            f"is kept as text, since {number} could have a decimal mark or thousands. To read it "
            "as numbers, pass ",
            Argument("decimal", "."),
            " or ",
            Argument("decimal", ","),
            ".",
        )
    if len(read_dates(words)) > 1:
        return (
            f"is kept as text, since the day or the month could come first in {words[0]}. To read "
            "it as dates, write them as 2021-04-13.",
        )
    seen: dict[str, str] = {}
    for word in words if len(levels) <= _PROBE_WORDS else ():
        if (twin := seen.setdefault(normalize("NFKC", word).casefold().strip("."), word)) != word:
            return (f"has the levels {quote(twin)} and {quote(word)}, which may be one.",)
    return ()


def _either_mark(words: list[str]) -> str | None:
    """A number such as "1,200", if no other shows whether its mark is for thousands.

    Three decimals after a point are common. But a program that writes 1.200 would write 800.000.
    """
    marked = [word for word in words if "," in word or "." in word]
    if not all(map(_THOUSANDS_OR_DECIMAL.fullmatch, marked)):
        return None
    has_plain = any(word.isdecimal() and word != "0" for word in words)
    return next((x for x in marked if "," in x or (has_plain and x.endswith("0"))), None)


def by_level(
    columns: dict[str, Column],
    source_row: Int[np.ndarray, "row column"],
    item_of: Int[np.ndarray, "row column"],
    n_items: int,
) -> Beside:
    """Sort the columns of long form by whether they vary within a ranking, and within an item."""
    beside = Beside(source_row=source_row)
    if not columns:
        return beside
    listed = source_row >= 0
    rankers, items, rows = np.nonzero(listed)[0], item_of[listed], source_row[listed]
    of_ranker, of_item = source_row.max(axis=1), np.full(n_items, -1)
    of_item[items] = rows
    for name, column in columns.items():
        # As bits, so that a missing value equals another.
        bits = column.values.view(f"u{column.values.itemsize}")
        if (bits[rows] == bits[of_ranker][rankers]).all():
            beside.rankings[name] = _take(column, of_ranker)
        elif (bits[rows] == bits[of_item][items]).all():
            beside.items[name] = _take(column, of_item)
        else:
            beside.entries[name] = column
    return beside


def _read_column(body: Grid, column: int, options: Options) -> Column:
    """Numbers, truth values or dates if every answer is one, and otherwise named levels."""
    used, inverse = np.unique(body.codes[:, column], return_inverse=True)
    words = list(map(body.words.__getitem__, used.tolist()))
    texts = text_array(words)
    missing = np.zeros(len(words), bool)
    for word in _NO_WORD:
        missing |= texts == word
    if options.missing:
        missing |= np.array([options.says_missing(word) for word in words], bool)
    values = _truths(texts, missing)
    values = _numbers(texts, missing, options.decimal) if values is None else values
    values = _dates(texts, missing) if values is None else values
    if values is not None:
        return Column(values[inverse])
    order = np.flatnonzero(~missing)
    if len(order) <= _MOST_SORTED:
        order = order[np.argsort(texts[order])]
    codes = np.full(len(words), -1, np.int32)
    codes[order] = np.arange(len(order))
    return Column(codes[inverse], texts[order])


def _truths(texts: np.ndarray, missing: np.ndarray) -> np.ndarray | None:
    lower = [word.casefold() for word in texts[~missing][:7].tolist()]
    if not lower or not set(lower) <= {"true", "false"} or (~missing).sum() > len(lower):
        return None
    values = np.array([word.casefold() == "true" for word in texts.tolist()])
    return np.where(missing, np.nan, values) if missing.any() else values


def _numbers(texts: np.ndarray, missing: np.ndarray, decimal: str | None) -> np.ndarray | None:
    answers = texts[~missing]
    probe = answers[:_PROBE_WORDS].tolist()
    parse = _cells.score_parser(probe, decimal)
    numbers = [word for word in probe if not np.isnan(parse(word))]
    words = set(probe) - set(numbers)
    if any(map(_CODE.fullmatch, numbers)) or not all(map(_cells.is_missing, words)):
        return None
    if words and not numbers:
        return None
    if not decimal and _either_mark(probe) and _either_mark(answers.tolist()):
        return None
    values = np.full(len(texts), np.nan)
    try:
        if decimal == "," or (np.strings.find(answers, "_") >= 0).any():
            raise ValueError("NumPy would misread these.")
        values[~missing] = answers.astype(np.float64)
    except ValueError:
        slowly = _numbers_in_any_style(answers.tolist(), decimal)
        if slowly is None:
            return None
        values[~missing] = slowly
    whole = (np.abs(values) < 2**53).all() and (values == np.floor(values)).all()
    return values.astype(np.int64) if whole else values


def _numbers_in_any_style(words: list[str], decimal: str | None) -> list[float] | None:
    """With decimal commas, units or words for no answer."""
    marked = [word for word in words if "," in word or "." in word]
    if not decimal and _either_mark(words):
        return None
    values = list(map(_cells.score_parser(marked, decimal), words))
    unread = (word for word, value in zip(words, values, strict=True) if value != value)
    return values if all(map(_cells.is_missing, unread)) else None


def _dates(texts: np.ndarray, missing: np.ndarray) -> np.ndarray | None:
    readings = read_dates(texts[~missing].tolist())
    if len(readings) != 1:
        return None
    values = np.full(len(texts), np.datetime64("NaT", "s"), "datetime64[s]")
    values[~missing] = readings[0]
    return values
