"""A run's checkpoint: an ordinary saved fit, rewritten as the run goes."""

import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import fields
from pathlib import Path

import numpy as np

from epljax.common._errors import Argument, InputError, Part
from epljax.common._files import PathLike, check_writable, claimed
from epljax.data._rankings import Rankings
from epljax.fitting._plan import Plan
from epljax.fitting._record import Record
from epljax.models.custom._functions import are_same_functions
from epljax.storage._netcdf import load_record, save

_LEAST_SECONDS_APART = 2.0
# Writes are spaced so that they take at most this share of the time.
_SHARE_OF_TIME = 0.1


def _content(data: Rankings) -> tuple:
    return data.items, *data._fields, data.counts, data.weights


def _are_same_model(custom: dict | None, other: dict | None) -> bool:
    if custom is None or other is None:
        return custom is other
    is_same = all(custom.get(key) == other.get(key) for key in ("start", "formula", "scale"))
    return is_same and are_same_functions(custom["fingerprint"], other["fingerprint"])


class Checkpoint:
    def __init__(self, path: PathLike, plan: Plan) -> None:
        check_writable(path, overwrite=True)
        self._path, self._plan, self._due = Path(path).expanduser(), plan, 0.0
        self._failing = False

    def claimed(self) -> AbstractContextManager[None]:
        """Keep other runs out, under any name of the file, until this one ends or dies."""
        busy = f"Another run is using the checkpoint {self._path}."
        return claimed(self._path, InputError(f"{busy} Wait for it, or choose another file."))

    def resume(self) -> Record | None:
        """The saved run, if there is one. A file of any other run is refused and left alone."""
        if not self._path.exists():
            return None
        saved = load_record(self._path)
        if differences := [part for each in self._differences(saved) for part in (", ", each)]:
            raise InputError(
                f"The checkpoint {self._path} is of another run: it differs in ",
                *differences[1:],
                ". Restore those, or choose another checkpoint file.",
            )
        return saved

    def _differences(self, saved: Record) -> list[Part]:
        plan = self._plan
        same: dict[Part, bool] = {
            "data": all(map(np.array_equal, _content(saved.data), _content(plan.data))),
            "prior": saved.prior == plan.prior,
            "the worths or their prior": _are_same_model(saved.custom, plan.custom),
        }
        for name in (field.name for field in fields(plan.settings)):
            same[Argument(name)] = getattr(saved.settings, name) == getattr(plan.settings, name)
        return [name for name, equal in same.items() if not equal]

    def update(self, record: Callable[[], Record]) -> None:
        """Write an unfinished run, if it is time. A failure warns once, and the run goes on."""
        if (start := time.monotonic()) >= self._due:
            failure = self._try_to_save(record())
            if failure and not self._failing:
                warnings.warn(
                    f"The checkpoint was not written. {failure} The run goes on, and tries again.",
                    stacklevel=1,
                )
            self._failing = failure is not None
            spent = time.monotonic() - start
            self._due = start + max(_LEAST_SECONDS_APART, spent / _SHARE_OF_TIME)

    def write(self, record: Record) -> None:
        """Write the run as it ended. A failure only warns, so that the caller keeps the fit."""
        if failure := self._try_to_save(record):
            warnings.warn(
                f"The checkpoint lacks the last draws, so save the fit elsewhere. {failure}",
                stacklevel=1,
            )

    def _try_to_save(self, record: Record) -> str | None:
        """Why the file was left as it was, or None if it was written."""
        try:
            save(record, self._path, overwrite=True)
        except InputError as error:
            return str(error)
        except MemoryError:
            return f"There is not enough memory to write {self._path}."
        return None
