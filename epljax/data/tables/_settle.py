"""The one place where ties and gaps get their meaning, or are asked about."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, shorten
from epljax.data._checks import blocks, checked_counts, checked_ranks, row_sums, sorted_rows
from epljax.data._display import ranking_in_words
from epljax.data._limits import LIMITS, check_limit
from epljax.data.tables._draft import Draft
from epljax.data.tables._meaning import DROP, KEEP, SUBSETS, TOP, Meaning
from epljax.data.tables._ties import CONVENTIONS, to_ranks

COMPLETE, ONE_LEFT_OUT, GAP, TIE, REPEAT = range(5)
Rows = Bool[np.ndarray, " row"]


class Settled(NamedTuple):
    """The tables have the columns of the draft's values."""

    ranks: Int[np.ndarray, "row column"]
    present: Bool[np.ndarray, "row column"]
    kept: Rows


class Settler:
    """Settles a draft by the caller's word, and adds what it did to the draft's notes."""

    def __init__(self, draft: Draft, meaning: Meaning) -> None:
        self.draft, self.meaning, self.chosen = draft, meaning, meaning.incomplete
        self.counts = checked_counts(draft.counts, len(draft.values))
        self.observed = self.counts > 0
        stated = draft.states == "fields" and (not self.chosen or "keep" in self.chosen)
        self.subsets = "subsets" in self.chosen or stated
        if not self.subsets:
            _check_whole_fields(draft)
        if not self.subsets or draft.values.shape[1] >= len(draft.items):
            draft.widen()
        self.status = _status(draft)

    def settle(self) -> Settled:
        draft = self.draft
        ties_only = draft.states == "ties" and np.isfinite(draft.values)[self.observed].all()
        stated = not self.chosen and (draft.states == "keep" or ties_only)
        if self.subsets or "keep" in self.chosen or stated:
            return self._keep()
        return self._complete_only()

    def _share(self, rows: Rows) -> str:
        return f"{self.counts[rows].sum():,} of {self.counts.sum():,} rankings"

    def _first(self, rows: Rows) -> str:
        """Where the first of the rows is, and what keeps it from being complete."""
        row, draft = int(rows.argmax()), self.draft
        values, items = draft.by_item([row])[0], np.array(draft.items, object)
        placed = np.isfinite(values)
        if draft.repeated is not None and self.status[row] == REPEAT:
            fault = f"{shorten(items[draft.repeated[row]])} appears twice"
        elif self.status[row] == TIE:
            numbers, times = np.unique(values[placed], return_counts=True)
            tied = items[values == numbers[(times > 1).argmax()]]
            fault = f"a tie between {in_words(list(tied), ' and ', 5)}"
        elif placed.all():
            fault = "a rank is skipped, or is not whole"
        else:
            fault = f"no rank for {in_words(list(items[~placed]), ', ', 5)}"
        return f"first on {draft.where(row)} ({fault})"

    def _keep(self) -> Settled:
        draft, values, subsets = self.draft, self.draft.values, self.subsets
        present = ~np.isnan(values) if subsets else np.broadcast_to(True, values.shape)
        in_order = draft.ties == "order" or (subsets and draft.states != "fields")
        ranks, fits = to_ranks(values, "order") if in_order else self._numbered()
        faulty = self.observed & (~fits | (self.status == REPEAT))
        if faulty.any():
            if "drop" not in self.chosen or faulty[self.observed].all():
                raise self._impossible(faulty)
            dropped = f"Dropped {self._share(faulty)} as impossible, {self._first(faulty)}."
            draft.cautions.append(dropped)
        placed = row_sums(ranks >= 0)
        silent = self.observed & ~faulty & ((placed == 0) | (row_sums(present) < 2))
        kept = self.observed & ~faulty & ~silent
        reason = "they place no item" + " against another" * subsets
        if not kept.any():
            raise InputError(f"The rows hold no rankings, since {reason}. Check the layout.")
        if silent.any():
            first = f"first on {draft.where(int(silent.argmax()))}"
            draft.cautions.append(f"Left out {self._share(silent)}, since {reason}; {first}.")
        if (placed[kept] < len(draft.items)).any():
            fate = "was not in its field" if subsets else "takes one of its free ranks"
            draft.notes.append(f"An item that a ranking leaves out {fate}.")
        if subsets and draft.states != "fields" and (last := np.isinf(values).any(axis=1)).any():
            listed = "An item listed without a place is in the field, and last"
            draft.notes.append(f"{listed}: {self._share(last & kept)}.")
        return Settled(ranks, present, kept)

    def _numbered(self) -> tuple[Int[np.ndarray, "row item"], Rows]:
        """The ranks as the numbers state them, under one convention for all the ties."""
        draft, values = self.draft, self.draft.values
        ranks, fits = _plain_ranks(values)
        if not len(tied := np.flatnonzero(self.observed & (self.status == TIE))):
            return ranks, fits
        known = draft.ties or self.meaning.ties
        # "max" is rare, and would make a rival of every tie that follows a gap.
        ways = [known] if known else [way for way in CONVENTIONS if way != "max"]
        tried = {way: to_ranks(values[tied], way) for way in ways}
        most = max(own.sum() for _, own in tried.values())
        chosen, *rivals = [way for way in ways if tried[way][1].sum() == most]
        ranks[tied], fits[tied] = tried[chosen]
        for rival in rivals if fits[tied].all() or "drop" in self.chosen else ():
            if len(differ := tied[(tried[rival][0] != ranks[tied]).any(axis=1)]):
                parts: Message = (f"Cannot tell how ties are written. {self._numbers(differ[0])}.",)
                for way in (chosen, rival):
                    words = self._in_words(differ[0], way) or "no ranking"
                    parts += ("\n  With ", Argument("ties", way), f" ({CONVENTIONS[way]}): {words}")
                raise InputError(*parts)
        draft.notes += [f"Ties are written as in {CONVENTIONS[chosen]}."] * (draft.ties is None)
        return ranks, fits

    def _numbers(self, row: int) -> str:
        numbers = [f"{x:g}" if np.isfinite(x) else "-" for x in self.draft.by_item([row])[0]]
        return f"On {self.draft.where(row)} the ranks are {in_words(numbers, ' ')}"

    def _in_words(self, row: int, convention: str, subsets: bool = False) -> str | None:
        values = self.draft.by_item([row])
        ranks, fits = to_ranks(values, convention)
        present = ~np.isnan(values) | (not subsets)
        if not fits[0]:
            return None
        return ranking_in_words(checked_ranks(ranks, present)[0], present[0], self.draft.items)

    def _impossible(self, faulty: Rows) -> InputError:
        row, draft = int(faulty.argmax()), self.draft
        if draft.repeated is not None and self.status[row] == REPEAT:
            twice = (
                f"{shorten(draft.items[draft.repeated[row]])} appears twice on {draft.where(row)}"
            )
            parts: Message = (f"{twice}. Such rows hold {self._share(faulty)}.",)
        else:
            parts = (
                f"{self._numbers(row)}, which no ranking of {len(draft.items)} items has. Such "
                f"rows hold {self._share(faulty)}. One way of writing ties must serve the whole "
                "file. For 1,3,3,4, pass ",
                *(Argument("ties", "max"), "."),
            )
        parts += (" Correct the rows.",)
        if not faulty[self.observed].all():
            drop = Argument("incomplete", "subsets,drop" if self.subsets else "keep,drop")
            parts += (" Or pass ", drop, " to leave them out.")
        if draft.layout.startswith("orderings") and not self.subsets:
            parts += (" If they are ballots, ", Argument("layout", "ballots"), " moves choices up.")
        return InputError(*parts)

    def _complete_only(self) -> Settled:
        draft, status = self.draft, self.status
        completed = (status == ONE_LEFT_OUT) & self.observed & ("top" in self.chosen)
        faulty = (status != COMPLETE) & self.observed & ~completed
        kept = self.observed & ~faulty
        if faulty.any() and ("drop" not in self.chosen or not kept.any()):
            raise (
                self._ask(faulty) if (status[faulty] != REPEAT).any() else self._impossible(faulty)
            )
        if completed.any():
            done = f"Put the left-out item last in {self._share(completed)}, "
            assumed = " This assumes that it was on offer. If it took no part, pass ", SUBSETS, "."
            done += f"{self._first(completed)}."
            draft.cautions.append(done if draft.states == "keep" else (done, *assumed))
        if faulty.any():
            dropped = f"Dropped {self._share(faulty)} as tied or incomplete, {self._first(faulty)}."
            draft.cautions.append(dropped)
        in_order = draft.ties == "order"
        ranks, _ = to_ranks(draft.values, "order") if in_order else _plain_ranks(draft.values)
        return Settled(ranks, np.broadcast_to(True, ranks.shape), kept)

    def _ask(self, faulty: Rows) -> InputError:
        """One question that says what is wrong, and shows what each answer would do."""
        draft, kinds = self.draft, set(np.unique(self.status[faulty]).tolist())
        what = "tied" if kinds == {TIE} else "tied or incomplete" if TIE in kinds else "incomplete"
        verb = "is" if self.counts[faulty].sum() == 1 else "are"
        # The answers differ most where several items are placed and some are not.
        placed = row_sums(np.isfinite(draft.values))
        telling = 1 + np.minimum(placed, 2) + 2 * (placed > 0) * np.isnan(draft.values).any(axis=1)
        row = int((telling * (faulty & (self.status != REPEAT))).argmax())
        known = draft.ties or self.meaning.ties
        kept = next(filter(None, (self._in_words(row, x) for x in CONVENTIONS)), None)
        kept = self._in_words(row, known) if known else kept
        parts: Message = (
            f"{self._share(faulty)} {verb} {what}, {self._first(faulty)}. The items are "
            f"{in_words(draft.items, ', ')}. Say what to do; {draft.where(row)} is the example.",
            *("\n  ", KEEP, f" keeps ties, and gives left-out items the free ranks: {kept or '-'}"),
        )
        if absent := [draft.items[k] for k in np.flatnonzero(np.isnan(draft.values[row]))]:
            words = f"{self._in_words(row, 'order', True)}, without {in_words(absent, ', ', 5)}"
            parts += ("\n  ", SUBSETS, f" says that they took no part, as in a race: {words}")
        if ONE_LEFT_OUT in kinds:
            top = TOP if len(kinds) == 1 else Argument("incomplete", "top,drop")
            parts += ("\n  ", top, " puts a single left-out item last.")
        if not faulty[self.observed].all():
            drop = Argument("incomplete", "top,drop") if "top" in self.chosen else DROP
            parts += ("\n  ", drop, " leaves such rows out, which can bias the fit.")
        return InputError(*parts)


def _check_whole_fields(draft: Draft) -> None:
    """Refuse rows that are too many, or of too many items, for every field to hold every item."""
    (n_rows, width), n_items = draft.values.shape, len(draft.items)
    if n_items > LIMITS["items"] or n_rows * n_items > LIMITS["cells"]:
        check_limit("items", width)
        raise InputError(
            f"The {n_rows:,} rows each list at most {width:,} of {n_items:,} items "
            f"({in_words(draft.items, ', ', 5)}). If the others took no part, as in a race, pass ",
            SUBSETS,
            f". If all were on offer in each, the limits are {LIMITS['items']:,} items and "
            f"{LIMITS['cells']:,} rows times items: check that the labels are items, and list "
            "each distinct ranking once, with a count column.",
        )


def _plain_ranks(values: np.ndarray) -> tuple[Int[np.ndarray, "row item"], Rows]:
    """What `to_ranks` gives for rows without ties, with no sorting."""
    ranks, fits = np.empty(values.shape, np.int16), np.empty(len(values), bool)
    for rows in blocks(values):
        own = np.where(np.isfinite(values[rows]), values[rows], 0)
        ranks[rows] = np.minimum(own, values.shape[1])
        fits[rows] = row_sums(ranks[rows] != own) == 0
    ranks -= 1
    return ranks, fits


def _status(draft: Draft) -> Int[np.ndarray, " row"]:
    status = np.full(len(draft.values), GAP, np.int8)
    wanted = np.arange(1, draft.values.shape[1] + 1, dtype=np.float32)
    for rows in blocks(draft.values):
        ordered, own = sorted_rows(draft.values[rows]), status[rows]
        placed = np.isfinite(ordered)
        wrong = row_sums(~placed if draft.ties == "order" else ordered != wanted)
        own[(wrong == 1) & ~placed[:, -1]] = ONE_LEFT_OUT
        own[wrong == 0] = COMPLETE
        own[row_sums((ordered[:, 1:] == ordered[:, :-1]) & placed[:, 1:]) > 0] = TIE
    if draft.repeated is not None:
        status[draft.repeated >= 0] = REPEAT
    return status
