"""Tables of figures as text, which a summary and a page share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# A summary lists this many items whole. Of more, it lists the leaders.
_MOST_LISTED, _LEADERS = 24, 15

_LEGEND = {
    "~": "Too close to the next item to say which of the two stands higher.",
    "?": "Rests on the prior: the item is in too few rankings, or no chain of wins leads both "
    "to it and from it.",
}


class Row(NamedTuple):
    name: str
    cells: list[str]
    marks: str = ""


class Table(NamedTuple):
    """Figures as text, with a row for each item, best first."""

    headings: list[str]
    rows: list[Row]

    @property
    def leaders(self) -> "Table":
        """The part that a summary has room for."""
        return self if len(self.rows) <= _MOST_LISTED else self._replace(rows=self.rows[:_LEADERS])

    @property
    def legend(self) -> list[str]:
        """What the marks of these rows mean."""
        used = "".join(row.marks for row in self.rows)
        return [f"{mark} {meaning}" for mark, meaning in _LEGEND.items() if mark in used]


def table_of(names: Iterable[str], columns: dict[str, list[str]], marks: list[str]) -> Table:
    cells = map(list, zip(*columns.values(), strict=True))
    return Table(list(columns), [Row(*row) for row in zip(names, cells, marks, strict=True)])


def estimates(table: "pd.DataFrame", heading: str, *columns: str) -> dict[str, list[str]]:
    """A mean and its interval, with enough digits to tell the typical interval's ends apart."""
    mean, lower, upper = (table[column] for column in columns)
    width = max(np.median(upper - lower), 1e-4)
    digits = int(np.clip(np.ceil(1 - np.log10(width)), 1, 4))
    ends = zip(lower, upper, strict=True)
    return {
        heading: [f"{value:z.{digits}f}" for value in mean],
        "90% interval": [f"{low:z.{digits}f} to {high:z.{digits}f}" for low, high in ends],
    }
