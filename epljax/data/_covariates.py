"""Covariates of rankings, each kept at the level at which it varies.

An *entry* is one item in the field of one ranking. Entries are in the order of
`rows, items = data._fields.entries()`, which is also the order of `data.covariates`.

To use a covariate:

    column = data._covariate("team")    # refuses an unknown name or a missing value, naming it
    column.values                       # one for each entry: numbers, dates, or codes of levels
    column.levels                       # the names that the codes stand for, or None
    data._covariates.level_of("team")   # "items", "rankings" or "entries"
    data._covariates.items["price"]     # the column as it is kept: here, one value for each item

To save and restore them:

    description, arrays = data._covariates.stored()     # JSON's types, and 1-D arrays of numbers
    Rankings._from_arrays(..., covariates=Covariates.restored(description, arrays))

`Rankings._distinct` merges rows by their ranks alone, which suits only models without covariates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from epljax.common._errors import InputError
from epljax.common._text import in_words, printable, quote
from epljax.data._fields import Fields

if TYPE_CHECKING:
    import pandas as pd

LEVELS = ("items", "rankings", "entries")
# Pairs that were read as two sides have this covariate: 1 for the first, and 0 for the other.
FIRST_SIDE = "first_side"


def text_array(texts: list[str]) -> np.ndarray:
    """NumPy's own strings take a quarter of the memory of Python's."""
    try:
        return np.array(texts, np.dtypes.StringDType())
    except UnicodeError:
        return np.array(list(map(printable, texts)), np.dtypes.StringDType())


class Column(NamedTuple):
    """One covariate.

    Attributes:
        values: Booleans, integers, floats with NaN for a missing one, or `datetime64[s]` with NaT.
            For text, the index of each value in `levels`, or −1 for a missing one.
        levels: The distinct texts, as NumPy's StringDType. Some may be unused. None for the rest.
    """

    values: np.ndarray
    levels: np.ndarray | None = None

    def take(self, index: Int[np.ndarray, " chosen"] | slice) -> "Column":
        return Column(self.values[index], self.levels)

    def take_or_missing(self, index: Int[np.ndarray, " chosen"]) -> "Column":
        """The values at `index`, where −1 gives a missing one."""
        values = self.values[index]
        if (index < 0).any():
            no_value = np.datetime64("NaT", "s") if values.dtype.kind == "M" else np.nan
            values = np.where(index < 0, no_value if self.levels is None else -1, values)
        return Column(values, self.levels)

    def missing(self) -> Bool[np.ndarray, " value"]:
        """Which values are missing or infinite."""
        return ~np.isfinite(self.values) if self.levels is None else self.values < 0


@dataclass(frozen=True, eq=False)
class Covariates:
    """Three tables, as mappings of columns. A name stands in only one of them."""

    items: Mapping[str, Column] = field(default_factory=dict)  # a value for each item
    rankings: Mapping[str, Column] = field(default_factory=dict)  # for each row
    entries: Mapping[str, Column] = field(default_factory=dict)  # for each entry

    @property
    def names(self) -> list[str]:
        return [*self.items, *self.rankings, *self.entries]

    def level_of(self, name: str) -> str:
        """Which of `LEVELS` holds the covariate."""
        for level in LEVELS:
            if name in getattr(self, level):
                return level
        known = in_words([quote(each) for each in self.names], ", ") or "none"
        raise InputError(
            f"There is no covariate {quote(name)}. The data have: {known}. Join others with "
            "with_covariates."
        )

    def by_entry(self, name: str, fields: Fields) -> Column:
        """A covariate of any level, with a value for each entry."""
        level = self.level_of(name)
        if level == "entries":
            return self.entries[name]
        rows, items = fields.entries()
        return self.items[name].take(items) if level == "items" else self.rankings[name].take(rows)

    def of_rows(self, index: Int[np.ndarray, " chosen"], fields: Fields) -> "Covariates":
        """The covariates of some rows. `fields` are those of all the rows."""
        entries = {}
        if self.entries:
            sizes = fields.present.sum(axis=1)
            # Each chosen row's entries move from where it ended to where it now ends.
            shift = np.cumsum(sizes)[index] - np.cumsum(sizes[index])
            chosen = np.arange(sizes[index].sum()) + np.repeat(shift, sizes[index])
            entries = {name: column.take(chosen) for name, column in self.entries.items()}
        rankings = {name: column.take(index) for name, column in self.rankings.items()}
        return Covariates(self.items, rankings, entries)

    def joined(self, added: "Covariates") -> "Covariates":
        """These covariates and those, which replace any of the same name."""
        names = added.names
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two covariates are named {quote(twice[0])}. Rename one.")
        tables = [
            {name: column for name, column in getattr(self, level).items() if name not in names}
            | dict(getattr(added, level))
            for level in LEVELS
        ]
        return Covariates(*tables)

    def as_frame(self, fields: Fields, items: Sequence[str]) -> "pd.DataFrame":
        """One table, with a row for each entry. Text becomes pandas' categories."""
        import pandas as pd

        rows, own_items = fields.entries()
        index = pd.MultiIndex(
            [range(len(fields.items)), list(items)], [rows, own_items], names=["row", "item"]
        )
        columns = {}
        for name in self.names:
            values, levels = self.by_entry(name, fields)
            if levels is not None:
                values = pd.Categorical.from_codes(values, levels.tolist())
                values = values.remove_unused_categories()
            columns[name] = values
        return pd.DataFrame(columns, index)

    def stored(self) -> tuple[list[dict[str, Any]], list[np.ndarray]]:
        """A description of each column in JSON's types, and its values as integers or floats."""
        description, arrays = [], []
        for level in LEVELS:
            for name, (values, levels) in getattr(self, level).items():
                texts = None if levels is None else levels.tolist()
                kind = str(values.dtype)
                description.append({"name": name, "of": level, "type": kind, "levels": texts})
                arrays.append(values.astype(np.int64) if values.dtype.kind in "bM" else values)
        return description, arrays

    @classmethod
    def restored(
        cls, description: Sequence[Mapping[str, Any]], arrays: Sequence[np.ndarray]
    ) -> "Covariates":
        """The inverse of `stored`."""
        tables: dict[str, dict[str, Column]] = {level: {} for level in LEVELS}
        for about, values in zip(description, arrays, strict=True):
            texts = about["levels"]
            levels = None if texts is None else np.array(texts, np.dtypes.StringDType())
            column = Column(np.asarray(values).astype(about["type"]), levels)
            tables[about["of"]][about["name"]] = column
        return cls(**tables)
