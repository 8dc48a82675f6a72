"""From a draft to rankings, with the reading that says how."""

import warnings

import numpy as np

from epljax.common._errors import Argument, DataWarning, InputError, Message, Part
from epljax.common._text import in_words
from epljax.data._checks import blocks
from epljax.data._kinds import kinds_in_words
from epljax.data._rankings import Origin, Rankings
from epljax.readers._draft import Draft
from epljax.readers._options import Options
from epljax.readers._settle import Settler


def finish(
    draft: Draft, options: Options, source: str, origin: Origin
) -> tuple[Rankings, list[Message]]:
    """The rankings, and the warnings that are due. The draft is used up."""
    settler = Settler(draft, options)
    ranks, present, kept = settler.settle()
    # A large table is worth freeing before it is widened.
    draft.values, draft.reread = draft.values[:0].copy(), None
    rows = slice(None) if kept.all() else kept
    ids = None if draft.ids is None else draft.ids[rows]
    counts, weights = settler.counts[rows], None if draft.weights is None else draft.weights[rows]
    if weights is not None and not weights.any():
        raise InputError("The weight of every ranking is 0. Check ", Argument("weights"), ".")
    data = Rankings._from_arrays(
        ranks[rows],
        present[rows],
        draft.items,
        item_of=None if draft.item_of is None else draft.item_of[rows],
        counts=counts,
        weights=weights,
        origin=origin._replace(id_name=draft.id_name, ids=ids, lines=draft.lines[rows]),
        covariates=draft.beside.settled(rows, present[rows]),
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
        for block in blocks(data._fields.ranks):
            own = data._fields.take(block)
            placed[own.items[own.ranks >= 0]] = True
        if idle := [data.items[k] for k in np.flatnonzero(~placed)]:
            notes.append(f"Items that no ranking places: {in_words(idle, ', ')}.")
    if (data.weights != 1).any():
        notes.append(
            f"Weighted, the rankings count as {counts @ data.weights:,.6g}. Weights multiply the "
            "log-likelihood, so a fit is a pseudo-posterior, whose spread depends on their scale."
        )
    given = dict(origin.options)
    detected = ", ".join(name for name in dict.fromkeys(draft.detected) if name not in given)
    reading = [
        f"Read {source} as {draft.layout}.",
        f"n = {data.n:,} rankings of K = {data.n_items:,} items: {in_words(data.items, ', ')}",
        *("".join(map(_both_ways, _parts(note))) for note in (*notes, *draft.cautions)),
        *[f"Options that override what was detected: {detected}."] * bool(detected),
        f"First ranking ({draft.where(int(kept.argmax()))}): {data._in_words(0)}",
    ]
    vars(data).update(reading="\n".join(reading))
    return data, list(map(_parts, draft.cautions))


def warn_of(cautions: list[Message], stacklevel: int) -> None:
    for caution in cautions:
        warnings.warn(DataWarning(*caution), stacklevel=stacklevel + 1)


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
