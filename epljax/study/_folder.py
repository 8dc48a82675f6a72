"""A study's folder, which every later release must open and resume.

    study.json   Written before anything else, and again by each run. See `Header`.
    rows.jsonl   One JSON object a line, appended as the fits end. Its labels say which fit it is,
                 and its "fit" is only the number that this had at the time. A missing value is
                 null, NaN or left out. A line that does not parse was cut short, and counts for
                 nothing. "data_digest" is a checksum of the rankings. A row that was made under
                 other versions than the first has "versions" too.

Every other file is made from these two, and can be deleted. Each format adds to the one before, so
one reader serves them all, and a run leaves the folder in the latest.

    2   The keys top, tied and field.
    3   The keys generate, factors, method and scores, and truths with a name or a kind;
        "quantities"; and growth. A row with no "method" is that of "unnamed_method". Only the
        rows of a study with methods have a "data_digest".
    4   A function's fingerprint covers its defaults too, and a formula has one. Every new row has
        a "data_digest".

Folders of the first two may lack "versions", "functions" and "memory".
"""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from epljax._version import __version__
from epljax.common._errors import InputError
from epljax.common._files import PathLike, atomic_write, check_writable, remove_leftovers
from epljax.study._columns import Row
from epljax.study._design import Grid, Study
from epljax.study._header import FORMAT, Header
from epljax.study._names import STATUSES

_HEADER, _ROWS, _LOCK = "study.json", "rows.jsonl", ".lock"
TABLE, TABLE_CSV, SUMMARY_CSV = "results.parquet", "results.csv", "summary.csv"
CALIBRATION_CSV, RECOVERY_PLOT, RANK_PLOT = "calibration.csv", "recovery.png", "ranks.png"
_DERIVED = (TABLE, TABLE_CSV, SUMMARY_CSV, CALIBRATION_CSV, RECOVERY_PLOT, RANK_PLOT)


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

    def rows(self) -> Iterator[Row]:
        """The sound rows, in the order in which they were saved."""
        return filter(None, map(self._parse, self._lines()))

    @contextmanager
    def appending(self) -> Iterator[Callable[[list[Row]], None]]:
        """Yield a function that adds rows."""
        path = self.path / _ROWS
        with writing(path):
            # Unbuffered, so that a row outlives the process. A power cut only repeats a few fits.
            file = path.open("a+b", buffering=0)

        def write(text: bytes) -> None:
            with writing(path):
                while text:
                    text = text[file.write(text) :]

        def append(rows: list[Row]) -> None:
            # JSON has no NaN, and readers in other languages refuse it.
            plain = ({key: None if x != x else x for key, x in row.items()} for row in rows)
            write("".join(json.dumps(row) + "\n" for row in plain).encode())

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
            row = json.loads(line.decode())
            labels = row if "method" in row else row | {"method": self.header.unnamed_method}
            row["fit"] = self.grid.index(labels) + 1
            return row if row["status"] in STATUSES else None
        except (ValueError, KeyError, TypeError):
            return None
