"""The one place where ties and gaps get their meaning, or are asked about."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, shorten
from epljax.data._checks import blocks, checked_counts, row_sums
from epljax.data._limits import LIMITS, check_limit
from epljax.data._rankings import Rankings
from epljax.readers._draft import Draft
from epljax.readers._options import AS_BALLOTS, DROP, KEEP, SUBSETS, TOP, Options, call
from epljax.readers._ties import CONVENTIONS, to_ranks

COMPLETE, ONE_LEFT_OUT, GAP, TIE, REPEAT = range(5)
Rows = Bool[np.ndarray, " row"]


class Settled(NamedTuple):
    """The tables have the columns of the draft's values."""

    ranks: Int[np.ndarray, "row column"]
    present: Bool[np.ndarray, "row column"]
    kept: Rows


class Settler:
    """Settles a draft by the caller's options, and adds what it did to the draft's notes."""

    def __init__(self, draft: Draft, options: Options) -> None:
        self.draft, self.options = draft, options
        self.counts = checked_counts(draft.counts, len(draft.values))
        self.observed = self.counts > 0
        chosen = options.incomplete
        self.subsets = "subsets" in chosen or (draft.states == "fields" and chosen <= {"keep"})
        if not self.subsets:
            _check_whole_fields(draft)
            draft.widen()
        self.status = _status(draft)

    def settle(self) -> Settled:
        draft, chosen = self.draft, self.options.incomplete
        if self.subsets:
            return self._keep(subsets=True)
        if "keep" in chosen:
            return self._keep(subsets=draft.states == "fields")
        ties_only = draft.states == "ties" and np.isfinite(draft.values)[self.observed].all()
        if not chosen and (draft.states == "keep" or ties_only):
            return self._keep(subsets=False)
        return self._complete_only()

    def share(self, rows: Rows) -> str:
        return f"{self.counts[rows].sum():,} of {self.counts.sum():,} rankings"

    def _first(self, rows: Rows) -> str:
        row = int(rows.argmax())
        return f"first on {self.draft.where(row)} ({self._fault(row)})"

    def _fault(self, row: int) -> str:
        values, items = self.draft.by_item([row])[0], np.array(self.draft.items, object)
        if self.draft.repeated is not None and self.status[row] == REPEAT:
            return f"{shorten(items[self.draft.repeated[row]])} appears twice"
        placed = np.isfinite(values)
        if self.status[row] == TIE:
            numbers, times = np.unique(values[placed], return_counts=True)
            tied = items[values == numbers[(times > 1).argmax()]]
            return f"a tie between {in_words(list(tied), ' and ', 5)}"
        if not placed.all():
            word = "rank" if self.draft.ties is None else "place"
            return f"no {word} for {in_words(list(items[~placed]), ', ', 5)}"
        if (values % 1).any():
            return f"a rank that is not whole for {shorten(items[(values % 1).argmax()])}"
        return "a blank between items"

    def _keep(self, subsets: bool) -> Settled:
        draft, values = self.draft, self.draft.values
        present = ~np.isnan(values) if subsets else np.broadcast_to(True, values.shape)
        stated = draft.states == "fields"
        ranks, fits = to_ranks(values, "order") if subsets and not stated else self._numbered()
        faulty = self.observed & (~fits | (self.status == REPEAT))
        if faulty.any():
            if "drop" not in self.options.incomplete or faulty[self.observed].all():
                raise self._unfit(faulty, subsets)
            draft.cautions.append(
                f"Dropped {self.share(faulty)} as impossible, {self._first(faulty)}."
            )
        placed = row_sums(ranks >= 0)
        silent = self.observed & ~faulty & ((placed == 0) | (row_sums(present) < 2))
        kept = self.observed & ~faulty & ~silent
        reason = "they place no item" + " against another" * subsets
        if not kept.any():
            raise InputError(f"The rows hold no rankings, since {reason}. Check the layout.")
        if silent.any():
            where = draft.where(int(silent.argmax()))
            draft.cautions.append(
                f"Left out {self.share(silent)}, since {reason}; first on {where}."
            )
        if (placed[kept] < len(draft.items)).any():
            draft.notes.append(
                "An item that a ranking leaves out was not in its field."
                if subsets
                else "An item that a ranking leaves out takes one of its free ranks."
            )
        if subsets and not stated and (listed := np.isinf(values).any(axis=1) & kept).any():
            draft.notes.append(
                f"An item listed without a place is in the field, and last: {self.share(listed)}."
            )
        return Settled(ranks, present, kept)

    def _numbered(self) -> tuple[Int[np.ndarray, "row item"], Rows]:
        """The ranks as the numbers state them, under one convention for all the ties."""
        draft, values = self.draft, self.draft.values
        if draft.ties == "order":
            return to_ranks(values, "order")
        ranks, fits = _plain_ranks(values)
        tied = np.flatnonzero(self.observed & (self.status == TIE))
        if not len(tied):
            return ranks, fits
        known = self.options.ties if draft.ties is None else draft.ties
        # "max" is rare, and would make a rival of every tie that follows a gap.
        tried = {c: to_ranks(values[tied], c) for c in CONVENTIONS if c != "max" or known}
        most = max(own.sum() for _, own in tried.values())
        chosen, *rivals = [known] if known else [c for c in tried if tried[c][1].sum() == most]
        ranks[tied], fits[tied] = tried[chosen]
        for rival in rivals if fits[tied].all() or "drop" in self.options.incomplete else ():
            differ = tied[(tried[rival][0] != ranks[tied]).any(axis=1)]
            if len(differ):
                raise self._ask_ties(int(differ[0]), chosen, rival)
        if draft.ties is None:
            draft.notes.append(f"Ties are written as in {CONVENTIONS[chosen]}.")
            draft.ties = chosen
            draft.detected.append("ties")
        return ranks, fits

    def _numbers(self, row: int) -> str:
        [values] = self.draft.by_item([row])
        numbers = [f"{value:g}" if np.isfinite(value) else "-" for value in values]
        return f"{_capital(self.draft.where(row))} gives the ranks {in_words(numbers, ' ')}"

    def _ask_ties(self, row: int, *conventions: str) -> InputError:
        lines: Message = ()
        for convention in conventions:
            words = self._in_words(row, convention, subsets=False) or "no ranking"
            lines += ("\n  With ", Argument("ties", convention))
            lines += (f", as in {CONVENTIONS[convention]}: {words}",)
        return InputError(f"Cannot tell how ties are written. {self._numbers(row)}.", *lines)

    def _in_words(self, row: int, convention: str, subsets: bool) -> str | None:
        values, items = self.draft.by_item([row]), self.draft.items
        ranks, fits = to_ranks(values, convention)
        present = ~np.isnan(values) | (not subsets)
        return Rankings._from_arrays(ranks, present, items)._in_words(0) if fits[0] else None

    def _unfit(self, faulty: Rows, subsets: bool) -> InputError:
        row, draft = int(faulty.argmax()), self.draft
        drop = Argument("incomplete", "subsets,drop" if subsets else "keep,drop")
        remedy: Message = (" Correct the rows, or pass ", drop, " to leave them out.")
        if faulty[self.observed].all():
            remedy = (" Correct the rows.",)
        if draft.layout.startswith("orderings") and not subsets:
            remedy += (" If they are ballots, ", AS_BALLOTS, " moves the later choices up.")
        if self.status[row] == REPEAT:
            return InputError(self._repeats(faulty & (self.status == REPEAT)), *remedy)
        problem = f"{self._numbers(row)}, which no ranking of {len(draft.items)} items has"
        if self.status[row] == TIE and draft.ties in CONVENTIONS:
            problem += f" if ties are written as in {CONVENTIONS[draft.ties]}"
            remedy += (" One way of writing ties must serve the whole file.",)
            if draft.ties != "max" and to_ranks(draft.values[faulty], "max")[1].all():
                remedy += (f" For {CONVENTIONS['max']}, pass ", Argument("ties", "max"), ".")
        if not draft.layout.startswith("orderings"):
            remedy += (
                " To take only the order of the numbers, pass ",
                Argument("best", "low"),
                ".",
            )
        return InputError(f"{problem}. Such rows hold {self.share(faulty)}.", *remedy)

    def _repeats(self, rows: Rows) -> str:
        row = int(rows.argmax())
        place = self.draft.where(row)
        return f"{self._fault(row)} on {place}; an item is repeated in {self.share(rows)}."

    def _complete_only(self) -> Settled:
        draft, chosen, status = self.draft, self.options.incomplete, self.status
        completed = (status == ONE_LEFT_OUT) & self.observed & ("top" in chosen)
        faulty = (status != COMPLETE) & self.observed & ~completed
        kept = self.observed & ~faulty
        if faulty.any() and ("drop" not in chosen or not kept.any()):
            raise self._ask_roles() or self._ask(faulty, kept)
        if completed.any():
            done = (
                f"Put the left-out item last in {self.share(completed)}, {self._first(completed)}."
            )
            assumed = " This assumes that the item was on offer. If it took no part, pass "
            draft.cautions.append(
                done if draft.states == "keep" else (done + assumed, SUBSETS, ".")
            )
        if faulty.any():
            draft.cautions.append(
                f"Dropped {self.share(faulty)} as tied or incomplete, {self._first(faulty)}."
            )
        ranks, _ = (
            to_ranks(draft.values, "order") if draft.ties == "order" else _plain_ranks(draft.values)
        )
        return Settled(ranks, np.broadcast_to(True, ranks.shape), kept)

    def _ask_roles(self) -> InputError | None:
        """An answer must change only what was asked. If it would find other columns, ask that.

        Short rankings do not show where they end, so the search for columns is more lenient once
        the caller has said to expect them.
        """
        draft = self.draft
        if draft.reread is None or not draft.roles:
            return None
        readings, further = [(draft.roles, draft.items)], []
        for answer in ("keep", "subsets"):
            try:
                other = draft.reread(replace(self.options, incomplete=frozenset({answer})))
            except InputError as question:
                further.append(question)
                continue
            if all(other.roles != roles for roles, _ in readings):
                readings.append((other.roles, other.items))
        if len(further) == 2 and str(further[0]) == str(further[1]):
            return further[0]  # Either answer leads to it, and it may change what they mean.
        if len(readings) == 1:
            return None
        same_start = len({roles.get("first_row") for roles, _ in readings}) == 1
        lines: Message = ("The rankings are tied or incomplete, so their place is in doubt.",)
        for roles, items in reversed(readings):
            stated = {k: v for k, v in roles.items() if k != "first_row" or not same_start}
            lines += (
                f"\n  If the items are {in_words(items, ', ', 8)}, pass ",
                *call(**stated),
                ".",
            )
        return InputError(*lines)

    def _ask(self, faulty: Rows, kept: Rows) -> InputError:
        """One question that says what is wrong, and shows what each answer would do."""
        draft, kinds = self.draft, set(np.unique(self.status[faulty]).tolist())
        what = "tied" if kinds == {TIE} else "tied or incomplete" if TIE in kinds else "incomplete"
        verb = "is" if self.counts[faulty].sum() == 1 else "are"
        problem = f"{self.share(faulty)} {verb} {what}, {self._first(faulty)}."
        if kinds == {REPEAT}:
            problem = self._repeats(faulty)
        placed = np.isfinite(draft.values)
        sound = faulty & (self.status != REPEAT)
        short = sound & np.isnan(draft.values).any(axis=1) & placed.any(axis=1)
        examples: Message = ()
        if draft.states in ("keep", "fields") or (sound.any() and not short.any()):
            remedy: Message = (" Pass ", KEEP, " to fit them as they are.")
        elif short.any():
            remedy = (" Say what a left-out item means, with ", KEEP, " or ", SUBSETS, ".")
        else:
            remedy = (" Correct the rows.",)
            if draft.layout.startswith("orderings"):
                remedy += (" If they are ballots, ", AS_BALLOTS, " keeps a repeat's first place.")
        if (sound & placed.any(axis=1)).any() and draft.states != "fields":
            # The two readings differ most where several items are placed and several are not.
            telling = np.minimum(placed.sum(axis=1), 2) + 2 * np.minimum((~placed).sum(axis=1), 1)
            examples = self._examples(int(((sound & placed.any(axis=1)) * telling).argmax()))
        remedy += self._lesser_choices(faulty, kept, bool(sound.any()))
        if not kept.any():
            remedy += (
                f" No complete one would remain. The layout was taken to be {draft.layout}, and "
                f"the items to be {in_words(draft.items, ', ')}.",
            )
        return InputError(problem, *remedy, *examples)

    def _examples(self, row: int) -> Message:
        draft, known = self.draft, self.draft.ties or self.options.ties
        readings = (self._in_words(row, c, False) for c in ([known] if known else CONVENTIONS))
        kept = next(filter(None, readings), None)
        absent = [draft.items[k] for k in np.flatnonzero(np.isnan(draft.values[row]))]
        lines: Message = (f"\n{_capital(draft.where(row))} would be read like this.",)
        if kept:
            free = " (unranked items take the free ranks, as on a ballot)" * bool(absent)
            lines += ("\n  With ", KEEP, f"{free}: {kept}")
        if absent and draft.states != "keep":
            words = f"{self._in_words(row, 'order', True)}, without {in_words(absent, ', ', 5)}"
            lines += ("\n  With ", SUBSETS, f" (they took no part, as in a race): {words}")
        return lines if len(lines) > 1 else ()

    def _lesser_choices(self, faulty: Rows, kept: Rows, can_keep: bool) -> Message:
        mendable = self.status[faulty] == ONE_LEFT_OUT
        both = Argument("incomplete", "top,drop")
        last = " puts a single left-out item last"
        told = "top" in self.options.incomplete
        parts: Message = ()
        if mendable.all():
            parts += (" ", TOP, f"{last}.")
        elif mendable.any() or (told and kept.any()):
            parts += (" ", both, f"{last}, and drops the rest.")
        if kept.any() and not told:
            parts += (" ", DROP, " leaves such rows out.")
        if can_keep and (kept.any() or mendable.any()):
            parts += (" Keeping is better than dropping, which can bias the fit.",)
        return parts


def _check_whole_fields(draft: Draft) -> None:
    """Refuse rows that are too many, or of too many items, for every field to hold every item."""
    (n_rows, width), n_items = draft.values.shape, len(draft.items)
    if n_items <= LIMITS["items"] and n_rows * n_items <= LIMITS["cells"]:
        return
    check_limit("items", width)
    raise InputError(
        f"The {n_rows:,} rows each list at most {width:,} of {n_items:,} items "
        f"({in_words(draft.items, ', ', 5)}). If the others took no part, as in a race, pass ",
        SUBSETS,
        f". If all were on offer in each, the limits are {LIMITS['items']:,} items and "
        f"{LIMITS['cells']:,} rows times items: check that the labels are items, and list each "
        "distinct ranking once, with a count column.",
    )


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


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
        ordered, own = np.sort(draft.values[rows], axis=1), status[rows]
        placed = np.isfinite(ordered)
        in_place = placed if draft.ties == "order" else ordered == wanted
        own[(row_sums(~in_place) == 1) & ~placed[:, -1]] = ONE_LEFT_OUT
        own[row_sums(~in_place) == 0] = COMPLETE
        own[row_sums((ordered[:, 1:] == ordered[:, :-1]) & placed[:, 1:]) > 0] = TIE
    if draft.repeated is not None:
        status[draft.repeated >= 0] = REPEAT
    return status
