"""Rankings that may still have ties and gaps, and the one place where those are settled."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Int

from epljax._errors import InputError
from epljax._text import in_words, option
from epljax.data._checks import checked_counts
from epljax.data._rankings import RankingArrays

COMPLETE, ONE_LEFT_OUT, GAP, TIE, REPEAT = range(5)


@dataclass
class Draft:
    """Every layout is read into this form.

    Attributes:
        orderings: Meaningful where `status` is COMPLETE, or ONE_LEFT_OUT with that item last.
        where: The place of a row in the source, such as "line 12".
        fault: What is wrong with a row, in words.
        notes: Sentences for the reading.
        cautions: Sentences for the reading that also deserve a warning.
    """

    orderings: Int[np.ndarray, "row rank"]
    status: Int[np.ndarray, " row"]
    items: tuple[str, ...]
    where: Callable[[int], str]
    fault: Callable[[int], str]
    counts: Int[np.ndarray, " row"] | None = None
    layout: str = ""
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def finish(draft: Draft, policies: frozenset[str], source: str) -> tuple[RankingArrays, list[str]]:
    """The rankings with their reading, and the warnings that are due."""
    counts = checked_counts(draft.counts, len(draft.status))
    observed = counts > 0
    completed = (draft.status == ONE_LEFT_OUT) & observed & ("top" in policies)
    faulty = (draft.status != COMPLETE) & observed & ~completed
    keep = observed & ~faulty

    def share(rows: np.ndarray) -> str:
        return f"{counts[rows].sum():,} of {counts.sum():,} rankings"

    def first(rows: np.ndarray) -> str:
        row = int(rows.argmax())
        return f"first on {draft.where(row)} ({draft.fault(row)})"

    if faulty.any() and ("drop" not in policies or not keep.any()):
        kinds = set(np.unique(draft.status[faulty]).tolist())
        what = "tied" if kinds == {TIE} else "tied or incomplete" if TIE in kinds else "incomplete"
        verb = "is" if counts[faulty].sum() == 1 else "are"
        row = int(faulty.argmax())
        problem = f"{share(faulty)} {verb} {what}, {first(faulty)}"
        if kinds == {REPEAT}:
            problem = f"{draft.fault(row)} on {draft.where(row)}; an item is repeated in "
            problem += share(faulty)
        remedy = _remedy(faulty & (draft.status == ONE_LEFT_OUT), faulty, keep, policies)
        taken = f"{draft.layout}, and the items to be {in_words(draft.items, ', ')}"
        layout = f" The layout was taken to be {taken}." if not keep.any() else ""
        raise InputError(f"{problem}. The model needs complete rankings. {remedy}{layout}")

    cautions = list(draft.cautions)
    if completed.any():
        cautions.append(f"Put the left-out item last in {share(completed)}, {first(completed)}.")
    if faulty.any():
        cautions.append(f"Dropped {share(faulty)} as tied or incomplete, {first(faulty)}.")
    notes = list(draft.notes)
    if not observed.all():
        notes.append(f"Rows with a count of 0, left out: {(~observed).sum():,}.")
    row = int(keep.argmax())
    reading = [
        f"Read {source} as {draft.layout}.",
        f"n = {counts[keep].sum():,} rankings of K = {len(draft.items)} items: "
        + in_words(draft.items, ", "),
        *notes,
        *cautions,
        f"First ranking ({draft.where(row)}): "
        + in_words([draft.items[k] for k in draft.orderings[row]]),
    ]
    return RankingArrays(
        draft.orderings[keep], counts[keep], draft.items, "\n".join(reading)
    ), cautions


def _remedy(
    mendable: np.ndarray, faulty: np.ndarray, keep: np.ndarray, policies: frozenset[str]
) -> str:
    drop = f"{option('incomplete', 'drop')} to leave such rows out"
    top = f"{option('incomplete', 'top')} to put a single left-out item last"
    both = (
        f"{option('incomplete', 'top,drop')} to put a single left-out item last and drop the rest"
    )
    if "top" in policies:
        choices = [both] if keep.any() else []
    else:
        choices = [drop] if keep.any() else []
        if mendable.any():
            choices.insert(0, top if mendable.sum() == faulty.sum() else both)
    if not choices:
        return "No complete one would remain, so check the layout and correct the rows."
    return f"Correct the rows, or pass {', or '.join(choices)}."
