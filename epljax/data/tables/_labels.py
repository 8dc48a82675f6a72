"""Cells that name items: which words are one item, which are gaps, and which are slips."""

import difflib
import re
from collections import defaultdict

import numpy as np
from jaxtyping import Int

from epljax.common._errors import Argument, Message
from epljax.common._text import in_words, quote
from epljax.data._checks import checked_items, row_sums
from epljax.data._limits import LIMITS, check_limit
from epljax.data.tables import _cells
from epljax.data.tables._grid import Grid
from epljax.data.tables._meaning import KEEP, SUBSETS, Meaning, either

_LIST_ITEMS = (" If it is an item, list every item in ", Argument("items"))
# difflib's ratio for one slip in a word of five letters.
_ALIKE = 0.8
# A misspelling is at most this share as frequent as the name itself.
_RARE = 0.2


class Labels:
    """The distinct labels in a grid, each with the codes of its spellings."""

    def __init__(self, grid: Grid, meaning: Meaning) -> None:
        self.grid, self.meaning = grid, meaning
        self.notes: list[str | Message] = []
        self.cautions: list[str | Message] = []
        self._frequency, self._sample = grid.frequencies(), grid.sample(2000).codes
        used = np.flatnonzero(self._frequency[1:]) + 1
        if len(used) > 2 * LIMITS["different items"]:  # Leaves room for spellings.
            check_limit("different items", len(used))
        folded = defaultdict(list)
        for code in used[np.argsort(-self._frequency[used], kind="stable")].tolist():
            folded[_cells.folded(grid.words[code])].append(code)
        self.codes: dict[str, list[int]] = {}
        # Beside version 1.5, version 2.0 is a name and not the number 2.
        spell = str if any(_cells.number(label) % 1 > 0 for label in folded) else _cells.label
        exact = set(meaning.items or ())
        for codes in folded.values():
            spellings = list(dict.fromkeys(spell(grid.words[code]) for code in codes))
            # "a" and "A" are two items if both are given, or both are ranked.
            given = sum(grid.words[code] in exact for code in codes)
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

    def remove(self, marker: re.Pattern[str]) -> list[int]:
        """Set a ballot's marker aside unless it is given as an item, and return its codes."""
        given = self.meaning.item_words
        found = [x for x in self.codes if marker.fullmatch(x) and x.casefold() not in given]
        return [code for label in found for code in self.codes.pop(label)]

    def remove_gaps(self) -> None:
        """Tell the codes for no answer from items that happen to be named "NA", "None" or 0."""
        meaning, items, given = self.meaning, self.meaning.items, self.meaning.item_words
        doubtful = [label for label in self.codes if _cells.is_missing(label) or label == "0"]
        sure = [label for label in self.codes if label not in doubtful]
        numbered = bool(sure) and all(label.isdigit() and label[:2] != "00" for label in sure)
        sure_cells = np.isin(self._sample, [code for label in sure for code in self.codes[label]])
        # How many more items a complete row has room for.
        room = (len(items) if items else int(row_sums(self.grid.codes > 0).max())) - len(sure)
        for label in doubtful:
            repeats = self._repeats(self.codes[label])
            # Padding comes only after the last item, and a skipped cell is rare.
            seen = np.logical_or.accumulate(np.isin(self._sample, self.codes[label]), axis=1)
            leads = (seen & sure_cells).any(axis=1).mean()
            if label == "0" and meaning.first_item is not None:
                is_item = meaning.first_item == 0
            elif items and not (numbered and label == "0" and not given & set(sure)):
                is_item = label.casefold() in given
            elif label == "0" and meaning.keeps:
                padded = (self._sample == 0).any() or len(doubtful) > 1
                from_one = bool(items) and str(len(items)) in sure
                is_item = not (repeats or from_one) and bool(room > 0 or padded or leads)
                if is_item and items and not leads:
                    self.cautions.append(_doubt_the_numbering(0, items[0]))
            elif numbered and label != "0":
                is_item = False
            else:
                is_item = repeats < 0.5 if room > 0 else repeats <= 0.25 < leads and not items
            room -= is_item
            if not is_item:
                del self.codes[label]
                self.notes += [(f"{quote(label)} is taken as a gap.", *_LIST_ITEMS, ".")]
            elif not items and (label != "0" or meaning.keeps):
                taken = f"{quote(label)} is taken as an item. If it is a gap, pass "
                self.notes.append((taken, Argument("missing", [label]), "."))

    def number(self) -> tuple[tuple[str, ...], Int[np.ndarray, "row column"]]:
        """The item names, and each cell's index among them, with −1 for a gap."""
        items, first = self.meaning.items, self.meaning.first_item
        names = checked_items(items or sorted(self.codes, key=_cells.natural_key))
        index = {name.casefold(): k for k, name in enumerate(names)}
        index |= {name: k for k, name in enumerate(names)}
        named = not any(map(str.isdecimal, names)) or (bool(items) and first is not None)
        if named and all(label.isdecimal() for label in self.codes):
            # Numbers in the cells, and names from the caller.
            if first is None:
                first = 0 if "0" in self.codes else 1
                if first and self.codes and max(map(int, self.codes)) < len(names):
                    self.cautions.append(_doubt_the_numbering(1, names[0]))
            index = {str(k + first): k for k in range(len(names))}
        table, unknown = np.full(len(self.grid.words), -1, np.int16), -2
        for label, codes in self.codes.items():
            table[codes] = index.get(label, index.get(label.casefold(), unknown))
        slots = table[self.grid.codes]
        if table.min() == unknown:
            problem = f"is not one of the {len(names)} items given ({in_words(names, ', ')})"
            raise self.meaning.bad_cell(*self.grid.first(slots == unknown), problem)
        return names, slots

    def check_strays(self, slots: np.ndarray, names: tuple[str, ...]) -> None:
        """A misspelt name would count as one more item, which every other row seems to lack.

        Where rankings are meant to be incomplete, only the spelling can tell, and earns a warning.
        """
        if self.meaning.items is not None:
            return
        frequency = np.array([self._frequency[self.codes[name]].sum() for name in names])
        if self.meaning.keeps:
            self.cautions += _lookalikes(names, frequency)
            return
        lengths = row_sums(slots >= 0)
        usual = int(np.median(lengths[lengths > 0]))
        if not 1 < usual < len(names) or (lengths == len(names)).mean() > 0.1:
            return
        rare = np.argsort(-frequency, kind="stable")[usual:]
        affected = np.asarray(np.isin(slots, rare).any(axis=1))
        if affected[lengths >= usual].mean() <= 1 / 3:
            common = in_words([name for k, name in enumerate(names) if k not in rare], ", ")
            raise self.meaning.bad_cell(
                *self.grid.first(
                    np.isin(self.grid.codes, [x for k in rare for x in self.codes[names[k]]])
                ),
                f"is not among the items that most rows rank ({common})",
                *(*_LIST_ITEMS, ", or pass ", KEEP, " or ", SUBSETS, "."),
            )


def _doubt_the_numbering(first: int, name: str) -> Message:
    return (
        f"The numbers fit items that count from 0, and from 1. They are taken to count from "
        f"{first}, so that {first} is {quote(name)}. Say which, with ",
        *either("first_item", 0, 1),
        ".",
    )


def _lookalikes(names: tuple[str, ...], frequency: Int[np.ndarray, " item"]) -> list[str]:
    bare: dict[str, str] = {}
    for name in names:
        if (twin := bare.setdefault(name.casefold().strip(".,;:*_ "), name)) != name:
            return [f"{quote(twin)} and {quote(name)} are taken as two items, but may be one."]
    for k in np.argsort(frequency)[:20].tolist():
        rare, common = (
            names[k],
            [names[j] for j in np.flatnonzero(frequency * _RARE >= frequency[k])],
        )
        for name in difflib.get_close_matches(rare[:100], common, 1, _ALIKE):
            edits = sum(step[0] in "+-" for step in difflib.ndiff(rare[:100], name[:100]))
            # "Plot 12" and "Plot 13" differ on purpose, as "Team A" and "Team B" do.
            if edits <= 2 and len({re.sub(r"\d+|\b\w\b", "", x) for x in (name, rare)}) > 1:
                return [f"{quote(rare)} is taken as an item, but may be {quote(name)} misspelt."]
    return []
