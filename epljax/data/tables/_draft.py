"""Rankings as the source gives them, before their ties and gaps have a meaning."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from jaxtyping import Float, Int

from epljax.common._errors import Message
from epljax.data._checks import blocks, sorted_rows
from epljax.data._covariates import Column
from epljax.data._fields import widened
from epljax.data.tables._grid import Grid

# The value of an item that was in the field and has no place. It sorts after every rank.
LISTED = math.inf


@dataclass
class Draft:
    """Every layout is read into this form.

    Attributes:
        values: Ranks from 1, `LISTED`, or NaN where the source is silent.
        where: The place of a row in the source, such as "line 12".
        lines: The number in that place.
        layout: The layout, in words.
        item_of: The item of each cell of `values`, or −1. None if each item has its own column.
            Rows that list a few of many items are kept so, and cost only what they list.
        ties: How tied ranks are numbered, if that is known. With "order", only the order of the
            values counts.
        states: What the source itself settles: that ties are meant; that a missing item is
            unranked too ("keep"); or that it was not in the field ("fields").
        repeated: An item that each row holds twice, or −1.
        notes: Sentences for the reading.
        cautions: Sentences for the reading that also deserve a warning.
        rules: The rules for ballots, each with the rows that it touched.
        of_items, of_rows, of_cells: Covariates.
        source: For each cell of `values`, the index of its value in `of_cells`, or −1.
    """

    values: Float[np.ndarray, "row column"]
    items: tuple[str, ...]
    where: Callable[[int], str]
    lines: Int[np.ndarray, " row"]
    layout: str
    item_of: Int[np.ndarray, "row column"] | None = None
    ties: str | None = None
    states: Literal["ties", "keep", "fields"] | None = None
    repeated: Int[np.ndarray, " row"] | None = None
    counts: Int[np.ndarray, " row"] | None = None
    weights: Float[np.ndarray, " row"] | None = None
    id_name: str = ""
    ids: np.ndarray | None = None
    notes: list[str | Message] = field(default_factory=list)
    cautions: list[str | Message] = field(default_factory=list)
    rules: dict[str, np.ndarray] = field(default_factory=dict)
    of_items: dict[str, Column] = field(default_factory=dict)
    of_rows: dict[str, Column] = field(default_factory=dict)
    of_cells: dict[str, Column] = field(default_factory=dict)
    source: Int[np.ndarray, "row column"] | None = None

    def by_item(self, rows: slice | list[int]) -> Float[np.ndarray, "row item"]:
        """The values of some rows, with a column for each item."""
        if self.item_of is None:
            return self.values[rows]
        item_of = self.item_of[rows]
        return widened(self.values[rows], item_of, item_of >= 0, len(self.items), np.nan)

    def widen(self) -> None:
        """Give each item its own column."""
        if self.item_of is not None and self.source is not None:
            self.source = widened(self.source, self.item_of, self.item_of >= 0, len(self.items), -1)
        self.values, self.item_of = self.by_item(slice(None)), None


def from_slots(
    slots: Int[np.ndarray, "row column"], items: tuple[str, ...], grid: Grid, places: np.ndarray
) -> Draft:
    """Rows of item indices, in which −1 is a gap, with the place of each from 1."""
    values = np.empty(slots.shape, np.float32)
    places = np.broadcast_to(places, slots.shape)
    repeated = np.full(len(slots), -1, np.int16)
    for rows in blocks(slots):
        values[rows] = np.where(slots[rows] >= 0, places[rows], np.nan)
        ordered = sorted_rows(slots[rows])
        twice = np.where(ordered[:, 1:] == ordered[:, :-1], ordered[:, 1:], -1)
        repeated[rows] = twice.max(axis=1, initial=-1)
    where, layout = grid.without_cells().where, "orderings, best first"
    return Draft(values, items, where, grid.lines, layout, slots, "min", repeated=repeated)
