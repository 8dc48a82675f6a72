"""The kinds of ranking, and how many there are of each."""

from typing import Protocol

import numpy as np

from epljax.data._checks import blocks, row_sums, sorted_rows
from epljax.data._fields import Fields

KINDS = {
    "complete": "complete",
    "top_k": "top-k",
    "tied": "with ties",
    "gaps": "with gaps",
    "subset": "of a subset",
}


class Ranked(Protocol):
    """What is needed of `Rankings`, which imports this module."""

    @property
    def _fields(self) -> Fields: ...
    @property
    def counts(self) -> np.ndarray: ...
    @property
    def complete(self) -> bool: ...


def count_kinds(data: Ranked) -> dict[str, int]:
    """How many rankings are of each of `KINDS`. An incomplete one may be of several."""
    if data.complete:
        return dict.fromkeys(KINDS, 0) | {"complete": int(data.counts.sum())}
    _, ranks, present, n_items = data._fields
    totals = np.zeros(len(KINDS), np.int64)
    for rows in blocks(ranks):
        ordered = sorted_rows(ranks[rows].astype(np.int16))
        field, placed = row_sums(present[rows]), row_sums(ordered >= 0)
        tied = row_sums((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)) > 0
        reach = ordered[:, -1] + row_sums(ordered == ordered[:, -1:])
        gaps = (reach > placed) & (placed > 0)
        complete = (placed == n_items) & ~tied
        kinds = [complete, (placed < field) & ~gaps, tied, gaps, field < n_items]
        totals += np.array(kinds) @ data.counts[rows]
    return dict(zip(KINDS, totals.tolist(), strict=True))


def kinds_in_words(data: Ranked) -> str:
    """Such as "3 complete, 12 top-k"."""
    return ", ".join(f"{n:,} {KINDS[kind]}" for kind, n in count_kinds(data).items() if n)
