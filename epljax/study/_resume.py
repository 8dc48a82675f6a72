"""Take up a folder again: what the study has gained, and what follows if a function has changed."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from epljax._errors import InputError
from epljax._text import quote
from epljax.study._cells import in_words
from epljax.study._columns import Row
from epljax.study._folder import Folder
from epljax.study._functions import describe_change
from epljax.study._header import Header
from epljax.study._names import DIGEST


def open_folder(path: Path, header: Header, saved: Header | None) -> Folder:
    """Make a claimed folder that of `header`'s study, which may have grown from the `saved` one."""
    if saved is None:
        folder = Folder(path, header)
        folder.write_header()
        return folder
    folder = Folder(path, header.continuing(saved))
    kept = _settle_changed_functions(folder, saved)
    folder = Folder(path, replace(folder.header, functions=header.functions | kept))
    if folder.header.to_json() != saved.to_json():
        folder.write_header()
    return folder


def _settle_changed_functions(folder: Folder, saved: Header) -> dict:
    """Drop the failures of each method that has changed, and warn where its other rows stay.

    Returns the saved fingerprints of the changed functions that have made rows. They stay on
    record, so that every later run warns too.
    """
    now = folder.header.functions
    changes = {
        label: change
        for label in now
        if label in saved.functions
        and (change := describe_change(saved.functions[label], now[label]))
    }
    if not changes:
        return {}

    def is_outdated_failure(row: Row) -> bool:
        return row["status"] == "failed" and f"method {row.get('method')}" in changes

    scored, any_outdated = set(), False
    for row in folder.rows(folder.offsets()):
        any_outdated |= is_outdated_failure(row)
        if row["status"] != "failed":
            scored.add(f"method {row.get('method')}")
    if any_outdated:
        folder.drop_rows(is_outdated_failure)

    used = [x for x in changes if (x in scored if x.startswith("method ") else bool(scored))]
    for label in used:
        role, _, name = label.partition(" ")
        subject = f"The {role} {quote(name)}" if name else "The function generate"
        warnings.warn(
            f"{subject} {changes[label]}. The rows that {folder.path} holds are kept as they are, "
            "and only missing ones come from the new function. If its results differ, the table "
            "mixes the two: then run the study in a new folder.",
            stacklevel=4,
        )
    return {label: saved.functions[label] for label in used}


class SameData:
    """A guard that every method of a replicate sees the same rankings, across runs and machines."""

    def __init__(self, folder: Folder, offsets: np.ndarray) -> None:
        self._grid = folder.grid
        cells, replicates, methods = folder.grid.shape
        self._digests = np.full((cells, replicates if methods > 1 else 0), -1, np.int64)
        for row in folder.rows(offsets) if methods > 1 else ():
            if DIGEST in row:
                self._digests[self._grid.place(row["fit"] - 1)[:2]] = row[DIGEST]

    def check(self, row: Row) -> None:
        """Refuse a new row whose data are not those of its replicate's other rows."""
        if not self._digests.size:
            return
        cell, replicate, _ = self._grid.place(row["fit"] - 1)
        if self._digests[cell, replicate] not in (-1, row[DIGEST]):
            raise InputError(
                f"The data of replicate {replicate + 1} with "
                f"{in_words(self._grid.cells[cell].labels)} are not those that its other methods "
                "saw, so they could not be compared. The generator or NumPy has changed, or "
                "generate draws from something other than its rng. Restore it to resume, or "
                "choose another folder."
            )
        self._digests[cell, replicate] = row[DIGEST]
