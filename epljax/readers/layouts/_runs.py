"""Columns of ranks or scores whose rows need not hold 1 to K once each, so that names must help."""

from itertools import groupby

import numpy as np

from epljax.readers._options import Options
from epljax.readers.layouts import _headings
from epljax.readers.layouts._columns import Columns
from epljax.readers.layouts._header import Table
from epljax.readers.layouts._questions import Question

# Shares of the sampled rows.
_NEARLY_ALL, _MOST = 0.9, 0.5
# In fewer rows, some of the columns hold a clean ranking by chance.
_LEAST_ROWS = 5


def with_runs(
    table: Table, sample: Columns, free: list[int], found: list[Question], options: Options
) -> list[Question]:
    """Widen the clean blocks that are `found` to the incomplete rankings that they are part of."""
    # An ID beside a position now and then reads 1, 2.
    found = [
        q
        for q in found
        if not (
            options.keeps
            and all(map(table.role, q.columns))
            and 0 < sample.ranking_share(q.columns) < _NEARLY_ALL
        )
    ]
    named = {j for q in found if _headings.are_positions(_names(table, q)) for j in q.columns}
    questions = list(found)
    for run in find_runs(table, sample, [j for j in free if j not in named], options):
        inside = [q for q in found if set(q.columns) & set(run)]
        clean = [sample.ranking_share(q.columns) for q in inside]
        fits, own = sample.fitting_share(run), sample.ranking_share(run)
        if any(set(q.columns) - set(run) for q in inside):
            continue
        if not inside:
            wanted = options.keeps and (not found or (fits >= _NEARLY_ALL and len(run) > 2))
        elif not options.keeps:
            wanted = len(inside) == 1 and clean[0] < _MOST and fits >= _NEARLY_ALL
        else:
            wanted = min(clean) < _MOST or own >= _MOST or len(run) == len(inside[0].columns)
            wanted |= min(clean) < _NEARLY_ALL <= sample.prefix_share(run)
            wanted |= len(sample.rows) < _LEAST_ROWS and fits >= _MOST and len(inside) == 1
            if not wanted and len(inside) == 1 and (fits >= _NEARLY_ALL or clean[0] < _NEARLY_ALL):
                # A rating beside a ranking looks like one more item that is always tied.
                doubt = next(j for j in run if j not in inside[0].columns)
                questions[questions.index(inside[0])] = Question(inside[0].columns, doubt=doubt)
        if wanted:
            questions = [q for q in questions if q not in inside] + [Question(tuple(run))]
    return sorted(questions, key=lambda question: min(question.columns))


def _names(table: Table, question: Question) -> list[str]:
    return [table.header[-1][j] for j in question.columns]


def find_runs(table: Table, sample: Columns, free: list[int], options: Options) -> list[list[int]]:
    """Columns of numbers whose names start alike, or else that stand together."""
    roles = table.label_roles(j for j in free if sample.cells[j] and not sample.numeric[j])
    if {"ranker", "item"} <= set(
        roles.values()
    ) and not options.best:  # Long form.
        return []
    usable = [
        j for j in free if table.names(j) and not any(map(_headings.is_free_text, table.names(j)))
    ]
    numeric = [j for j in usable if sample.numeric[j] or not sample.cells[j]]
    stems = {j: next(filter(None, map(_headings.stem, table.names(j))), "") for j in numeric}
    shared = {stem for stem in stems.values() if list(stems.values()).count(stem) > 1}
    # Names such as "GPT (small)" and "GPT (large)" share a start without being a question.
    if options.best and sum(stem in shared - {""} for stem in stems.values()) < len(stems) / 2:
        shared = set()
    walls = np.cumsum([j in usable and j not in numeric for j in range(table.body.width)])

    def key(j: int) -> tuple[str, int]:
        return (stems[j], 0) if stems[j] in shared - {""} else ("", 0 if options.best else walls[j])

    runs = [
        list(run) if stem else _trimmed(table, sample, list(run), options)
        for (stem, _), run in groupby(sorted(numeric, key=key), key)
    ]
    return [run for run in runs if len(run) > 1 and any(sample.cells[j] for j in run)]


def _trimmed(table: Table, sample: Columns, run: list[int], options: Options) -> list[int]:
    """Without IDs, counts and other answers, unless such a column completes the rankings."""

    def is_suspect(j: int) -> bool:
        name, values = table.names(j)[-1], sample.values[:, j]
        if table.role(j) not in (None, "item") or (name.endswith("?") and not sample.cells[j]):
            return True
        if options.best:
            return _headings.is_summary(name) or (j == 0 and _counts_up(sample, j))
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
        wider, within = sorted({*kept, j}), kept[0] < j < kept[-1]
        if options.best:
            belongs = within and not _headings.is_summary(table.names(j)[-1])
        else:
            before, after = (
                (
                    sample.fitting_share(x),
                    sample.prefix_share(x),
                    sample.ranking_share(x) >= _NEARLY_ALL,
                )
                for x in (kept, wider)
            )
            belongs = after > before or (
                after == before and after[0] >= _NEARLY_ALL and bool(sample.cells[j] or within)
            )
            belongs |= within and after[0] >= max(before[0], _MOST)
        kept = wider if belongs else kept
    return kept


def _counts_up(sample: Columns, column: int) -> bool:
    """Row numbers, which unlike ranks pass the number of columns."""
    return len(sample.body) > sample.body.width and sample.numbers_the_rows(column)
