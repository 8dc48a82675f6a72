"""JAX's persistent compilation cache, which the command turns on and the library never does.

It is set through the environment, so that a command that needs no JAX never imports it.
"""

import os
from contextlib import suppress
from pathlib import Path

import platformdirs

_FOLDER = "JAX_COMPILATION_CACHE_DIR"
_MOST_BYTES = 256 * 2**20


def _own_folder() -> Path:
    return platformdirs.user_cache_path("epljax", appauthor=False) / "compiled"


def trim(folder: Path, most_bytes: int) -> None:
    """Delete the entries used longest ago. JAX's own limit needs a lock and a further package."""
    # Another run may be trimming too.
    with suppress(OSError):
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        entries.sort(key=lambda entry: -max(entry[0].st_atime, entry[0].st_mtime))
        total = 0
        for status, path in entries:
            total += status.st_size
            if total >= most_bytes:
                path.unlink(missing_ok=True)


def enable_cache() -> None:
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "false", "no", "off"):
        return
    # A fit compiles one large program and several small ones, whose time adds up.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if _FOLDER in os.environ:
        return
    try:
        folder = _own_folder()
        # The entries are machine code, so no one else may write them.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # With no usable home folder, every run compiles.
    trim(folder, _MOST_BYTES)
    os.environ[_FOLDER] = str(folder)


def cache_trouble() -> str | None:
    """Respond to an entry that JAX could not read or write. Returns a warning, if one is due."""
    folder = os.environ.get(_FOLDER)
    if folder == str(_own_folder()):
        # JAX never replaces a damaged entry, and does not say which it is.
        trim(Path(folder), 0)
        return None
    return (
        f"The compilation cache in {folder} is damaged or cannot be written, which costs only "
        f"time. Empty it, or set {_FOLDER} to another folder."
    )
