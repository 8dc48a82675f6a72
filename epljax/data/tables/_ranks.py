"""Tables with one column an item, whose cells are ranks or scores."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.data._checks import checked_items, row_sums
from epljax.data.tables import _cells
from epljax.data.tables._draft import LISTED, Draft
from epljax.data.tables._grid import Grid
from epljax.data.tables._meaning import SUBSETS, TOP, Meaning, call, either
from epljax.data.tables._numbers import measures_in
from epljax.data.tables._ties import to_ranks

FROM_ZERO = (
    "The ranks run from 0, so 0 is taken as the best. If it marks a left-out item, pass ",
    *(TOP, " or ", Argument("first_rank", 1), "."),
)
# Surveys' numbers for no answer, where they cannot be ranks.
NO_ANSWER_CODES = (99, 999, 9999)
_AS_SCORES = (" Points and scores are no ranks: for those, pass ", *either("best", "high", "low"))
_UNREADABLE = -math.inf
# Above every rank, and still finite as a single-precision number.
_HUGE = 1e30


def rank_values(grid: Grid, meaning: Meaning) -> Float[np.ndarray, "row column"]:
    """The cells as a draft's values."""
    parse = measures_in(grid, meaning.decimal) if meaning.best else _cells.rank

    def value(text: str) -> float:
        if meaning.says_missing(text):
            return math.nan
        if not math.isnan(number := parse(text)):
            return number if meaning.best else max(-1, min(number, _HUGE))
        if _cells.is_unplaced(text):
            return LISTED
        return math.nan if _cells.is_no_answer(text) else _UNREADABLE

    values = grid.map(value, np.float64 if meaning.best else np.float32)
    if (unread := values == _UNREADABLE).any():
        problem = f"is not a {'score' if meaning.best else 'rank'}"
        more = " Cells that name items need ", *call(layout="orderings"), " or from_orderings."
        raise meaning.bad_cell(*grid.first(unread), problem, *more)
    return values


def from_ranks(grid: Grid, names: Sequence[str] | None, meaning: Meaning) -> Draft:
    """`names` are the table's own item names, which the caller's `items` reorder or replace."""
    items, own = meaning.items, [name.casefold() for name in names or ()]
    if items and len(items) != grid.width:
        wrong = f" has {len(items)} names, but the ranking has {grid.width} columns."
        raise InputError(Argument("items"), wrong, " Give one name a column.")
    if items and sorted(own) == sorted(item.casefold() for item in items):
        if len(set(own)) == len(own):
            grid = grid.columns([own.index(item.casefold()) for item in items])
    elif any(item.casefold() in own[:k] + own[k + 1 :] for k, item in enumerate(items or ())):
        raise InputError(
            Argument("items"),
            f" neither reorders nor renames the columns {in_words(names or (), ', ')}. Give the "
            "same names in any order, or new names in the columns' order.",
        )
    labels = checked_items(items or names or [str(k + 1) for k in range(grid.width)])
    layout = "ranks, with one column for each item"
    draft = Draft(
        rank_values(grid, meaning), labels, grid.without_cells().where, grid.lines, layout
    )
    return as_ranks(draft, meaning)


def as_ranks(draft: Draft, meaning: Meaning) -> Draft:
    """Make the draft's numbers count from 1 for the best, and blank those that mean no answer."""
    values, n_items = draft.values, len(draft.items)
    if meaning.ballots:
        draft.ties, draft.states = "order", "keep"
        draft.notes.append("Later choices move up over a skipped rank, and equal ranks are tied.")
    if meaning.best:
        if meaning.best == "high":
            np.negative(values, out=values, where=np.isfinite(values))
        draft.ties, draft.states = "order", "ties"
        draft.layout = f"scores, of which the {meaning.best}est is the best"
        return draft
    in_order = "subsets" in meaning.incomplete or draft.ties == "order"
    for code in NO_ANSWER_CODES:
        # Where only the order counts, 99 may be a place among its like.
        if code > n_items and not (in_order and ((values > code / 2) & (values < code)).any()):
            values[values == code] = np.nan
    values[values < 0] = np.nan
    shift = _counts_from_zero(draft, meaning)
    values += shift
    values[values == 0] = np.nan
    draft.cautions += [FROM_ZERO] * (shift and meaning.first_rank is None)
    # Halves are allowed, since tied items are often given the mean of their ranks.
    invalid = ((values > n_items) & (values != LISTED)) | (values < 1)
    invalid |= np.floor(values * 2) < values * 2
    if not in_order and invalid.any():
        row, column = (int(i) for i in np.unravel_index(invalid.argmax(), invalid.shape))
        item = draft.items[column if draft.item_of is None else draft.item_of[row, column]]
        raise meaning.bad_cell(
            f"{values[row, column] - shift:g}",
            draft.where(row),
            f"is the rank of {quote(item)}, but the ranks of {n_items} items are whole numbers "
            f"up to {n_items - shift}",
            *(*_AS_SCORES, ". For places in a larger field, pass ", SUBSETS),
            *(". For a ranking in each column, pass ", *call(layout="columns"), "."),
        )
    return draft


def _counts_from_zero(draft: Draft, meaning: Meaning) -> bool:
    """Whether 0 is the best rank. Otherwise it marks an unranked item."""
    values, n_items = draft.values, len(draft.items)
    if meaning.first_rank is not None:
        return meaning.first_rank == 0
    if not (zeros := row_sums(values == 0)).any():
        return False
    placed = np.isfinite(values)
    short, answered = row_sums(placed) < n_items, (placed & (values > 0)).any(axis=1)
    room = not (placed & (values >= n_items)).any()
    # Ranks from 0 have one 0 in most rows, and several only where the best are tied.
    single = answered.any() and (zeros[answered] == 1).mean() > 0.5
    single = single and (zeros[answered] > 1).mean() < 0.1
    if not meaning.keeps:
        return bool(room and single and ("top" not in meaning.incomplete or short.any()))
    # A table that has another mark for no answer, beside its zeros, hardly needs two.
    marked = ((zeros > 0) & short)[placed.any(axis=1)].mean() > 0.5
    # Numbers that are ranks from 1 without their zeros, and in no other way, leave no doubt.
    ordered = np.sort(np.where(placed & (values > 0), values, np.nan), axis=1)
    ways = ("min", "dense") if (ordered[:, 1:] == ordered[:, :-1]).any() else ("min",)
    from_zero = room and any(to_ranks(values + 1, way, n_items)[1].all() for way in ways)
    if marked or (room and single) or from_zero or (ordered > n_items).any():
        raise InputError(
            f"The ranks may count from 0, as on {draft.where(int(zeros.argmax()))}. If 0 is the "
            "best rank, as in Rankings.ranks, pass ",
            *(Argument("first_rank", 0), ". If it marks an unranked item, pass "),
            *(Argument("first_rank", 1), ".", *_AS_SCORES, "."),
        )
    return False
