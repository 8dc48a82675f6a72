"""Tables as CSV files that a spreadsheet opens safely."""

from typing import TYPE_CHECKING

from epljax.common._files import PathLike, atomic_write
from epljax.common._text import for_spreadsheet

if TYPE_CHECKING:
    import pandas as pd


def _as_text(cell: object) -> object:
    return for_spreadsheet(cell) if isinstance(cell, str) else cell


def _safe_labels(index: "pd.Index") -> "pd.Index":
    import pandas as pd

    levels = [index.get_level_values(level).map(_as_text) for level in range(index.nlevels)]
    labels = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    return labels.set_names([_as_text(name) for name in index.names])


def write_csv(frame: "pd.DataFrame", path: PathLike, *, overwrite: bool = False) -> None:
    """Write a table, whole or not at all. An index of unnamed row numbers is left out."""
    from pandas.api.types import is_integer_dtype, is_numeric_dtype

    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if not is_numeric_dtype(dtype):
            cells = frame.iloc[:, position].astype(object)
            safe.isetitem(position, cells.map(_as_text).to_numpy())
    safe.index, safe.columns = _safe_labels(frame.index), _safe_labels(frame.columns)
    row_numbers = frame.index.name is None and is_integer_dtype(frame.index.dtype)
    with atomic_write(path, overwrite=overwrite) as temporary:
        safe.to_csv(
            temporary,
            index=not row_numbers,
            # Without a byte-order mark, Excel takes the text for the local code page.
            encoding="utf-8-sig",
            errors="backslashreplace",
            lineterminator="\r\n",
            compression=None,
        )
