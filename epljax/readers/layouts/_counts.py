"""Columns that say how often each row was observed, and how much it weighs."""

import math
import re

import numpy as np
from jaxtyping import Float, Int

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._limits import check_limit
from epljax.readers import _cells
from epljax.readers._grid import Grid, measures_in
from epljax.readers._options import NO_COUNTS
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._questions import Question

_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SURELY_GROUPED = re.compile(r"\d{1,3}(?:([.,])\d{3}(?:\1\d{3})+|(?:[ '’]\d{3})+)")


def _count(text: str, decimal: str | None = None) -> float:
    grouped = _GROUPED.fullmatch(text)
    if grouped and not decimal:  # 1.000 is a thousand in one country and one in another.
        return math.nan
    if text.isdecimal() or (grouped and text[-4] != decimal) or _SURELY_GROUPED.fullmatch(text):
        return min(float(re.sub(r"\D", "", text)), 1e30)
    value = _cells.number(text)
    return value if value >= 0 and value.is_integer() else math.nan


def read_counts(
    column: Grid, remedy: Message = (), decimal: str | None = None
) -> Int[np.ndarray, " row"]:
    """Read a column of whole numbers of rankers. Any other cell is refused, with the `remedy`."""
    values = column.map(lambda text: _count(text, decimal), np.float64)[:, 0]
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise InputError(
            f"The count {quote(column.row(row)[0])} on {column.where(row)} is not a plain whole "
            "number. Write it without a sign, fraction or thousands separator",
            *remedy,
            ".",
        )
    check_limit("rankings", values.sum())
    return values.astype(np.int64)


def read_weights(column: Grid, decimal: str | None = None) -> Float[np.ndarray, " row"]:
    values = column.map(measures_in(column, decimal), np.float64)[:, 0]
    good = np.isfinite(values) & (values >= 0)
    if not good.all():
        row = int(good.argmin())
        raise InputError(
            f"The weight {quote(column.row(row)[0])} on {column.where(row)} is not a number from "
            "0. Correct it, or remove the row."
        )
    return values


def _varies(body: Grid, ranker: int, column: int) -> bool:
    own = np.zeros(len(body.words), np.int32)
    own[body.codes[:, ranker]] = body.codes[:, column]
    return bool((own[body.codes[:, ranker]] != body.codes[:, column]).any())


def find_counts(
    table: Table,
    sample: Columns,
    question: Question,
    unused: list[int],
    hint: Message,
    stated: bool,
) -> int | None:
    """A count that is missed changes the answer, so a column that may be one is asked about.

    If the caller has `stated` the roles, that takes a heading which speaks of counts, and earns
    only a warning in the table's cautions.
    """
    # Where an ID or a time tells the rows apart, they are probably single responses.
    keyed = any(table.role(j) in ("ranker", "record") and sample.all_differ(j) for j in unused)
    survey = keyed and len(unused) > 2
    rankings = {tuple(row[j] for j in question.columns) for row in sample.rows}
    tally = not keyed and not question.long and len(rankings) == len(sample.rows) > 1
    sure: list[int] = []
    maybe: list[int] = []
    for j in unused:
        role, names = table.role(j), table.names(j)
        if not sample.cells[j] or not (sample.numeric[j] or role == "count"):
            continue
        # A count belongs to a whole ranking, unlike a bib number.
        if (
            question.long
            and not any(map(_headings.says_count, names))
            and _varies(sample.body, question.columns[0], j)
        ):
            continue
        numbering = sample.numbers_the_rows(j)
        if role == "count":
            doubt = survey or question.long or (numbering and len(table.body) > 2)
            (maybe if doubt and not any(map(_headings.says_count, names)) else sure).append(j)
            continue
        # A survey has many columns such as "Number of pets". A tally has hardly any others.
        hinted = not role and any(map(_headings.hints_at_count, names))
        hinted = hinted and (tally or len(unused) <= 2)
        whole = all(_count(cell) >= 0 for cell in sample.cells[j])
        lone = tally and not role and whole and bool(names) and len(unused) <= 2
        suspect = role == "maybe count" or hinted or ((lone or not table.header) and not stated)
        if suspect and not numbering and sample.labels[j] != {"1"}:
            maybe.append(j)
    if len(sure) == 1 or not sure + maybe:
        return sure[0] if sure else None
    j = (sure + maybe)[0]
    asking: Message = (
        f"Cannot tell whether {table.title(j)} ({in_words(sample.cells[j][:4], ', ')}) counts "
        "how often each ranking was given. If so, pass ",
        Argument("counts", j + 1),
        "; if it holds survey weights, pass ",
        Argument("weights", j + 1),
        "; if no column counts, pass ",
        NO_COUNTS,
        ".",
    )
    if not stated:
        raise InputError(*asking, *hint)
    table.cautions.append((*asking, " Each row is counted once."))
    return None
