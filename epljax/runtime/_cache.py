"""The folder in which compiled programs outlive a process. Any fault here costs only time.

An entry is machine code, so a folder is used only if no one else could have written it.
"""

import hashlib
import os
import re
import secrets
import stat
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import platformdirs

FOLDER, SWITCH = "EPLJAX_CACHE_DIR", "EPLJAX_CACHE"
MOST_BYTES = 256 * 2**20
_OFF = ("0", "false", "f", "no", "n", "off")
_ENTRY = re.compile(r"[0-9a-f]{64}\.(program|\w+\.part)")
_DIGEST_BYTES = 32
# After this long, whoever holds a lock or writes a part is taken to be suspended or dead.
_PATIENCE_SECONDS = 60
_OWNERS = hasattr(os, "geteuid")


def _chosen() -> Path | None:
    variables = os.environ
    switch = variables.get(SWITCH) or variables.get("JAX_ENABLE_COMPILATION_CACHE", "")
    if switch.strip().lower() in _OFF:
        return None
    if own := variables.get(FOLDER):
        return Path(own)
    if (of_jax := variables.get("JAX_COMPILATION_CACHE_DIR")) and "://" not in of_jax:
        return Path(of_jax, "epljax")
    return platformdirs.user_cache_path("epljax", appauthor=False) / "programs"


def _others_can_write(status: os.stat_result) -> bool:
    if status.st_mode & stat.S_IWOTH or not status.st_mode & stat.S_IWGRP:
        return bool(status.st_mode & stat.S_IWOTH)
    import grp
    import pwd

    # Many systems give each user a group of their own, and let it write.
    try:
        user, group = pwd.getpwuid(os.geteuid()).pw_name, grp.getgrgid(status.st_gid)
    except KeyError:
        return True
    return group.gr_name != user or bool(set(group.gr_mem) - {user})


def _is_private(status: os.stat_result) -> bool:
    return not _OWNERS or (status.st_uid == os.geteuid() and not _others_can_write(status))


def _keeps_its_children(status: os.stat_result) -> bool:
    """Whether no one else can swap what is in a folder. In a sticky one, only an owner can."""
    sticky = bool(status.st_mode & stat.S_ISVTX)
    return status.st_uid in (0, os.geteuid()) and (sticky or not _others_can_write(status))


def _weak_point(path: Path) -> Path | None:
    """Make the folder, unless someone else could change it. Returns where they could."""
    if not _OWNERS:  # Windows keeps a user's profile private, and says little of the rest.
        if not path.is_relative_to(Path.home().resolve()):
            return path
        path.mkdir(parents=True, exist_ok=True)
        return None
    for each in (*reversed(path.parents), path):
        if not os.path.lexists(each):
            each.mkdir(mode=0o700, exist_ok=True)
        if not stat.S_ISDIR((status := each.lstat()).st_mode):
            raise NotADirectoryError(each)
        if not (_is_private if each == path else _keeps_its_children)(status):
            return each
    return None


def folder() -> Path | None:
    """The cache, if it is on and safe."""
    try:
        if (path := _chosen()) is None:
            return None
        # Links are resolved once, so that what is checked is what is used.
        weak = _weak_point(path := path.expanduser().resolve())
    except (OSError, RuntimeError):
        return None  # With no usable home folder, every run compiles.
    if weak is None:
        return path
    warnings.warn(
        f"Compiled programs are not kept in {path}, since someone else could change {weak}. That "
        f"costs only time. Set {FOLDER} to a folder that only you can write, or {SWITCH}=off.",
        stacklevel=1,
    )
    return None


def _checksum(key: str, content: bytes) -> bytes:
    """With the key in it, an entry under another's name fails too."""
    return hashlib.sha256(key.encode() + content).digest()


def read(folder: Path, key: str) -> bytes | None:
    path = folder / f"{key}.program"
    with suppress(OSError):
        status = path.lstat()
        if stat.S_ISREG(status.st_mode) and _is_private(status) and status.st_size <= MOST_BYTES:
            stored = path.read_bytes()
            if stored[:_DIGEST_BYTES] == _checksum(key, content := stored[_DIGEST_BYTES:]):
                with suppress(OSError):
                    os.utime(path)
                return content
    return None


def write(folder: Path, key: str, content: bytes) -> None:
    part = folder / f"{key}.{secrets.token_hex(4)}.part"
    with suppress(OSError):
        try:
            part.touch(0o600, exist_ok=False)
            part.write_bytes(_checksum(key, content) + content)
            part.replace(folder / f"{key}.program")
        finally:
            part.unlink(missing_ok=True)
    _trim(folder)


def _trim(folder: Path) -> None:
    """Delete the entries used longest ago, and the parts that killed runs left."""
    with suppress(OSError):  # Another run may be trimming too.
        entries = [(x.lstat(), x) for x in folder.iterdir() if _ENTRY.fullmatch(x.name)]
        total, long_ago = 0, time.time() - _PATIENCE_SECONDS
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            total += status.st_size
            if total > MOST_BYTES or (path.suffix == ".part" and status.st_mtime < long_ago):
                path.unlink(missing_ok=True)


@contextmanager
def alone(folder: Path, key: str) -> Iterator[None]:
    """Wait for any process that is making this entry, so that many workers compile it once."""
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            # Keys share 256 locks, so that their files do not pile up.
            lock = FileLock(folder / f"{key[:2]}.lock", mode=0o600)
            stack.enter_context(lock.acquire(timeout=_PATIENCE_SECONDS))
        yield
