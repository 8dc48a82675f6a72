"""A run's checkpoint: an ordinary saved fit, rewritten as the run goes."""

import time
from dataclasses import fields
from pathlib import Path

import numpy as np

from epljax._errors import InputError
from epljax._files import PathLike, check_writable
from epljax.api._result import Fit
from epljax.inference._prior import Prior
from epljax.inference._run import Run
from epljax.inference._settings import Settings
from epljax.readers._rankings import Rankings

_LEAST_SECONDS_APART = 2.0
# Writes are spaced so that they take at most this share of the time.
_SHARE_OF_TIME = 0.1


class Checkpoint:
    def __init__(self, path: PathLike, data: Rankings, prior: Prior, settings: Settings) -> None:
        check_writable(path, overwrite=True)
        self._path = Path(path).expanduser()
        self._data, self._prior, self._settings = data, prior, settings
        self._due = 0.0

    def resume(self) -> Run | None:
        """The saved run, if there is one. A file of any other run is refused and left alone."""
        from epljax.storage._netcdf import load

        if not self._path.exists():
            return None
        saved = load(self._path)
        if differences := self._differences(saved):
            raise InputError(
                f"The checkpoint {self._path} is of another run: it differs in "
                f"{', '.join(differences)}. Restore those, or choose another checkpoint file."
            )
        return saved._run

    def _differences(self, saved: Fit) -> list[str]:
        old, new = saved.data, self._data
        same = {
            "data": old.items == new.items
            and np.array_equal(old.orderings, new.orderings)
            and np.array_equal(old.counts, new.counts),
            "prior": saved.prior == self._prior,
        }
        for name in (field.name for field in fields(Settings)):
            same[name] = getattr(saved._settings, name) == getattr(self._settings, name)
        return [name for name, equal in same.items() if not equal]

    def update(self, run: Run) -> None:
        """Write an unfinished run, if it is time."""
        if (start := time.monotonic()) >= self._due:
            self.write(Fit(self._data, self._prior, self._settings, run, stopped=True))
            spent = time.monotonic() - start
            self._due = start + max(_LEAST_SECONDS_APART, spent / _SHARE_OF_TIME)

    def write(self, fit: Fit) -> None:
        fit.save(self._path, overwrite=True)
