"""Long form: a row for each ranker and item, with a rank, a score, or flags for best and worst."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.data._covariates import Column, text_array
from epljax.data._limits import check_limit
from epljax.data.tables import _cells
from epljax.data.tables._draft import LISTED, Draft
from epljax.data.tables._grid import Grid
from epljax.data.tables._labels import Labels
from epljax.data.tables._ranks import as_ranks, rank_values
from epljax.readers._options import Options, outcome_key
from epljax.readers._table import Table

FLAGS = dict.fromkeys(("1", "true", "yes", "y", "x"), 1) | dict.fromkeys(
    ("0", "false", "no", "n"), 0
)


class Rankers(NamedTuple):
    """In order of first appearance."""

    of_row: Int[np.ndarray, " row"]
    first_row: Int[np.ndarray, " ranker"]

    def constant(self, values: np.ndarray) -> bool:
        """Whether a value for each row is the same in all the rows of a ranker."""
        return bool((values == values[self.first_row][self.of_row]).all())


def find_rankers(body: Grid, columns: Sequence[int], as_spelt: bool = True) -> Rankers:
    keys = body.codes[:, columns[0]] if len(columns) == 1 else body.groups(columns)[1]
    first = np.full(keys.max() + 1, len(body), np.int32)
    np.minimum.at(first, keys, np.arange(len(body), dtype=np.int32))
    used = np.flatnonzero(first < len(body))
    used = used[np.argsort(first[used])]
    # "j1" and "J1" are one ranker, unless each has a ranking of its own: IDs can differ by case.
    sizes, owner = np.bincount(keys)[used], np.arange(len(used))
    if not as_spelt and len(columns) == 1:
        short = np.flatnonzero(sizes < sizes.max())
        spellings = [
            body.words[code].casefold().removesuffix(".0") for code in used[short].tolist()
        ]
        if len(set(spellings)) < len(spellings):
            earliest: dict[str, int] = {}
            owner[short] = list(map(earliest.setdefault, spellings, short.tolist()))
    index = np.zeros(len(first), np.int32)
    owners, index[used] = np.unique(owner, return_inverse=True)
    return Rankers(index[keys], first[used[owners]])


def from_long(
    table: Table, ranker: list[int], columns: Sequence[int], rankers: Rankers, options: Options
) -> Draft:
    """`columns` hold the item, and then the rank or the two flags."""
    body, (of_row, firsts) = table.body, rankers
    for j in (*ranker, columns[0]):
        if not body.codes[:, j].all():
            place = body.where(int(body.codes[:, j].argmin()))
            raise InputError(
                f"{table.title(j)} is blank on {place}. Fill it in, or remove the row."
            )
    labels = Labels(body.columns(columns[:1]), options)
    names, slots = labels.number()
    item = slots[:, 0]
    column, item_of = _columns_of(of_row, item, len(firsts), len(names))
    source = np.full(item_of.shape, -1, np.int32)
    source[of_row, column] = np.arange(len(body), dtype=np.int32)
    # Where two rows fill one cell, the cell remembers only the later. Messages name that row.
    twice = np.flatnonzero(source[of_row, column] != np.arange(len(body), dtype=np.int32))
    repeated, shown = np.full(len(firsts), -1, np.int16), firsts.copy()
    repeated[of_row[twice]], shown[of_row[twice]] = (
        item[twice],
        source[of_row[twice], column[twice]],
    )
    if len(body) < len(firsts) * len(names):
        labels.check_strays(item_of, names)
    parts = [body.rows(firsts).texts(j) for j in ranker]
    ids = (
        parts[0] if len(parts) == 1 else text_array(list(map(", ".join, zip(*parts, strict=True))))
    )
    places = body.without_cells().rows(shown)

    def where(i: int) -> str:
        return f"{places.where(i)}, ranker {quote(ids[i])}"

    cells = table.as_numbers(columns[1:])
    is_marks = options.best == "high" and {outcome_key(x) for x in cells.used_words()} <= set(FLAGS)
    if len(columns) == 3:
        ranks = _best_and_worst(cells, rankers, options)
    else:
        ranks = (_flags(cells, options) if is_marks else rank_values(cells, options))[:, 0]
    values = np.where(source >= 0, ranks[source], np.nan)
    narrow = item_of if item_of.shape[1] < len(names) else None
    draft = Draft(values, names, where, body.lines[firsts], "", narrow, repeated=repeated)
    as_ranks(draft, options if len(columns) == 2 else replace(options, best=None))
    # A row puts its item in the field, whatever its rank, unless it says otherwise.
    in_field = (source >= 0) & ~cells.map(_cells.is_absent, bool)[:, 0][source]
    values[in_field & np.isnan(values)] = LISTED
    if len(columns) == 3 or (is_marks and not options.incomplete):  # The rows list what was shown.
        draft.states, draft.ties = "fields", draft.ties or "min"
    value = (
        "flags"
        if len(columns) == 3
        else f"score ({options.best} is best)"
        if options.best
        else "rank"
    )
    draft.layout = (
        f"long form, with ranker {table.titles(ranker, ' and ')}, item {table.title(columns[0])} "
        f"and {value} {table.titles(columns[1:], ' and ')}"
    )
    draft.id_name, draft.ids = "+".join(table.headings[j] for j in ranker) or "ranker", ids
    draft.source, draft.notes, draft.cautions = (
        source,
        draft.notes + labels.notes,
        draft.cautions + labels.cautions,
    )
    return draft


def _flags(cells: Grid, options: Options) -> np.ndarray:
    def flag(word: str) -> float:
        return 0 if not word or options.says_missing(word) else FLAGS.get(outcome_key(word), -1)

    if ((flags := cells.map(flag, np.float32)) < 0).any():
        raise options.bad_cell(*cells.first(flags < 0), "is not a flag of 1 or 0")
    return flags


def _best_and_worst(cells: Grid, rankers: Rankers, options: Options) -> np.ndarray:
    """Each row's rank. The items that are neither share the ranks between."""
    best, worst = (_flags(cells, options) > 0).T
    for flags, fault in (
        (best, "two best"),
        (worst, "two worst"),
        (2 * (best & worst), "one as both"),
    ):
        if (again := np.bincount(rankers.of_row, flags)[rankers.of_row] * flags > 1).any():
            raise InputError(
                f"The ranking on {cells.where(int(again.argmax()))} flags {fault}. Correct it. If "
                "several columns tell the rankings apart, list them as the first of ",
                *(Argument("columns"), "."),
            )
    sizes = np.bincount(rankers.of_row)[rankers.of_row]
    has_both = np.bincount(rankers.of_row, best | worst)[rankers.of_row] == 2
    return np.select([best, worst, has_both], [1, sizes, 2], LISTED).astype(np.float32)


def _columns_of(
    ranker: np.ndarray, item: np.ndarray, n_rankers: int, n_items: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's column in a table with a row for each ranker, and that table's items or −1.

    The columns are the items, unless every ranker has fewer.
    """
    column, width = item, n_items
    if np.bincount(ranker).max() < n_items:
        entries, entry = np.unique(ranker.astype(np.int64) * n_items + item, return_inverse=True)
        column = entry - np.searchsorted(entries, np.arange(n_rankers) * n_items)[ranker]
        width = int(column.max()) + 1
    check_limit("cells", n_rankers * width)
    item_of = np.full((n_rankers, width), -1, np.int16)
    item_of[ranker, column] = item
    return column, item_of


def sort_by_level(draft: Draft, columns: dict[str, Column], rankers: Rankers) -> None:
    """Keep each covariate with the rankings or the items, unless it varies within both."""
    assert draft.source is not None
    listed = draft.source >= 0
    items = np.nonzero(listed)[1] if draft.item_of is None else draft.item_of[listed]
    rows, of_item = draft.source[listed], np.full(len(draft.items), -1)
    of_item[items] = rows
    for name, column in columns.items():
        bits = column.values.view(f"u{column.values.itemsize}")  # A missing value equals another.
        if rankers.constant(bits):
            draft.of_rows[name] = column.take(rankers.first_row)
        elif (bits[rows] == bits[of_item][items]).all():
            draft.of_items[name] = column.take_or_missing(of_item)
        else:
            draft.of_cells[name] = column
