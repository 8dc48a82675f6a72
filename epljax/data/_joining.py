"""Line a user's tables of covariates up with the items, the rankings or the entries."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Int

from epljax.common._errors import InputError
from epljax.common._text import in_words, quote
from epljax.data._checks import check_row_order
from epljax.data._covariates import Column, text_array
from epljax.data._fields import Fields

if TYPE_CHECKING:
    import pandas as pd


def item_columns(table: Any, items: Sequence[str]) -> dict[str, Column]:
    """The columns of a table about items, in the order of `items`. Other items are left out."""
    if table is None:
        return {}
    import pandas as pd

    frame, what = _as_frame(table, "items"), "The table of items"
    unlabelled = isinstance(table, Mapping) and not any(
        isinstance(column, Mapping | pd.Series) for column in table.values()
    )
    if "item" in frame.columns:
        frame = frame.set_index("item")
    elif unlabelled:
        _check_length(len(frame), len(items), what, "item")
        return _columns(frame)
    remedy = 'Its index, or a column "item", must name every item.'
    return _columns(frame.iloc[_find_items(frame.index, items, what, remedy)])


def field_columns(table: Any) -> tuple[tuple[str, ...], dict[str, Column]]:
    """The names of the items of a new field, and their covariates, from a row for each."""
    frame = _as_frame(table, "table", named=False)
    if "item" in frame.columns:
        frame = frame.set_index("item")
    names = frame.index.map(str)
    if not names.is_unique:
        raise InputError(
            f"The table names {quote(names[names.duplicated()][0])} twice. It is one field, so "
            "give a row for each item."
        )
    if len(names) < 2:
        raise InputError(f"A field needs at least two items; the table has {len(names)}.")
    return tuple(names), _columns(frame)


def ranking_columns(table: Any, n_rows: int, ids: np.ndarray | None) -> dict[str, Column]:
    """The columns of a table about rankings, by ID if its index holds them, or else in order."""
    if table is None:
        return {}
    import pandas as pd

    frame = _as_frame(table, "rankings")
    is_numbering = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    if ids is not None and not is_numbering and (labels := frame.index.map(str)).is_unique:
        places = labels.get_indexer(ids.tolist())
        if (places >= 0).all():
            return _columns(frame.iloc[places])
        if (places >= 0).any() and (frame.index.name or frame.index.dtype.kind not in "iu"):
            raise InputError(
                f"The table of rankings has no row for the ID {quote(ids[places.argmin()])}. Add "
                "one, or drop the table's index to join it in order."
            )
    _check_length(len(frame), n_rows, "The table of rankings", "row of the data")
    check_row_order(frame, ids, "The table of rankings")
    return _columns(frame)


def entry_columns(
    tables: Mapping[str, Any] | None, fields: Fields, items: Sequence[str]
) -> dict[str, Column]:
    """Each table's cells for the items that are in each ranking's field."""
    if tables is None:
        return {}
    if not hasattr(tables, "items"):
        raise InputError('entries must map each name to a table, as in entries={"price": table}.')
    return {
        str(name): _entry_column(table, f"The table of {quote(name)}", fields, items)
        for name, table in tables.items()
    }


def _entry_column(table: Any, what: str, fields: Fields, items: Sequence[str]) -> Column:
    import pandas as pd

    (rows, own), shape = fields.entries(), (len(fields.items), len(items))
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        frame = _as_frame(table, "entries", named=False)
        remedy = "It needs a column for each item. An array's are taken in the order of .items."
        check_row_order(frame, None, what)
        table = frame.iloc[:, _find_items(frame.columns, items, what, remedy)]
    elif isinstance(table, pd.Series) and table.index.names == ["row", "item"]:
        wanted = pd.MultiIndex.from_arrays([rows, np.array(items, object)[own]])
        if not table.index.is_unique or not wanted.isin(table.index).all():
            raise InputError(f"{what} must have one value for each row of .covariates.")
        return _column(table.reindex(wanted))
    cells = np.asarray(table, None if hasattr(table, "shape") else object)
    if cells.shape == shape:
        cells = cells[rows, own]
    elif cells.shape != rows.shape:
        raise InputError(
            f"{what} has shape {cells.shape}. It needs a row for each row of the data and a column "
            f"for each item, which is {shape}."
        )
    return _column(pd.Series(cells))


def _as_frame(table: Any, argument: str, *, named: bool = True) -> "pd.DataFrame":
    import pandas as pd

    if hasattr(table, "get_columns"):  # polars
        table = table.to_dict(as_series=False)
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{argument} must be a data frame, or a mapping of columns of one length: {error}"
        ) from None
    if named and isinstance(frame.columns, pd.RangeIndex):
        raise InputError(f'The columns of {argument} need names, as in {{"price": values}}.')
    return frame


def _find_items(
    labels: "pd.Index", items: Sequence[str], what: str, remedy: str
) -> Int[np.ndarray, " item"]:
    """Where each item stands among the labels."""
    names = labels.map(str)
    if not names.is_unique:
        raise InputError(f"{what} names {quote(names[names.duplicated()][0])} twice. Keep one.")
    places = names.get_indexer(list(items))
    if lacking := [quote(item) for item, place in zip(items, places, strict=True) if place < 0]:
        raise InputError(f"{what} lacks {in_words(lacking, ', ', 8)}. {remedy}")
    return places


def _check_length(found: int, wanted: int, what: str, unit: str) -> None:
    if found != wanted:
        raise InputError(f"{what} has {found:,} rows, but needs {wanted:,}: one for each {unit}.")


def _columns(frame: "pd.DataFrame") -> dict[str, Column]:
    names = frame.columns.map(str)
    if not names.is_unique:
        raise InputError(
            f"Two covariates are named {quote(names[names.duplicated()][0])}. Rename one."
        )
    return {name: _column(frame.iloc[:, j]) for j, name in enumerate(names)}


def _column(series: "pd.Series") -> Column:
    """Numbers, truth values and dates stay so. Anything else is a set of named levels."""
    import pandas as pd

    if series.dtype == object:
        series = series.convert_dtypes()
    kind = series.dtype.kind
    if kind in "biu" and not series.hasnans:
        return Column(series.to_numpy(bool if kind == "b" else np.int64, copy=True))
    if kind in "biuf":
        return Column(series.to_numpy(np.float64, na_value=np.nan, copy=True))
    if kind == "M" or pd.api.types.infer_dtype(series) == "date":
        return Column(pd.to_datetime(series, utc=True).to_numpy("datetime64[s]"))
    codes, levels = pd.factorize(series.astype(object).map(str, na_action="ignore"), sort=True)
    return Column(codes.astype(np.int32), text_array(list(levels)))
