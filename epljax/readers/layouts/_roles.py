"""Read a table by its roles. No other column acts on the rankings; one that may is asked about."""

from typing import NamedTuple

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.data.tables import _cells
from epljax.data.tables._draft import Draft
from epljax.data.tables._numbers import read_counts, read_weights
from epljax.readers._covariates import read_columns, read_covariate
from epljax.readers._options import Options
from epljax.readers._table import Table
from epljax.readers.layouts._beside import find_counts, find_ids
from epljax.readers.layouts._long import Rankers, find_rankers, from_long, sort_by_level
from epljax.readers.layouts._pairs import from_pairs
from epljax.readers.layouts._shown import from_shown, with_local
from epljax.readers.layouts._wide import from_wide


class Roles(NamedTuple):
    """The columns that the caller has named, from 0."""

    ranker: list[int]  # in long form
    columns: list[int]
    ids: list[int]
    counts: list[int]
    weights: list[int]
    deciding: list[int]  # scores, wins, or comparisons with the local variety
    sides: list[int]

    @classmethod
    def of(cls, table: Table, options: Options) -> "Roles":
        keys = table.listed(options.columns or [])
        ranker: list[int] = []
        if keys and (options.layout == "long" or isinstance(keys[0], list)):
            first, *keys = keys
            if isinstance(first, str) and "+" in first and not table.has(first):
                first = first.split("+")
            ranker = table.find_all(first if isinstance(first, list) else [first])
            if not isinstance(first, list):  # It may be a range, such as "1-3".
                ranker, keys = ranker[:1], [*(j + 1 for j in ranker[1:]), *keys]
        ids, counts, weights = (
            [] if key is None or key is False else [table.find(key)]
            for key in (options.ids, options.counts, options.weights)
        )
        deciding = table.find_all(options.scores or options.wins or options.local or [])
        sides = [j for own in (options.sides or {}).values() for j in table.find_all(own)]
        roles = cls(ranker, table.find_all(keys), ids, counts, weights, deciding, sides)
        named = [j for own in roles[:-1] for j in own if own is not ids or ids != ranker]
        if twice := [j for j in named if named.count(j) > 1]:
            raise InputError(f"{table.title(twice[0])} is named twice. Give each column one role.")
        return roles

    @property
    def named(self) -> set[int]:
        return {j for own in self for j in own}


def by_roles(table: Table, options: Options, *, proven: bool = False, stated: bool = True) -> Draft:
    """Read the columns that `options` name.

    Args:
        proven: Whether the columns were found from the cells, and not named by the caller.
        stated: Whether the layout is the caller's.
    """
    roles = Roles.of(table, options)
    if options.layout == "long" and len(roles.columns) not in (2, 3):
        raise InputError("Long form needs ", Argument("columns", ["RANKER", "ITEM", "RANK"]), ".")
    others = [j for j in range(table.body.width) if j not in roles.named and table.is_filled(j)]
    rankers = None
    if options.layout == "long":
        rankers = find_rankers(table.body, roles.ranker, as_spelt=bool(options.ids))
    ids = roles.ids or ([] if rankers or options.ids is False else find_ids(table, others))
    counts = roles.counts
    if options.counts is None and not options.wins:
        counts = find_counts(table, roles.columns, others, rankers, options, proven)
    table.refuse_formulas([*roles.named, *counts])
    draft, rows = _read_layout(table, roles, rankers, options, stated)
    for name, own, read in (
        ("counts", counts, read_counts),
        ("weights", roles.weights, read_weights),
    ):
        if own:
            values = read(table.body.columns(own), options.decimal)[:, 0]
            if rankers and not rankers.constant(values):
                raise InputError(f"The {name} in {table.titles(own)} differ within a ranker.")
            setattr(draft, name, values[rows])
    if ids and not rankers:
        draft.id_name, draft.ids = table.headings[ids[0]] or "id", table.body.texts(ids[0])[rows]
    elif table.labels and not rankers and options.ids is None:
        draft.id_name, draft.ids = table.labels[0], table.labels[1][draft.lines - 1]
    ignored = [j for j in others if j not in (*ids, *counts)]
    # An ID is a covariate too if it is a date, or if it groups the rows.
    telling = [
        j
        for j in ids
        if j not in roles.ranker and (table.is_dates(j) or not table.body.is_distinct(j))
    ]
    telling += roles.ranker * (len(roles.ranker) > 1)
    covariates, doubts = read_columns(table, sorted(ignored + telling), options)
    if rankers:
        sort_by_level(draft, covariates, rankers)
    else:
        draft.of_rows = {name: column.take(rows) for name, column in covariates.items()}
        _add_sides(draft, table, options)
    named = (("IDs", ids), ("Counts", counts), ("Weights", roles.weights))
    notes = [f"{what}: {table.titles(own)}." for what, own in named if own]
    kept = " They are kept as covariates." * bool(ignored)
    notes.append(f"Columns ignored: {table.titles(ignored) or 'none'}.{kept}")
    draft.notes = [*table.notes, *notes * (table.body.unit != "column"), *draft.notes, *doubts]
    draft.cautions += table.cautions
    if _cells.FORMULA in table.body.words:
        draft.cautions.append("Formulas with no stored values, outside the ranking, were not read.")
    return draft


def _read_layout(
    table: Table, roles: Roles, rankers: Rankers | None, options: Options, stated: bool
) -> tuple[Draft, slice | np.ndarray]:
    """The draft, and the table's row for each of its rows."""
    if rankers:
        return from_long(table, roles.ranker, roles.columns, rankers, options), rankers.first_row
    if options.layout == "pairs":
        draft, rows = from_pairs(table, roles.columns, roles.deciding, options)
        return draft, slice(None) if rows is None else rows
    if options.layout in ("best-worst", "choice"):
        draft = from_shown(table, roles.columns, options)
        return draft, with_local(draft, table, roles.deciding, options) if options.local else slice(
            None
        )
    return from_wide(table, roles.columns, options, stated), slice(None)


def _add_sides(draft: Draft, table: Table, options: Options) -> None:
    """Add the covariates that have a column for each side, or for each item shown."""
    for name, keys in (options.sides or {}).items():
        columns = table.find_all(keys)
        if draft.source is None or len(columns) != draft.source.shape[1]:
            wrong = f" gives {quote(name)} {len(columns)} columns. It needs one for each side of"
            raise InputError(Argument("sides"), wrong, " a pair, or for each item shown, in order.")
        draft.of_cells[name], doubt = read_covariate(table.body.columns(columns), options)
        draft.notes += [(f"The covariate {quote(name)} ", *doubt)] * bool(doubt)
        draft.of_rows.pop(name, None)
    for name in set(draft.of_rows) & set(draft.of_cells):
        del draft.of_cells[name]
        draft.notes.append(f"The covariate {quote(name)} is the source's own column.")
