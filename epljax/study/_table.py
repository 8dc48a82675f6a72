"""A folder's rows in memory, as an array for each column. A fit's number gives its labels."""

import sys
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from epljax.study._columns import Columns, Row, label_types
from epljax.study._folder import Folder
from epljax.study._names import VERSIONS

if TYPE_CHECKING:
    import pyarrow as pa

_ROWS_AT_ONCE = 4_096
_TEXTS = "status", "choice_order", "message", VERSIONS


def _column(rows: list[Row], name: str) -> np.ndarray:
    """Equal texts share their memory. Of a row's versions, only NumPy's is kept."""
    values = [row.get(name) for row in rows]
    if name not in _TEXTS:
        return np.array(values, float)
    if name == VERSIONS:
        values = [versions and versions.get("numpy") for versions in values]
    return np.array([text and sys.intern(text) for text in values], object)


def _blank(name: str, count: int) -> np.ndarray:
    return np.full(count, None if name in _TEXTS else np.nan)


class Table:
    """The finished rows, in the order of the grid. `table[name]` is a column.

    A missing number is NaN, and a missing text is None.

    Attributes:
        fits: The zero-based number of each row's fit.
        columns: Their names and types.
    """

    def __init__(self, folder: Folder) -> None:
        self.grid, rows = folder.grid, folder.rows()
        labels = label_types(folder.study).keys() - {"fit"}
        parts, first_of_its_kind = [{"fit": np.zeros(0)}], dict[tuple, Row]()
        while block := list(islice(rows, _ROWS_AT_ONCE)):
            kinds = {tuple(row): row for row in sorted(block, key=lambda row: -row["fit"])}
            for kind, row in kinds.items():
                if row["fit"] <= first_of_its_kind.get(kind, row)["fit"]:
                    first_of_its_kind[kind] = row
            parts.append({name: _column(block, name) for name in set().union(*kinds) - labels})

        self.columns = Columns(folder.study, folder.header.scores)
        for row in sorted(first_of_its_kind.values(), key=lambda row: row["fit"]):
            self.columns.add(row)
        sizes = [len(part["fit"]) for part in parts]

        def whole(name: str) -> np.ndarray:
            pieces = zip(parts, sizes, strict=True)
            return np.concatenate([part.pop(name, _blank(name, size)) for part, size in pieces])

        # Of two rows of one fit, the first counts.
        self.fits, kept = np.unique(whole("fit").astype(np.int64) - 1, return_index=True)
        self._values = {name: whole(name)[kept] for name in set().union(*parts)}

    def __getitem__(self, name: str) -> np.ndarray:
        return self._values[name] if name in self._values else _blank(name, len(self.fits))

    def by_fit(self, name: str) -> np.ndarray:
        """A column of numbers by (cell, replicate, method), with NaN for a fit that has no row."""
        values = np.full(self.grid.study.fits, np.nan)
        values[self.fits] = self[name]
        return values.reshape(self.grid.shape)

    @property
    def schema(self) -> "pa.Schema":
        import pyarrow as pa

        return pa.schema(self.columns.types.items())

    def batches(self) -> Iterator["pa.RecordBatch"]:
        """The rows with their labels, a few thousand at a time."""
        import pyarrow as pa

        grid, schema = self.grid, self.schema
        by_cell, of_cells = {}, [cell.labels for cell in grid.cells]
        for name in of_cells[0]:
            levels, kind = [labels[name] for labels in of_cells], schema.field(name).type
            if kind == pa.string():  # A factor may mix words and numbers, and a column cannot.
                levels = [None if level is None else str(level) for level in levels]
            by_cell[name] = pa.array(levels, kind)
        saved = {name: self[name] for name in schema.names if name not in label_types(grid.study)}

        for first in range(0, len(self.fits), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            cell, replicate, method = grid.place(self.fits[rows])
            found = {name: levels.take(cell) for name, levels in by_cell.items()}
            found |= {"fit": self.fits[rows] + 1, "replicate": replicate + 1}
            found["method"] = np.array(grid.method_names, object)[method]
            found |= {name: values[rows] for name, values in saved.items()}
            arrays = [pa.array(found[x.name], x.type, from_pandas=True) for x in schema]
            yield pa.record_batch(arrays, schema=schema)
