"""A few items a row, with picks among them: a pair's winner, or the best and the worst."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.readers import _cells
from epljax.readers._draft import LISTED, Draft
from epljax.readers._grid import Grid
from epljax.readers._options import Options
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._questions import Question
from epljax.readers.finding._sides import DRAW, LOST, WON, column_words, find_pairings, pick_word
from epljax.readers.layouts._orderings import from_label_grid

ASK_PICKS = {
    "pairs": Argument("columns", ["WINNER", "LOSER"]),
    "best-worst": Argument("columns", ["ITEM_A", "ITEM_B", "ITEM_C", "BEST", "WORST"]),
}
_SHOWN = re.compile(r"(?:(.*) )?([a-z])|(.*?) ?(\d{1,2})")
NO_PICK, UNKNOWN, DRAWN = -1, -2, -3


def find_picks(table: Table, sample: Columns, free: list[int], told: str | None) -> list[Question]:
    """`told` is the caller's layout, if any."""
    words = {j: _headings.words(table.names(j)[-1]) for j in free if table.names(j)}
    names = [words.get(j, "") for j in range(table.body.width)]
    filled = [j for j in free if sample.cells[j]]
    found: list[Question] = []
    if told != "pairs":
        ends = _headings.ends(names)
        found = _with_shown(
            table, sample, words, [pair for pair in ends.values() if len(pair) == 2]
        )
        if not found and told and len(ends) == 1 and len(pair := ends.popitem()[1]) == 2:
            rest = [j for j in filled if j not in pair and table.role(j) in (None, "item")]
            found = [Question((*(sample.linked(rest) or rest), *pair), "best-worst")]
    if not found and told != "best-worst":
        ends = _headings.ends(names, WON, LOST)
        winners = [pair for pair in ends.values() if len(pair) == 1]
        found = [
            Question((*pairing.sides, *pairing.outcome), "pairs")
            for pairing in (find_pairings(table, sample, free) if winners else ())
            if pairing.kind == "pick" and pairing.outcome in winners
        ]
        # A table of matches says much about each winner: a name, an ID, an age.
        keys = [
            key
            for key in ("", "name", "player", "team", "item", "id")
            if len(ends.get(key, ())) == 2
        ]
        if not found and keys and (told or _stand_alone(sample, ends[keys[0]], filled)):
            found = [Question(ends[keys[0]], "pairs")]
    if not found and told:
        rest = [j for j in filled if table.role(j) in (None, "item", "rank")]
        if len(rest) == (2 if told == "pairs" else 5):
            found = [Question(tuple(rest), told)]
    return found


def _stand_alone(sample: Columns, pair: tuple[int, ...], filled: list[int]) -> bool:
    """Whether no third column holds the same items, as the middle place of a ranking would."""
    labels = sample.labels[pair[0]] | sample.labels[pair[1]]
    others = [
        j for j in filled if j not in pair and (min(pair) < j < max(pair) or not sample.numeric[j])
    ]
    return not any(sample.labels[j] <= labels for j in others)


def _with_shown(
    table: Table, sample: Columns, words: dict[int, str], ends: Sequence[tuple[int, ...]]
) -> list[Question]:
    """Questions whose picks point into a series such as "variety A", "variety B", or name items."""
    series: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for j, name in words.items():
        if (match := _SHOWN.fullmatch(name)) and not any(j in pair for pair in ends):
            series[match[1] or match[3] or ""][match[2] or match[4]] = j
    found = []
    for pair in ends:
        # Where trials are stacked, a trait may be blank for many rows.
        picked_rows = ~table.body.columns(pair[:1]).map(_cells.is_missing, bool)[:, 0]
        start = table.body.rows(np.flatnonzero(picked_rows)[:200])
        groups = [[x[key] for key in sorted(x, key=_cells.natural_key)] for x in series.values()]
        picked = set().union(*(sample.labels[j] for j in pair))
        others = [j for j in words if not sample.numeric[j] and not any(j in x for x in ends)]
        for shown in [*groups, [j for j in others if sample.labels[j] & picked]]:
            if len(shown) <= len(pair) or sample.distinct_share(shown) < 0.5:
                continue
            headings = [words[j] for j in shown]
            picks, way = resolve_picks(start.columns(shown), start.columns(pair), headings)
            fits = (picks >= 0).sum() > 2 * (picks == UNKNOWN).sum()
            if fits and (shown in groups or way == "its name"):
                found.append(Question((*shown, *pair), "best-worst"))
                break
    return found


def resolve_picks(
    shown: Grid, picks: Grid, headings: list[str], told: str | None = None
) -> tuple[Int[np.ndarray, "row pick"], str]:
    """The column that each pick means, and whether it says so by the item or by the column."""
    codes: dict[str, int] = {"": 0}

    def code(word: str) -> int:
        return codes.setdefault(_cells.folded(word), len(codes))

    same = shown.map(code, np.int32)[:, None, :] == picks.map(code, np.int32)[:, :, None]
    same &= (picks.codes > 0)[:, :, None]
    columns = column_words(headings)

    def column(word: str) -> int:
        return columns.get(pick_word(word), UNKNOWN)

    def other(word: str) -> int:
        if shown.width == 2 and DRAW.fullmatch(word):
            return DRAWN
        # Between two sides, −1 more likely says that the second won than that nobody answered.
        is_code = shown.width == 2 and _cells.number(word) > -9
        return NO_PICK if _cells.is_missing(word) and not is_code else UNKNOWN

    rest, by_column = picks.map(other, np.int16), picks.map(column, np.int16)
    by_item = np.where(same.any(axis=2), same.argmax(axis=2), rest)
    by_column = np.where(by_column >= 0, by_column, rest)
    fits_better = (by_column == UNKNOWN).sum() < (by_item == UNKNOWN).sum()
    if told == "columns" or (not told and fits_better):
        return by_column, "its column"
    return by_item, "its name"


def read_fields(shown: Grid, places: np.ndarray, options: Options) -> Draft:
    """Rows that list their whole field, with the place of each cell."""
    # The field is stated, so rare items are no surprise, and no rule for ballots applies.
    draft = from_label_grid(shown, replace(options, incomplete=frozenset({"subsets"})), places)
    draft.states = "fields"
    return draft


def from_best_and_worst(table: Table, columns: Sequence[int], options: Options) -> Draft:
    """The items shown, then the best and the worst of them. The rest take the ranks between."""
    if len(columns) not in range(4, 100):
        example = ASK_PICKS["best-worst"]
        raise InputError(Argument("layout", "best-worst"), " needs columns such as ", example, ".")
    shown = table.body.columns(columns[:-2])
    draft = read_fields(shown, np.arange(1, shown.width + 1), options)
    cells = table.body.columns(columns[-2:]).without(options.says_missing)
    headings = [_headings.words((table.names(j) or [""])[-1]) for j in columns[: shown.width]]
    picks, way = resolve_picks(shown, cells, headings, options.picks)
    hits = [draft.values == picks[:, [i]] + 1 for i in range(2)]
    for i, hit in enumerate(hits):
        lost = (picks[:, i] == UNKNOWN) | ((picks[:, i] >= 0) & ~hit.any(axis=1))
        if draft.repeated is not None and (lost := lost & (draft.repeated < 0)).any():
            row = int(lost.argmax())
            raise InputError(
                f"{quote(cells.row(row)[i])} on {cells.where(row)} is not one of that row's items "
                f"({in_words(shown.row(row), ', ')}). Correct it, or if it means no answer, pass ",
                Argument("missing", [quote(cells.row(row)[i])[1:-1]]),
                ".",
            )
    field = np.isfinite(draft.values)
    last = field.sum(axis=1, keepdims=True) * hits[1]
    draft.values = np.select([hits[0], last > 0, field], [1, last, LISTED], np.nan)
    if draft.repeated is not None:
        both = hits[0] & hits[1]
        draft.repeated = np.maximum(draft.repeated, np.where(both, draft.cell_items(), -1).max(1))
    draft.layout = (
        f"fields of the items in {table.titles(columns[:-2])}, with the best in "
        f"{table.titles(columns[-2:], ' and the worst in ')}"
    )
    draft.notes.append(f"Each pick gives an item by {way}.")
    draft.detected.append("picks")
    return draft
