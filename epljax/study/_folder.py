"""A study's folder, which every later release must open and resume.

Format 1:
    study.json   {"format", "created_by", "study", "scores"}, written once, before anything else.
                 "study" has the keys of the TOML file, and "scores" names the user's scores.
                 "versions", which older folders lack, maps libraries to theirs.
    rows.jsonl   One JSON object a line, appended as each fit ends. "fit" is its one-based number.
                 A missing value is null, NaN or left out. A line that does not parse was cut
                 short, and counts for nothing. A row made under other versions has "versions" too.
Format 2 adds the keys top, tied and field. A study that has none of them is still format 1.

Every other file is made from these two, and can be deleted.
"""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from epljax._errors import InputError
from epljax._files import PathLike, atomic_write, check_writable
from epljax._text import quote
from epljax._version import __version__
from epljax.study._config import from_document, to_document
from epljax.study._design import Study
from epljax.study._rows import Row
from epljax.study._versions import Versions, installed

FORMAT = 2
_HEADER, _ROWS, _LOCK = "study.json", "rows.jsonl", ".lock"
TABLE, TABLE_CSV, SUMMARY_CSV = "results.parquet", "results.csv", "summary.csv"
CALIBRATION_CSV, RECOVERY_PLOT, RANK_PLOT = "calibration.csv", "recovery.png", "ranks.png"
_DERIVED = (TABLE, TABLE_CSV, SUMMARY_CSV, CALIBRATION_CSV, RECOVERY_PLOT, RANK_PLOT)
_STATUSES = ("converged", "not converged", "failed")
_LONGEST_VALUE_SHOWN = 40


def as_path(out: PathLike) -> Path:
    if not isinstance(out, str | os.PathLike) or out == "":
        raise InputError(f"The study's folder must be a path; got {out!r}.")
    return Path(out).expanduser().absolute()


@dataclass(frozen=True)
class Folder:
    path: Path
    study: Study
    scores: tuple[str, ...]
    versions: Versions = field(default_factory=installed)

    @classmethod
    def open(cls, path: Path) -> "Folder":
        try:
            header = json.loads((path / _HEADER).read_bytes())
            if header["format"] <= FORMAT:
                first = {"epljax": header["created_by"].removeprefix("epljax ")}
                versions = first | header.get("versions", {})
                return cls(path, from_document(header["study"]), tuple(header["scores"]), versions)
        except OSError as error:
            raise InputError(
                f"Cannot read {path / _HEADER}: {error.strerror}. Give the folder of a study."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path / _HEADER} is damaged, or is not that of a study ({error}). "
                "Restore it, or choose another folder."
            ) from None
        raise InputError(
            f"{path} has format {header['format']}, and epljax {__version__} reads up to {FORMAT}. "
            "Upgrade epljax."
        )

    def offsets(self) -> np.ndarray:
        """Where each fit's line starts, or -1 if it has none yet."""
        offsets = np.full(self.study.fits, -1, np.int64)
        if not (self.path / _ROWS).exists():
            return offsets
        with (self.path / _ROWS).open("rb") as file:
            position = 0
            for line in file:
                index = _index(line)
                if 0 <= index < len(offsets) and offsets[index] < 0:
                    offsets[index] = position
                position += len(line)
        return offsets

    def rows(self, offsets: np.ndarray) -> Iterator[Row]:
        """The finished rows, in the order of the grid."""
        if (offsets < 0).all():
            return
        with (self.path / _ROWS).open("rb") as file:
            for position in offsets[offsets >= 0]:
                file.seek(position)
                yield json.loads(file.readline())

    @contextmanager
    def appending(self) -> Iterator[Callable[[Row], None]]:
        """Yield a function that adds a row. The folder must have been claimed."""
        with (self.path / _ROWS).open("a+b") as file:

            def append(row: Row) -> None:
                # JSON has no NaN, and readers in other languages refuse it.
                plain = {key: None if value != value else value for key, value in row.items()}
                file.write(json.dumps(plain).encode() + b"\n")
                # Once flushed, a row outlives the process. A power cut only repeats a few fits.
                file.flush()

            if file.seek(0, os.SEEK_END):
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":
                    file.write(b"\n")
            yield append
            file.flush()
            os.fsync(file.fileno())

    def check(self) -> Versions:
        """Refuse another study, or files that this would replace. Return its first versions."""
        try:
            # Listed first, since a run that is starting now writes its header before the rest.
            present = [name for name in (_ROWS, *_DERIVED) if (self.path / name).exists()]
            started = (self.path / _HEADER).exists()
        except OSError as error:
            raise self._unusable(error) from None
        saved = Folder.open(self.path) if started else self
        if started and (differences := self._differences(saved)):
            raise InputError(
                f"{self.path} holds another study: it differs in {', '.join(differences)}. "
                f"To resume it, give the values that its {_HEADER} records. "
                "For a new study, choose another folder."
            )
        if present and not started:
            raise InputError(
                f"{self.path} is not a study's folder, but holds {present[0]}, which a study "
                "would replace. Choose another folder."
            )
        return saved.versions

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Create the folder if need be, and keep other runs out until this one ends or dies."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.path / _LOCK)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"Another run is working in {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise self._unusable(error) from None
        try:
            self.check()
            for name in (_ROWS, *_DERIVED):
                check_writable(self.path / name, overwrite=True)
            if not (self.path / _HEADER).exists():
                self._write_header()
            yield
        finally:
            lock.release()

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"Cannot use {self.path} as a folder: {error.strerror}. Choose another.")

    def _write_header(self) -> None:
        header = {
            "format": FORMAT if self.study._kinds else 1,
            "created_by": f"epljax {__version__}",
            "study": to_document(self.study),
            "scores": self.scores,
            "versions": self.versions,
        }
        with atomic_write(self.path / _HEADER) as temporary:
            temporary.write_text(json.dumps(header, indent=2) + "\n", "utf-8")

    def _differences(self, saved: "Folder") -> Sequence[str]:
        old, new = (to_document(x.study) | {"scores": sorted(x.scores)} for x in (saved, self))
        pairs = {key: (old.get(key), new.get(key)) for key in new | old}
        return [_difference(key, *pair) for key, pair in pairs.items() if pair[0] != pair[1]]


def _difference(key: str, old: object, new: object) -> str:
    there, here = (json.dumps(value, ensure_ascii=False) for value in (old, new))
    short = max(len(there), len(here)) <= _LONGEST_VALUE_SHOWN
    return f"{quote(key)} ({there} there, {here} here)" if short else quote(key)


def _index(line: bytes) -> int:
    """The zero-based index of the fit on a line, or -1 if the line is damaged."""
    try:
        row = json.loads(line)
        return int(row["fit"]) - 1 if row["status"] in _STATUSES else -1
    except (ValueError, KeyError, TypeError):
        return -1
