"""Ctrl-C: never lost, and never in the way of saving the draws."""

import _thread
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# People press Ctrl-C twice. The second must not undo the saving that the first has started.
_GRACE_SECONDS = 2.0
_raised_at = -math.inf


def just_happened() -> bool:
    return time.monotonic() - _raised_at < _GRACE_SECONDS


def _on_signal(*_: object) -> None:
    global _raised_at
    if not just_happened():
        _raised_at = time.monotonic()
        raise KeyboardInterrupt


def _on_unraisable(event: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception inside a garbage collector's callback, and JAX has one."""
    global _raised_at
    if event.exc_type is KeyboardInterrupt:
        _raised_at = -math.inf
        threading.Timer(0.01, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(event)


def install() -> None:
    # A job that a shell starts in the background inherits an order to ignore the signal.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_signal)
        sys.unraisablehook = _on_unraisable


@contextmanager
def held_back() -> Iterator[threading.Event]:
    """Let a block finish. The event tells whether Ctrl-C was pressed meanwhile."""
    pressed = threading.Event()
    if signal.getsignal(signal.SIGINT) is not _on_signal:
        yield pressed
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, _on_signal)
