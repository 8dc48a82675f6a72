"""Rankings as the source gives them, before their ties and gaps have a meaning."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from jaxtyping import Float, Int

from epljax.common._errors import Message
from epljax.data._fields import widened
from epljax.readers._covariates import Beside
from epljax.readers._options import Options

# The value of an item that was in the field and has no place. It sorts after every rank.
LISTED = math.inf


@dataclass
class Draft:
    """Every layout is read into this form.

    Attributes:
        values: Ranks from 1, `LISTED`, or NaN where the source is silent.
        item_of: The item of each cell of `values`, or −1. None if each item has its own column.
            Rows that list a few of many items are kept so, and cost only what they list.
        where: The place of a row in the source, such as "line 12".
        lines: The number in that place.
        ties: How tied ranks are numbered, if that is known. With "order", only the order of the
            values counts.
        states: What the source itself settles: that ties are meant; that a missing item is
            unranked too ("keep"); or that it was not in the field ("fields").
        repeated: An item that each row holds twice, or −1.
        notes: Sentences for the reading.
        cautions: Sentences for the reading that also deserve a warning.
        detected: The options of `read` that would override what was detected.
        body_rows: The table's row for each of the draft's, where one row gives several.
        beside: The covariates.
        roles: The arguments of `read` that state the layout and the columns that were found.
        reread: Reads the same table under other options.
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
    detected: list[str] = field(default_factory=list)
    body_rows: Int[np.ndarray, " row"] | None = None
    beside: Beside = field(default_factory=Beside)
    roles: dict[str, object] = field(default_factory=dict)
    reread: Callable[[Options], "Draft"] | None = None
    # Rules that were applied, each with the rows that it touched.
    rules: dict[str, np.ndarray] = field(default_factory=dict)

    def cell_items(self) -> Int[np.ndarray, "row column"]:
        """The item of each cell of `values`."""
        if self.item_of is not None:
            return self.item_of
        return np.broadcast_to(np.arange(len(self.items), dtype=np.int16), self.values.shape)

    def by_item(self, rows: slice | list[int]) -> Float[np.ndarray, "row item"]:
        """The values of some rows, with a column for each item."""
        if self.item_of is None:
            return self.values[rows]
        item_of = self.item_of[rows]
        return widened(self.values[rows], item_of, item_of >= 0, len(self.items), np.nan)

    def widen(self) -> None:
        """Give each item its own column."""
        if self.item_of is not None and (source := self.beside.source_row) is not None:
            self.beside.source_row = widened(source, self.item_of, source >= 0, len(self.items), -1)
        self.values, self.item_of = self.by_item(slice(None)), None
