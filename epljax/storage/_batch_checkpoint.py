"""The checkpoint of `fit_many`: a folder of the sets that are finished.

Each file holds some of them as NumPy arrays, and is whole or absent. Nothing in it is executed.
"""

import json
import secrets
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import jax
import numpy as np

from epljax._version import __version__
from epljax.common._errors import Argument, InputError
from epljax.common._files import PathLike, atomic_write, claimed
from epljax.fitting._batch import Fitted
from epljax.fitting._outcome import Outcome
from epljax.fitting._plan import Kernel

_HEADER = "batch.json"
_SECONDS_APART = 2.0


def _taken_apart(results: Any) -> tuple[list, dict]:
    """The leaves of a fixed structure; and the state of an outcome, whose names vary."""
    if isinstance(results, Outcome):
        return jax.tree.leaves(results._replace(state={})), results.state
    return jax.tree.leaves(results), {}


class BatchCheckpoint:
    """That of the batch with this `identity`, whose results are pytrees like the `example`."""

    def __init__(self, path: PathLike, identity: str, example: Any) -> None:
        self._folder, self._identity = Path(path).expanduser(), identity
        self._is_outcome = isinstance(example, Outcome)
        self._structure: Any = jax.tree.structure(
            example._replace(state={}) if self._is_outcome else example
        )
        self._waiting: list[Fitted] = []
        self._due, self._failing = time.monotonic() + _SECONDS_APART, False

    def _open(self) -> None:
        header = self._folder / _HEADER
        if not header.exists():
            if any(not each.name.startswith(".") for each in self._folder.iterdir()):
                raise InputError(f"{self._folder} holds other files. Give a new or empty folder.")
            with atomic_write(header, overwrite=False) as temporary:
                temporary.write_text(
                    json.dumps({"format": 1, "identity": self._identity, "release": __version__})
                )
        elif self._identity not in header.read_text(errors="replace"):
            raise InputError(
                f"The checkpoint {self._folder} is of another batch: its data, prior, settings or ",
                Argument("summarise"),
                " differ. Restore those, or choose another folder.",
            )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out, and write what is waiting however this one ends."""
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {self._folder}: {error.strerror}.") from None
        busy = (
            f"Another run is using the checkpoint {self._folder}. Wait for it, or choose another."
        )
        with claimed(self._folder / _HEADER, InputError(busy)):
            self._open()
            try:
                yield
            finally:
                self._write()

    def _parts(self, path: Path) -> list[Fitted]:
        with np.load(path, allow_pickle=False) as arrays:
            parts = []
            for part, (kernel, names) in enumerate(json.loads(arrays["parts"].item())):
                leaves = [arrays[f"{part}/{x}"] for x in range(self._structure.num_leaves)]
                results = jax.tree.unflatten(self._structure, leaves)
                if self._is_outcome:
                    results = results._replace(state={x: arrays[f"{part}/{x}"] for x in names})
                kernel = Kernel(**kernel | {"moves": tuple(kernel["moves"])})
                parts.append(Fitted(arrays[f"{part}/labels"], kernel, results))
        return parts

    def read(self) -> Iterator[Fitted]:
        """All that is finished. The sets of a damaged file are left to be fitted again."""
        for path in sorted(self._folder.glob("sets-*.npz")):
            try:
                parts = self._parts(path)
            except (OSError, ValueError, KeyError, EOFError, BadZipFile):
                continue
            yield from parts

    def add(self, fitted: Fitted) -> None:
        """Keep more sets. They are written every few seconds."""
        self._waiting.append(fitted)
        if time.monotonic() >= self._due:
            self._write()
            self._due = time.monotonic() + _SECONDS_APART

    def _write(self) -> None:
        if not self._waiting:
            return
        arrays, parts = dict[str, Any](), []
        for part, (labels, kernel, results) in enumerate(self._waiting):
            leaves, state = _taken_apart(results)
            own = {"labels": labels, **dict(enumerate(leaves)), **state}  # type: ignore[dict-item]
            arrays |= {f"{part}/{name}": values for name, values in own.items()}
            parts.append((asdict(kernel), list(state)))
        try:
            path = self._folder / f"sets-{secrets.token_hex(8)}.npz"
            with atomic_write(path, overwrite=False) as temporary, temporary.open("wb") as file:
                np.savez(file, parts=json.dumps(parts), **arrays)
        except InputError as error:
            if not self._failing:
                warnings.warn(
                    f"The checkpoint was not written. {error} The run goes on.", stacklevel=1
                )
            self._failing = True
        else:
            self._waiting, self._failing = [], False
