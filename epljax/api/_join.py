"""Put results for each ranking beside the table that the rankings were read from."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int

from epljax.common._errors import InputError
from epljax.data._rankings import Rankings

if TYPE_CHECKING:
    import pandas as pd

# The keywords of `read` that say how to get a table from a file, and so do not apply to a frame.
_OF_FILES = ("delimiter", "encoding", "sheet", "first_row", "header", "dataset")

Sources = Int[np.ndarray, " row"]  # for each row of the table, its row of the data, or −1


def _by_id(table: "pd.DataFrame", data: Rankings) -> Sources | None:
    import pandas as pd

    name, ids = data._origin.id_name, data._origin.ids
    if ids is None or not (name in table.columns or name == table.index.name):
        return None
    theirs = pd.Index(table[name] if name in table.columns else table.index)
    own = pd.Index(ids.tolist())
    # The rankings hold their IDs as text, and pandas may have made numbers of them.
    if pd.api.types.is_numeric_dtype(theirs):
        own = pd.to_numeric(own, errors="coerce")
    else:
        theirs = theirs.astype(str).str.strip()
    if not own.is_unique:
        return None
    found = own.get_indexer(theirs)
    if (found < 0).all():
        raise InputError(f"The column {name!r} holds none of the IDs of the fitted rankings.")
    return found


def _by_position(table: "pd.DataFrame", data: Rankings) -> Sources | None:
    lines, size = data._origin.lines, len(data.counts)
    if len(table) != size:
        return None
    return np.arange(size) if lines is None else np.argsort(lines, kind="stable")


def _by_reading_again(table: "pd.DataFrame", data: Rankings) -> Sources | None:
    """Where rows were left out. A file's line numbers would not do, as pandas skips blank lines."""
    from epljax.readers._read import read

    options: dict = {key: value for key, value in data._origin.options if key not in _OF_FILES}
    try:
        with warnings.catch_warnings(action="ignore"):
            again = read(table, **options)
    except InputError:
        return None
    lines = again._origin.lines
    if lines is None or again.items != data.items or not np.array_equal(again.ranks, data.ranks):
        return None
    found = np.full(len(table), -1)
    found[lines - 1] = np.arange(len(lines))
    return found


def joined_to_source(table: object, data: Rankings, results: "pd.DataFrame") -> "pd.DataFrame":
    """`table` with the columns of `results`, which has a row for each row of `data`."""
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be a pandas DataFrame; got {type(table).__name__}.")
    if clashes := [name for name in results.columns if name in table.columns]:
        raise InputError(f"The table already has a column {clashes[0]!r}. Rename or drop it.")
    for match in _by_id, _by_position, _by_reading_again:
        if (sources := match(table, data)) is not None:
            rows = results.reset_index(drop=True).reindex(sources)
            return table.assign(**{name: rows[name].to_numpy() for name in rows.columns})
    raise InputError(
        f"The table has {len(table):,} rows and the fit has {len(data.counts):,}, and neither IDs "
        "nor the rankings say which is which. Give a table with one row for each fitted row, or "
        "read the rankings with a column of IDs."
    )
