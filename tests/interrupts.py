"""Stop a run at a chosen moment, and let its time pass, through the clock that it reads."""

import itertools
import signal
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def clock(seconds=1.0, at_reading=None, action=None):
    """Each reading is `seconds` after the last. `action` is called at one of them.

    Other libraries keep the real time, since how often they read it is a matter of chance.
    """
    readings, real = itertools.count(1), time.monotonic

    def monotonic():
        if not sys._getframe(1).f_globals["__name__"].startswith(("epljax.", "tests.")):
            return real()
        if (number := next(readings)) == at_reading:
            action()
        return number * seconds

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "monotonic", monotonic)
        yield


@contextmanager
def after_writes(count, action, suffix=".nc"):
    """Call `action` once so many files have been put in place. A checkpoint is often due."""
    writes, rename = itertools.count(1), Path.replace

    def replace(path, target):
        result = rename(path, target)
        if Path(target).suffix == suffix and next(writes) == count:
            action()
        return result

    with pytest.MonkeyPatch.context() as patch, clock():
        patch.setattr(Path, "replace", replace)
        yield


class PowerCut(Exception):
    pass


def power_cut():
    raise PowerCut


@contextmanager
def keyboard():
    """Gives a function that presses Ctrl-C from any thread, and waits until that is noticed."""
    noticed = threading.Event()

    def handler(*_):
        noticed.set()
        raise KeyboardInterrupt

    def press():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        noticed.wait()
        time.sleep(0.1)

    if not hasattr(signal, "pthread_kill"):
        pytest.skip("needs signals")
    before = signal.signal(signal.SIGINT, handler)
    try:
        yield press
    finally:
        signal.signal(signal.SIGINT, before)
