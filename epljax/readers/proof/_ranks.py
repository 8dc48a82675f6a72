"""Columns of ranks. Rows that each hold 1 to K prove a block; ties and gaps need more."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from epljax.data.tables._ties import to_ranks
from epljax.readers import _words
from epljax.readers._table import is_measure
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence
from epljax.readers.proof._long import may_be_long

# In this many rows, it is no longer chance that an item never comes before another.
_ENOUGH_ROWS = 8
_TIES = ("min", "average", "dense")
# The legend of a scale: "1 = least", "5 (best)", "1 being the lowest".
_LEGEND = re.compile(
    r"(?<![\w.])(\d{1,4})(?:st|nd|rd|th)?(?: ?[=(] ?| (?:-|being|is|as|for|means) )(?:the |your )?"
    r"(?:(best|most|top|highest)|worst|least|lowest|bottom|last)\b"
)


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
    return fits & (gaps | (ranks.max(axis=1) < placed))


def number_columns(found: Evidence, free: Sequence[int]) -> list[int]:
    """Those of numbers, perhaps with one word for no answer. An empty one may be an item too."""

    def is_numbers(column: int) -> bool:
        cells = set(found.table.cells(column))
        is_sparse = len(cells) != 1 and sum(not is_measure(cell) for cell in islice(cells, 20)) < 2
        return found.table.holds_numbers(column) or is_sparse

    return [j for j in free if is_numbers(j) and not found.is_key(j)]


def questions(found: Evidence, columns: Sequence[int]) -> list[list[int]]:
    """The sets of columns whose headings start with the same question."""
    groups = defaultdict(list)
    for j in columns:
        groups[_words.question_of(found.headings[j])].append(j)
    return [
        own
        for question, own in groups.items()
        if question and len(own) > 1 and _words.share_a_question([found.headings[j] for j in own])
    ]


def rank_blocks(found: Evidence, free: Sequence[int]) -> list[Block]:
    """Questions whose rows are rankings; runs whose rows hold 1 to K; or else all that could be."""
    numeric = number_columns(found, free)
    marked = [own for own in questions(found, numeric) if _are_ranks(found, own, gaps=True)]
    rest = [j for j in numeric if not any(j in own for own in marked)]
    while (fewer := _in_range(found, rest)) != rest:
        rest = fewer
    runs = list(_complete_runs(found, [j for j in rest if found.table.cells(j)]))
    rest = [j for j in rest if not any(j in run for run in runs)]
    blocks = [rank_layout(found, own) for own in marked]
    blocks += [_doubt_the_run(found, run, rest) or rank_layout(found, run) for run in runs]
    if any(len(block.columns) > 2 for block in blocks) or found.may_be_pairs:
        return blocks
    if _are_ranks(found, rest, gaps=found.options.layout is not None) and not may_be_long(found):
        odd = [j for j in rest if _is_idle(found, rest, j) or found.headings[j] in _words.MAY_COUNT]
        if len(odd) <= max(1, len(rest) / 3) or found.options.layout:
            blocks.append(_doubt(found, rest, odd) if odd else rank_layout(found, rest))
    return blocks


def _in_range(found: Evidence, columns: list[int]) -> list[int]:
    """Those whose numbers could be ranks of so many items, but for a few slips."""
    values = found.ranks[:, columns]
    outside = (values > len(columns)) | (np.floor(2 * values) < 2 * values)
    fits = outside.sum(axis=0) <= (~np.isnan(values)).sum(axis=0) / 3
    return [j for j, own in zip(columns, fits, strict=True) if own]


def _complete_runs(found: Evidence, columns: list[int]) -> Iterator[list[int]]:
    """The longest runs in which every row that has an answer holds 1 to K, or 0 to K − 1."""
    values, start = found.ranks[:, columns], 0
    reach = int(values.max(initial=0, where=np.isfinite(values))) + 1
    while start < len(columns) - 1:
        ahead, size = values[:, start : start + reach], 0
        sizes = np.arange(1, ahead.shape[1] + 1)
        answered = np.logical_or.accumulate(~np.isnan(ahead), axis=1)
        for shift in (0, 1):  # Two columns of 0 and 1 are flags.
            # Such rows have the right sum, which is quick to check for every length.
            summed = (np.cumsum(ahead + shift, axis=1) == sizes * (sizes + 1) / 2) | ~answered
            for k in sizes[summed.all(axis=0) & (sizes > max(size, 1 + shift))].tolist():
                size = k if is_complete(ahead[answered[:, k - 1], :k] + shift).all() else size
        if size:
            yield columns[start : start + size]
        start += size or 1


def _are_ranks(found: Evidence, columns: list[int], gaps: bool) -> bool:
    """Whether nearly all rows are rankings. Without `gaps`, half must skip no rank."""
    values = found.ranks[:, columns]
    n_flags = ((values == 0).any(axis=0) & ~(values > 1).any(axis=0)).sum()
    if len(columns) < 2 or not (values > 1).any() or n_flags > len(columns) / 2:
        return False
    # A ticked box is written as its own number, and rankers who agree skip none.
    is_ticks = all(len(set(found.table.cells(j))) < 2 for j in columns) and np.isnan(values).any()
    if is_ticks and found.n_rows > 2 and found.options.layout is None:
        return False
    return any(
        found.are_few(~is_possible(own)) and is_possible(own, gaps=gaps).mean() >= 0.5
        for own in (values, values + (values == 0).any())
    )


def _is_idle(found: Evidence, columns: list[int], column: int) -> bool:
    """Whether the others are rankings without this column, as they would be beside a rating."""
    own, others = found.ranks[:, [column]], found.ranks[:, [j for j in columns if j != column]]
    tied = (others == own).any(axis=1)
    holds_a_place = (~tied & (own[:, 0] > 0) & (others > own).any(axis=1)).mean() > 0.02
    if holds_a_place and not (tied.mean() > 0.5 and is_possible(others, gaps=False).all()):
        return False
    never_alone = found.n_rows > 1 and (tied | np.isnan(own[:, 0])).all()
    return never_alone or found.n_rows >= _ENOUGH_ROWS or found.is_named_oddly(column)


def _doubt_the_run(found: Evidence, run: list[int], rest: list[int]) -> Block | None:
    """A column may be a constant that happens to fit, and a neighbour a rarely ranked item."""
    constant = [j for j in run if len(set(found.table.cells(j))) == 1]
    is_series = all(_words.serial(found.headings[j]) for j in run)
    for j in constant if len(constant) < len(run) > 2 and not is_series else ():
        enough = FEW_ROWS if j in (run[0], run[-1]) else _ENOUGH_ROWS
        fits = np.nanmax(found.ranks[:, j]) in (0, len(run))
        if fits and (found.n_rows >= enough or found.is_named_oddly(j)):
            return _doubt(found, run, [j])
    neighbours = [[j for j in rest if j < run[0]][-1:], [j for j in rest if j > run[-1]][:1], rest]
    ties = _TIES if found.n_rows <= FEW_ROWS else _TIES[:2]
    for extra in filter(None, neighbours):
        is_used = any(map(found.table.cells, extra)) or found.options.keeps
        is_twin = is_complete(found.ranks[:, run[1:] + extra]).all() and len(extra) == 1
        if is_used and (is_twin or is_possible(found.ranks[:, run + extra], ties).all()):
            return _doubt(found, sorted(run + extra), extra)
    return None


def _doubt(found: Evidence, columns: list[int], odd: list[int]) -> Block:
    block = rank_layout(found, [j for j in columns if j not in odd] or columns)
    return found.doubt_columns(block.layout, columns, odd)._replace(
        ways=block.ways or [block.layout]
    )


def rank_layout(found: Evidence, columns: Sequence[int]) -> Block:
    """Numbers are ranks if their headings are items, and nothing says that they are points."""
    options, headings = found.options, [found.headings[j] for j in columns]
    block = Block(options.layout or "ranks", columns, _words.split_question(headings)[0])
    if options.layout:
        return block
    if not _words.name_items(headings):
        return block.unless(
            "Cannot tell whether the numbers are orderings or ranks.", "orderings", "ranks"
        )
    if options.first_rank is None and (found.ranks[:, columns] == 0).any():
        return block.unless("Cannot tell what 0 means.", "from 0", "0 unranked", "scores")
    # Points from 1 to K look exactly like ranks, so only the words around them can tell.
    texts = {*headings, *(cell for j in columns for cell in found.table.cells(j))}
    legends = {(int(x[1]), bool(x[2])) for text in texts for x in _LEGEND.finditer(text.casefold())}
    is_upside_down = legends & {(1, False), (len(columns), True)}
    is_points = all(x in _words.MAY_BE_POINTS and "rank" not in x.casefold() for x in headings)
    if (is_upside_down or is_points) and (1, True) not in legends:
        return block.unless(
            "The words suggest that the highest number is the best.", "ranks", "scores"
        )
    return block
