"""The files that a command is to write, checked before any time is spent."""

import os
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

from epljax.common._errors import InputError
from epljax.common._files import check_writable
from epljax.storage._export import Kind, check_exportable, table_paths


def _identity(path: str | Path) -> Hashable:
    """Equal for two names of one file, whether or not it exists yet."""
    path = os.path.expanduser(path)
    try:
        status = os.stat(path)
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def _input_identity(source: str | None) -> Hashable:
    if source == "-":
        try:
            status = os.fstat(sys.stdin.fileno())
        except (OSError, AttributeError):
            return None
        return status.st_dev, status.st_ino
    # A name that is no file is one of the paper's data sets, or is about to be refused.
    return _identity(source) if source and os.path.isfile(os.path.expanduser(source)) else None


@dataclass(frozen=True)
class Outputs:
    out: str | None = None
    report: str | None = None
    csv: str | None = None
    checkpoint: str | None = None
    overwrite: bool = False
    kind: Kind = "single"  # of fit, which decides the tables
    table: str | None = None  # for a command whose --csv is one file
    plot: str | None = None

    @property
    def out_is_checkpoint(self) -> bool:
        if self.out is None or self.checkpoint is None:
            return False
        return _identity(self.out) == _identity(self.checkpoint)

    def check(self, *sources: str | None) -> None:
        """Refuse a path that cannot be written, or that is an input or another output."""
        # An existing checkpoint is resumed if it is of this run, and otherwise left alone.
        out = None if self.out_is_checkpoint else self.out
        files = {"--out": out, "--report": self.report, "--checkpoint": self.checkpoint}
        files |= {"--csv": self.table, "--plot": self.plot}
        paths: list[tuple[str, str | Path]] = [
            (flag, path) for flag, path in (*files.items(), ("--csv", self.csv)) if path is not None
        ]
        if self.csv is not None:
            paths += [("--csv", path) for path in table_paths(self.csv, self.kind)]
        inputs, writers = set(map(_input_identity, sources)), dict[Hashable, str]()
        for flag, path in paths:
            if path in ("", "-"):
                raise InputError(f'{flag} needs a path, and cannot write to "{path}".')
            identity = _identity(path)
            if identity in inputs:
                raise InputError(f"{flag} would replace the input, {path}. Choose another path.")
            if writers.setdefault(identity, flag) != flag:
                raise InputError(
                    f"{writers[identity]} and {flag} would both write {path}. "
                    "Give each a path of its own."
                )
        for flag, file in files.items():
            if file is not None:
                check_writable(file, overwrite=self.overwrite or flag == "--checkpoint")
        if self.csv is not None:
            check_exportable(self.csv, self.overwrite, self.kind)
