"""Take up a folder again: what the study has gained, and what follows if a function has changed."""

import math
from collections.abc import Collection
from pathlib import Path

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import quote, shorten
from epljax.storage._old_formulas import as_written_today
from epljax.study._cells import in_words
from epljax.study._columns import Row
from epljax.study._folder import Folder
from epljax.study._functions import describe_change
from epljax.study._header import Header
from epljax.study._names import DIGEST, FAILED
from epljax.study._table import Table


def open_folder(
    path: Path, header: Header, saved: Header | None, same_results: Collection[str] = ()
) -> Folder:
    """Make a claimed folder that of `header`'s study, which may have grown from the `saved` one.

    `same_results` names the functions whose edits, the user says, change no result.
    """
    folder = Folder(path, header if saved is None else header.continuing(saved))
    if saved is not None:
        _settle_changed_functions(folder, saved, same_results)
    folder.write_header()
    return folder


def checked_same_results(names: object, functions: Collection[str]) -> set[str]:
    """The names of some of the study's functions."""
    given = [names] if isinstance(names, str) else names
    known = sorted(set(map(_name_in, functions)))
    if not isinstance(given, list | tuple | set) or not all(name in known for name in given):
        raise InputError(
            f"same_results must list some of the study's functions: {known}. Got {shorten(names)}."
        )
    return set(given)


def _name_in(label: str) -> str:
    """That of "method borda" is "borda"."""
    return label.partition(" ")[2] or label


def _changes(now: Header, saved: Header) -> dict[str, str]:
    """How each function differs from the one that made the saved rows, by its label."""
    changes = {
        label: describe_change(saved.functions[label], own)
        for label, own in now.functions.items()
        if label in saved.functions
    }
    for name, method in saved.study._methods.items():
        formula, label = getattr(method, "formula", None), f"method {name}"
        # The releases that read formulas in another way kept no fingerprint of them.
        if formula and label not in saved.functions and as_written_today(formula) != formula:
            changes[label] = f"meant {quote(as_written_today(formula))} when it was first run"
    return {label: change for label, change in changes.items() if change}


def _settle_changed_functions(folder: Folder, saved: Header, same_results: Collection[str]) -> None:
    """Refuse to mix the rows of two functions. Drop the failures of a method that has changed."""
    if not (changes := _changes(folder.header, saved)):
        return

    def is_outdated_failure(row: Row) -> bool:
        return row["status"] == FAILED and f"method {row.get('method')}" in changes

    scored, any_outdated = set(), False
    for row in folder.rows():
        any_outdated |= is_outdated_failure(row)
        if row["status"] != FAILED:
            scored.add(f"method {row.get('method')}")
    used = [x for x in changes if (x in scored if x.startswith("method ") else bool(scored))]
    if mixed := [label for label in used if _name_in(label) not in same_results]:
        subjects = (
            f"The {role} {quote(name)}" if name else "The function generate"
            for role, _, name in (label.partition(" ") for label in mixed)
        )
        causes = (f"{x} {changes[label]}." for x, label in zip(subjects, mixed, strict=True))
        raise InputError(
            f"{' '.join(causes)} {folder.path} holds rows from before that, which must not be "
            "mixed with new ones. Run the study in a new folder. Or, if the change alters no "
            f"result, say so once with same_results={sorted(set(map(_name_in, used)))}."
        )
    if any_outdated:
        folder.drop_rows(is_outdated_failure)


class SameData:
    """A guard that every method of a replicate sees the same rankings, across runs and machines."""

    def __init__(self, table: Table) -> None:
        self._grid, has_rivals = table.grid, len(table.grid.method_names) > 1
        self._digests = np.fmax.reduce(table.by_fit(DIGEST), axis=2) if has_rivals else None

    def check(self, row: Row) -> None:
        """Refuse a new row whose data are not those of its replicate's other rows."""
        if self._digests is None:
            return
        cell, replicate, _ = self._grid.place(row["fit"] - 1)
        if not math.isnan(seen := self._digests[cell, replicate]) and seen != row[DIGEST]:
            raise InputError(
                f"The data of replicate {replicate + 1} with "
                f"{in_words(self._grid.cells[cell].labels)} are not those that its other methods "
                "saw, so they could not be compared. The generator or NumPy has changed, or "
                "generate draws from something other than its rng. Restore it to resume, or "
                "choose another folder."
            )
        self._digests[cell, replicate] = row[DIGEST]
