"""Python's tables as grids: lists, mappings, arrays, and pandas and polars frames.

Frames are recognised by their attributes, so that neither library is imported here.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epljax._errors import InputError
from epljax._text import shorten
from epljax.readers._cells import clean, is_number
from epljax.readers._grid import Builder, Grid, check_shape, grid_of, text_array

Names = list[list[str]]


def text_of(value: Any) -> str:
    """A value as a cell. A missing value is blank, so that it differs from an item "None"."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        return str(int(value)) if float(value).is_integer() else str(value)
    if isinstance(value, int):
        return str(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return ""
    if getattr(value, "ndim", 0) == 1 or isinstance(value, list | tuple):
        parts = list(map(text_of, value))
        # A list of numbers may hold ranks, and arrows would claim that it is an ordering.
        return f"[{', '.join(parts)}]" if all(map(is_number, parts)) else " > ".join(parts)
    return text_of(value.item()) if hasattr(value, "item") else str(value)


def to_grid(table: Any, with_index: bool = False) -> tuple[Grid, Names]:
    """The cells, and the rows of column names if the table has any."""
    if hasattr(table, "collect") and hasattr(table, "collect_schema"):
        table = table.collect()
    if hasattr(table, "columns") and hasattr(table, "iloc"):
        if with_index and (any(table.index.names) or table.index.dtype.kind == "O"):
            levels = [name or "" for name in table.index.names]
            table = table.reset_index(names=levels, allow_duplicates=True)
        columns = [table.iloc[:, j] for j in range(table.shape[1])]
        names = [table.columns.get_level_values(i) for i in range(table.columns.nlevels)]
        return _from_columns(columns), [_cleaned(level) for level in names]
    if hasattr(table, "get_columns"):
        return _from_columns(table.get_columns()), [_cleaned(table.columns)]
    if isinstance(table, Mapping):
        return _from_columns(list(table.values())), [_cleaned(table)]
    if hasattr(table, "__array__") and getattr(table, "ndim", 1) != 1:
        array = table if isinstance(table, np.ma.MaskedArray) else np.asarray(table)
        if array.ndim != 2:
            raise InputError(f"Expected a table with one ranking a row, not shape {array.shape}.")
        check_shape(*array.shape)
        return _from_columns(list(array.T)), []
    if isinstance(table, str | bytes | set) or not isinstance(table, Iterable):
        raise InputError(
            f"Expected a list of rows, an array or a data frame, not {type(table).__name__}. "
            "For a file, use epljax.read."
        )
    fields = getattr(getattr(table, "dtype", None), "names", None)
    if fields:
        return _from_columns([np.asarray(table)[field] for field in fields]), [_cleaned(fields)]
    if isinstance(table, list | tuple) and table and all(isinstance(r, Mapping) for r in table):
        keys = list(dict.fromkeys(key for row in table for key in row))
        check_shape(len(table), len(keys))
        rows = ([text_of(row.get(key)) for key in keys] for row in table)
        return grid_of(rows, "row"), [_cleaned(keys)]
    return grid_of((_row(row, i) for i, row in enumerate(table, start=1)), "row"), []


def index_of(table: object) -> tuple[str, np.ndarray] | None:
    """The name and labels of a pandas index, unless it only numbers the rows."""
    index = getattr(table, "index", None) if hasattr(table, "iloc") else None
    if index is None or (not any(index.names) and np.array_equal(index, np.arange(len(index)))):
        return None
    name = ", ".join(str(name) for name in index.names if name) or "index"
    return name, text_array(
        [", ".join(map(text_of, x)) if isinstance(x, tuple) else text_of(x) for x in index]
    )


def _cleaned(names: Iterable[Any]) -> list[str]:
    return [clean(text_of(name)) for name in names]


def _row(row: Any, number: int) -> list[str]:
    if isinstance(row, str) and (">" in row or ";" in row):
        return [row]
    if hasattr(row, "tolist"):
        row = row.tolist()
    if row is None:
        return []
    if isinstance(row, str | bytes | set | frozenset | Mapping) or not isinstance(row, Iterable):
        raise InputError(
            f"Row {number} is {shorten(repr(row))}, not a sequence. Give one list for each "
            "ranking, as in [[1, 2, 3], [3, 1, 2]]."
        )
    return list(map(text_of, row))


def _from_columns(columns: list[Any]) -> Grid:
    sizes = {len(c) if hasattr(c, "__len__") and not isinstance(c, str) else -1 for c in columns}
    if len(sizes) > 1 or -1 in sizes:
        raise InputError("The columns must be sequences of one length, with one value a ranking.")
    n_rows = max(sizes, default=0)
    check_shape(n_rows, len(columns))
    builder = Builder()
    codes = np.zeros((n_rows, len(columns)), np.int32)
    for j, column in enumerate(columns):
        plain = type(column) is np.ndarray or hasattr(column, "to_numpy")
        values = np.asarray(column) if plain else None
        if values is not None and values.ndim == 1 and values.dtype.kind in "iufU":
            distinct, inverse = np.unique(values, return_inverse=True)
            codes[:, j] = builder.encode(map(text_of, distinct.tolist()), len(distinct))[inverse]
        else:
            codes[:, j] = builder.encode(map(text_of, column if values is None else values), n_rows)
    builder.add_codes(codes, np.arange(1, n_rows + 1))
    return builder.finish("row")
