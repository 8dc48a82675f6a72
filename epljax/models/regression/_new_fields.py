"""The covariates of a field that is to be predicted: what the user fixes, and the rest as observed.

Each observed ranking is a *context*, which supplies whatever is not fixed. A ranker's covariate has
that ranking's value. An item's has its value in that ranking, or, if it was not in the field, in
one of its own rankings. A prediction is the mean over the contexts, by the rankings' weights.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.common._errors import InputError
from epljax.common._text import in_words, quote
from epljax.data._covariates import Column
from epljax.data._joining import field_columns
from epljax.models.regression._design import ITEM, Design, Entries
from epljax.models.regression._expressions import as_date, as_levels
from epljax.models.regression._novelty import near_match

# The contexts hold at most this many entries. A new level needs draws of its own, so if there may
# be more levels than the second number, that is the limit. Beyond it the contexts are a sample.
_MOST_ENTRIES, _MOST_LEVELS, _LEAST_CONTEXTS = 2**19, 2**14, 16
# Where absent items borrow from their own rankings, so many contexts share those out evenly.
_EVEN_CONTEXTS = 2_048
# Enough for a thousand strata, which is as many as a draw ever samples.
_HALVINGS = 10


class NewFields(NamedTuple):
    """One field of items. It has an entry for each setting, context and item, in that order.

    Attributes:
        weight: Each context's, which sum to 1.
        fixed: For each setting, the covariates that it gives.
        given: Those that the user's table gives.
        averaged: Those that come from the contexts, under some setting.
    """

    names: tuple[str, ...]
    weight: Float[np.ndarray, " context"]
    columns: dict[str, Column]
    fixed: list[dict[str, Column]]
    given: list[str]
    averaged: list[str]

    @property
    def entries(self) -> Int[np.ndarray, "setting context item"]:
        shape = len(self.fixed), len(self.weight), len(self.names)
        return np.arange(math.prod(shape)).reshape(shape)

    def lookup(self, name: str) -> Column:
        """A covariate's value for each entry."""
        if name == ITEM:
            return Column(self.entries.ravel() % len(self.names), np.array(self.names, object))
        return self.columns[name]


def evenly_spaced(weight: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The places that these shares of the total weight fall on."""
    total = np.cumsum(weight)
    return np.minimum(np.searchsorted(total, marks * total[-1], "right"), len(weight) - 1)


def _most_contexts(design: Design, size: int) -> int:
    levels = max(
        math.prod(len(category.levels) for category in coded.categories)
        * (1 if coded.times is None else len(np.unique(coded.times)))
        for coded in design.terms
    )
    return max((_MOST_LEVELS if levels > _MOST_LEVELS else _MOST_ENTRIES) // size, _LEAST_CONTEXTS)


def _distinct_rankings(entries: Entries, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """An entry for each combination of these covariates of rankers, and its weight.

    They are in Morton's order: by which half each covariate lies in, then by which quarter, and so
    on. So an even step through them is a sample that is stratified in all the covariates at once.
    """
    first = np.flatnonzero(entries.is_first & (entries.weight > 0))
    codes = [np.unique(entries.lookup(x).values[first], return_inverse=True)[1] for x in names]
    keys = np.column_stack([np.zeros(len(first), int), *codes])
    distinct, kept, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    share = (distinct / (keys.max(axis=0) + 1)).T
    order = np.lexsort([x for power in range(_HALVINGS, 0, -1) for x in share * 2**power // 1])
    return first[kept][order], np.bincount(index.ravel(), entries.weight[first])[order]


def _own_entries(
    entries: Entries, items: np.ndarray, rows: np.ndarray
) -> Int[np.ndarray, "context item"]:
    """Each item's entry in each of these rows; or where it was absent, another of its own."""
    rng, order = np.random.default_rng(0), np.argsort(entries.item, kind="stable")
    starts, ends = np.searchsorted(entries.item[order], [items, items + 1])
    chosen = np.empty((len(rows), len(items)), np.intp)
    for column, own in enumerate(order[start:end] for start, end in zip(starts, ends, strict=True)):
        chosen[:, column] = own[np.minimum(np.searchsorted(entries.row[own], rows), len(own) - 1)]
        absent = rng.permutation(np.flatnonzero(entries.row[chosen[:, column]] != rows))
        marks = (np.arange(len(absent)) + 0.5) / max(len(absent), 1)
        chosen[absent, column] = own[evenly_spaced(entries.weight[own], marks)]
    return chosen


def _contexts(
    design: Design, names: Sequence[str], items: np.ndarray
) -> tuple[np.ndarray, dict[str, Column]]:
    """The contexts' weights, and these covariates for each context and item."""
    entries, of_rankers = design.entries, [x for x in names if x in design.ranker_columns]
    if by_entry := len(of_rankers) < len(names):
        first = np.flatnonzero(entries.is_first & (entries.weight > 0))
        if np.isin(entries.item, items).sum() < len(items) * len(entries.field_size):
            first = np.repeat(first, -(-_EVEN_CONTEXTS // len(first)))
        weight = entries.weight[first].astype(float)
    else:
        first, weight = _distinct_rankings(entries, names)
    if len(first) > (most := _most_contexts(design, len(items))):
        first, weight = first[evenly_spaced(weight, (np.arange(most) + 0.5) / most)], np.ones(most)
    of_ranking = np.repeat(first, len(items))
    own = _own_entries(entries, items, entries.row[first]).ravel() if by_entry else of_ranking
    columns = {x: entries.lookup(x).take(of_ranking if x in of_rankers else own) for x in names}
    return weight / weight.sum(), columns


def _feature(entries: Entries, name: str, items: np.ndarray) -> Column | None:
    """A covariate that never changes for an item, if the fit has it for all of these."""
    if (items < 0).any():
        return None
    if name in entries.data._covariates.items:
        return entries.data._covariates.items[name].take(items)
    column, an_entry = entries.lookup(name), np.full(entries.data.n_items, -1)
    an_entry[entries.item] = np.arange(len(entries.item))
    never_changes = (column.values == column.values[an_entry[entries.item]]).all()
    return column.take(an_entry[items]) if never_changes and an_entry[items].min() >= 0 else None


def _joined(columns: list[Column]) -> Column:
    if all(column.levels is None for column in columns):
        return Column(np.concatenate([column.values for column in columns]))
    columns = list(map(as_levels, columns))
    levels = np.unique(np.concatenate([np.asarray(x.levels, object) for x in columns]))
    codes = [np.searchsorted(levels, np.asarray(x.levels, object))[x.values] for x in columns]
    return Column(np.concatenate(codes), levels)


def _as_fitted(name: str, column: Column, design: Design, names: Sequence[str]) -> Column:
    """A new column in the type of the fitted one. Dates may be given as text."""
    if (missing := column.missing()).any():
        item = names[int(missing.argmax())]
        raise InputError(f"The covariate {quote(name)} has no finite value for {quote(item)}.")
    if design.entries.lookup(name).values.dtype.kind != "M" or column.values.dtype.kind == "M":
        return column
    codes, texts = as_levels(column)
    dates = np.array([as_date(text, quote(name)) for text in np.asarray(texts).tolist()])
    return Column(dates[codes])


def _set_columns(design: Design, setting: object, names: Sequence[str]) -> dict[str, Column]:
    """The columns of a mapping that gives each covariate one value for the whole field."""
    if not isinstance(setting, Mapping) or any(np.ndim(value) for value in setting.values()):
        raise InputError('A setting must give each covariate one value, as in {"region": "north"}.')
    if unused := [name for name in setting if name not in design.columns]:
        known = in_words([quote(name) for name in design.columns], ", ") or "none"
        raise InputError(f"The formula has no covariate {quote(unused[0])}. It has: {known}.")
    columns = field_columns({ITEM: names} | {x: [setting[x]] * len(names) for x in setting})[1]
    return {name: _as_fitted(name, column, design, names) for name, column in columns.items()}


def _table_columns(design: Design, table: object) -> tuple[tuple[str, ...], dict[str, Column]]:
    """The items of the user's field, and the formula's covariates that it has."""
    names, columns = field_columns(table)
    for lacking in (name for name in design.columns if name not in columns):
        if near := near_match(lacking, set(columns) - set(design.columns)):
            raise InputError(f"The table has {quote(near)} for {quote(lacking)}. Rename it.")
    if design.reads_items:
        _check_named(names, design.entries.data.items)
    used = [name for name in design.columns if name in columns]
    return names, {name: _as_fitted(name, columns[name], design, names) for name in used}


def new_fields(design: Design, table: object, settings: Sequence[object]) -> NewFields:
    """The field in `table`, or else all the items that were ranked, under each setting."""
    entries, place = design.entries, {x: k for k, x in enumerate(design.entries.data.items)}
    names = tuple(entries.data.items[k] for k in np.unique(entries.item))
    given: dict[str, Column] = {}
    if table is not None:
        names, given = _table_columns(design, table)
    items = np.array([place.get(name, -1) for name in names])
    fixed = [_set_columns(design, setting, names) for setting in settings]
    not_fixed = [name for name in design.columns if not all(name in each for each in fixed)]
    common = {name: given.get(name) or _feature(entries, name, items) for name in not_fixed}
    averaged = [name for name, column in common.items() if column is None]
    if (is_new := ~np.isin(items, entries.item)).any():
        _check_borrowed(design, averaged, names[is_new.argmax()])
    weight, observed = _contexts(design, averaged, items)
    each_context, columns = np.tile(np.arange(len(names)), len(weight)), {}
    for name in design.columns:
        found = [each.get(name) or common[name] for each in fixed]
        columns[name] = _joined([x.take(each_context) if x else observed[name] for x in found])
    return NewFields(names, weight, columns, fixed, [x for x in not_fixed if x in given], averaged)


def _check_borrowed(design: Design, averaged: Sequence[str], new_item: str) -> None:
    """A new item has no rankings of its own to take its covariates from."""
    for name in (x for x in averaged if x not in design.ranker_columns):
        near = near_match(new_item, set(design.entries.data.items) - {new_item})
        raise InputError(
            f"The table has no column {quote(name)}, which the formula needs for "
            f"{quote(new_item)}, an item in no fitted ranking. Add it, or give one value for all "
            f"the items with at={{{quote(name)}: ...}}."
            + (f" Or did you mean {quote(near)}?" if near else "")
        )


def _check_named(names: tuple[str, ...], fitted: tuple[str, ...]) -> None:
    """Row numbers would be taken for new items, or for the wrong ones."""
    if not set(names) <= set(fitted) and all(name.isdecimal() for name in names):
        is_numbering = names == tuple(map(str, range(len(names))))
        if is_numbering or not any(name.isdecimal() for name in fitted):
            raise InputError(
                "The table's rows are numbered, and the formula needs the items' names. Put them "
                'in its index, or in a column "item".'
            )
