"""Columns of scores. Any numbers pass, so they need a shared question, or only labels beside them."""

from collections.abc import Callable

import numpy as np

from epljax.readers import _words
from epljax.readers._table import measure
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence
from epljax.readers.proof._ranks import number_columns, questions

# A column is of another kind if it has one of these, and most have not.
_TRAITS: tuple[Callable[[np.ndarray], object], ...] = (
    lambda values: len(set(values)) == 1,
    lambda values: set(values) <= {0, 1},
    lambda values: (values % 1).any(),
    lambda values: not (values % 1).any(),
    lambda values: len(values) > FEW_ROWS and (np.diff(values) >= 0).all(),
)


def score_columns(found: Evidence) -> list[int]:
    numeric = number_columns(found, found.free)
    named = [j for j in numeric if found.headings[j] or not found.table.header]
    return [j for j in named if found.headings[j] not in _words.RANKER]


def score_blocks(found: Evidence) -> list[Block]:
    """For a caller who has said what the numbers are, and not where."""
    layout, numeric = found.options.layout or "scores", score_columns(found)
    marked = questions(found, numeric)
    rest = [j for j in numeric if not any(j in own for own in marked)]
    if marked and all(j in unlike(found, [*own, j]) for own in marked for j in rest):
        names = (_words.split_question([found.headings[j] for j in own])[0] for own in marked)
        return [Block(layout, own, name) for own, name in zip(marked, names, strict=True)]
    if len(numeric) < 2 or (not found.options.best and not (found.ranks[:, numeric] > 1).any()):
        return []
    odd = unlike(found, numeric)
    return [found.doubt_columns(layout, numeric, odd) if odd else Block(layout, numeric)]


def unlike(found: Evidence, columns: list[int]) -> list[int]:
    """The columns that plainly are of another kind than most: in name, form, range or order."""
    values = [own[~np.isnan(own)] for own in found.sample.columns(columns).map(measure, float).T]
    odd = np.array([found.is_named_oddly(j) or not found.table.is_filled(j) for j in columns], bool)
    traits = [[":" in "".join(found.table.cells(j)) for j in columns]]
    if found.n_rows >= FEW_ROWS:
        traits += [[bool(trait(own)) for own in values] for trait in _TRAITS]
        low, high = (np.array([end(x) if len(x) else np.nan for x in values]) for end in (min, max))
        apart = (low[:, None] >= high) | (high[:, None] <= low)
        odd |= (apart & ~np.eye(len(columns), dtype=bool)).sum(axis=1) >= len(columns) / 2
    for has in map(np.array, traits):
        odd |= has.astype(bool) & (2 * has.sum() <= len(columns))
    return [j for j, is_odd in zip(columns, odd, strict=True) if is_odd]
