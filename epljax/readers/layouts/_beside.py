"""What stands beside the rankings: IDs, and columns or rows that may be meant to act on them."""

import math
import re
from dataclasses import replace

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.data.tables._meaning import either
from epljax.readers import _words
from epljax.readers._options import Options
from epljax.readers._table import Table, is_measure
from epljax.readers.layouts._long import Rankers


def find_ids(table: Table, others: list[int]) -> list[int]:
    """The column that best tells the rows apart: one named like an ID, or the rows' names."""
    found = [j for j in others if table.headings[j] in _words.RANKER]
    if 0 in others and table.body.is_distinct(0) and not (table.labels or table.is_dates(0)):
        found += [0] * (not (table.headings[0] and table.holds_numbers(0)))
    return sorted(found, key=lambda j: (not table.body.is_distinct(j), table.is_dates(j)))[:1]


def find_counts(
    table: Table,
    columns: list[int],
    others: list[int],
    rankers: Rankers | None,
    options: Options,
    proven: bool,
) -> list[int]:
    """A count that is missed changes the answer, so a column that may be one is asked about.

    The convention "count" holds only if the ranking's `columns` were `proven`, and not stated.
    """
    numeric = [j for j in others if table.holds_numbers(j)]
    if rankers:  # A count belongs to a whole ranking, unlike a bib number.
        numeric = [j for j in numeric if rankers.constant(table.body.codes[:, j])]
    if proven and len(named := [j for j in numeric if table.headings[j] in _words.COUNT]) == 1:
        return named
    suspects = [j for j in numeric if table.headings[j] in _words.MAY_COUNT]
    if not rankers and _may_be_a_tally(table, columns, others, options, proven):
        for j in numeric:
            is_index = j == 0 and table.header and not table.headings[0]
            is_id = is_index or table.headings[j] in _words.RANKER or table.numbers_the_rows(j)
            is_whole = all(re.fullmatch(r"[\d, ]+(\.0)?", cell) for cell in table.cells(j))
            suspects += [j] * (is_whole and not is_id)
    for j in suspects:
        if set(cells := table.cells(j)) != {"1"}:
            raise InputError(
                f"Cannot tell whether {table.title(j)} ({in_words(cells[:4], ', ')}) counts how "
                "often each ranking was given. If so, pass ",
                *(Argument("counts", table.key(j)), ". If it holds survey weights, pass "),
                *(Argument("weights", table.key(j)), ". If no column counts, pass "),
                *(Argument("counts", False), "."),
            )
    return []


def _may_be_a_tally(
    table: Table, columns: list[int], others: list[int], options: Options, proven: bool
) -> bool:
    """Whether no ranking recurs, though chance would repeat some; or there is little else."""
    is_wide = options.layout in ("orderings", "ranks", "ballots")
    rows = table.sample.columns(columns).codes
    all_differ = is_wide and len(np.unique(rows, axis=0)) == len(rows) > 1
    if all_differ and len(rows) ** 2 > 4 * math.factorial(min(len(columns), 20)) > 8:
        return True
    has_ids = any(table.headings[j] in _words.RANKER or table.is_dates(j) for j in others)
    little_else = sum(bool(table.headings[j]) for j in others) <= 1 + is_wide
    return (
        little_else and not (has_ids or options.ids or options.question) and (proven or all_differ)
    )


def without_summaries(table: Table, options: Options) -> Table:
    """A row labelled "Median" can be a perfect ranking, but nobody gave it."""
    body = table.body
    if options.summaries is False or not table.header or len(body) < 2:
        return table
    side = (
        table.find(options.ids)
        if options.ids
        else next(j for j in range(body.width) if table.is_filled(j))
    )
    # Summaries stand at the ends, except among columns. Items and outcomes are never one.
    size = len(body) if body.unit == "column" else min(3, len(body))
    ends = np.union1d(body.codes[:size, side], body.codes[-size:, side]).tolist()
    found = [code for code in ends if body.words[code] in _words.MAY_SUM_UP]
    shared = np.intersect1d(np.delete(table.sample.codes, side, axis=1), ends) if found else ()
    if (
        any(x and not is_measure(body.words[x]) for x in shared)
        or table.headings[side] in _words.MAY_DECIDE
    ):
        return table
    if not (rows := np.isin(body.codes[:, side], found)).any() or rows.all():
        return table
    labels = in_words([quote(body.words[code]) for code in sorted(found)], ", ")
    place = f"{labels}, first on {body.where(int(rows.argmax()))}"
    if options.summaries is None:
        doubt = (
            f"Cannot tell whether a summary or a ranking is labelled {place}. To leave summaries"
        )
        raise InputError(
            doubt, " out or to read them, pass ", *either("summaries", True, False), "."
        )
    return replace(
        table, body=body.rows(~rows), notes=(*table.notes, f"Left out as a summary: {place}.")
    )
