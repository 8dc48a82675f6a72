"""How many cores this process may use: those it has, within its quota and the user's cap."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import loky

from epljax.common._errors import InputError

VARIABLE = "EPLJAX_THREADS"
_cap: ContextVar[int | None] = ContextVar("threads", default=None)


def visible_cores() -> int:
    """The cores that this process may be scheduled on, by which libraries size their pools."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def quota() -> int:
    """The cores that a container's share of CPU time amounts to."""
    return loky.cpu_count()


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
