"""Python's tables as grids: lists, mappings, arrays, and pandas, polars, Arrow and xarray tables.

These are recognised by their attributes, so that none of those libraries is imported here.
"""

import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import shorten
from epljax.data._covariates import text_array
from epljax.data.tables._cells import clean, is_number
from epljax.data.tables._grid import Builder, Grid, check_shape, grid_of

OUTER_KEYS = (
    "The mapping's outer keys are taken as the rankers. pandas' to_dict and to_json write the "
    "transpose, which epljax.read takes with ",
    *(Argument("layout", "columns"), "."),
)
_GROUPS = list | tuple | set | frozenset
# A DataArray with such a first dimension has a ranking in each column.
_DOWN_THE_SIDE = re.compile(r"item|object|option|alternative|candidate|model|rank|position", re.I)


class Frame(NamedTuple):
    grid: Grid
    names: list[list[str]]  # the rows of column names, if there are any
    labels: tuple[str, np.ndarray] | None = None  # what the rows are called, and each one's label
    by_ranker: bool = False  # whether it was a mapping of mappings


def text_of(value: Any) -> str:
    """A value as a cell. A missing value is blank, so that it differs from an item "None"."""
    if isinstance(value, str | int):
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        is_whole = float(value).is_integer() and abs(float(value)) < 1e18
        return "" if value != value else str(int(value) if is_whole else value)
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return ""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
        parts = list(map(_place, value))
        # A list of numbers may hold ranks, and arrows would claim that it is an ordering.
        return f"[{', '.join(parts)}]" if all(map(is_number, parts)) else " > ".join(parts)
    return text_of(value.item()) if getattr(value, "ndim", None) == 0 else str(value)


def _is_group(value: object) -> bool:
    return isinstance(value, _GROUPS) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _place(value: Any) -> str:
    """One place of an ordering, where a list of its own is a tie."""
    if _is_group(value):
        return " = ".join(str(x) if _is_group(x) else text_of(x) for x in value)
    return text_of(value)


def to_frame(table: Any, *, ties: bool = False) -> Frame:
    """The cells of any table. With `ties`, a list beside other cells is a tie in any table."""
    frame = _convert(table, ties)
    if not frame.grid.codes.any():
        raise InputError("There are no rankings: the table is empty.")
    return frame


def _convert(table: Any, ties: bool) -> Frame:
    if hasattr(table, "collect_schema") and hasattr(table, "collect"):
        table = table.collect()
    if hasattr(table, "dims") and getattr(table, "ndim", 0) == 2:
        first, second = (bool(_DOWN_THE_SIDE.match(str(name))) for name in table.dims)
        table = table.T if first and not second else table
        table = table.to_pandas() if any(name in table.coords for name in table.dims) else table
    elif hasattr(table, "to_batches") and hasattr(table, "to_pandas"):
        table = table.to_pandas()
    if hasattr(table, "columns") and hasattr(table, "iloc"):
        return _from_pandas(table, ties)
    if hasattr(table, "get_columns"):
        return Frame(_from_columns(table.get_columns(), ties), [_cleaned(table.columns)])
    if isinstance(table, Mapping):
        if table and all(isinstance(row, Mapping) for row in table.values()):
            labels = "ranker", text_array(_cleaned(table))
            return _from_records(list(table.values()))._replace(labels=labels, by_ranker=True)
        return Frame(_from_columns(list(table.values()), ties), [_cleaned(table)])
    if hasattr(table, "__array__") and getattr(table, "ndim", 1) != 1:
        array = table if isinstance(table, np.ma.MaskedArray) else np.asarray(table)
        if array.ndim != 2:
            raise InputError(f"Expected a table with one ranking a row, not shape {array.shape}.")
        check_shape(*array.shape)
        return Frame(_from_columns(list(array.T), ties), [])
    if isinstance(table, str | bytes | set) or not isinstance(table, Iterable):
        raise InputError(
            f"Expected a list of rows, an array or a data frame, not {type(table).__name__}. "
            "For a file, use epljax.read."
        )
    if fields := getattr(getattr(table, "dtype", None), "names", None):
        return Frame(_from_columns([np.asarray(table)[x] for x in fields], ties), [list(fields)])
    rows = list(table)
    if rows and all(isinstance(row, Mapping) for row in rows):
        return _from_records(rows)
    return Frame(_from_rows([_row(row, i) for i, row in enumerate(rows, start=1)], ties), [])


def _from_pandas(table: Any, ties: bool) -> Frame:
    index, labels = table.index, None
    if any(index.names) or not np.array_equal(index, np.arange(len(index))):
        texts = [", ".join(map(text_of, x)) if isinstance(x, tuple) else text_of(x) for x in index]
        labels = ", ".join(str(name) for name in index.names if name) or "index", text_array(texts)
    columns = [table.iloc[:, j] for j in range(table.shape[1])]
    names = [_cleaned(table.columns.get_level_values(i)) for i in range(table.columns.nlevels)]
    return Frame(_from_columns(columns, ties), names, labels)


def _from_records(records: Sequence[Mapping[object, object]]) -> Frame:
    rows: list[dict[object, object]] = [{} for _ in records]
    for row, record in zip(rows, records, strict=True):
        for key, value in record.items():
            if isinstance(value, dict):  # It becomes columns, named as a survey's question's are.
                row.update((f"{key} [{name}]", inner) for name, inner in value.items())
            else:
                row[key] = value
    keys = list(dict.fromkeys(key for row in rows for key in row))
    check_shape(len(rows), len(keys))
    cells = ([text_of(row.get(key)) for key in keys] for row in rows)
    return Frame(grid_of(cells, "row"), [_cleaned(keys)])


def _from_rows(rows: list[list[object]], ties: bool) -> Grid:
    kinds = {type(cell) for row in rows for cell in row}
    if any(issubclass(kind, _GROUPS | np.ndarray) for kind in kinds):
        # A list in the same one cell of every row is a ranking. Other lists are ties within one.
        nested = {tuple(map(_is_group, row)) for row in rows}
        if ties or kinds & {set, frozenset} or len(nested) > 1 or sum(nested.pop()) > 1:
            return grid_of(([" > ".join(map(_place, row))] for row in rows), "row")
    return grid_of((list(map(text_of, row)) for row in rows), "row")


def _cleaned(names: Iterable[object]) -> list[str]:
    return [clean(text_of(name)) for name in names]


def _row(row: Any, number: int) -> list[object]:
    if isinstance(row, str) and (">" in row or ";" in row):
        return [row]
    row = row.tolist() if hasattr(row, "tolist") else [] if row is None else row
    if isinstance(row, str | bytes | set | frozenset | Mapping) or not isinstance(row, Iterable):
        raise InputError(
            f"Row {number} is {shorten(repr(row))}, not a sequence. Give one list for each "
            "ranking, as in [[1, 2, 3], [3, 1, 2]]."
        )
    return list(row)


def _from_columns(columns: Sequence[Any], ties: bool) -> Grid:
    sizes = {
        len(x) if isinstance(x, Sized) and not isinstance(x, str | dict) else -1 for x in columns
    }
    if len(sizes) > 1 or -1 in sizes:
        raise InputError(
            "A mapping must hold columns of one length, with one value a ranking, or map each "
            "ranker to {item: rank}."
        )
    check_shape(n_rows := max(sizes, default=0), len(columns))
    builder, codes = Builder(), np.zeros((n_rows, len(columns)), np.int32)
    for j, column in enumerate(columns):
        if hasattr(column, "iloc") and hasattr(column, "cat"):  # Each level is converted once.
            levels = builder.encode([*map(text_of, column.cat.categories), ""])
            codes[:, j] = levels[column.cat.codes.to_numpy()]
            continue
        cells = np.asarray(column) if hasattr(column, "to_numpy") else column
        if type(cells) is np.ndarray and cells.ndim == 1 and cells.dtype.kind in "iufU":
            distinct, inverse = np.unique(cells, return_inverse=True)
            codes[:, j] = builder.encode(map(text_of, distinct.tolist()))[inverse]
        elif ties and len(columns) > 1 and any(map(_is_group, cells)):
            return _from_rows(list(map(list, zip(*columns, strict=True))), ties)
        else:
            codes[:, j] = builder.encode(map(text_of, cells))
    builder.add_codes(codes)
    return builder.finish("row")
