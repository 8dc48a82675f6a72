"""Several data sets as one, with their items and the levels of their covariates matched by name."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._covariates import Column, Covariates
from epljax.data._limits import check_limit
from epljax.data._origin import Origin


def concatenated(cls: Any, given: Iterable[Any]) -> Any:
    """The work of `Rankings.concatenate`. `cls` is that class."""
    parts = list(given) if isinstance(given, Iterable) and not isinstance(given, cls) else []
    if not parts or not all(isinstance(part, cls) for part in parts):
        raise InputError("Give a list of Rankings, as in Rankings.concatenate([old, new]).")
    items = tuple(dict.fromkeys(name for part in parts for name in part.items))
    index = {name: k for k, name in enumerate(items)}
    new_items = [np.array([index[name] for name in part.items]) for part in parts]
    fields, width = [part._fields for part in parts], max(part._n_stages for part in parts)
    check_limit("cells", width * sum(len(part.counts) for part in parts))

    def stacked(tables: Iterable[np.ndarray], blank: int) -> np.ndarray:
        padded = (
            np.pad(x, ((0, 0), (0, width - x.shape[1])), constant_values=blank) for x in tables
        )
        return np.concatenate(list(padded))

    item_of = stacked((new[own.items] for new, own in zip(new_items, fields, strict=True)), 0)
    present = stacked((own.present for own in fields), False)
    origins = [part._origin for part in parts]
    has_ids = all(origin.ids is not None for origin in origins)
    ids = np.concatenate([origin.ids for origin in origins]) if has_ids else None
    # Within a row, entries follow the order of the items, which may have changed.
    entries = np.lexsort((item_of[present], np.nonzero(present)[0]))
    return cls._from_arrays(
        stacked((own.ranks for own in fields), -1),
        present,
        items,
        item_of=item_of,
        counts=np.concatenate([part.counts for part in parts]),
        weights=np.concatenate([part.weights for part in parts]),
        reading=f"Joined from sets of {' and '.join(f'{part.n:,}' for part in parts)} rankings.",
        origin=Origin(id_name=origins[0].id_name * has_ids, ids=ids),
        covariates=_covariates(parts, np.concatenate(new_items), entries),
    )


def _covariates(parts: list[Any], new_items: np.ndarray, entries: np.ndarray) -> Covariates:
    """A covariate stays with the items or rankings if it can, and otherwise goes by entry."""
    tables: dict[str, dict[str, Column]] = {"items": {}, "rankings": {}, "entries": {}}
    every = [part._covariates for part in parts]
    for name in dict.fromkeys(name for own in every for name in own.names):
        levels = {own.level_of(name) for own in every if name in own.names}
        if levels == {"rankings"}:
            sizes = [len(part.counts) for part in parts]
            tables["rankings"][name] = _joined(name, [x.rankings.get(name) for x in every], sizes)
            continue
        if levels == {"items"}:
            sizes = [part.n_items for part in parts]
            column = _joined(name, [own.items.get(name) for own in every], sizes)
            known, source = np.flatnonzero(~column.missing()), np.full(new_items.max() + 1, -1)
            source[new_items[known]] = known
            if (column.values[source[new_items[known]]] == column.values[known]).all():
                tables["items"][name] = column.take_or_missing(source)
                continue
        columns = [
            own.by_entry(name, part._fields) if name in own.names else None
            for own, part in zip(every, parts, strict=True)
        ]
        sizes = [int(part._fields.present.sum()) for part in parts]
        tables["entries"][name] = _joined(name, columns, sizes).take(entries)
    return Covariates(**tables)


def _joined(name: str, columns: Sequence[Column | None], sizes: Sequence[int]) -> Column:
    """One column after another. None stands for so many missing values."""
    given = [column for column in columns if column is not None and not column.missing().all()]
    given = given or [column for column in columns if column is not None][:1]
    kinds = {
        "text" if levels is not None else "dates" if values.dtype.kind == "M" else "numbers"
        for values, levels in given
    }
    if len(kinds) > 1:
        raise InputError(
            f"The covariate {quote(name)} holds {' in one part and '.join(sorted(kinds))} in "
            "another. Give it one type with with_covariates."
        )
    texts = [column.levels for column in given if column.levels is not None]
    levels = np.unique(np.concatenate(texts)) if texts else None
    place = {text: i for i, text in enumerate([] if levels is None else levels.tolist())}
    pieces = []
    for column, size in zip(columns, sizes, strict=True):
        if column is None or column.missing().all():
            column = given[0].take_or_missing(np.full(size, -1))
        if column.levels is None:
            pieces.append(column.values)
        else:
            codes = np.array([*map(place.get, column.levels.tolist()), -1], np.int32)
            pieces.append(codes[column.values])
    return Column(np.concatenate(pieces), levels)
