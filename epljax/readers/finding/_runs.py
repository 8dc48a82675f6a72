"""Columns of ranks or scores whose rows need not hold 1 to K once each, so that names must help."""

from collections import Counter
from itertools import groupby

import numpy as np

from epljax.readers._options import Options
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._questions import Question

# Shares of the sampled rows.
_NEARLY_ALL, _MOST = 0.9, 0.5
# In fewer rows, some of the columns hold a clean ranking by chance.
_LEAST_ROWS = 5


def with_runs(
    table: Table, sample: Columns, free: list[int], found: list[Question], options: Options
) -> list[Question]:
    """Widen the clean blocks that are `found` to the incomplete rankings that they are part of."""
    if options.keeps:  # An ID beside a position now and then reads 1, 2.
        by_chance = [q for q in found if all(map(table.role, q.columns))]
        found = [
            q
            for q in found
            if q not in by_chance or not 0 < sample.ranking_share(q.columns) < _NEARLY_ALL
        ]
    placed = [q for q in found if _headings.are_positions([table.header[-1][j] for j in q.columns])]
    free = [j for j in free if not any(j in q.columns for q in placed)]
    questions = list(found)
    for run in find_runs(table, sample, free, options):
        inside = [q for q in found if set(q.columns) & set(run)]
        if any(set(q.columns) - set(run) for q in inside):
            continue
        if inside:
            wider = _widened(sample, run, inside, options.keeps)
            questions = [q for q in questions if q not in inside] + wider
        elif options.keeps and (
            not found or (len(run) > 2 and sample.fitting_share(run) >= _NEARLY_ALL)
        ):
            questions.append(Question(tuple(run)))
    return sorted(questions, key=lambda question: min(question.columns))


def _widened(
    sample: Columns, run: list[int], blocks: list[Question], keeps: bool
) -> list[Question]:
    """The whole run, unless the blocks within it are too clean to be chance."""
    clean = min(sample.ranking_share(q.columns) for q in blocks)
    fits, alone = sample.fitting_share(run), len(blocks) == 1
    whole = [Question(tuple(run))]
    if not keeps:
        return whole if alone and clean < _MOST and fits >= _NEARLY_ALL else blocks
    if clean < _MOST or sample.ranking_share(run) >= _MOST or len(run) == len(blocks[0].columns):
        return whole
    few = alone and len(sample.rows) < _LEAST_ROWS and fits >= _MOST
    if few or clean < _NEARLY_ALL <= sample.prefix_share(run):
        return whole
    if alone and (fits >= _NEARLY_ALL or clean < _NEARLY_ALL):
        # A rating beside a ranking looks like one more item that is always tied.
        return [Question(blocks[0].columns, doubt=min(set(run) - set(blocks[0].columns)))]
    return blocks


def find_runs(table: Table, sample: Columns, free: list[int], options: Options) -> list[list[int]]:
    """Columns of numbers whose names start alike, or else that stand together."""
    usable = [
        j for j in free if table.names(j) and not any(map(_headings.is_free_text, table.names(j)))
    ]
    numeric = [j for j in usable if sample.numeric[j] or not sample.cells[j]]
    stems = {j: next(filter(None, map(_headings.stem, table.names(j))), "") for j in numeric}
    shared = {stem for stem, times in Counter(stems.values()).items() if stem and times > 1}
    # Names such as "GPT (small)" and "GPT (large)" share a start without being a question.
    if options.best and sum(stem in shared for stem in stems.values()) < len(stems) / 2:
        shared = set()
    walls = np.cumsum([j in usable and j not in numeric for j in range(table.body.width)])

    def key(j: int) -> tuple[str, int]:
        return (stems[j], 0) if stems[j] in shared else ("", 0 if options.best else walls[j])

    runs = [
        list(run) if stem else _trimmed(table, sample, list(run), options)
        for (stem, _), run in groupby(sorted(numeric, key=key), key)
    ]
    runs = [run for run in runs if len(run) > 1 and any(sample.cells[j] for j in run)]
    if {"ranker", "item"} <= set(table.label_roles(free).values()) and not options.best:
        # More likely long form, with no column that is named as the rank.
        return [
            run
            for run in runs
            if not any(map(table.role, run)) and sample.fitting_share(run) >= _NEARLY_ALL
        ]
    return runs


def _trimmed(table: Table, sample: Columns, run: list[int], options: Options) -> list[int]:
    """Without IDs, counts and other answers, unless such a column completes the rankings."""

    def is_suspect(j: int) -> bool:
        name, values = table.names(j)[-1], sample.values[:, j]
        if table.role(j) not in (None, "item") or (name.endswith("?") and not sample.cells[j]):
            return True
        if options.best:
            return (options.summaries and _headings.is_summary(name)) or (
                j == 0 and _counts_up(sample, j)
            )
        high = (values > len(run)).sum() > _MOST * np.isfinite(values).sum()
        return (j == run[0] and _counts_up(sample, j)) or bool(high and is_bounded)

    low = [j for j in run if not (sample.values[:, j] > len(run)).any()]
    # Places in a larger field, like scores, may be of any size.
    is_bounded = (
        len(low) > 1 and sample.fitting_share(low) >= _NEARLY_ALL and len(low) >= len(run) / 2
    )
    if "subsets" in options.incomplete:
        is_bounded = is_bounded and sample.prefix_share(low) >= _NEARLY_ALL
    kept = [j for j in run if not is_suspect(j)]
    for j in [j for j in run if kept and j not in kept and not _headings.is_id(table.names(j)[-1])]:
        summary = options.summaries and _headings.is_summary(table.names(j)[-1])
        if (
            (kept[0] < j < kept[-1] and not summary)
            if options.best
            else _completes(sample, kept, j)
        ):
            kept = sorted([*kept, j])
    return kept


def _completes(sample: Columns, run: list[int], column: int) -> bool:
    """Whether a column such as "Date" is an item: the rows are no worse as rankings with it."""
    before, after = (
        (sample.fitting_share(x), sample.prefix_share(x), sample.ranking_share(x))
        for x in (run, sorted([*run, column]))
    )
    if run[0] < column < run[-1]:
        return after[0] >= max(before[0], _MOST) or after > before
    return after > before or (
        after == before and after[0] >= _NEARLY_ALL and bool(sample.cells[column])
    )


def _counts_up(sample: Columns, column: int) -> bool:
    """Row numbers, which unlike ranks pass the number of columns."""
    return len(sample.body) > sample.body.width and sample.numbers_the_rows(column)
