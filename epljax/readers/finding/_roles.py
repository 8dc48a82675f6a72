"""The columns that the caller names, by heading or by number."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.readers import _cells
from epljax.readers._options import Options
from epljax.readers.finding._header import Table


class Roles(NamedTuple):
    """The column numbers, from 0, for each argument of `read` that names columns."""

    columns: tuple[int, ...] | None
    ids: int | None
    counts: int | None
    weights: int | None
    scores: tuple[int, ...]
    wins: tuple[int, ...]
    local: tuple[int, ...]

    @property
    def beside(self) -> set[int | None]:
        """The columns that have a role, but for the ranking's own."""
        return {self.ids, self.counts, self.weights, *self.scores, *self.wins, *self.local}


def find_roles(table: Table, options: Options) -> Roles:
    """Look each name up, and refuse a column that is given two roles."""

    def one(key: str | int | None) -> int | None:
        return None if key is None or key is False else find_column(table, key)

    roles = Roles(
        columns=None if options.columns is None else _find_columns(table, options.columns),
        ids=one(options.ids),
        counts=one(options.counts),
        weights=one(options.weights),
        scores=_find_columns(table, options.scores or ()),
        wins=_find_columns(table, options.wins or ()),
        local=_find_columns(table, options.local or ()),
    )
    columns = roles.columns or ()
    # In long form the first is the ranker, which `ids` may name too.
    if (options.layout == "long" or options.best) and columns[:1] == (roles.ids,):
        columns = columns[1:]
    if roles.columns == () or len(set(columns)) < len(columns) or roles.beside & set(columns):
        raise InputError(Argument("columns"), " must name each column of the ranking once.")
    owners: dict[int, str] = {}
    for name in ("counts", "weights", "ids", "scores", "wins", "local"):
        own = getattr(roles, name)
        for j in own if isinstance(own, tuple) else {own} - {None}:
            if j in owners:
                raise InputError(Argument(owners[j]), " and ", Argument(name), " name one column.")
            owners[j] = name
    return roles


def find_column(table: Table, key: object) -> int:
    """A name, or else a number from 1."""
    width = table.body.width
    wanted = _cells.clean(str(key))
    named = [j for j in range(width) if wanted.casefold() in map(str.casefold, table.names(j))]
    named = [j for j in named if wanted in table.names(j)] or named
    if isinstance(key, str) and len(named) == 1:
        return named[0]
    if wanted.isdecimal() and 1 <= float(wanted) <= width:
        return int(float(wanted)) - 1
    raise InputError(
        f"There is no single column {quote(key)}. Give a name or a number from 1 to {width}. "
        f"The columns are {table.titles(range(width))}."
    )


def _listed(table: Table, keys: Sequence[object] | str) -> list[object]:
    if not isinstance(keys, str):
        return list(keys)
    return [keys] if any(keys in row for row in table.header) else list(keys.split(","))


def _find_columns(table: Table, keys: Sequence[object] | str) -> tuple[int, ...]:
    """Names, numbers and ranges such as "2-5"."""
    columns: list[int] = []
    for key in _listed(table, keys):
        is_name = any(key in row for row in table.header)
        span = None if is_name else re.fullmatch(r"\s*(\d{1,9})-(\d{1,9})\s*", str(key))
        if span:
            first, last = (find_column(table, int(end)) for end in span.groups())
            step = 1 if last >= first else -1
            columns += range(first, last + step, step)
        else:
            columns.append(find_column(table, key))
    return tuple(columns)


def join_ranker(table: Table, options: Options) -> tuple[Table, Options]:
    """Where several columns name the ranker, add one that joins them, and let it have that role.

    They come as a list within `columns`, or as "year+jury".
    """
    first, *rest = _listed(table, options.columns or [None])
    if isinstance(first, str) and "+" in first and options.layout == "long":
        first = first if any(first in row for row in table.header) else first.split("+")
    if isinstance(first, str) or not isinstance(first, Iterable):
        return table, options
    parts, body = [find_column(table, key) for key in first], table.body
    if not parts or options.layout not in (None, "long"):
        raise InputError(
            "A list within ", Argument("columns"), " names the ranker of long form, and only that."
        )
    firsts, group = body.groups(parts)
    cells = [[body.words[code] for code in row] for row in body.codes[firsts][:, parts].tolist()]
    # A blank part leaves the ranker blank, which long form refuses.
    codes = np.where(body.codes[:, parts].all(axis=1), len(body.words) + group, 0)
    joined = replace(
        body,
        codes=np.column_stack([body.codes, codes.astype(np.int32)]),
        words=[*body.words, *map(", ".join, cells)],
    )
    header = [[*row, "+".join(row[j] for j in parts)] for row in table.header]
    columns = (joined.width, *rest)
    return replace(table, body=joined, header=header), replace(
        options, layout="long", columns=columns
    )
