"""Long form: one row for each ranker and item, with the rank."""

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._limits import check_limit
from epljax.readers import _cells
from epljax.readers._draft import LISTED, Draft
from epljax.readers._grid import Grid
from epljax.readers._options import NO_COUNTS, Options
from epljax.readers.layouts._orderings import Labels, check_strays
from epljax.readers.layouts._ranks import from_ranks, rank_values


def from_long(
    body: Grid,
    columns: tuple[int, ...],
    options: Options,
    counts: np.ndarray | None,
    weights: np.ndarray | None,
) -> Draft:
    """One ranking a ranker, in order of first appearance."""
    for j, what in zip(columns, ("ranker", "item"), strict=False):
        if not body.codes[:, j].all():
            row = int(body.codes[:, j].argmin())
            raise InputError(f"There is no {what} on {body.where(row)}. Fill it in on every row.")
    labels = Labels(body.columns([columns[1]]), options.items)
    names, slots = labels.number(options)
    item = slots[:, 0]
    ranker, firsts = _rankers(body, columns[0], as_spelt=bool(options.ids))
    column, item_of = _columns_of(ranker, item, len(firsts), len(names))
    doubts = []
    if len(body) < len(firsts) * len(names):
        rarest = np.flatnonzero(item == np.bincount(item).argmin())
        rows = firsts.copy()
        rows[ranker[rarest]] = rarest
        doubts = check_strays(item_of, names, body.rows(rows), options)
    cells = body.columns([columns[2]])
    ranks = rank_values(cells, lambda row, _: names[item[row]], options)[:, 0]
    values = np.full(item_of.shape, np.nan, ranks.dtype)
    values[ranker, column] = ranks
    # Where two rows fill one cell, the cell remembers only one of them.
    source = np.full(values.shape, -1, np.int32)
    source[ranker, column] = np.arange(len(body), dtype=np.int32)
    repeated = np.flatnonzero(source[ranker, column] != np.arange(len(body), dtype=np.int32))
    shown = firsts.copy()
    shown[ranker[repeated]] = source[ranker[repeated], column[repeated]]

    ids = body.rows(firsts).texts(columns[0])
    places = body.columns([]).rows(shown)

    def where(i: int) -> str:
        return f"{places.where(i)}, ranker {quote(ids[i])}"

    narrow = item_of if item_of.shape[1] < len(names) else None
    draft = from_ranks(values, names, where, body.lines[firsts], options, narrow)
    # A row puts its item in the field, whatever its rank, unless it says otherwise.
    unplaced = np.isnan(values[ranker, column]) & ~cells.map(_cells.is_absent, bool)[:, 0]
    values[ranker[unplaced], column[unplaced]] = LISTED
    draft.repeated = np.full(len(firsts), -1, np.int16)
    draft.repeated[ranker[repeated]] = item[shown[ranker[repeated]]]
    draft.ids, draft.beside.source_row = ids, source
    draft.notes += labels.notes
    draft.cautions += [*doubts, *labels.cautions]
    draft.detected += ["items"] * bool(labels.notes)
    if len(firsts) < np.count_nonzero(np.bincount(body.codes[:, columns[0]])):
        draft.notes.append("Rankers whose names differ only in letter case are taken as one.")
        draft.detected.append("ids")
    for name, own in (("count", counts), ("weight", weights)):
        if own is not None and (differs := own != own[firsts][ranker]).any():
            raise InputError(
                f"The {name} on {body.where(int(differs.argmax()))} differs from the same ranker's "
                "first. Correct it",
                *((", or pass ", NO_COUNTS, " if it is no count.") if own is counts else (".",)),
            )
    draft.counts, draft.weights = (x if x is None else x[firsts] for x in (counts, weights))
    return draft


def _columns_of(
    ranker: np.ndarray, item: np.ndarray, n_rankers: int, n_items: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's column in a table with a row for each ranker, and that table's items or −1.

    The columns are the items, unless every ranker has fewer. A ranker's items are in order.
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


def _rankers(body: Grid, column: int, as_spelt: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's ranker as an index, and each ranker's first row."""
    codes = body.codes[:, column]
    first = np.full(len(body.words), len(body), np.int32)
    np.minimum.at(first, codes, np.arange(len(body), dtype=np.int32))
    used = np.flatnonzero(first < len(body))
    used = used[np.argsort(first[used])]
    # "j1" and "J1" are one ranker, unless each has a ranking of its own: IDs can differ by case.
    sizes = np.bincount(codes)
    longest = int(sizes.max())
    index = np.zeros(len(body.words), np.int32)
    partial: dict[str, int] = {}
    owner = np.arange(len(used))
    for i in [] if as_spelt else np.flatnonzero(sizes[used] < longest).tolist():
        owner[i] = partial.setdefault(_cells.label(body.words[used[i]]).casefold(), i)
    owners, index[used] = np.unique(owner, return_inverse=True)
    return index[codes], first[used[owners]]
