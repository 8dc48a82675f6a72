"""A file of covariates, with a row for each item or for each ranking, joined to the rankings."""

import numpy as np
import pandas as pd

from epljax.common._errors import InputError, Message
from epljax.common._text import printable, quote
from epljax.data._covariates import Column
from epljax.data._rankings import Rankings
from epljax.data.tables._grid import Grid
from epljax.data.tables._meaning import Meaning
from epljax.readers._covariates import read_columns
from epljax.readers._table import Table
from epljax.readers.formats import _source
from epljax.readers.formats._containers import unpack
from epljax.readers.formats._delimited import read_delimited
from epljax.readers.formats._workbook import read_workbook


def _read_grid(path: str) -> Grid:
    content = _source.load(path)
    assert isinstance(content, bytes)
    content, suffix, _, is_workbook, _ = unpack(content, path, None, False)
    if is_workbook:
        return next(iter(read_workbook(content, None).values())).grid
    text = _source.decode(content, None)
    text.check_lines()
    return read_delimited(text, suffix, None).grid


def _headed(path: str) -> tuple[list[str], Grid]:
    grid = _read_grid(path)
    grid = grid.rows(grid.codes.any(axis=1))
    if len(grid) < 2:
        raise InputError("It needs a row of names, and then the covariates.")
    return grid.row(0), grid.rows(slice(1, None))


def read_named_columns(path: str) -> tuple[Grid, dict[str, list[str]], dict[str, list]]:
    """The rows under a file's first; and each column by name, as typed and as a covariate."""
    try:
        names, body = _headed(path)
        columns, _ = read_columns(Table(body, [names]), range(body.width), Meaning())
    except InputError as error:
        raise error._within(printable(path)[-200:]) from error.__cause__
    texts = {name: body.texts(place).tolist() for place, name in enumerate(columns)}
    return (
        body,
        texts,
        {x: texts[x] if own.levels is not None else list(own.values) for x, own in columns.items()},
    )


def _for_frame(column: Column) -> object:
    if column.levels is None:
        return column.values
    return pd.Categorical.from_codes(column.values, column.levels.tolist())


def _key_column(names: list[str], data: Rankings, of: str) -> int | None:
    """Which column names the rows. Only rankings may have none, and are then taken in order."""
    if of == "items":
        return names.index("item") if "item" in names else 0
    id_name = data._origin.id_name
    return names.index(id_name) if data._origin.ids is not None and id_name in names else None


def join_covariate_file(data: Rankings, path: str, of: str) -> tuple[Rankings, list[Message]]:
    """The data with a delimited file's or a workbook's columns, and any doubts about those.

    The first row names the columns. If the file is `of` "items", they are named by the column
    "item", or else by the first. If it is of "rankings", it is joined by the data's column of IDs
    if it has that, and otherwise in order.
    """
    try:
        names, body = _headed(path)
        key = _key_column(names, data, of)
        if not (others := [place for place in range(body.width) if place != key]):
            raise InputError(f"It has no column but {quote(names[0])}, so it holds no covariates.")
        columns, doubts = read_columns(Table(body, [names]), others, Meaning())
        frame = pd.DataFrame({name: _for_frame(column) for name, column in columns.items()})
        if key is not None:
            frame.index = pd.Index(body.texts(key).tolist(), name=names[key] or "item")
        if key is not None and of == "rankings":
            _check_ids(frame.index, np.asarray(data._origin.ids))
        return data.with_covariates(**{of: frame}), doubts  # type: ignore[arg-type]
    except InputError as error:
        raise error._within(printable(path)[-200:]) from error.__cause__


def _check_ids(found: pd.Index, ids: np.ndarray) -> None:
    """A file that has the column of IDs is never joined in order."""
    if not found.is_unique:
        raise InputError(f"It has two rows for the ID {quote(found[found.duplicated()][0])}.")
    if (lacks := found.get_indexer(pd.Index(ids.tolist())) < 0).any():
        raise InputError(f"It has no row for the ID {quote(ids[lacks.argmax()])}. Add one.")
