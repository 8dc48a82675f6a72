"""How many cores this process may use: those it has, within its quota and the user's cap."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path, PurePosixPath

from epljax.common._errors import InputError

VARIABLE = "EPLJAX_THREADS"
_cap: ContextVar[int | None] = ContextVar("threads", default=None)


def visible_cores() -> int:
    """The cores that this process may be scheduled on, by which libraries size their pools."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cpu_groups(proc: Path) -> Iterator[Path]:
    """The folders of this process's control group and those above it, in version 1 or 2."""
    groups = [line.split(":", 2) for line in (proc / "cgroup").read_text().splitlines()]
    paths = {name: path for _, names, path in groups for name in names.split(",")}
    for line in (proc / "mountinfo").read_text().splitlines():
        mount, _, system = line.partition(" - ")
        (root, point), (kind, *_, options) = mount.split()[3:5], system.split()
        if kind == "cgroup2" or (kind == "cgroup" and "cpu" in options.split(",")):
            own = PurePosixPath(paths.get("cpu" if kind == "cgroup" else "", "/"))
            # A container may see its own group as the root of the mount.
            below = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
            yield from (Path(point, each) for each in (below, *below.parents))


@cache
def quota(proc: Path = Path("/proc/self")) -> int | None:
    """A container's or a service's share of CPU time, in cores, rounded up."""
    shares = []
    with suppress(OSError, ValueError):
        for folder in _cpu_groups(proc):
            for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
                with suppress(OSError, ValueError, ZeroDivisionError):  # "max" is no limit
                    time, period = " ".join((folder / x).read_text() for x in names).split()
                    shares.append(math.ceil(int(time) / int(period)))
    return min((share for share in shares if share > 0), default=None)


def _from_environment() -> int | None:
    if not (text := os.environ.get(VARIABLE, "").strip()):
        return None
    if not text.isdecimal() or not int(text):
        raise InputError(f"{VARIABLE} must be a whole number from 1, or unset; got {text!r}.")
    return int(text)


def asked_for() -> int | None:
    """The cap of the call that is under way, if it was given one."""
    return _cap.get()


def cores() -> int:
    return min(filter(None, (visible_cores(), quota(), _cap.get() or _from_environment())))


def is_capped() -> bool:
    return cores() < visible_cores()


@contextmanager
def capped(threads: int | None) -> Iterator[None]:
    """Cap `cores` in this thread. None leaves it as it is."""
    token = _cap.set(threads or _cap.get())
    try:
        yield
    finally:
        _cap.reset(token)
