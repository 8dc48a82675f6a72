"""Paired comparisons: two sides with an outcome, two scores or counts of wins; or a matrix."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._checks import checked_items
from epljax.data._limits import check_limit
from epljax.readers import _cells
from epljax.readers._draft import Draft
from epljax.readers._grid import Grid, grid_of, measures_in
from epljax.readers._options import Options, call, outcome_key
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._roles import Roles
from epljax.readers.finding._sides import FIRST, SCORE_LINE, SECOND, TIE, usual_outcomes
from epljax.readers.layouts._counts import read_counts
from epljax.readers.layouts._orderings import from_slots
from epljax.readers.layouts._picks import DRAWN, NO_PICK, UNKNOWN, read_fields, resolve_picks

# An outcome is the index of the side that won, `DRAWN` or `NO_PICK`.
Outcomes = Int[np.ndarray, " row"]
_MEANINGS = {FIRST: 0, SECOND: 1, TIE: DRAWN}
_AGAINST_LOCAL = {"better": FIRST, "worse": SECOND, "same": TIE, "equal": TIE}
LOCAL = "Local"


def from_pairs(table: Table, columns: Sequence[int], roles: Roles, options: Options) -> Draft:
    """One comparison a row, or with counts of wins one for each way in which a pair ended."""
    if len(columns) not in ((2,) if roles.scores or roles.wins else (2, 3)) or (
        options.outcomes and len(columns) == 2
    ):
        raise InputError(
            Argument("layout", "pairs"),
            " needs columns such as ",
            Argument("columns", ["WINNER", "LOSER"]),
            ". With ",
            Argument("scores"),
            " or ",
            Argument("wins"),
            ", name just the two sides. With a column for the outcome, name it third.",
        )
    sides, between = table.body.columns(columns[:2]), table.titles(columns[:2], " and ")
    if roles.wins:
        draft = _from_wins(sides, table, roles.wins, options)
        draft.layout = f"pairs of {between}, with counts of wins in {table.titles(roles.wins)}"
        return draft
    notes = []
    if roles.scores:
        outcomes = _compare_scores(table, roles.scores, options)
        decided = f"{options.best}er score in {table.titles(roles.scores, ' and ')}"
        layout = f"pairs of {between}, won by the {decided}"
    elif len(columns) == 2:
        outcomes = np.zeros(len(sides), np.int16)
        layout = f"pairs, in which {table.titles(columns, ' beats ')}"
    elif options.outcomes:
        outcomes = _decode(table, columns[2], dict(options.outcomes), options)
        layout = f"pairs of {between}, with the outcome in {table.title(columns[2])}"
    else:
        outcomes, way = _winners(table, columns, options)
        layout = f"pairs of {between}, with the winner in {table.title(columns[2])}"
        notes.append(f"Each pick gives an item by {way}.")
    if (outcomes == NO_PICK).all():
        deciding = table.titles(roles.scores or columns[2:], " and ")
        raise InputError(f"No row has a result in {deciding}. Check those columns.")
    draft = _decided(sides, outcomes, options)
    draft.layout = layout
    draft.detected += ["picks"] * len(notes)
    draft.notes += notes
    if roles.scores or len(columns) == 3:
        first, second, ties = ((outcomes == x).sum() for x in _MEANINGS.values())
        draft.notes.append(
            f"Rows won by {table.title(columns[0])}: {first:,}; by {table.title(columns[1])}: "
            f"{second:,}; tied: {ties:,}."
        )
    return draft


def _places(outcomes: Outcomes) -> Int[np.ndarray, "row 2"]:
    return 1 + np.column_stack([outcomes == 1, outcomes == 0]).astype(np.int16)


def _decided(sides: Grid, outcomes: Outcomes, options: Options) -> Draft:
    """A row that lacks a side or an outcome places no item, and is left out with a warning."""
    draft = read_fields(sides, _places(outcomes), options)
    draft.values[(outcomes == NO_PICK) | (np.isfinite(draft.values).sum(axis=1) < 2)] = np.nan
    return draft


def _winners(table: Table, columns: Sequence[int], options: Options) -> tuple[Outcomes, str]:
    """From cells that name the winner or its column."""
    sides = table.body.columns(columns[:2])
    cells = table.body.columns(columns[2:]).without(options.says_missing)
    headings = [(table.names(j) or [""])[-1] for j in columns[:2]]
    picks, way = resolve_picks(sides, cells, headings, options.picks)
    unknown = (picks[:, 0] == UNKNOWN) & (sides.codes[:, 0] != sides.codes[:, 1])
    if unknown.any():
        row = int(unknown.argmax())
        [cell] = cells.row(row)
        problem = (
            f"{quote(cell)} on {cells.where(row)} is not one of that row's items "
            f"({in_words(sides.row(row), ', ')}). "
        )
        words = [word for word in cells.used_words() if _is_answer(word)]
        if len(words) <= 5 and (way == "its column" or unknown.mean() > 0.5):
            raise InputError(problem, *ask_outcomes(table, columns, words))
        missing = Argument("missing", [*sorted(options.missing), quote(cell)[1:-1]])
        raise InputError(problem, "Correct it, or if it means no answer, pass ", missing, ".")
    return picks[:, 0], way


def _is_answer(word: str) -> bool:
    return _cells.is_number(word) or not _cells.is_missing(word)


def ask_outcomes(table: Table, columns: Sequence[int], words: Sequence[str]) -> Message:
    """Ask what the codes of the third column mean, and show the call for their usual meaning."""
    usual = usual_outcomes(words)
    outcomes = usual or {word[:60]: "first|second|tie" for word in words}
    return (
        f"Say what each value of {table.title(columns[2])} means: "
        f'"first" if {table.title(columns[0])} won, "second" if {table.title(columns[1])} did, or '
        f'"tie". {"If they have their usual meanings, pass" if usual else "Fill in"} ',
        *call(layout="pairs", columns=table.keys(columns), outcomes=outcomes),
        ".",
    )


def _decode(table: Table, column: int, meanings: dict[str, str], options: Options) -> Outcomes:
    """The outcomes that a column's codes stand for."""

    def outcome(word: str) -> int:
        if (key := outcome_key(word)) in meanings:
            return _MEANINGS[meanings[key]]
        return UNKNOWN if _is_answer(word) and not options.says_missing(word) else NO_PICK

    cells = table.body.columns([column])
    outcomes = cells.map(outcome, np.int16)[:, 0]
    if (outcomes == UNKNOWN).any():
        row = int((outcomes == UNKNOWN).argmax())
        raise InputError(
            f"{quote(cells.row(row)[0])} on {cells.where(row)} is not among the outcomes of "
            f"{table.title(column)} ({in_words(list(meanings), ', ')}). Give its meaning in ",
            Argument("outcomes"),
            ", or if it means no answer, list it in ",
            Argument("missing"),
            ".",
        )
    return outcomes


def _compare_scores(table: Table, columns: Sequence[int], options: Options) -> Outcomes:
    """From two columns of scores, or one of cells such as "2-1", or of the first side's lead."""
    cells = table.body.columns(columns).without(options.says_missing)
    answers = cells.used_words() if len(columns) == 1 else []
    if any(_cells.number(x) < 0 for x in answers) and not any(map(SCORE_LINE.fullmatch, answers)):
        level = np.full_like(cells.codes, len(cells.words))
        cells = replace(cells, codes=np.hstack([cells.codes, level]), words=[*cells.words, "0"])
    elif len(columns) == 1:
        used, inverse = np.unique(cells.codes[:, 0], return_inverse=True)
        words = [cells.words[code] for code in used.tolist()]
        halves = grid_of(m.groups() if (m := SCORE_LINE.fullmatch(x)) else (x, "") for x in words)
        unsplit = (halves.codes[:, 1] == 0) & ~halves.map(_cells.is_no_rank, bool)[:, 0]
        if unsplit.any():
            row = int(unsplit[inverse].argmax())
            raise _no_score(cells, row, 0, 'two scores such as "2-1"', options)
        cells = replace(cells, codes=halves.codes[inverse], words=halves.words)
    if cells.width != 2:
        raise InputError(Argument("scores"), " must name two columns, one for each side.")
    scores = cells.map(measures_in(cells, options.decimal), np.float64)
    unread = np.isnan(scores) & ~cells.map(_cells.is_no_rank, bool)
    if unread.any():
        row, column = np.argwhere(unread)[0].tolist()
        raise _no_score(cells, row, column, "a score", options)
    lead = (scores[:, 0] - scores[:, 1]) * (1 if options.best == "high" else -1)
    return np.select([lead > 0, lead < 0, lead == 0], [0, 1, DRAWN], NO_PICK)


def _no_score(cells: Grid, row: int, column: int, wanted: str, options: Options) -> InputError:
    cell = quote(cells.row(row)[column])
    return InputError(
        f"{cell} on {cells.where(row)} is not {wanted}. Correct it, or if it means that there "
        "was no result, pass ",
        Argument("missing", [*sorted(options.missing), cell[1:-1]]),
        ".",
    )


def _read_wins(cells: Grid, options: Options) -> Int[np.ndarray, "row column"]:
    """Whole numbers from 0. A blank is none."""
    blank = cells.map(lambda word: not _is_answer(word) or options.says_missing(word), bool)
    codes = np.where(blank, len(cells.words), cells.codes)
    cells = replace(cells, codes=codes, words=[*cells.words, "0"])
    columns = [read_counts(cells.columns([j]), (), options.decimal) for j in range(cells.width)]
    return np.column_stack(columns)


def _from_wins(sides: Grid, table: Table, columns: Sequence[int], options: Options) -> Draft:
    if len(columns) not in (2, 3):
        raise InputError(
            Argument("wins"), " must name a column for each side, and then any column of ties."
        )
    wins = _read_wins(table.body.columns(columns), options)
    rows, ways = np.nonzero(wins)
    if not len(rows):
        raise InputError("Every count of wins is 0, so there are no rankings.")
    draft = _decided(sides.rows(rows), np.array([0, 1, DRAWN])[ways], options)
    draft.counts, draft.body_rows = wins[rows, ways], rows
    return draft


def with_local(
    draft: Draft, table: Table, shown: Sequence[int], roles: Roles, options: Options
) -> Draft:
    """After each farmer's ranking, add a pair for each variety's comparison with the local one."""
    if len(roles.local) != len(shown):
        raise InputError(
            Argument("local"),
            f" must name {len(shown)} columns: one for each item shown, in order.",
        )
    if LOCAL in draft.items:
        raise InputError(f'An item is already named "{LOCAL}". Rename it.')
    items, (n_rows, size) = checked_items([*draft.items, LOCAL]), draft.values.shape
    check_limit("cells", n_rows * (len(shown) + 1) * (size + 1))
    meanings = dict(options.outcomes or _AGAINST_LOCAL)
    # Before the picks are applied, an item's value is the number of its column.
    columns = read_fields(table.body.columns(shown), np.arange(1, len(shown) + 1), options).values
    item_of = np.pad(draft.cell_items(), ((0, 0), (0, 1)), constant_values=len(draft.items))
    values = np.full((n_rows, len(shown) + 1, size + 1), np.nan, np.float32)
    values[:, 0, :size] = draft.values
    for i, j in enumerate(roles.local, start=1):
        outcomes = _decode(table, j, meanings, options)
        rows, variety = np.nonzero((columns == i) & (outcomes != NO_PICK)[:, None])
        values[rows, i, variety], values[rows, i, size] = _places(outcomes[rows]).T
    rows, parts = np.nonzero(~np.isnan(values).all(axis=2) | (np.arange(len(shown) + 1) == 0))
    places = table.body.columns([]).rows(rows)
    draft.notes.append(
        f'Each comparison in {table.titles(roles.local)} is a pair with the item "{LOCAL}": '
        f"{len(rows) - n_rows:,} pairs."
    )
    return replace(
        draft,
        values=values[rows, parts],
        items=items,
        item_of=item_of[rows],
        where=places.where,
        lines=places.lines,
        repeated=None if draft.repeated is None else draft.repeated[rows],
        body_rows=rows,
    )


def offer_local(
    table: Table, sample: Columns, free: list[int], columns: Sequence[int]
) -> list[Message]:
    """A note, if there is a column of "better" and "worse" for each item shown."""
    found = [j for j in free if sample.cells[j] and sample.labels[j] <= set(_AGAINST_LOCAL)]
    if len(found) != len(columns) - 2:
        return []
    local = Argument("local", table.keys(found))
    return [("To add the comparisons with the local variety, pass ", local, ".")]


def find_matrix(table: Table) -> tuple[int, list[int], list[int]] | None:
    """If the headings recur down the side: that column, and each item's row and column."""
    body = table.body
    if not table.header or not 1 < len(body) <= body.width + 1:
        return None
    for side in range(min(body.width, 3)):
        labels = [_cells.folded(body.words[code]) for code in body.codes[:, side].tolist()]
        headings = {_cells.folded(x): j for j, x in enumerate(table.header[-1]) if j > side and x}
        rows = [i for i, x in enumerate(labels) if x in headings and not _is_total(x)]
        if len(rows) > max(1, len(body) / 2) and len({labels[i] for i in rows}) == len(rows):
            return side, rows, [headings[labels[i]] for i in rows]
    return None


def _is_total(label: str) -> bool:
    return label in ("total", "totals", "sum", "all")


def from_matrix(table: Table, options: Options) -> Draft:
    """A square table of how often the row's item beat the column's."""
    body = table.body
    if found := find_matrix(table):
        side, rows, columns = found
        names = [body.row(i)[side] for i in rows]
        strays = [body.row(i)[side] for i in range(len(body)) if i not in rows]
        strays += [x for j, x in enumerate(table.header[-1]) if j > side and j not in columns]
        if strays := [x for x in strays if x and not _is_total(x.casefold())]:
            raise InputError(
                f"{quote(strays[0])} is not both a row and a column of the matrix of wins. Give "
                "each item both, under one name, and remove anything else."
            )
        body = body.rows(np.array(rows)).columns(columns)
    elif len(body) == body.width:
        names = table.header[-1] if table.header else [str(k + 1) for k in range(body.width)]
    else:
        raise InputError(
            "A matrix of wins is square, and any names down its side are those along its top. "
            f"This table has {len(body):,} rows of data and {body.width:,} columns."
        )
    if options.items and set(options.items) == set(names):
        order = [names.index(item) for item in options.items]
        body = body.rows(np.array(order)).columns(order)
    elif options.items and (len(options.items) != len(names) or set(options.items) & set(names)):
        raise InputError(Argument("items"), " must reorder the matrix's items, or rename them all.")
    items = checked_items(options.items or names)
    wins = _read_wins(replace(body, codes=body.codes * ~np.eye(len(items), dtype=bool)), options)
    slots = np.argwhere(wins)
    if not len(slots):
        raise InputError("Every count of wins is 0, so there are no rankings.")
    draft = from_slots(slots, items, body.columns([]).rows(slots[:, 0]), np.array([1, 2]))
    draft.counts, draft.states = wins[wins > 0], "fields"
    draft.layout = "a matrix of wins, in which each row's item beats each column's"
    draft.notes += table.notes
    return draft
