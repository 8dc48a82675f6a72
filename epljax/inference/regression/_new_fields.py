"""The covariates of a field that is to be predicted: from a user's table, or typical ones."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epljax._errors import InputError
from epljax._text import in_words, quote
from epljax.data._covariates import Column
from epljax.data._joining import field_columns
from epljax.inference.regression._design import ITEM, Design, Entries
from epljax.inference.regression._expressions import as_levels


class NewFields(NamedTuple):
    """One field of items, under one or more settings. Each has an entry for every item, in turn."""

    names: tuple[str, ...]
    settings: int
    columns: dict[str, Column]

    @property
    def size(self) -> int:
        return self.settings * len(self.names)

    def lookup(self, name: str) -> Column:
        """A covariate's value for each entry."""
        if name == ITEM:
            return Column(np.arange(self.size) % len(self.names), np.array(self.names, object))
        return self.columns[name]


def _typical(column: Column, weight: np.ndarray, is_time: bool) -> Any:
    """The latest time, the commonest level, or the median."""
    if is_time:
        return column.values.max()
    distinct, index = np.unique(column.values, return_inverse=True)
    total = np.bincount(index, weight)
    if column.levels is not None:
        return distinct[total.argmax()]
    return distinct[np.searchsorted(np.cumsum(total), total.sum() / 2)]


def _typical_columns(design: Design, items: np.ndarray) -> dict[str, Column]:
    """A ranker's covariate is typical of all the rankings, and any other of each item's own."""
    entries, columns = design.entries, {}
    times = {x for coded in design.terms if coded.term.time for x in coded.term.time.columns}
    order = np.argsort(entries.item, kind="stable")
    of_item = np.split(order, np.searchsorted(entries.item[order], items[1:]))
    for name in design.columns:
        column, is_time = entries.lookup(name), name in times
        if entries.varies_in_rankings(column.values):
            values = [_typical(column.take(x), entries.weight[x], is_time) for x in of_item]
        else:
            values = [_typical(column, entries.weight, is_time)] * len(items)
        columns[name] = Column(np.array(values), column.levels)
    return columns


def _fitted_item_column(entries: Entries, name: str, names: Sequence[str]) -> Column | None:
    """A covariate that is fixed for each item, if the fit has it for all of these."""
    data = entries.data
    if name not in data._covariates.items or not set(names) <= set(data.items):
        return None
    place = {item: index for index, item in enumerate(data.items)}
    return data._covariates.items[name].take(np.array([place[item] for item in names]))


def _joined(columns: list[Column]) -> Column:
    if all(column.levels is None for column in columns):
        return Column(np.concatenate([column.values for column in columns]))
    texts = [np.asarray(levels, object)[codes] for codes, levels in map(as_levels, columns)]
    levels, codes = np.unique(np.concatenate(texts), return_inverse=True)
    return Column(codes, levels)


def _set_columns(design: Design, setting: object, size: int) -> dict[str, Column]:
    """The columns of a mapping that gives each covariate one value for the whole field."""
    if not isinstance(setting, Mapping) or any(np.ndim(value) for value in setting.values()):
        raise InputError('A setting must give each covariate one value, as in {"region": "north"}.')
    if unused := [name for name in setting if name not in design.columns]:
        known = in_words([quote(name) for name in design.columns], ", ") or "none"
        raise InputError(f"The formula has no covariate {quote(unused[0])}. It has: {known}.")
    return field_columns({ITEM: range(size)} | {x: [setting[x]] * size for x in setting})[1]


def _as_fitted(name: str, column: Column, fitted: Column, names: Sequence[str]) -> Column:
    """A new column in the type of the fitted one. Dates may be given as text."""
    if (missing := column.missing()).any():
        item = names[int(missing.argmax())]
        raise InputError(f"The covariate {quote(name)} has no finite value for {quote(item)}.")
    if fitted.values.dtype.kind != "M" or column.values.dtype.kind == "M":
        return column
    try:
        dates = np.array(np.asarray(as_levels(column).levels).tolist(), "datetime64[s]")
    except ValueError:
        raise InputError(f"{quote(name)} holds dates, so give one such as 2021-04-13.") from None
    return Column(dates[as_levels(column).values])


def new_fields(design: Design, table: object, settings: Sequence[object]) -> NewFields:
    """The field in `table`, or all the fitted items with typical covariates, under each setting.

    A table may leave out a covariate that each setting gives, or that the fit has for each item.
    """
    entries = design.entries
    if table is None:
        items = np.unique(entries.item)
        names, given = tuple(entries.data.items[k] for k in items), _typical_columns(design, items)
    else:
        names, given = field_columns(table)
        if ITEM in {x for coded in design.terms for x in coded.term.columns}:
            _check_named(names, entries.data.items)
    set_columns = [_set_columns(design, setting, len(names)) for setting in settings]
    columns = {}
    for name in design.columns:
        common = given.get(name) or _fitted_item_column(entries, name, names)
        found = [each.get(name, common) for each in set_columns]
        if any(column is None for column in found):
            raise InputError(
                f"The table has no column {quote(name)}, which the formula needs. Add it, or give "
                f"one value for all the items with at={{{quote(name)}: ...}}."
            )
        fitted = entries.lookup(name)
        columns[name] = _joined([_as_fitted(name, x, fitted, names) for x in found if x])
    return NewFields(names, len(settings), columns)


def _check_named(names: tuple[str, ...], fitted: tuple[str, ...]) -> None:
    """Row numbers would be taken for new items, or for the wrong ones."""
    if not set(names) <= set(fitted) and all(name.isdecimal() for name in names):
        is_numbering = names == tuple(map(str, range(len(names))))
        if is_numbering or not any(name.isdecimal() for name in fitted):
            raise InputError(
                "The table's rows are numbered, and the formula needs the items' names. Put them "
                'in its index, or in a column "item".'
            )
