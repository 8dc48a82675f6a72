"""Columns of scores. Any numbers pass, so they need a shared question, or just labels beside."""

from collections.abc import Callable, Sequence

import numpy as np

from epljax.readers import _words
from epljax.readers._table import measure
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence
from epljax.readers.proof._ranks import number_columns, questions

# Scores of one kind spread about as widely, to within this factor.
_FAR = 8
# A column is of another kind if it has one of these, and most have not.
_TRAITS: tuple[Callable[[np.ndarray], object], ...] = (
    lambda values: len(set(values)) == 1,
    lambda values: set(values) <= {0, 1},
    lambda values: (values % 1).any(),
    lambda values: not (values % 1).any(),
    lambda values: len(values) > FEW_ROWS + 1 and (np.diff(values) >= 0).all(),
)


def score_columns(found: Evidence) -> list[int]:
    numeric = number_columns(found, found.free)
    named = [j for j in numeric if found.headings[j] or not found.table.header]
    return [j for j in named if not found.is_ranker(j)]


def score_blocks(found: Evidence) -> list[Block]:
    """For a caller who has said what the numbers are, and not where."""
    layout, numeric = found.options.layout or "scores", score_columns(found)
    marked = questions(found, numeric)
    rest = [j for j in numeric if not any(j in own for own in marked)]
    if marked and all(j in unlike(found, [*own, j]) for own in marked for j in rest):
        names = (_words.split_question([found.headings[j] for j in own])[0] for own in marked)
        return [Block(layout, own, name) for own, name in zip(marked, names, strict=True)]
    # Ranks that prove nothing may be places in a larger field, and those hardly ever tie.
    are_places = (found.ranks[:, numeric] > 1).any() and found.are_few(found.repeats(numeric))
    if len(numeric) < 2 or not (found.options.best or found.options.ballots or are_places):
        return []
    odd = unlike(found, numeric)
    return [found.doubt_columns(layout, numeric, odd) if odd else Block(layout, numeric)]


def unlike(found: Evidence, columns: list[int]) -> list[int]:
    """The columns that plainly are of another kind than most: in name, form, range or order."""
    table = found.table
    odd = np.array([found.is_named_oddly(j) or not table.is_filled(j) for j in columns], bool)
    odd |= _in_the_minority([":" in "".join(table.cells(j)) for j in columns])
    if found.n_rows >= FEW_ROWS and columns:
        values = [
            own[~np.isnan(own)] for own in found.sample.columns(columns).map(measure, float).T
        ]
        low, high = (np.array([end(x) if len(x) else np.nan for x in values]) for end in (min, max))
        spreads, sizes = np.nan_to_num(high - low), np.array(list(map(len, values)))
        differs = ((low[:, None] > high) | (high[:, None] < low)).sum(axis=1) >= len(columns) / 2
        differs |= (spreads > _FAR * np.median(spreads)) | (spreads < np.median(spreads) / _FAR)
        differs |= _in_the_minority(sizes == found.n_rows) & (found.n_rows > 2 * FEW_ROWS)
        for trait in _TRAITS:
            differs |= _in_the_minority([bool(trait(own)) for own in values])
        # A few answers say little about their column.
        odd |= differs & (sizes >= min(0.8 * found.n_rows, 4 * FEW_ROWS))
    return [j for j, is_odd in zip(columns, odd, strict=True) if is_odd]


def _in_the_minority(have: Sequence[bool] | np.ndarray) -> np.ndarray:
    return np.array(have, bool) & (2 * sum(have) <= len(have))
