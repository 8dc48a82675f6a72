"""Python's tables as grids: lists, mappings, arrays, and pandas, polars, Arrow and xarray tables.

These are recognised by their attributes, so that none of those libraries is imported here.
"""

from collections.abc import Iterable, Mapping, Sequence, Sized
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import shorten
from epljax.data._covariates import text_array
from epljax.readers._cells import clean, is_number
from epljax.readers._grid import Builder, Grid, check_shape, grid_of
from epljax.readers.finding._headings import role, weak_role

if TYPE_CHECKING:
    import pandas as pd

_GROUPS = list | tuple | set | frozenset
# How many rows are looked at to tell a list of tied items from a list that is a whole ranking.
_PROBE_ROWS = 1000


class Frame(NamedTuple):
    grid: Grid
    names: list[list[str]]  # the rows of column names, if there are any
    labels: tuple[str, np.ndarray] | None = None  # what the rows are called, and each one's label
    by_ranker: bool = False  # whether it was a mapping of mappings
    of_items: bool = False  # whether the columns' axis is named like items


def text_of(value: object) -> str:
    """A value as a cell. A missing value is blank, so that it differs from an item "None"."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        return (
            str(int(value))
            if float(value).is_integer() and abs(float(value)) < 1e18
            else str(value)
        )
    if isinstance(value, int):
        return str(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return ""
    if isinstance(value, Iterable) and (
        getattr(value, "ndim", 0) == 1 or isinstance(value, list | tuple)
    ):
        parts = list(map(_group, value))
        # A list of numbers may hold ranks, and arrows would claim that it is an ordering.
        return f"[{', '.join(parts)}]" if all(map(is_number, parts)) else " > ".join(parts)
    return (
        text_of(value.item())
        if hasattr(value, "item") and not hasattr(value, "keys")
        else str(value)
    )


def _group(value: object) -> str:
    """One place of an ordering, where a list of its own is a tie."""
    if isinstance(value, _GROUPS) or (isinstance(value, np.ndarray) and value.ndim):
        return " = ".join(str(x) if isinstance(x, _GROUPS) else text_of(x) for x in value)
    return text_of(value)


def to_frame(table: Any, with_index: bool = False, with_ids: bool = True) -> Frame:
    """The cells of any table. `with_index` makes columns of a pandas index that has words.

    `with_ids` allows a row to be an ID beside a list that is the whole ranking.
    """
    if hasattr(table, "collect") and hasattr(table, "collect_schema"):
        table = table.collect()
    if hasattr(table, "dims") and getattr(table, "ndim", 0) == 2:
        # A DataArray, whose dimensions may say which way round it is.
        first, second = (_axis_role(name) in ("item", "rank") for name in table.dims)
        table = table.T if first and not second else table
        table = table.to_pandas() if any(name in table.coords for name in table.dims) else table
    elif hasattr(table, "to_batches") and hasattr(table, "to_pandas"):
        table = table.to_pandas()
    if hasattr(table, "columns") and hasattr(table, "iloc"):
        return _from_pandas(table, with_index)
    if hasattr(table, "get_columns"):
        return Frame(_from_columns(table.get_columns()), [_cleaned(table.columns)])
    if isinstance(table, Mapping):
        if table and all(isinstance(row, Mapping) for row in table.values()):
            labels = "ranker", text_array(_cleaned(table))
            return _from_records(list(table.values()))._replace(labels=labels, by_ranker=True)
        return Frame(_from_columns(list(table.values())), [_cleaned(table)])
    if hasattr(table, "__array__") and getattr(table, "ndim", 1) != 1:
        array = table if isinstance(table, np.ma.MaskedArray) else np.asarray(table)
        if array.ndim != 2:
            raise InputError(f"Expected a table with one ranking a row, not shape {array.shape}.")
        check_shape(*array.shape)
        return Frame(_from_columns(list(array.T)), [])
    if isinstance(table, str | bytes | set) or not isinstance(table, Iterable):
        raise InputError(
            f"Expected a list of rows, an array or a data frame, not {type(table).__name__}. "
            "For a file, use epljax.read."
        )
    if fields := getattr(getattr(table, "dtype", None), "names", None):
        return Frame(_from_columns([np.asarray(table)[x] for x in fields]), [_cleaned(fields)])
    if isinstance(table, list | tuple) and table and all(isinstance(r, Mapping) for r in table):
        return _from_records(table)
    return _from_rows(table, with_ids)


def _axis_role(name: object) -> str | None:
    return role(str(name)) or weak_role(str(name))


def _from_pandas(table: "pd.DataFrame", with_index: bool) -> Frame:
    index, labels, of_items = table.index, None, _axis_role(table.columns.name) == "item"
    if any(index.names) or not np.array_equal(index, np.arange(len(index))):
        texts = [", ".join(map(text_of, x)) if isinstance(x, tuple) else text_of(x) for x in index]
        labels = ", ".join(str(name) for name in index.names if name) or "index", text_array(texts)
    if with_index and (any(index.names) or index.dtype.kind == "O"):
        table = table.reset_index(names=[x or "" for x in index.names], allow_duplicates=True)
    columns = [table.iloc[:, j] for j in range(table.shape[1])]
    names = [table.columns.get_level_values(i) for i in range(table.columns.nlevels)]
    return Frame(
        _from_columns(columns), [_cleaned(level) for level in names], labels, of_items=of_items
    )


def _from_records(records: Sequence[Mapping[object, object]]) -> Frame:
    rows = list(map(_flat, records))
    keys = list(dict.fromkeys(key for row in rows for key in row))
    check_shape(len(rows), len(keys))
    cells = ([text_of(row.get(key)) for key in keys] for row in rows)
    return Frame(grid_of(cells, "row"), [_cleaned(keys)])


def _flat(record: Mapping[object, object]) -> Mapping[object, object]:
    """A mapping within a record becomes columns, named as a survey names a question's."""
    if not any(isinstance(value, dict) for value in record.values()):
        return record
    flat: dict[object, object] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update((f"{key} [{name}]", inner) for name, inner in value.items())
        else:
            flat[key] = value
    return flat


def _from_rows(table: Iterable[object], with_ids: bool) -> Frame:
    rows = (_row(row, number) for number, row in enumerate(table, start=1))
    start = list(islice(rows, _PROBE_ROWS))
    nested = {tuple(j for j, x in enumerate(row) if isinstance(x, _GROUPS)) for row in start}
    sets = any(isinstance(x, set | frozenset) for row in start for x in row)
    # A list in the same cell of every row is a ranking. Other lists are ties within one.
    several = len(nested) > 1 or any(len(columns) > with_ids for columns in nested)
    if not any(nested) and isinstance(table, Sized):
        several = _hold_lists(table)  # The first tie may come after any number of rows.
    elif not any(nested):
        rows = (_without_lists(row) for row in rows)
    if sets or several or (any(nested) and len(start[0]) > 2 and _labels_move(start)):
        cells = ([" > ".join(map(_group, row))] for row in chain(start, rows))
    else:
        cells = (list(map(text_of, row)) for row in chain(start, rows))
    return Frame(grid_of(cells, "row"), [])


def _without_lists(row: list[object]) -> list[object]:
    if _hold_lists([row]):
        raise InputError(
            "A tie comes late in rows that can be read only once. Pass them as a list."
        )
    return row


def _hold_lists(table: Iterable[object]) -> bool:
    rows = (row for row in table if isinstance(row, list | tuple))
    return any(issubclass(kind, _GROUPS) for kind in set(map(type, chain.from_iterable(rows))))


def _labels_move(rows: list[list[object]]) -> bool:
    """Whether a word beside the lists turns up in another place, as an item does and an ID not."""
    homes: dict[str, set[int]] = {}
    for row in rows:
        for j, cell in enumerate(row):
            for label in cell if isinstance(cell, _GROUPS) else [cell]:
                if isinstance(label, str) and label and not is_number(label):
                    homes.setdefault(label, set()).add(j)
    return sum(len(places) > 1 for places in homes.values()) >= max(1, len(homes) / 2)


def _cleaned(names: Iterable[object]) -> list[str]:
    return [clean(text_of(name)) for name in names]


def _row(row: object, number: int) -> list[object]:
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
    return list(row)


def _from_columns(columns: Sequence[Iterable[object]]) -> Grid:
    sizes = {
        len(c) if isinstance(c, Sized) and not isinstance(c, str | dict) else -1 for c in columns
    }
    if len(sizes) > 1 or -1 in sizes:
        raise InputError(
            "A mapping must hold columns of one length, with one value a ranking, or map each "
            "ranker to {item: rank}."
        )
    n_rows = max(sizes, default=0)
    check_shape(n_rows, len(columns))
    builder = Builder()
    codes = np.zeros((n_rows, len(columns)), np.int32)
    for j, column in enumerate(columns):
        if hasattr(column, "iloc") and hasattr(column, "cat"):  # Each level is converted once.
            levels = [*map(text_of, column.cat.categories), ""]
            codes[:, j] = builder.encode(levels, len(levels))[column.cat.codes.to_numpy()]
            continue
        plain = type(column) is np.ndarray or hasattr(column, "to_numpy")
        values = np.asarray(column) if plain else None
        if values is not None and values.ndim == 1 and values.dtype.kind in "iufU":
            distinct, inverse = np.unique(values, return_inverse=True)
            codes[:, j] = builder.encode(map(text_of, distinct.tolist()), len(distinct))[inverse]
        else:
            codes[:, j] = builder.encode(map(text_of, column if values is None else values), n_rows)
    builder.add_codes(codes, np.arange(1, n_rows + 1))
    return builder.finish("row")
