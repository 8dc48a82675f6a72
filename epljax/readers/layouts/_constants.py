"""With no header, a constant beside the ranking looks like an item that never moves."""

import numpy as np

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import quote
from epljax.readers import _cells
from epljax.readers._options import Options
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._questions import Question


def check_constants(
    table: Table, sample: Columns, question: Question, unused: list[int], options: Options
) -> list[Message]:
    """Ask about a constant at an edge that spoils the ranking, and point out one that fits it."""
    columns, codes = list(question.columns), table.body.codes
    if question.kind != "wide" or len(columns) < 3 or len(codes) < 2:
        return []
    first = table.body.row(0)

    def is_constant(j: int) -> bool:
        return bool(codes[0, j] and (codes[:, j] == codes[0, j]).all())

    found: list[Message] = []
    edges = (columns[0], columns[1:], columns[-1] + 1), (columns[-1], columns[:-1], columns[0] - 1)
    for j, rest, beyond in edges:
        if not is_constant(j) or not sample.cells[j]:
            continue
        constant = f"{quote(first[j])} is in column {j + 1} of every row"
        # The same constant was left out at the other edge, where it fits just as well.
        if beyond in unused and (codes[:, beyond] == codes[:, j]).all():
            doubt = f"{constant}, and in column {beyond + 1} too. If that one is the item, pass "
            found.append((doubt, _span(sorted([*rest, beyond])), "."))
            continue
        if options.items:
            continue
        if _cells.is_number(first[j]) and all(sample.numeric[k] for k in rest):
            if not _counts_off(table, rest):
                continue
            if not _counts_off(table, columns):
                raise InputError(
                    f"Cannot tell which columns are the ranking: {constant}, and the rest are "
                    "rankings without it. Pass ",
                    *(_span(rest), " or ", _span(columns), "."),
                )
        if all(map(is_constant, rest)):  # Where all agree, no column stands out.
            continue
        found.append(
            (
                f"{constant}, and is taken as part of the ranking. If it is a label, pass ",
                _span(rest),
                ".",
            )
        )
    return found


def _counts_off(table: Table, columns: list[int]) -> bool:
    """Whether every row holds 1, 2, ... or 0, 1, ... once each."""
    values = np.sort(table.body.columns(columns).map(_cells.number, np.float32), axis=1)
    return any((values == np.arange(len(columns)) + base).all() for base in (0, 1))


def _span(columns: list[int]) -> Argument:
    numbers = [j + 1 for j in columns]
    unbroken = numbers[-1] - numbers[0] == len(numbers) - 1
    return Argument("columns", f"{numbers[0]}-{numbers[-1]}" if unbroken else numbers)
