"""The columns beside the rankings, as covariates.

Each distinct word is converted once, and by NumPy or pandas where it can be, since a column may
hold a million different times or comments.
"""

import re
import warnings
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np

from epljax.common._errors import Message
from epljax.common._text import quote
from epljax.data._covariates import Column, text_array
from epljax.data.tables import _cells
from epljax.data.tables._grid import Grid
from epljax.data.tables._meaning import Meaning, either
from epljax.readers._table import Table

# Among words, "None" and "Don't know" are answers like any other. Among numbers they are not.
_NO_WORD = {"", "NA", "<NA>", "N/A", "#N/A", "NaN", "nan", "NULL", _cells.FORMULA}
# Python reads these as numbers, but they are codes: 007, 2014_1, or an ID of many digits.
_CODE = re.compile(r"0\d+|.*_.*|\d{16,}")
_THOUSANDS_OR_DECIMAL = re.compile(r"[1-9]\d{0,2}[,.]\d{3}")
_WHOLE_DATE = re.compile(r"\d{4}([-/.])\d\d?\1\d|(\d\d?|[A-Za-z]{3,9}\.?)[-/. ]\w+\.?,?[-/. ]\d{4}")
_PROBE_WORDS = 200
_MOST_SORTED = 10_000


def read_columns(
    table: Table, columns: Sequence[int], meaning: Meaning
) -> tuple[dict[str, Column], list[Message]]:
    """Those columns by name, and notes on a few that may not be what they seem.

    Of several rows of names, the highest that tells the columns apart counts.
    """
    found: dict[str, Column] = {}
    notes: list[Message] = []
    for j in columns:
        unique = [row[j] for row in table.header if row[j] and row.count(row[j]) == 1]
        own = ": ".join(row[j] for row in table.header if row[j])
        name = unique[0] if unique else own or f"column_{j + 1}"
        while name in found:
            name += f"_{j + 1}"
        found[name], doubt = read_covariate(table.body.columns([j]), meaning)
        notes += [(f"The covariate {quote(name)} ", *doubt)] * bool(doubt)
    return found, notes[:5]


def read_covariate(cells: Grid, meaning: Meaning) -> tuple[Column, Message]:
    """The cells, row by row, with any doubt about them.

    They are numbers, truth values or dates if every answer is one, and otherwise named levels.
    """
    used = cells.used_codes()
    answers = [x for x in used if cells.words[x] not in _NO_WORD]
    if meaning.missing:
        answers = [x for x in answers if not meaning.says_missing(cells.words[x])]
    if len(answers) <= _MOST_SORTED:
        answers.sort(key=cells.words.__getitem__)
    index = np.full(len(cells.words), -1, np.int32)
    index[answers] = np.arange(len(answers))
    words, codes = [cells.words[x] for x in answers], index[cells.codes.ravel()]
    if not words:
        return Column(np.full(len(codes), np.nan)), ()
    doubt: Message = ()
    if all(word.casefold() in ("true", "false") for word in words):
        readings = [np.array([word.casefold() == "true" for word in words])]
    elif not (readings := _numbers(words, meaning.decimal)):
        readings = read_dates(words)
    if len(readings) == 1:
        return Column(readings[0]).take_or_missing(codes), ()
    if readings and readings[0].dtype.kind == "M":
        doubt = (
            f"is kept as text, since the day or the month could come first in {words[0]}. To read "
            "it as dates, write them as 2021-04-13.",
        )
    elif readings:
        doubt = ("is kept as text, since its numbers could have a decimal mark or thousands. ",)
        doubt += ("Name the decimal mark, with ", *either("decimal", ".", ","), ".")
    seen: dict[str, str] = {}
    for word in words if len(words) <= _PROBE_WORDS and not doubt else ():
        if (twin := seen.setdefault(normalize("NFKC", word).casefold().strip("."), word)) != word:
            doubt = (f"has the levels {quote(twin)} and {quote(word)}, which may be one.",)
    return Column(codes, text_array(words)), doubt


def _numbers(words: list[str], decimal: str | None) -> list[np.ndarray]:
    """Each way in which all the words are numbers, or say that there is none."""
    probe = words[:_PROBE_WORDS]
    parse = _cells.score_parser(probe, decimal)
    numbers = [word for word in probe if not np.isnan(parse(word))]
    if not numbers or any(map(_CODE.fullmatch, numbers)):
        return []
    marked = [word for word in words if "," in word or "." in word]
    if not decimal and marked and all(map(_THOUSANDS_OR_DECIMAL.fullmatch, marked)):
        # Three decimals after a point are common. But a program that writes 1.200 writes 800.000.
        has_plain = any(word.isdecimal() and word != "0" for word in words)
        if any("," in word or (has_plain and word.endswith("0")) for word in marked):
            return [*_numbers(words, "."), *_numbers(words, ",")]
    try:
        if decimal == "," or any("_" in word for word in words):
            raise ValueError("NumPy would misread these.")
        values = text_array(words).astype(np.float64)
    except ValueError:  # Decimal commas, units, or words for no answer.
        values = np.array(list(map(_cells.score_parser(marked, decimal), words)))
        if not all(_cells.is_missing(words[i]) for i in np.flatnonzero(np.isnan(values))):
            return []
    is_whole = (np.abs(values) < 2**53).all() and (values == np.floor(values)).all()
    return [values.astype(np.int64) if is_whole else values]


def read_dates(words: Sequence[str]) -> list[np.ndarray]:
    """Each different way in which all the words are dates: none, one, or two if it is in doubt.

    >>> [str(dates[0]) for dates in read_dates(["3/4/2021 1:05 PM", "13/4/2021"])]
    ['2021-04-03T13:05:00']
    >>> len(read_dates(["3/4/2021"])), len(read_dates(["3 April 2021", "soon"]))
    (2, 0)
    """
    if not all(map(_WHOLE_DATE.match, words)):
        return []
    # With points the day comes first, and after a year the month does.
    if not (start := re.match(r"\d\d?([-/.])\d\d?\1", words[0])):
        return [dates for dates in [_to_dates(words, False)] if not np.isnat(dates).any()]
    firsts, found = [int(re.split(r"\D", f"0{word}")[0]) for word in words], {}
    for day_first in (True,) if start[1] == "." else (True, False):
        dates = _to_dates(words, day_first)
        inner, outer = ("D", "M") if day_first else ("M", "Y")
        stated = dates.astype(f"datetime64[{inner}]") - dates.astype(f"datetime64[{outer}]")
        # pandas swaps the day and the month of a date that does not fit, without a word.
        if (stated.astype(np.int64) + 1 == firsts).all():
            found[dates.tobytes()] = dates
    return list(found.values())


def _to_dates(words: Sequence[str], day_first: bool) -> np.ndarray:
    """All at once in the first one's format, and then the rest one by one."""
    import pandas as pd

    dates = np.full(len(words), np.datetime64("NaT", "s"))
    with warnings.catch_warnings(action="ignore"):
        for form in (None, "mixed"):
            rest = np.array(words, object)[unread := np.isnat(dates)]
            read = pd.to_datetime(rest, "coerce", dayfirst=day_first, utc=True, format=form)
            dates[unread] = read.tz_localize(None).to_numpy("datetime64[s]")
    return dates
