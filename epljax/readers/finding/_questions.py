"""Find the groups of columns that each hold one ranking a row.

The cells decide, and the column names confirm: an item may well be called "Date" or "Count".
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from epljax.readers import _packed
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._windows import find_windows


@dataclass(frozen=True)
class Question:
    """One ranking question.

    Attributes:
        columns: Where it is. In long form: the ranker, the item and the rank.
        kind: "wide", "long", "pairs" or "best-worst".
        doubt: A neighbouring column that may or may not be one more item.
        only: In long form, a column and the code that it holds in this question's rows.
    """

    columns: tuple[int, ...]
    kind: str = "wide"
    doubt: int | None = None
    only: tuple[int, int] | None = None

    @property
    def long(self) -> bool:
        return self.kind == "long"


def find_questions(table: Table, sample: Columns, free: list[int], keeps: bool) -> list[Question]:
    """The questions among the `free` columns, from left to right."""
    packed = {
        j: _packed.evidence(sample.cells[j], separator)
        for j in free
        if not sample.numeric[j] and (separator := _packed.separator_of(sample.cells[j]))
    }
    found = [Question((j,)) for j in packed if packed[j] == 2]
    if not table.header:
        maybe = [Question((j,)) for j in packed if packed[j] == 1]
        lone = len(maybe) == 1 and sum(not sample.numeric[j] for j in free) <= 2
        return found or (maybe if lone else _without_header(sample, free, keeps))
    for finder in (_positions, _rank_blocks, _ends, _numbered_labels, _linked_labels):
        taken = {j for question in found for j in question.columns}
        found += finder(table, sample, [j for j in free if j not in taken])
    found = found or [
        Question((j,)) for j in packed if packed[j] == 1 and table.role(j) != "record"
    ]
    return sorted(found, key=lambda question: min(question.columns))


def short_lists(table: Table, sample: Columns, free: list[int]) -> list[Question]:
    """Columns of labels whose rows hold different items, for a table with no clean ranking."""
    groups = [group for group, _ in _series(table, free) if sample.cells[group[0]]]
    groups = groups or [sample.linked(_of_words(table, sample, free))]
    return [Question(tuple(group)) for group in groups if sample.distinct_share(group) >= 0.8]


def _of_words(table: Table, sample: Columns, free: list[int]) -> list[int]:
    return [j for j in free if sample.cells[j] and not sample.numeric[j] and not table.role(j)]


def _without_header(sample: Columns, free: list[int], keeps: bool) -> list[Question]:
    """Everything is the ranking, but for columns at the edges that plainly are not."""
    columns = [j for j in free if sample.body.codes[:, j].any()]

    def fit(columns: list[int]) -> float:
        return max(sample.same_set_share(columns), sample.ranking_share(columns))

    def is_extra(j: int, rest: list[int]) -> bool:
        if len(sample.cells[j]) < 0.9 * len(sample.rows):
            return False
        alone = j not in sample.linked(columns)
        if alone and all(sample.numeric[k] != sample.numeric[j] for k in rest):
            return True
        if keeps:  # Short lists fit no pattern, so only row numbers and IDs stand out.
            apart = (alone and sample.all_differ(j)) or sample.numbers_the_rows(j)
            return apart and len(sample.rows) > max(
                len(columns), len(set().union(*(sample.labels[k] for k in rest)))
            )
        if fit(columns) >= 0.5 and not (sample.numbers_the_rows(j) and fit(rest) > fit(columns)):
            return False
        if sample.numbers_the_rows(j) or (alone and sample.all_differ(j)):
            return len(sample.rows) > 2 or fit(rest) == 1
        return len(sample.rows) > 1 and fit(rest) >= 0.75 and fit(columns) < fit(rest) / 2

    while len(columns) > 2:
        if is_extra(columns[0], columns[1:]):
            columns = columns[1:]
        elif is_extra(columns[-1], columns[:-1]):
            columns = columns[:-1]
        else:
            break
    return [Question(tuple(columns))] if len(columns) > 1 else []


def _series(table: Table, free: list[int]) -> list[tuple[list[int], list[str]]]:
    """Groups of columns that some header row numbers, each with those names."""
    found = []
    taken: set[int] = set()
    for names in reversed(table.header):
        groups: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
        seen: defaultdict[tuple[str, float], int] = defaultdict(int)
        for j in free:
            if j not in taken and (serial := _headings.serial(names[j])):
                seen[serial] += 1  # A second "1st" starts a second question.
                groups[serial[0], seen[serial]].append(j)
        for group in groups.values():
            if len(group) > 1 and _headings.series([names[j] for j in group]):
                found.append((group, [names[j] for j in group]))
                taken.update(group)
    return found


def _positions(table: Table, sample: Columns, free: list[int]) -> list[Question]:
    return [
        Question(tuple(group))
        for group, names in _series(table, free)
        if _headings.are_positions(names) and table.body.codes[:, group[0]].any()
    ]


def _ends(table: Table, sample: Columns, free: list[int]) -> list[Question]:
    """Neighbouring columns that are named as the first places and the last."""
    names = table.header[-1]
    found = []
    for start in free:
        if _headings.position(_headings.split_question([names[start]])[1][0]) != 1:
            continue
        groups = (range(start, start + size) for size in range(8, 1, -1))
        for group in (g for g in groups if set(g) <= set(free)):
            # "First" and "Last" alone are a person's names.
            if _headings.places([names[j] for j in group]) is not None and (
                sample.linked(group) or _headings.words(names[start]) != "first"
            ):
                found.append(Question(tuple(group)))
                break
    return found


def _numbered_labels(table: Table, sample: Columns, free: list[int]) -> list[Question]:
    """Series such as V1, V2, V3 whose cells name items."""
    groups = _series(table, free)
    shared = set(sample.linked([j for group, _ in groups for j in group]))
    found = []
    for group, names in groups:
        agree = sample.same_set_share(group)
        linked = bool(sample.linked(group))
        named = _headings.hints_at_ballot(names[0]) or _headings.hints_at_rank(names[0])
        if named and sample.cells[group[0]] and not any(sample.numeric[j] for j in group):
            good = sample.distinct_share(group) >= 0.25 or not any(
                sample.cells[j] for j in group[1:]
            )
        elif any(sample.numeric[j] for j in group):
            good = agree > 0.5 and (linked or len(groups) == 1)
        elif shared.intersection(group):
            good = sample.distinct_share(group) >= (0.8 if len(group) == 2 else 0.5)
        else:  # All agree, which shows only if there is nothing else.
            good = agree > 0.5 and all(j in group or table.role(j) for j in free if table.names(j))
        if good:
            found.append(Question(tuple(group)))
    return found


def _linked_labels(table: Table, sample: Columns, free: list[int]) -> list[Question]:
    """Neighbouring columns of any names that share their labels, and repeat none in a row."""
    text = _of_words(table, sample, free)
    linked = set(sample.linked(text))
    found = []
    for is_linked, run in groupby(range(table.body.width), linked.__contains__):
        group = list(run)
        if not is_linked or sample.linked(group) != group:
            continue
        if sample.distinct_share(group) >= 0.8 and sample.same_set_share(group) > 0.5:
            # An item that always wins is linked to nothing.
            beside = (group[0] - 1, group[-1] + 1)
            doubt = next((j for j in beside if j in text and len(sample.labels[j]) == 1), None)
            found.append(Question(tuple(group), doubt=doubt))
    return found


def _rank_blocks(table: Table, sample: Columns, free: list[int]) -> list[Question]:
    """Columns whose rows are permutations of 1 to K, ranks and orderings alike."""
    numeric = [j for j in free if sample.numeric[j] and sample.labels[j] != {"0"}]
    blocks = _windows(sample, numeric)
    # Where a run of permutations cuts across a question that is one too, the names settle it.
    for names in table.header:
        stems = {j: _headings.stem(names[j]) for j in numeric}
        for stem, run in groupby(numeric, stems.__getitem__):
            for named in _windows(sample, list(run)) if stem else ():
                if not any(set(named) <= set(block) for block in blocks):
                    blocks = [block for block in blocks if not set(block) & set(named)] + [named]
    doubts = [_settle_edges(table, sample, block, blocks) for block in blocks]
    unsure = {block[0]: doubt for block, doubt in zip(blocks, doubts, strict=True)}
    blocks = [b for b in blocks if len(b) > 2 or not _is_chance_pair(table, sample, *b)]
    taken = {j for block in blocks for j in block}
    found = []
    for block in blocks:
        spare = [j for j in free if j not in taken and (sample.numeric[j] or not sample.cells[j])]
        spare = [j for j in spare if table.names(j)]
        spare = [j for j in spare if not any(map(_headings.is_free_text, table.names(j)))]
        kin = _kin(table, block, spare)
        inside = [j for j in spare if block[0] < j < block[-1] and not table.role(j)]
        columns = sorted({*block, *(inside if kin is None else kin)})
        taken.update(columns)
        others = [j for j in spare if j not in columns and not table.role(j)]
        doubt = unsure[block[0]] if kin is None else None
        if kin is None and doubt is None:
            doubt = _doubtful_neighbour(sample, columns, others)
        found.append(Question(tuple(columns), doubt=doubt))
    return found


def _settle_edges(
    table: Table, sample: Columns, block: list[int], blocks: list[list[int]]
) -> int | None:
    """Remove from `block` an ID or a count that fits by chance. Returns a column left in doubt."""
    doubt = None
    for edge, step in ((0, 1), (-1, -1)):
        j, role = block[edge], table.role(block[edge])
        # With two items, a column of 1s and 2s on the far side can fit just as well.
        twin = block[-1 - edge] + step
        taken = any(twin in other for other in blocks)
        free = 0 <= twin < table.body.width and not taken and table.names(twin)
        if free and not table.role(twin) and (sample.ranks[:, twin] == sample.ranks[:, j]).all():
            if role:
                block[:] = sorted({*block, twin} - {j})
                return None
            doubt = twin
        if len(sample.labels[j]) > 1 or len(block) == 2:
            continue
        is_id = role in ("ranker", "count") or re.search(r"\bid\b", table.title(j), re.I)
        is_key = not table.names(j) or any(map(_headings.says_count, table.names(j)))
        if is_key or (is_id and len(sample.rows) == 1):
            block.pop(edge)
        elif role and len(sample.rows) > 1 and sample.ranks[0, j] in (0, len(block)):
            doubt = j  # A constant such as a group's number, or an item that is always last.
    return doubt


def _windows(sample: Columns, columns: list[int]) -> list[list[int]]:
    return [[columns[i] for i in window] for window in find_windows(sample.ranks[:, columns])]


def _is_chance_pair(table: Table, sample: Columns, left: int, right: int) -> bool:
    """Whether the names show that two columns of 1s and 2s only look like a ranking."""
    flag = len(sample.labels[left]) == 1 and table.role(left) == "record"
    if flag and any(map(_headings.stem, table.names(right))):  # Such as "Finished".
        return True
    for names in table.header:
        stems = dict(enumerate(map(_headings.stem, names)))
        sides = ((left, left - 1), (right, right + 1))
        cuts = any(stems[j] and stems[j] == stems.get(outer) for j, outer in sides)
        if cuts and stems[left] != stems[right]:
            return True
    lowest = table.header[-1]
    return lowest[left].endswith("?") != lowest[right].endswith("?")


def _kin(table: Table, block: list[int], spare: list[int]) -> list[int] | None:
    """The spare columns that the names put in the block's question. None if they name none."""
    verdict = None
    for names in reversed(table.header):
        own = [names[j] for j in block]
        question = _headings.split_question(own)[0]
        keys = {serial[0] if serial else None for serial in map(_headings.serial, own)}
        if len(set(own)) == 1 and own[0]:
            kin = [j for j in spare if names[j] == own[0]]
        elif question:
            kin = [j for j in spare if _headings.split_question([*own, names[j]])[0] == question]
        elif len(keys) == 1 and None not in keys:
            kin = [j for j in spare if (_headings.serial(names[j]) or [None])[0] in keys]
        else:
            continue
        verdict = kin if verdict is None else [j for j in verdict if j in kin]
    if verdict is None:
        return None
    # Kin stand together. A question that merely has the same wording does not.
    near = {*block, *verdict}
    near |= {j for j in range(table.body.width) if any(map(_headings.is_free_text, table.names(j)))}
    low, high = block[0], block[-1]
    while low - 1 in near:
        low -= 1
    while high + 1 in near:
        high += 1
    return [j for j in verdict if low <= j <= high]


def _doubtful_neighbour(sample: Columns, block: list[int], others: list[int]) -> int | None:
    """A column beside the block that continues the ranking too often to be chance."""
    for step, edge in ((1, block[-1]), (-1, block[0])):
        wider = list(block)
        j = edge + step
        while j in others and sample.cells[j] and len(wider) < len(block) + 20:
            wider.append(j)
            ordered = np.sort(sample.ranks[:, wider], axis=1)
            span = np.arange(len(wider))
            whole = (ordered == span + 1).all(axis=1)
            if whole.mean() >= 0.25 or (ordered == span).all():
                return edge + step
            j += step
    return None
