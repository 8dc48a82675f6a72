"""Tables with one column a position, whose cells name items."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from epljax._errors import InputError
from epljax._text import in_words, quote, shorten
from epljax.data._checks import checked_items
from epljax.data._limits import LIMITS, check_limit
from epljax.readers import _cells
from epljax.readers._draft import COMPLETE, GAP, ONE_LEFT_OUT, REPEAT, TIE, Draft
from epljax.readers._grid import Grid, spread

LAYOUT = "orderings, best first"
_ASK_ITEMS = "list every item with items=[...] (--items A,B,C)"


def from_label_grid(
    grid: Grid, items: Sequence[str] | None, tied: Bool[np.ndarray, " row"] | None = None
) -> Draft:
    """Find the items among the cells, then check each row."""
    labels = Labels(grid)
    notes = labels.remove_gaps(items)
    names, slots = labels.number(items)
    if items is None:
        refuse_strays(slots, names, grid)
    draft = from_slots(slots, names, grid, tied)
    draft.notes += labels.notes + notes
    return draft


class Labels:
    """The distinct labels in a grid, each with the codes of its spellings."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.notes: list[str] = []
        self._frequency = grid.frequencies()
        self._frequency[0] = 0
        used = np.flatnonzero(self._frequency)
        if len(used) > 20 * LIMITS["items"]:  # Leaves room for spellings.
            check_limit("items", len(used))
        self._sample = grid.codes[spread(len(grid), 2000)]
        folded = defaultdict(list)
        for code in used.tolist():
            folded[_cells.label(grid.words[code]).casefold()].append(code)
        self.codes: dict[str, list[int]] = {}
        # Beside version 1.5, version 2.0 is a name and not the number 2.
        spell = str if any(_cells.number(label) % 1 > 0 for label in folded) else _cells.label
        for codes in folded.values():
            codes.sort(key=lambda code: -self._frequency[code])
            spellings = list(dict.fromkeys(spell(grid.words[code]) for code in codes))
            if len(codes) > 1 and self._repeats(codes) > 0.5:  # "a" and "A" are both ranked.
                self.codes.update({grid.words[code]: [code] for code in codes})
                continue
            self.codes[spellings[0]] = codes
            if len(spellings) > 1 and len(self.notes) < 5:
                self.notes.append(f"Taken as one item: {in_words(spellings, ', ', 5)}.")

    def _repeats(self, codes: list[int]) -> float:
        """Of the rows that hold the label, the share that hold it more than once."""
        times = np.isin(self._sample, codes).sum(axis=1)
        return int((times > 1).sum()) / max(1, int((times > 0).sum()))

    def remove_gaps(self, items: Sequence[str] | None) -> list[str]:
        """Tell the codes for no answer from items that happen to be named "NA", "None" or 0."""
        given = {item.casefold() for item in items or ()}
        doubtful = [label for label in self.codes if _cells.is_missing(label) or label == "0"]
        doubtful.sort(key=lambda label: -self._frequency[self.codes[label]].sum())
        sure = [label for label in self.codes if label not in doubtful]
        numeric = all(label.isdigit() and label[:2] != "00" for label in sure) and bool(sure)
        sure_cells = np.isin(self._sample, [code for label in sure for code in self.codes[label]])
        width = len(items) if items else int((self.grid.codes > 0).sum(axis=1).max())
        room = width - len(sure)
        notes = []
        for label in doubtful:
            if items and not (numeric and label == "0" and not given & set(sure)):
                is_item = label.casefold() in given
            elif numeric and label != "0":
                is_item = False
            else:
                cells = np.isin(self._sample, self.codes[label])
                # Padding comes only after the last item, and a skipped cell is rare.
                leads = (np.cumsum(cells, axis=1).astype(bool) & sure_cells).any(axis=1)
                repeats = self._repeats(self.codes[label])
                common = leads.mean() > 0.25 and not items
                is_item = repeats < 0.5 if room > 0 else repeats <= 0.25 and common
            if not is_item:
                del self.codes[label]
                continue
            room -= 1
            if not items and label != "0":
                notes.append(f"{quote(label)} is taken as an item, not as a gap.")
        return notes

    def number(self, items: Sequence[str] | None) -> tuple[tuple[str, ...], np.ndarray]:
        """The item names, and each cell's index among them, with -1 for a gap."""
        names = checked_items(items or sorted(self.codes, key=_cells.natural_key))
        index = {name.casefold(): k for k, name in enumerate(names)}
        index |= {name: k for k, name in enumerate(names)}
        if all(label.isdecimal() for label in self.codes) and not any(map(str.isdecimal, names)):
            # Numbers in the cells, and names from the caller.
            first = 0 if "0" in self.codes else 1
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
                f"{len(names)} items given ({in_words(names, ', ')}). Correct it, or {_ASK_ITEMS}."
            )
        return names, table[self.grid.codes]


def refuse_strays(slots: Int[np.ndarray, "row rank"], names: tuple[str, ...], grid: Grid) -> None:
    """A misspelt name would count as one more item, which every other row then seems to lack."""
    lengths = (slots >= 0).sum(axis=1)
    frequency = np.zeros(len(names) + 1, np.int64)
    for column in slots.T:
        frequency += np.bincount(column + 1, minlength=len(names) + 1)
    usual = int(np.median(lengths[lengths > 0]))
    if usual >= len(names) or (lengths == len(names)).mean() > 0.1:
        return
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
            f"{len(slots):,}. Correct or remove them, or if it is an item, {_ASK_ITEMS}."
        )


def from_slots(
    slots: Int[np.ndarray, "row rank"],
    items: tuple[str, ...],
    grid: Grid,
    tied: Bool[np.ndarray, " row"] | None = None,
) -> Draft:
    """Check rows of item indices, in which -1 is a gap."""
    n_items = len(items)
    check_limit("cells", len(slots) * n_items)
    orderings = np.full((len(slots), n_items), -1, np.int16)
    orderings[:, : slots.shape[1]] = slots[:, :n_items]
    lengths = (slots >= 0).sum(axis=1)
    unbroken = (orderings[:, :-1] >= 0).all(axis=1)
    ordered = np.sort(slots, axis=1)
    twice = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)
    status = np.full(len(slots), GAP, np.int8)
    status[unbroken & (lengths == n_items - 1)] = ONE_LEFT_OUT
    status[unbroken & (orderings[:, -1] >= 0)] = COMPLETE
    status[twice.any(axis=1)] = REPEAT
    if tied is not None:
        status[tied] = TIE
    short = status == ONE_LEFT_OUT
    orderings[short, -1] = n_items * (n_items - 1) // 2 - orderings[short, :-1].sum(axis=1)

    def fault(row: int) -> str:
        if status[row] == TIE:
            return "a tie"
        if status[row] == REPEAT:
            return f"{shorten(items[ordered[row, twice[row].argmax()]])} appears twice"
        absent = [item for k, item in enumerate(items) if k not in slots[row]]
        return f"no place for {in_words(absent, ', ', 5)}" if absent else "a blank between items"

    return Draft(orderings, status, items, grid.where, fault, layout=LAYOUT)
