"""Output files that appear whole or not at all."""

import errno
import hashlib
import os
import secrets
import stat
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epljax.common._errors import Argument, InputError

PathLike = str | os.PathLike[str]
_ACCESS_LIST = "system.posix_acl_access"
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# On Windows a file cannot be renamed or replaced while a virus scanner or an indexer has it open.
_SECONDS_BETWEEN_RENAMES = (0.02, 0.1, 0.3, 0.6)
# No writer that is alive leaves its part untouched for so long.
_IDLE_SECONDS = 3_600


def cannot_write(path: Path, error: OSError) -> InputError:
    """The error that tells a user which path failed, why, and what to do."""
    remedy = "Free some space, or choose" if error.errno in _NO_SPACE else "Choose"
    return InputError(f"Cannot write {path}: {error.strerror or error}. {remedy} another path.")


def _mark(path: Path) -> str:
    """The start of the name of each hidden file that serves this one."""
    return f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]}"


def remove_leftovers(path: Path, idle_seconds: float = 0) -> None:
    """Delete the parts of `path` that killed writers left. Only its one writer may give no time."""
    for part in path.parent.glob(f"{_mark(path)}-*.part*"):
        with suppress(OSError):
            if not idle_seconds or time.time() - part.lstat().st_mtime > idle_seconds:
                part.unlink()


def _temporary_beside(path: Path) -> Path:
    """A new file's mode follows the umask. One that is to replace another starts private."""
    temporary = path.with_name(f"{_mark(path)}-{secrets.token_hex(6)}.part{path.suffix[:12]}")
    try:
        temporary.touch(0o600 if path.exists() else 0o666, exist_ok=False)
    except OSError as error:
        raise cannot_write(path, error) from None
    return temporary


def _take_permissions(new: int, old: Path) -> None:
    """Give an open file the owner, group, mode and access list of the one that it replaces."""
    if not hasattr(os, "fchown") or not old.exists():
        return
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode) & 0o777
    for owner in (status.st_uid, -1):  # Only root can give a file away.
        with suppress(OSError):
            os.fchown(new, owner, status.st_gid)
            break
    same_group = os.fstat(new).st_gid == status.st_gid
    if not same_group:  # Ours gets no more than anyone had.
        mode &= ~0o070 | (mode & 0o007) << 3
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.removexattr(new, _ACCESS_LIST)  # The folder may have handed one down.
        with suppress(OSError):
            if same_group:
                os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    with suppress(OSError):  # Some file systems have no modes.
        os.fchmod(new, mode)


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
        raise cannot_write(target, error) from None
    return target.resolve()


def check_writable(path: PathLike, *, overwrite: bool = False) -> None:
    """Raise now the error that writing `path` would raise after a long run."""
    _temporary_beside(_checked(path, overwrite)).unlink()


def _rename(temporary: Path, target: Path) -> None:
    for seconds in _SECONDS_BETWEEN_RENAMES:
        with suppress(PermissionError):
            temporary.replace(target)
            return
        time.sleep(seconds)
    temporary.replace(target)


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only if the block finishes."""
    target = _checked(path, overwrite)
    remove_leftovers(target, _IDLE_SECONDS)
    temporary = _temporary_beside(target)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            _take_permissions(written.fileno(), target)
            os.fsync(written.fileno())
        _rename(temporary, target)
    except OSError as error:
        raise cannot_write(target, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def claimed(path: PathLike, if_busy: InputError) -> Iterator[None]:
    """Be the only run that uses a file. The system drops the claim if the process dies."""
    from filelock import FileLock, Timeout

    target = Path(path).expanduser().resolve()
    # The file itself cannot hold the lock, since each write replaces it.
    beside = target.with_name(f"{_mark(target)}.lock")
    lock = FileLock(beside)
    try:
        lock.acquire(timeout=0)
        remove_leftovers(target)
    except Timeout:
        raise if_busy from None
    except OSError as error:  # Some network file systems have no locks.
        doubt = f"Cannot lock {beside} ({error.strerror}), so let no other run use {target}."
        warnings.warn(doubt, stacklevel=1)
    try:
        yield
    finally:
        # While it is still held: a run that opened it meanwhile sees that it is gone, and retries.
        if lock.is_locked:
            with suppress(OSError):
                beside.unlink()
            lock.release()
