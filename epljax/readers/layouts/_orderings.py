"""Tables with one column a position, whose cells name items."""

import difflib
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._checks import blocks, checked_items, row_sums
from epljax.data._limits import LIMITS, check_limit
from epljax.readers import _cells
from epljax.readers._draft import Draft
from epljax.readers._grid import Grid, spread
from epljax.readers._options import AS_BALLOTS, KEEP, SUBSETS, Options
from epljax.readers.layouts._ballots import OVERVOTE, UNDERVOTE, apply_rules, split_ties

LAYOUT = "orderings, best first"
_ASK_ITEMS = ("list every item, as in ", Argument("items", ["A", "B", "C"]))
# difflib's ratio for one slip in a word of five letters.
_ALIKE = 0.8
# One wrong letter, or two that change places, leave this many unmatched.
_SLIP = 2
# A misspelling is at most this share as frequent as the name itself.
_RARE = 0.2
Places = Int[np.ndarray, "*row column"]


def from_label_grid(
    grid: Grid,
    options: Options,
    places: Places | None = None,
    ballots: bool = False,
    choices: bool = False,
) -> Draft:
    """Find the items among the cells, then check each row.

    `places` count from 1, or from −1 for the last. `ballots` says that the headings suggest a
    cast-vote record, and `choices` that they do so if some row repeats an item.
    """
    items, ties = options.items, "min"
    if options.missing:
        grid = grid.without(options.says_missing)
    given = options.item_words
    if places is None:
        hinted = ballots if options.ballots is None else options.ballots
        grid, places = split_ties(grid, given, hinted)
        ties = ties if places is None else ""
    labels = Labels(grid, items)
    overvotes, undervotes = (labels.remove(marker, given) for marker in (OVERVOTE, UNDERVOTE))
    notes = labels.remove_gaps(options)
    names, slots = labels.number(options)
    doubts = check_strays(slots, names, grid, options)
    places = np.arange(1, grid.width + 1) if places is None else places
    from_last = bool((places < 0).any())
    places = np.where(places < 0, places + max(len(names), grid.width) + 1, places)
    draft = from_slots(slots, names, grid, places)
    draft.ties = ties or None
    repeats = choices and draft.repeated is not None and (draft.repeated >= 0).any()
    signs = "keep" in options.incomplete and bool(ballots or repeats or overvotes or undervotes)
    if ballots := (signs if options.ballots is None else options.ballots) and not from_last:
        rules = apply_rules(slots, places, np.isin(grid.codes, overvotes))
        draft = replace(from_slots(slots, names, grid, places), ties="order", rules=rules)
    draft.notes += [*labels.notes, *notes]
    draft.cautions += [*doubts, *labels.cautions]
    draft.detected += ["items"] * bool(labels.notes)
    if options.ballots:
        draft.states = "keep"
    elif ballots:
        remedy = "If a skipped place is a gap, pass ", Argument("ballots", False), "."
        draft.notes.append(("The rows are taken as ballots. ", *remedy))
    elif "keep" in options.incomplete and ties and options.ballots is None:
        skips = row_sums((slots[:, :-1] < 0) & (slots[:, 1:] >= 0)) > 0
        if skips.any():
            gap = f"A blank between items is a gap, first on {grid.where(int(skips.argmax()))}."
            draft.notes.append((f"{gap} To move later choices up, pass ", AS_BALLOTS, "."))
    return draft


class Labels:
    """The distinct labels in a grid, each with the codes of its spellings."""

    def __init__(self, grid: Grid, items: Sequence[str] | None) -> None:
        self.grid = grid
        self.notes: list[str] = []
        self.cautions: list[Message] = []
        self._frequency = grid.frequencies()
        self._frequency[0] = 0
        used = np.flatnonzero(self._frequency)
        if len(used) > 2 * LIMITS["different items"]:  # Leaves room for spellings.
            check_limit("different items", len(used))
        self._sample = grid.codes[spread(len(grid), 2000)]
        folded = defaultdict(list)
        for code in used.tolist():
            folded[_cells.folded(grid.words[code])].append(code)
        self.codes: dict[str, list[int]] = {}
        # Beside version 1.5, version 2.0 is a name and not the number 2.
        spell = str if any(_cells.number(label) % 1 > 0 for label in folded) else _cells.label
        exact = set(items or ())
        for codes in folded.values():
            codes.sort(key=lambda code: -self._frequency[code])
            spellings = list(dict.fromkeys(spell(grid.words[code]) for code in codes))
            given = sum(grid.words[code] in exact for code in codes)
            # "a" and "A" are two items if both are given, or both are ranked.
            if given > 1 or (len(codes) > 1 and self._repeats(codes) > 0.5):
                self.codes.update({grid.words[code]: [code] for code in codes})
                continue
            self.codes[spellings[0]] = codes
            if len(spellings) > 1 and len(self.notes) < 5:
                self.notes.append(f"Taken as one item: {in_words(spellings, ', ', 5)}.")

    def _repeats(self, codes: list[int]) -> float:
        """Of the rows that hold the label, the share that hold it more than once."""
        times = np.isin(self._sample, codes).sum(axis=1)
        return int((times > 1).sum()) / max(1, int((times > 0).sum()))

    def remove(self, marker: re.Pattern[str], given: set[str]) -> list[int]:
        """Set a ballot's marker aside unless it is given as an item, and return its codes."""
        found = [x for x in self.codes if marker.fullmatch(x) and x.casefold() not in given]
        return [code for label in found for code in self.codes.pop(label)]

    def remove_gaps(self, options: Options) -> list[str | Message]:
        """Tell the codes for no answer from items that happen to be named "NA", "None" or 0."""
        items, given = options.items, options.item_words
        doubtful = [label for label in self.codes if _cells.is_missing(label) or label == "0"]
        doubtful.sort(key=lambda label: -self._frequency[self.codes[label]].sum())
        sure = [label for label in self.codes if label not in doubtful]
        numeric = all(label.isdigit() and label[:2] != "00" for label in sure) and bool(sure)
        sure_cells = np.isin(self._sample, [code for label in sure for code in self.codes[label]])
        width = len(items) if items else int(row_sums(self.grid.codes > 0).max())
        room = width - len(sure)
        notes: list[str | Message] = []
        for label in doubtful:
            if label == "0" and options.first_item is not None:
                if options.first_item:
                    del self.codes[label]
                continue
            if items and not (numeric and label == "0" and not given & set(sure)):
                is_item = label.casefold() in given
            elif numeric and label != "0":
                is_item = False
            else:
                cells = np.isin(self._sample, self.codes[label])
                # Padding comes only after the last item, and a skipped cell is rare.
                leads = (np.cumsum(cells, axis=1).astype(bool) & sure_cells).any(axis=1)
                repeats = self._repeats(self.codes[label])
                common = bool(leads.mean() > 0.25) and not items
                is_item = repeats < 0.5 if room > 0 else repeats <= 0.25 and common
                if options.keeps and label == "0":
                    # Among many items each is rare, but only padding repeats or is always last.
                    padded = (self._sample == 0).any() or len(doubtful) > 1
                    from_one = bool(items) and str(len(items or ())) in sure
                    is_item = not (repeats or from_one) and bool(room > 0 or padded or leads.any())
                    if is_item and items and not leads.any():
                        self.cautions.append(_doubt_the_numbering(0, items))
            if not is_item:
                if options.keeps:
                    notes.append(
                        (f"{quote(label)} is taken as a gap. If it is an item, ", *_ASK_ITEMS, ".")
                    )
                del self.codes[label]
                continue
            room -= 1
            if not items and (label != "0" or options.keeps):
                gap = Argument("missing", [label])
                notes.append(
                    (f"{quote(label)} is taken as an item. If it is a gap, pass ", gap, ".")
                )
        return notes

    def number(self, options: Options) -> tuple[tuple[str, ...], np.ndarray]:
        """The item names, and each cell's index among them, with -1 for a gap."""
        items, first = options.items, options.first_item
        names = checked_items(items or sorted(self.codes, key=_cells.natural_key))
        index = {name.casefold(): k for k, name in enumerate(names)}
        index |= {name: k for k, name in enumerate(names)}
        named = not any(map(str.isdecimal, names)) or (bool(items) and first is not None)
        if named and all(label.isdecimal() for label in self.codes):
            # Numbers in the cells, and names from the caller.
            if first is None:
                first = 0 if "0" in self.codes else 1
                if first and self.codes and max(map(int, self.codes)) < len(names):
                    self.cautions.append(_doubt_the_numbering(1, names))
            index = {str(k + first): k for k in range(len(names))}
        table = np.full(len(self.grid.words), -1, np.int16)
        unknown = []
        for label, codes in self.codes.items():
            k = index.get(label, index.get(label.casefold()))
            if k is None:
                unknown += codes
            else:
                table[codes] = k
        if unknown:
            row, column = np.argwhere(np.isin(self.grid.codes, unknown))[0].tolist()
            raise InputError(
                f"{quote(self.grid.row(row)[column])} on {self.grid.where(row)} is not one of the "
                f"{len(names)} items given ({in_words(names, ', ')}). Correct it, or ",
                *_ASK_ITEMS,
                ".",
            )
        return names, table[self.grid.codes]


def _doubt_the_numbering(first: int, items: Sequence[str]) -> Message:
    return (
        f"The numbers fit items that count from 0, and from 1. They are taken to count from "
        f"{first}, so that {first} is {quote(items[0])}. Say which, with ",
        Argument("first_item", 0),
        " or ",
        Argument("first_item", 1),
        ".",
    )


def check_strays(
    slots: Int[np.ndarray, "row rank"], names: tuple[str, ...], grid: Grid, options: Options
) -> list[str]:
    """A misspelt name would count as one more item, which every other row then seems to lack.

    Where rankings are meant to be incomplete, only the spelling can tell, and earns a warning.
    """
    if options.items is not None:
        return []
    frequency = np.zeros(len(names) + 1, np.int64)
    for column in slots.T:
        frequency += np.bincount(column + 1, minlength=len(names) + 1)
    if options.keeps:
        return _lookalikes(names, frequency[1:])
    lengths = row_sums(slots >= 0)
    usual = int(np.median(lengths[lengths > 0]))
    if usual >= len(names) or (lengths == len(names)).mean() > 0.1:
        return []
    rare = np.argsort(-frequency[1:], kind="stable")[usual:]
    strays = np.isin(slots, rare)
    affected = np.asarray(strays.any(axis=1))
    if usual > 1 and affected[lengths >= usual].mean() <= 1 / 3:
        row = int(affected.argmax())
        stray = names[slots[row, strays[row].argmax()]]
        common = [name for k, name in enumerate(names) if k not in rare]
        raise InputError(
            f"{quote(stray)} on {grid.where(row)} is not among the items that most rows rank "
            f"({in_words(common, ', ')}). Rows with such a label: {affected.sum():,} of "
            f"{len(slots):,}. Correct or remove them. If it means no answer, pass ",
            Argument("missing", [quote(stray)[1:-1]]),
            ". If it is an item, ",
            *_ASK_ITEMS,
            ", or pass ",
            KEEP,
            " or ",
            SUBSETS,
            ".",
        )
    return []


def _lookalikes(names: tuple[str, ...], frequency: Int[np.ndarray, " item"]) -> list[str]:
    bare: dict[str, str] = {}
    for name in names:
        if (twin := bare.setdefault(name.casefold().strip(".,;:*_ "), name)) != name:
            return [f"{quote(twin)} and {quote(name)} are taken as two items, but may be one."]
    for k in np.argsort(frequency)[:20].tolist():
        common = [names[j] for j in np.flatnonzero(frequency * _RARE >= max(1, frequency[k]))]
        for name in difflib.get_close_matches(names[k][:100], common, 1, _ALIKE):
            # "Plot 12" and "Plot 13" differ on purpose, as "Team A" and "Team B" do.
            if _stem(name) != _stem(names[k]) and _n_unmatched(name, names[k]) <= _SLIP:
                return [
                    f"{quote(names[k])} is taken as an item, but may be {quote(name)} misspelt."
                ]
    return []


def _n_unmatched(one: str, other: str) -> int:
    """How many letters of two names the other lacks."""
    blocks = difflib.SequenceMatcher(None, one[:100], other[:100]).get_matching_blocks()
    return len(one[:100]) + len(other[:100]) - 2 * sum(block.size for block in blocks)


def _stem(name: str) -> str:
    return re.sub(r"\d+|\b\w\b", "", name)


def from_slots(
    slots: Int[np.ndarray, "row column"], items: tuple[str, ...], grid: Grid, places: Places
) -> Draft:
    """Rows of item indices, in which -1 is a gap, with the place of each from 1."""
    values = np.empty(slots.shape, np.float32)
    places = np.broadcast_to(places, slots.shape)
    repeated = np.full(len(slots), -1, np.int16)
    for rows in blocks(slots):
        values[rows] = np.where(slots[rows] >= 0, places[rows], np.nan)
        ordered = np.sort(slots[rows], axis=1)
        twice = np.where(ordered[:, 1:] == ordered[:, :-1], ordered[:, 1:], -1)
        repeated[rows] = twice.max(axis=1, initial=-1)
    where, lines = grid.columns([]).where, grid.lines
    draft = Draft(values, items, where, lines, LAYOUT, slots, ties="min", repeated=repeated)
    if slots.shape[1] >= len(items):
        draft.widen()
    return draft
