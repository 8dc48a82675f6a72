"""Output files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epljax._errors import Argument, InputError

PathLike = str | os.PathLike[str]


def _temporary_beside(path: Path) -> Path:
    temporary = path.with_name(f".{secrets.token_hex(6)}.part{path.suffix[:12]}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
    return temporary


def _checked(path: PathLike, overwrite: bool) -> Path:
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Give the name of a file.")
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not an ordinary file. Choose another path.")
        if target.exists() and not overwrite:
            raise InputError(
                f"{target} already exists. Choose another name, or replace it with ",
                Argument("overwrite", True),
                ".",
            )
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: create the folder {target.parent} first.")
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None
    return target.resolve()


def check_writable(path: PathLike, *, overwrite: bool = False) -> None:
    """Raise now the error that writing `path` would raise after a long run."""
    _temporary_beside(_checked(path, overwrite)).unlink()


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only if the block finishes."""
    target = _checked(path, overwrite)
    temporary = _temporary_beside(target)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {target}: {reason}. Choose another path.") from error
    finally:
        temporary.unlink(missing_ok=True)
