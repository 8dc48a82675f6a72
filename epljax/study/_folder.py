"""A study's folder, which every later release must open and resume.

Format 1:
    study.json   {"format", "created_by", "study", "scores"}, written before anything else.
                 "study" has the keys of the TOML file, and "scores" names the user's scores.
                 Older folders lack "versions" (of the libraries), "functions" (the fingerprints
                 of the user's) and "memory" (the budget in bytes, or null).
    rows.jsonl   One JSON object a line, appended as each fit ends. Its labels say which fit it is.
                 A missing value is null, NaN or left out. A line that does not parse was cut
                 short, and counts for nothing. A row made under other versions has "versions" too.
Format 2 adds the keys top, tied and field.
Format 3 adds generate, factors, method, scores, and truths with a name or a kind; "quantities";
and growth, which rewrites study.json with "grown". A row's "fit" is then its number when it was
made, and a row with no "method" is that of "unnamed_method". "data_digest" is a checksum of a
row's rankings.

A folder has the earliest format that holds it. Every other file is made from these two, and can be
deleted.
"""

import json
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from epljax._version import __version__
from epljax.common._errors import InputError
from epljax.common._files import PathLike, atomic_write, check_writable, remove_leftovers
from epljax.study._columns import Row
from epljax.study._design import Grid, Study
from epljax.study._header import FORMAT, Header

_HEADER, _ROWS, _LOCK = "study.json", "rows.jsonl", ".lock"
TABLE, TABLE_CSV, SUMMARY_CSV = "results.parquet", "results.csv", "summary.csv"
CALIBRATION_CSV, RECOVERY_PLOT, RANK_PLOT = "calibration.csv", "recovery.png", "ranks.png"
_DERIVED = (TABLE, TABLE_CSV, SUMMARY_CSV, CALIBRATION_CSV, RECOVERY_PLOT, RANK_PLOT)
_STATUSES = ("converged", "not converged", "failed")
_ROWS_IN_A_BLOCK = 4_096


def as_path(out: PathLike) -> Path:
    if not isinstance(out, str | os.PathLike) or out == "":
        raise InputError(f"The study's folder must be a path; got {out!r}.")
    return Path(out).expanduser().absolute()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write one of a folder's files into an error that says nothing is lost."""
    try:
        yield
    except (OSError, InputError) as error:
        cause = error if isinstance(error, OSError) else error.__context__
        if not isinstance(cause, OSError):
            raise
        raise InputError(
            f"Cannot write {path}: {cause.strerror or cause}. The finished fits are saved. Free "
            "some space, or move the folder to where it can be written, and run the study again "
            "to resume."
        ) from error


def read_header(path: Path) -> Header:
    """That of the study in a folder."""
    try:
        saved = json.loads((path / _HEADER).read_bytes())
        if saved["format"] <= FORMAT:
            return Header.from_json(saved)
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
        f"{path} has format {saved['format']}, and epljax {__version__} reads up to {FORMAT}. "
        "Upgrade epljax."
    )


def saved_header(path: Path, header: Header) -> Header | None:
    """What a folder holds, if anything. Refuse another study, or files that this would replace."""
    try:
        # Listed first, since a run that is starting now writes its header before the rest.
        present = [name for name in (_ROWS, *_DERIVED) if (path / name).exists()]
        started = (path / _HEADER).exists()
    except OSError as error:
        raise _unusable(path, error) from None
    if not started:
        if present:
            raise InputError(
                f"{path} is not a study's folder, but holds {present[0]}, which a study "
                "would replace. Choose another folder."
            )
        return None
    saved = read_header(path)
    if conflicts := header.conflicts(saved):
        raise InputError(
            f"{path} holds another study: it differs in {', '.join(conflicts)}. A study may gain "
            "replicates, methods and values of its axes, but must keep the rest of what its "
            f"{_HEADER} records. For a new study, choose another folder."
        )
    return saved


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Create the folder if need be, and keep other runs out until this one ends or dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(path / _LOCK)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is working in {path}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise _unusable(path, error) from None
    try:
        for name in (_HEADER, _ROWS, *_DERIVED):
            remove_leftovers(path / name)
        for name in (_ROWS, *_DERIVED):
            with writing(path / name):
                check_writable(path / name, overwrite=True)
        yield
    finally:
        lock.release()


def _unusable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot use {path} as a folder: {error.strerror}. Choose another; or, if it holds a "
        "study, make it writable and run again to resume."
    )


@dataclass(frozen=True)
class Folder:
    """The files of a study. Only a run that has `claimed` the folder may write them."""

    path: Path
    header: Header

    @property
    def study(self) -> Study:
        return self.header.study

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.study)

    def offsets(self) -> np.ndarray:
        """Where each fit's line starts, or -1 if it has none yet."""
        offsets, position = np.full(self.study.fits, -1, np.int64), 0
        for line in self._lines():
            if (row := self._parse(line)) is not None and offsets[row["fit"] - 1] < 0:
                offsets[row["fit"] - 1] = position
            position += len(line)
        return offsets

    def rows(self, offsets: np.ndarray) -> Iterator[Row]:
        """The finished rows, in the order of the grid."""
        return map(self._sound_row, self._lines_at(offsets))

    def kept_rows(self, offsets: np.ndarray) -> "KeptRows":
        """The same rows, for when the folder may be gone."""
        lines, blocks = self._lines_at(offsets), []
        while block := list(islice(lines, _ROWS_IN_A_BLOCK)):
            blocks.append(zlib.compress(b"\n".join(block), level=1))
        return KeptRows(self, blocks)

    def _lines_at(self, offsets: np.ndarray) -> Iterator[bytes]:
        if (offsets >= 0).any():
            with (self.path / _ROWS).open("rb") as file:
                for offset in offsets[offsets >= 0]:
                    file.seek(offset)
                    yield file.readline().removesuffix(b"\n")

    def _sound_row(self, line: bytes) -> Row:
        if (row := self._parse(line)) is None:
            raise InputError(f"{self.path / _ROWS} changed as it was read. Load the study again.")
        return row

    @contextmanager
    def appending(self) -> Iterator[Callable[[Row], None]]:
        """Yield a function that adds a row."""
        path = self.path / _ROWS
        with writing(path):
            # Unbuffered, so that a row outlives the process. A power cut only repeats a few fits.
            file = path.open("a+b", buffering=0)

        def write(text: bytes) -> None:
            with writing(path):
                while text:
                    text = text[file.write(text) :]

        def append(row: Row) -> None:
            # JSON has no NaN, and readers in other languages refuse it.
            plain = {key: None if value != value else value for key, value in row.items()}
            write(json.dumps(plain).encode() + b"\n")

        with file:
            if file.seek(0, os.SEEK_END):
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":
                    write(b"\n")
            yield append
            with writing(path):
                os.fsync(file.fileno())

    def write_header(self) -> None:
        path = self.path / _HEADER
        with writing(path), atomic_write(path, overwrite=True) as temporary:
            temporary.write_text(json.dumps(self.header.to_json(), indent=2) + "\n", "utf-8")

    def drop_rows(self, unwanted: Callable[[Row], bool]) -> None:
        """Rewrite the rows without some, which the next run then makes again."""
        path = self.path / _ROWS
        with writing(path), atomic_write(path, overwrite=True) as new, new.open("wb") as file:
            for line in self._lines():
                if (row := self._parse(line)) is None or not unwanted(row):
                    file.write(line)

    def _lines(self) -> Iterator[bytes]:
        if (self.path / _ROWS).exists():
            with (self.path / _ROWS).open("rb") as file:
                yield from file

    def _parse(self, line: bytes) -> Row | None:
        """A line's row, numbered as the grid now stands; or None if it is damaged."""
        try:
            row = json.loads(line)
            if row["status"] not in _STATUSES:
                return None
            index = self.grid.index({"method": self.header.unnamed_method, **row})
        except (ValueError, KeyError, TypeError):
            return None
        return row | self.grid.labels(index)


@dataclass(frozen=True)
class KeptRows:
    """A folder's rows in memory. They are compressed, since a study may have millions."""

    folder: Folder
    blocks: list[bytes]

    def __iter__(self) -> Iterator[Row]:
        for block in self.blocks:
            yield from map(self.folder._sound_row, zlib.decompress(block).split(b"\n"))
