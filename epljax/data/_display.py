"""Rankings in words, and as a notebook shows them."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from epljax.common._text import in_words, printable
from epljax.maths._groups import ABSENT, REST, grouped

ROWS_SHOWN = 5


def ranking_in_words(ranks: np.ndarray, present: np.ndarray, names: Sequence[str]) -> str:
    """One row as "A > B = C > (2 unranked)"."""
    [ordering], [pattern] = grouped(ranks[None], present[None])
    starts = np.flatnonzero(np.diff(pattern, prepend=ABSENT - 1))
    runs = [
        f"({len(run)} unranked)" if group == REST else in_words([names[k] for k in run], " = ", 8)
        for group, run in zip(pattern[starts], np.split(ordering, starts[1:]), strict=True)
        if group != ABSENT
    ]
    return in_words(runs, width=None)


def as_html(
    title: str, kinds: str, reading: str, table: Mapping[str, Sequence], n_rows: int
) -> str:
    """A title, the reading, and a table of the first rows, given by column."""

    def line(tag: str, cells: Sequence[object]) -> str:
        own = (f'<{tag} style="text-align: left">{escape(str(x))}</{tag}>' for x in cells)
        return f"<tr>{''.join(own)}</tr>"

    rows = [line("td", cells) for cells in zip(*table.values(), strict=True)]
    reading = "<br>".join(escape(printable(text)) for text in reading.split("\n"))
    more = f"<p>Rows not shown: {n_rows - len(rows):,}.</p>" if n_rows > len(rows) else ""
    return (
        f"<div><p><strong>{title}</strong>: {kinds}.</p><p>{reading}</p>"
        f"<table>{line('th', list(table))}{''.join(rows)}</table>{more}</div>"
    )
