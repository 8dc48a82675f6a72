"""Foresee a lack of room under `ulimit -v` or `-d`. XLA would abort or crash, and say nothing."""

import os
from contextlib import suppress
from pathlib import Path

from epljax.common._cores import cores, visible_cores
from epljax.common._errors import Advice, Argument, Worded

_MB = 2**20
# Measured on Linux: to load JAX, NumPy and SciPy; to compile; and to run a small program.
TO_LOAD, TO_COMPILE, TO_RUN = 500 * _MB, 400 * _MB, 100 * _MB
# JAX starts about this many threads, and two more for each in XLA's pool.
_OTHER_THREADS = 18
# The C library reserves an arena for each thread, up to so many for each core.
_ARENA, _ARENAS_A_CORE = 64 * _MB, 8
_USUAL_STACK = 8 * _MB


class NoRoom(Worded, MemoryError):
    """The process's own limit is too low for what comes next."""


def limits() -> dict[str, int]:
    """The limits in force, in bytes, by the flag of `ulimit` that sets each."""
    try:
        import resource
    except ImportError:
        return {}
    kinds = {"-v": resource.RLIMIT_AS, "-d": resource.RLIMIT_DATA, "-s": resource.RLIMIT_STACK}
    found = {flag: resource.getrlimit(kind)[0] for flag, kind in kinds.items()}
    return {flag: size for flag, size in found.items() if size != resource.RLIM_INFINITY}


def _number(name: str, default: int) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() and int(text) else default


def _status() -> dict[str, int]:
    with suppress(OSError):
        lines = (x.split() for x in Path("/proc/self/status").read_bytes().splitlines())
        wanted = (b"VmSize:", b"VmData:", b"Threads:")
        return {x[0][:-1].decode(): int(x[1]) for x in lines if x[0] in wanted}
    return {}


def share_of_mappings() -> float:
    """How many memory mappings this process has, over Linux's limit. Elsewhere it is 0."""
    with suppress(OSError, ValueError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    return 0.0


def require_room(size: int) -> None:
    """Raise unless `size` bytes fit, beside the threads that have yet to start."""
    if not (found := limits()).keys() & {"-v", "-d"} or len(status := _status()) < 3:
        return
    now = status["Threads"]
    threads = max(now, _OTHER_THREADS + 2 * _number("PJRT_NPROC", visible_cores()) + cores())
    size += (threads - now) * found.get("-s", _USUAL_STACK)
    most = _number("MALLOC_ARENA_MAX", _ARENAS_A_CORE * (os.cpu_count() or 1))
    arenas = (min(threads, most) - min(now, most)) * _ARENA
    needs = {"-v": status["VmSize"] * 1024 + size + arenas, "-d": status["VmData"] * 1024 + size}
    for flag, need in needs.items():
        if need > found.get(flag, need):
            raise NoRoom(
                f"There is not enough memory: ulimit {flag} allows {found[flag] // _MB:,} MB, and "
                f"this run needs {need // _MB:,} MB or more. Raise the limit, or ",
                Advice("start Python with MALLOC_ARENA_MAX=2, and ", ""),
                "lower ",
                Argument("threads"),
                ".",
            )
