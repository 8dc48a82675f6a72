"""Which columns of a table in long form are the ranker, the item and the rank."""

import re

import numpy as np

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import quote, shorten
from epljax.data._limits import LIMITS
from epljax.readers import _cells
from epljax.readers._grid import Grid
from epljax.readers._options import IF_NO_SUMMARY, Options
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._questions import Question

ASK_LONG = (
    "For long form, pass ",
    Argument("layout", "long"),
    " and ",
    Argument("columns", ["RANKER", "ITEM", "RANK"]),
    ".",
)
_MOST_CANDIDATES = 30
_PROBE_ROWS = 20_000
# Names that elsewhere suggest a count.
_MEASURES = ('"total"', '"votes"', '"weight"', '"size"')


def find_long(table: Table, sample: Columns, free: list[int], options: Options) -> list[Question]:
    """Unless the caller says that the form is long, a column must be named as the rank.

    Otherwise points, in which the highest is best, would pass for ranks. Each column that may be
    the rank makes a question of its own, so that the caller chooses.
    """
    told = options.layout == "long" or bool(options.best)
    roles = table.label_roles(j for j in free if sample.body.codes[:, j].any())
    numeric = [j for j in roles if sample.numeric[j]]
    ranks = [j for j in numeric if roles[j] == "rank"]
    # Beside scores, "order" is as likely to be the order of presentation.
    if not told and any(not roles[j] and table.names(j) for j in numeric):
        ranks = [j for j in ranks if table.names(j)[-1].casefold() != "order"]
    if ranks or {"ranker", "item"} <= set(roles.values()):
        ranks = [
            j for j in numeric if j in ranks or any(map(_headings.hints_at_rank, table.names(j)))
        ]
    if options.best or (told and not ranks):
        measures = [
            j
            for j in numeric
            if _is_measure(table, j) and roles[j] not in ("ranker", "item") and j not in ranks
        ]
        ranks = (measures[-1:] if len(roles) == 3 or not table.header else measures) or ranks
    splitter = next((j for j in roles if roles[j] == "question"), None)
    if "ranker" not in roles.values() and len(set(roles) - set(ranks)) == 2:
        roles, splitter = {j: "ranker" if j == splitter else roles[j] for j in roles}, None
    found = []
    for rank in ranks[:_MOST_CANDIDATES]:
        others = [j for j in roles if j not in ranks and j != splitter]
        parts = [None] if splitter is None else _values(table.body, splitter)
        body = table.body if parts[0] is None else rows_of(table.body, parts[0])
        if pair := _ranker_and_item(body, sample, roles, others, rank, options):
            found += [Question((*pair, rank), "long", only=part) for part in parts]
    return found


def _is_measure(table: Table, column: int) -> bool:
    names = table.names(column)
    timed = table.role(column) == "record" and re.search("time|duration", names[-1], re.I)
    return bool(timed or table.role(column) is None or table.title(column).casefold() in _MEASURES)


def rivals(table: Table, sample: Columns, question: Question, unused: list[int]) -> list[Message]:
    """Warnings of columns that also number each ranker's items from 1, under any name."""
    ranker, item, rank = question.columns
    start = rows_of(table.body, question.only).rows(slice(_PROBE_ROWS))
    codes, sizes = start.codes, np.bincount(start.codes[:, ranker])
    found = []
    for j in unused:
        values = sample.values_of(start.columns([j]))[:, 0] if sample.numeric[j] else np.nan
        within = np.mean(values <= sizes[codes[:, ranker]]) > 0.9
        if within and _n_distinct(codes, ranker, j) > 0.9 * len(codes):
            own = _n_distinct(codes, item, j) == _n_distinct(codes, item)  # An item's number.
            if not own and (codes[:, j] != codes[:, rank]).any() and not sample.numbers_the_rows(j):
                found.append(j)
    names = [(table.names(j) or [str(j + 1)])[-1] for j in (ranker, item, *found)]
    return [
        (
            f"The rank is taken from {table.title(rank)}, but {table.title(j)} could be one too. "
            "To use it, pass ",
            Argument("layout", "long"),
            " and ",
            Argument("columns", [shorten(x) for x in (*names[:2], name)]),
            ".",
        )
        for j, name in zip(found, names[2:], strict=True)
    ]


def without_summary_rankers(body: Grid, ranker: int) -> tuple[Grid, list[Message]]:
    """In long form, the overall result looks like one more ranker."""
    used = np.flatnonzero(np.bincount(body.codes[:, ranker])).tolist()
    edges = sorted({*used[:_MOST_CANDIDATES], *used[-_MOST_CANDIDATES:]})
    found = [code for code in edges if _headings.is_summary(body.words[code])]
    if not found or len(found) > len(used) / 2:
        return body, []
    cautions: list[Message] = [
        (f"Left out ranker {quote(body.words[x])} as a summary.", *IF_NO_SUMMARY) for x in found
    ]
    return body.rows(~np.isin(body.codes[:, ranker], found)), cautions


def rows_of(body: Grid, only: tuple[int, int] | None) -> Grid:
    return body if only is None else body.rows(body.codes[:, only[0]] == only[1])


def _values(body: Grid, column: int) -> list[tuple[int, int] | None]:
    codes = np.unique(body.codes[:, column]).tolist()
    return [(column, code) for code in codes] if 1 < len(codes) <= LIMITS["items"] else [None]


def _n_distinct(codes: np.ndarray, *columns: int) -> int:
    keys = codes[:, columns[0]].astype(np.int64) << 32 | codes[:, columns[-1]]
    return len(np.unique(keys))


def _ranker_and_item(
    body: Grid,
    sample: Columns,
    roles: dict[int, str | None],
    others: list[int],
    rank: int,
    options: Options,
) -> tuple[int, int] | None:
    """A ranker uses each item and each rank once. An item takes the same rank many times."""
    rankers = [j for j in others if roles[j] == "ranker"]
    items = [j for j in others if roles[j] == "item"]
    if len(rankers) == len(items) == 1:
        return rankers[0], items[0]
    others = sorted(others, key=lambda j: roles[j] not in ("ranker", "item"))[:_MOST_CANDIDATES]
    pairs = []
    for ranker in others:
        some = np.isin(body.codes[:, ranker], body.codes[:500, ranker])
        codes = body.codes[np.flatnonzero(some)[:_PROBE_ROWS]]
        size, n_rankers = len(codes), _n_distinct(codes, ranker)
        if roles[ranker] == "item" or size < 1.5 * n_rankers:
            continue
        # Ties and blanks repeat a rank, where they are expected.
        loose = options.keeps or options.best
        may_repeat = options.best or (options.keeps and roles[ranker] == "ranker")
        if not may_repeat and _n_distinct(codes, ranker, rank) < 0.75 * size:
            continue
        lowest = max(np.nan_to_num([_cells.rank(cell) for cell in sample.cells[rank]]), default=0)
        for item in others:
            if item == ranker or roles[item] == "ranker":
                continue
            if (
                roles[item] != "item"
                and _n_distinct(codes, item) < lowest < 99
                and not options.best
            ):
                continue
            full = (
                _n_distinct(codes, item) * n_rankers <= (5 if roles[item] == "item" else 1.5) * size
            )
            if (full or (loose and _n_distinct(codes, item) < size)) and _n_distinct(
                codes, ranker, item
            ) >= 0.9 * size:
                named = (roles[ranker] == "ranker") + (roles[item] == "item")
                pairs.append((-named, sample.numeric[item], ranker, item))
    if not pairs:
        return None
    named, _, ranker, item = min(pairs)
    codes = body.codes[:_PROBE_ROWS]

    def same(a: int, b: int) -> bool:
        return _n_distinct(codes, a, b) == _n_distinct(codes, a) == _n_distinct(codes, b)

    if any(p[0] == named and not (same(p[2], ranker) and same(p[3], item)) for p in pairs):
        raise InputError(
            "The table is in long form, but several columns could be the ranker or the item. ",
            *ASK_LONG,
        )
    return ranker, item
