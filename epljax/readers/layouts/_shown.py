"""A few items a row, with picks among them: the one chosen, or the best and the worst."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words
from epljax.data._checks import checked_items
from epljax.data.tables import _cells
from epljax.data.tables._draft import LISTED, Draft
from epljax.data.tables._grid import Grid, check_shape
from epljax.data.tables._labels import Labels
from epljax.data.tables._orderings import from_labels
from epljax.readers._options import OUTCOMES, Options, outcome_key
from epljax.readers._table import Table
from epljax.readers._words import tokens

# A pick is the index of a column among those shown, or one of these.
NO_PICK, UNKNOWN, TIED = -1, -2, -3
Picks = Int[np.ndarray, "row pick"]
OUTCOME_PICKS = dict(zip(OUTCOMES, (0, 1, TIED), strict=True))
_TIE = re.compile(
    r"(tie[ds]?|drawn?|equal|same|both|neither|=|x|d|t)( ?\(.*\))?|no preference", re.I
)
_AGAINST_LOCAL = {"better": "first", "worse": "second", "same": "tie", "equal": "tie"}
LOCAL = "Local"


def resolve_picks(
    shown: Grid, picks: Grid, headings: Sequence[str], way: str | None = None
) -> tuple[Picks, str]:
    """The column that each pick means, and whether it names one of the "items" or "columns"."""
    codes: dict[str, int] = {"": 0}

    def code(word: str) -> int:
        return codes.setdefault(_cells.folded(word), len(codes))

    def other(word: str) -> int:
        if shown.width == 2 and _TIE.fullmatch(word):
            return TIED
        # Between two sides, −1 more likely says that the second won than that nobody answered.
        is_code = shown.width == 2 and _cells.number(word) > -9
        return NO_PICK if _cells.is_missing(word) and not is_code else UNKNOWN

    # A column goes by its number, its letter, a word that only its heading has, or all of that.
    columns = {key: j for j in range(shown.width) for key in (str(j + 1), chr(ord("a") + j))}
    words = list(map(tokens, headings))
    for j, own in enumerate(words):
        rest = {word for k, theirs in enumerate(words) if k != j for word in theirs}
        columns |= dict.fromkeys([*(set(own) - rest), " ".join(own)] if set(own) - rest else (), j)

    def column(word: str) -> int:
        key = word if _cells.is_number(word) else " ".join(tokens(word))
        return columns.get(_cells.label(key), other(word))

    same = shown.map(code, np.int32)[:, None, :] == picks.map(code, np.int32)[:, :, None]
    same &= (picks.codes > 0)[:, :, None]
    by_item = np.where(same.any(axis=2), same.argmax(axis=2), picks.map(other, np.int16))
    by_column = picks.map(column, np.int16)
    if way == "columns" or (not way and (by_column == UNKNOWN).sum() < (by_item == UNKNOWN).sum()):
        return by_column, "columns"
    return by_item, "items"


def read_picks(
    table: Table, shown: Sequence[int], columns: Sequence[int], options: Options
) -> tuple[Picks, str]:
    """The picks in `columns`, and a note on how they are given. An unknown one is refused."""
    cells, items = (
        table.body.columns(columns).without(options.says_missing),
        table.body.columns(shown),
    )
    picks, way = resolve_picks(items, cells, [table.headings[j] for j in shown], options.picks)
    if (unknown := (picks == UNKNOWN) & (items.codes[:, :1] != items.codes[:, 1:2])).any():
        row = in_words(items.row(int(unknown.any(axis=1).argmax())), ", ")
        codes = (" If it is a code, say what each means in ", Argument("outcomes"), ".")
        problem = f"is not one of that row's items ({row})"
        raise options.bad_cell(*cells.first(unknown), problem, *codes * (len(shown) == 2))
    return picks, f"Each pick gives an item by its {'name' if way == 'items' else 'column'}."


def decode(table: Table, column: int, meanings: dict[str, str], options: Options) -> np.ndarray:
    """The picks between two sides that a column's codes stand for."""

    def pick(word: str) -> int:
        if (key := outcome_key(word)) in meanings:
            return OUTCOME_PICKS[meanings[key]]
        is_answer = _cells.is_number(word) or not _cells.is_missing(word)
        return UNKNOWN if is_answer and not options.says_missing(word) else NO_PICK

    cells = table.body.columns([column])
    if ((picks := cells.map(pick, np.int16)) == UNKNOWN).any():
        problem = f"is not among the outcomes ({in_words(list(meanings), ', ')})"
        more = " Or give its meaning in ", Argument("outcomes"), "."
        raise options.bad_cell(*cells.first(picks == UNKNOWN), problem, *more)
    return picks[:, 0]


def pair_values(picks: np.ndarray) -> np.ndarray:
    """The ranks of two sides."""
    ranks = np.column_stack([picks == 1, picks == 0]) + np.float32(1)
    ranks[(picks == NO_PICK) | (picks == UNKNOWN)] = np.nan
    return ranks


def read_fields(shown: Grid, options: Options) -> Draft:
    """Rows that list their whole field. Each item's value is, for now, the number of its column."""
    # The field is stated, so rare items are no surprise, and no rule for ballots applies.
    draft = from_labels(
        shown, replace(options, incomplete="subsets"), np.arange(1, shown.width + 1)
    )
    draft.states = "fields"
    draft.source = np.arange(shown.codes.size, dtype=np.int32).reshape(shown.codes.shape)
    return draft


def from_shown(table: Table, columns: Sequence[int], options: Options) -> Draft:
    """The items shown, then the chosen one, or the best and the worst. The rest are unranked."""
    n_picks = 1 if options.layout == "choice" else 2
    shown, picked = columns[:-n_picks], columns[-n_picks:]
    if not shown and n_picks == 1:
        return _from_choice_among_all(table, picked, options)
    if not 1 < len(shown) < 100:
        example = ["ITEM_A", "ITEM_B", "ITEM_C", *(["CHOSEN"], ["BEST", "WORST"])[n_picks - 1]]
        raise InputError("This layout needs ", Argument("columns", example), ".")
    draft = read_fields(table.body.columns(shown), options)
    picks, note = read_picks(table, shown, picked, options)
    field, hits = np.isfinite(draft.values), [draft.values == x[:, None] + 1 for x in picks.T]
    if (lost := (picks >= 0) & ~np.column_stack([x.any(axis=1) for x in hits])).any():
        raise options.bad_cell(*table.body.columns(picked).first(lost), "picks a blank")
    last = hits[1] if n_picks == 2 else np.zeros_like(field)
    ranks = [1, field.sum(axis=1, keepdims=True), LISTED]
    draft.values = np.select([hits[0] | (picks[:, :1] == TIED), last, field], ranks, np.nan)
    both = np.where(hits[0] & last, draft.item_of, -1).max(axis=1)  # type: ignore[arg-type]
    draft.repeated = np.maximum(draft.repeated, both)  # type: ignore[arg-type]
    roles = zip(("the best", "the worst") if n_picks == 2 else ("the choice",), picked, strict=True)
    picked_in = " and ".join(f"{what} in {table.title(j)}" for what, j in roles)
    draft.layout = f"fields of the items in {table.titles(shown)}, with {picked_in}"
    draft.notes.append(note)
    return draft


def _from_choice_among_all(table: Table, picked: Sequence[int], options: Options) -> Draft:
    """Every row offers all the items, so that a covariate has a column for each."""
    if options.sides and not options.items:
        order = " List the alternatives in ", Argument("items"), ", in the order of those columns."
        raise InputError(
            "Cannot tell which item each column of ", Argument("sides"), " is for.", *order
        )
    cells = table.body.columns(picked).without(options.says_missing)
    labels = Labels(cells, options)
    labels.remove_gaps()
    items, chosen = labels.number()
    check_shape(len(cells), len(items))
    values = np.where(chosen == np.arange(len(items)), 1, LISTED).astype(np.float32)
    layout = f"choices among all the items, with the choice in {table.titles(picked)}"
    draft = Draft(values, items, cells.without_cells().where, cells.lines, layout, states="fields")
    draft.source = np.arange(values.size, dtype=np.int32).reshape(values.shape)
    draft.notes, draft.cautions = labels.notes, labels.cautions
    return draft


def with_local(draft: Draft, table: Table, local: Sequence[int], options: Options) -> np.ndarray:
    """After each farmer's ranking, add a pair for each variety's comparison with the local one.

    Returns the table's row for each of the draft's.
    """
    assert draft.item_of is not None and draft.source is not None and draft.repeated is not None
    n_rows, size = draft.values.shape
    if len(local) != size:
        raise InputError(Argument("local"), f" must name {size} columns: one for each item shown.")
    if LOCAL in draft.items:
        raise InputError(f'An item is already named "{LOCAL}". Rename it.')
    check_shape(n_rows * (size + 1), size)
    values = np.full((n_rows, size + 1, size), np.nan, np.float32)
    slots, source = np.full((2, *values.shape), -1, np.int32)
    values[:, 0], slots[:, 0], source[:, 0] = draft.values, draft.item_of, draft.source
    slots[:, 1:, 0], slots[:, 1:, 1], source[:, 1:, 0] = (
        draft.item_of,
        len(draft.items),
        draft.source,
    )
    for i, j in enumerate(local, start=1):
        values[:, i, :2] = pair_values(
            decode(table, j, options.outcomes or _AGAINST_LOCAL, options)
        )
    is_pair = ~np.isnan(values[:, :, 0]) & (slots[:, :, 0] >= 0)
    rows, parts = np.nonzero(is_pair | (np.arange(size + 1) == 0))
    places = table.body.without_cells().rows(rows)
    draft.values, draft.item_of, draft.source = (x[rows, parts] for x in (values, slots, source))
    draft.items, draft.repeated = checked_items([*draft.items, LOCAL]), draft.repeated[rows]
    draft.where, draft.lines = places.where, places.lines
    draft.notes.append(
        f'Each comparison in {table.titles(local)} is a pair with the item "{LOCAL}": '
        f"{len(rows) - n_rows:,} pairs."
    )
    return rows
