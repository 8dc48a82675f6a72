"""From a draft to rankings, with the reading that says how."""

import warnings
from typing import Any

import numpy as np

from epljax.common._errors import Argument, DataWarning, InputError, Message, Part
from epljax.common._text import in_words
from epljax.data._checks import blocks
from epljax.data._covariates import Covariates
from epljax.data._kinds import kinds_in_words
from epljax.data._origin import Origin
from epljax.data.tables._draft import Draft
from epljax.data.tables._meaning import Meaning
from epljax.data.tables._settle import Settler


def finish(cls: Any, draft: Draft, meaning: Meaning, source: str, origin: Origin) -> Any:
    """Settle the draft, which is used up, and make `Rankings` of it. `cls` is that class."""
    settler = Settler(draft, meaning)
    ranks, present, kept = settler.settle()
    draft.values = draft.values[:0].copy()  # A large table is worth freeing.
    rows = slice(None) if kept.all() else np.flatnonzero(kept)
    ids, weights, item_of = (
        None if each is None else each[rows] for each in (draft.ids, draft.weights, draft.item_of)
    )
    if weights is not None and not weights.any():
        raise InputError("The weight of every ranking is 0. Check ", Argument("weights"), ".")
    data = cls._from_arrays(
        ranks[rows],
        present[rows],
        draft.items,
        item_of=item_of,
        counts=settler.counts[rows],
        weights=weights,
        origin=origin._replace(id_name=draft.id_name, ids=ids, lines=draft.lines[rows]),
        covariates=_covariates(draft, rows, present[rows], item_of),
    )
    notes = list(draft.notes)
    for rule, touched in draft.rules.items():
        if times := int(settler.counts[touched].sum()):
            notes.append(f"{rule}: {times:,} ballot{'s' * (times != 1)}.")
    if not settler.observed.all():
        notes.append(f"Rows with a count of 0, left out: {(~settler.observed).sum():,}.")
    if not data.complete:
        notes.append(f"Kinds: {kinds_in_words(data)}.")
        placed = np.zeros(data.n_items, bool)
        for fields in map(data._fields.take, blocks(data._fields.ranks)):
            placed[fields.items[fields.ranks >= 0]] = True
        if idle := [data.items[k] for k in np.flatnonzero(~placed)]:
            notes.append(f"Items that no ranking places: {in_words(idle, ', ')}.")
    if (data.weights != 1).any():
        notes.append(
            f"Weighted, the rankings count as {data.counts @ data.weights:,.6g}. Weights multiply "
            "the log-likelihood, so a fit is a pseudo-posterior, whose spread depends on their "
            "scale."
        )
    reading = [
        f"Read {source} as {draft.layout}.",
        f"n = {data.n:,} rankings of K = {data.n_items:,} items: {in_words(data.items, ', ')}",
        *("".join(map(_both_ways, _parts(note))) for note in (*notes, *draft.cautions)),
        f"First ranking ({draft.where(int(kept.argmax()))}): {data._in_words(0)}",
    ]
    vars(data).update(reading="\n".join(reading))
    return data


def _covariates(
    draft: Draft, rows: slice | np.ndarray, present: np.ndarray, item_of: np.ndarray | None
) -> Covariates:
    """Those of the rows that are kept. Within a row, entries are in the order of the items."""
    entries = {}
    if draft.of_cells and draft.source is not None:
        source = draft.source[rows]
        if item_of is not None:
            order = np.argsort(item_of, axis=1)
            source, present = (np.take_along_axis(x, order, axis=1) for x in (source, present))
        entries = {name: x.take_or_missing(source[present]) for name, x in draft.of_cells.items()}
    return Covariates(draft.of_items, {k: x.take(rows) for k, x in draft.of_rows.items()}, entries)


def warn_of(cautions: list[str | Message], stacklevel: int) -> None:
    for caution in cautions:
        warnings.warn(DataWarning(*_parts(caution)), stacklevel=stacklevel + 1)


def _parts(note: str | Message) -> Message:
    return (note,) if isinstance(note, str) else note


def _both_ways(part: Part) -> str:
    """A reading is stored as text, and both front ends print it.

    >>> print(_both_ways(Argument("first_rank", 0)), _both_ways(Argument("counts", False)))
    first_rank=0 (--first-rank 0) counts=False (--no-counts)
    """
    if not isinstance(part, Argument):
        return str(part)
    return f"{part}{'=' * (part.value is None)} ({part.as_flag()})"
