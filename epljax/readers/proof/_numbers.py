"""Columns of numbers. Rows that each hold 1 to K prove a block; other numbers need more."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from epljax.data.tables._ties import to_ranks
from epljax.readers import _words
from epljax.readers._table import measure
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence, Offer

# In this many rows, an item that never comes before another is no longer chance.
_ENOUGH_ROWS = 8
_TIES = ("min", "average", "dense")
_LEGEND = re.compile(
    r"(?<![\w.])(\d{1,4})(?:st|nd|rd|th)?(?: ?[=(] ?| (?:-|being|is|as|for|means) )(?:the |your )?"
    r"(?:(best|most|top|highest)|worst|least|lowest|bottom|last)\b"
)
_CONDITIONS = {
    "ranks": "each column is an item, and 1 is the best rank",
    "orderings": "each column is a position, best first",
    "scores": "each column is an item, and its highest number is the best",
}


def is_complete(values: np.ndarray) -> np.ndarray:
    """Which rows hold 1 to K."""
    return np.asarray((np.sort(values, axis=1) == np.arange(1, values.shape[1] + 1)).all(axis=1))


def is_possible(values: np.ndarray, ties: Sequence[str] = _TIES, gaps: bool = True) -> np.ndarray:
    """Which rows are rankings, under the way of writing ties that fits the most."""
    values = np.where(values == 0, np.nan, values)
    placed, ordered = np.isfinite(values).sum(axis=1), np.sort(values, axis=1)
    # Ratings on a short scale fit "dense" too, but most of their numbers recur.
    if (ordered[:, 1:] == ordered[:, :-1]).sum() >= placed.sum() / 2:
        ties = [way for way in ties if way != "dense"]
    ranks, fits = max((to_ranks(values, way) for way in ties), key=lambda found: found[1].sum())
    gapless = (ranks == 0).any(axis=1) & (ranks.max(axis=1) < placed) | (placed == 0)
    return fits & ~np.isinf(values).any(axis=1) & (gaps or gapless)


def readings(found: Evidence, columns: Sequence[int], *layouts: str) -> list[Offer]:
    """The calls that read the columns in each of these ways."""
    more = {"scores": {"best": found.options.best or "high"}}
    return [found.offer(_CONDITIONS[x], x, columns, **more.get(x, {})) for x in layouts]


def rank_blocks(found: Evidence, free: list[int]) -> list[Block]:
    """Each question whose rows are rankings, then each run of columns whose rows hold 1 to K."""
    numeric = [j for j in free if _may_be_an_item(found, j)]
    blocks = [
        name_layout(found, own) for own in questions(found, numeric) if _are_ranks(found, own, True)
    ]
    rest = [j for j in numeric if not any(j in block.columns for block in blocks)]
    while (small := _in_range(found, rest)) != rest:
        rest = small
    runs = list(_complete_runs(found, [j for j in rest if found.labels[j]]))
    rest = [
        j for j in rest if found.headings[j] not in _words.COUNT and not any(j in x for x in runs)
    ]
    blocks += [_doubt_the_edges(found, run, rest) or name_layout(found, run) for run in runs]
    if all(len(block.columns) < 3 for block in blocks) and _are_ranks(found, rest, False):
        odd = [j for j in rest if _is_idle(found, rest, j)]
        is_pairs = found.sides and not found.table.holds_numbers(found.sides[0][0])
        if not is_pairs or is_complete(found.ranks[:, rest]).mean() > 0.5:
            blocks.append(_doubt(found, rest, odd) if odd else name_layout(found, rest))
    return blocks


def _may_be_an_item(found: Evidence, column: int) -> bool:
    return (
        found.table.holds_numbers(column) or not found.table.cells(column)
    ) and not found.is_key(column)


def questions(found: Evidence, columns: Sequence[int]) -> list[list[int]]:
    """The sets of columns whose headings start with the same question."""
    groups = defaultdict(list)
    for j in columns:
        groups[_words.question_of(found.headings[j])].append(j)
    groups.pop("", None)
    headed = ((own, [found.headings[j] for j in own]) for own in groups.values() if len(own) > 1)
    return [
        own
        for own, x in headed
        if _words.split_question(x)[0] or x[0][-1].isdigit() or "rank" in x[0].casefold()
    ]


def _in_range(found: Evidence, columns: list[int]) -> list[int]:
    """Those whose numbers could be ranks of so many items, but for a few slips."""
    values = found.ranks[:, columns]
    outside = (values > len(columns)) | (np.floor(2 * values) < 2 * values)
    shares = outside.sum(axis=0) / np.maximum(1, (values == values).sum(axis=0))
    return [j for j, share in zip(columns, shares, strict=True) if share < 1 / 3]


def _complete_runs(found: Evidence, columns: list[int]) -> Iterator[list[int]]:
    """The longest runs in which every row that has an answer holds 1 to K, or 0 to K − 1."""
    values, start = found.ranks[:, columns], 0
    reach = int(values.max(initial=0, where=np.isfinite(values))) + 1
    while start < len(columns) - 1:
        ahead, size = values[:, start : start + reach], 0
        for first in (0, 1):  # Such rows have the right sum, which is quick to check.
            sizes = np.arange(1, ahead.shape[1] + 1)
            answered = np.logical_or.accumulate(ahead == ahead, axis=1)
            summed = (np.cumsum(ahead + 1 - first, axis=1) == sizes * (sizes + 1) / 2) | ~answered
            for k in sizes[summed.all(axis=0) & (sizes > max(size, 2 - first))].tolist():
                size = k if is_complete(ahead[answered[:, k - 1], :k] + 1 - first).all() else size
        if size:
            yield columns[start : start + size]
        start += size or 1


def _are_ranks(found: Evidence, columns: list[int], marked: bool) -> bool:
    """Whether the rows are rankings, with ties or gaps. Unless `marked`, most must start at 1."""
    values = found.ranks[:, columns]
    if len(columns) < 2 or not (values > 1).any():  # Flags are no ranks.
        return False
    # A ticked box is written as its own number, and rankers who agree skip none.
    is_ticks = all(len(found.labels[j]) < 2 for j in columns) and np.isnan(values).any()
    if is_ticks and found.n_rows > 2 and found.options.layout is None:
        return False
    gaps = marked or found.options.layout is not None
    return any(
        found.rarely(1 - is_possible(x).mean()) and is_possible(x, gaps=gaps).mean() > 0.5
        for x in (values, values + 1)[: 1 + (values == 0).any()]
    )


def _is_idle(found: Evidence, columns: list[int], column: int) -> bool:
    """Whether the others are rankings without this column, as they would be beside a rating."""
    own, others = found.ranks[:, [column]], found.ranks[:, [j for j in columns if j != column]]
    tied = (others == own).any(axis=1)
    needed = ~tied & (own[:, 0] > 0) & (others > own).any(axis=1)
    if needed.mean() > 0.02:
        return False
    always_tied = found.n_rows > 1 and (tied | np.isnan(own[:, 0])).all()
    return always_tied or found.n_rows >= _ENOUGH_ROWS or _is_named_oddly(found, column)


def _is_named_oddly(found: Evidence, column: int) -> bool:
    words = _words.RANKER, _words.MAY_COUNT, _words.MAY_SUM_UP, _words.MAY_BE_NO_ITEM
    return any(found.headings[column] in each for each in words)


def _doubt_the_edges(found: Evidence, run: list[int], rest: list[int]) -> Block | None:
    """A column at the edge may be a constant that fits, and a neighbour a rarely ranked item."""
    constant = [j for j in run if len(found.labels[j]) == 1]
    for j in {run[0], run[-1]}.intersection(constant) if len(constant) < len(run) > 2 else ():
        fits = np.nanmax(found.ranks[:, j]) in (0, len(run))
        if fits and (found.n_rows >= FEW_ROWS or _is_named_oddly(found, j)):
            return _doubt(found, run, [j])
    beside = [*[j for j in rest if j < run[0]][-1:], *[j for j in rest if j > run[-1]][:1]]
    ties = _TIES if found.n_rows <= FEW_ROWS else _TIES[:2]
    for extra in ([j] for j in beside), [rest] * bool(rest):
        for own in extra:
            is_used = any(found.labels[j] for j in own) or found.options.keeps
            if is_used and is_possible(found.ranks[:, run + own], ties).all():
                return _doubt(found, sorted(run + own), own)
    return None


def _doubt(found: Evidence, columns: list[int], odd: list[int], reason: str = "") -> Block:
    layout = "scores" if found.options.best else found.options.layout or "ranks"
    layout = layout if layout in _CONDITIONS else "ranks"
    titles, rest = found.table.titles(odd, " or "), [j for j in columns if j not in odd]
    offers = [
        readings(found, own, layout)[0]._replace(condition=f"{titles} is {what}")
        for own, what in ((rest, "no part of it"), (columns, "part of it"))
    ]
    if len(odd) == 1 and (
        found.headings[odd[0]] in _words.MAY_COUNT or len(found.labels[odd[0]]) > 1
    ):
        counted = offers[0].roles | {"counts": found.table.key(odd[0])}
        offers.append(Offer(f"{titles} counts the rows", counted))
    return Block(
        layout,
        columns,
        doubt=f"Cannot tell whether {titles} is part of the ranking.",
        offers=offers,
    )


def name_layout(found: Evidence, columns: Sequence[int]) -> Block:
    """Numbers are ranks if their headings are items, and nothing says that they are points."""
    options, headings = found.options, [found.headings[j] for j in columns]
    name, names = _words.split_question(headings)
    serials = [each for each in map(_words.serial, names) if each]
    # Years and the codes of samples are names, and a series that starts near 1 is not.
    is_series = len(serials) >= len(names) - 1 > 0 and len({stem for stem, _ in serials}) == 1
    is_series = (
        is_series
        and len(serials) + (len(names) > 2) >= len(names)
        and min(n for _, n in serials) <= 30
    )
    are_places = sum(x in _words.MAY_BE_A_PLACE for x in names) > len(names) / 2
    is_unclear = not all(names) or is_series or are_places
    if options.layout:
        is_ranks = options.layout == "ranks" or (options.layout == "ballots" and not is_unclear)
        return Block("ranks" if is_ranks else options.layout, columns, name)
    block = Block("ranks", columns, name)
    if is_unclear:
        doubt = "Cannot tell whether the numbers are orderings or ranks."
        return block._replace(doubt=doubt, offers=readings(found, columns, "orderings", "ranks"))
    offers = readings(found, columns, "ranks", "scores")
    if options.first_rank is None and (found.ranks[:, columns] == 0).any():
        ranks = offers.pop(0).roles
        offers[:0] = [
            Offer(f"0 {what}", ranks | {"first_rank": first})
            for first, what in enumerate(("is the best rank", "marks an unranked item"))
        ]
        return block._replace(doubt="Cannot tell what 0 means.", offers=offers)
    if _may_be_points(headings, {cell for j in columns for cell in found.table.cells(j)}):
        return block._replace(
            doubt="The words suggest that the highest number is the best.", offers=offers
        )
    return block


def _may_be_points(headings: list[str], cells: set[str]) -> bool:
    """Points from 1 to K look exactly like ranks, so only the words around them can tell."""
    legends = [found for text in (*headings, *cells) for found in _LEGEND.finditer(text.casefold())]
    if legends:
        return not any(x[2] and int(x[1]) <= 1 for x in legends) and any(
            int(x[1]) == (len(headings) if x[2] else 1) for x in legends
        )
    return all(x in _words.MAY_BE_POINTS and "rank" not in x.casefold() for x in headings)


def score_blocks(found: Evidence, free: list[int]) -> list[Block]:
    """Any numbers pass for scores, so they need a shared question, or only labels beside them."""
    numeric = score_columns(found, free)
    marked = questions(found, numeric)
    rest = [j for j in numeric if not any(j in own for own in marked)]
    if marked and all(j in unlike(found, [*own, j]) for own in marked for j in rest):
        layout = "scores" if found.options.best else "ranks"
        return [
            Block(layout, own, _words.split_question([found.headings[j] for j in own])[0])
            for own in marked
        ]
    if len(numeric) < 2:
        return []
    if odd := unlike(found, numeric):
        return [_doubt(found, numeric, odd)]
    return [Block("scores" if found.options.best else "ranks", numeric)]


def score_columns(found: Evidence, free: list[int]) -> list[int]:
    keys = _words.RANKER, _words.COUNT
    return [
        j
        for j in free
        if _may_be_an_item(found, j)
        and not any(found.headings[j] in x for x in keys)
        and (found.headings[j] or not found.table.header)
    ]


def unlike(found: Evidence, columns: list[int]) -> list[int]:
    """The columns that plainly are of another kind than most: in name, form, range or order."""
    values = found.sample.columns(columns).map(measure, np.float64)
    filled = [own[own == own] for own in values.T]
    odd = np.array(
        [not len(own) or _is_named_oddly(found, j) for j, own in zip(columns, filled, strict=True)]
    )
    marks = [
        any(":" in cell for cell in found.table.cells(j))
        and not all(":" in x for k in columns[:3] for x in found.table.cells(k)[:1])
        for j in columns
    ]
    traits = [np.array(marks)]
    if found.n_rows >= FEW_ROWS and not odd.all():
        traits += [np.array([trait(own) for own in filled]) for trait in (
            lambda x: len(set(x)) < 2,
            lambda x: set(x) <= {0, 1},
            lambda x: not (x % 1).any(),
            lambda x: (x % 1).any(),
            lambda x: len(x) > FEW_ROWS and (np.diff(x) >= 0).all(),
        )]  # fmt: skip
        low, high = np.array(
            [(own.min(), own.max()) if len(own) else (np.nan, np.nan) for own in filled]
        ).T
        odd |= ((low[:, None] >= high) | (high[:, None] <= low)).sum(axis=1) - (low == high) > (
            len(columns) - 1
        ) / 2
    for trait in traits:
        odd |= trait & (trait.mean() < 0.5)
    return [j for j, is_odd in zip(columns, odd, strict=True) if is_odd]
