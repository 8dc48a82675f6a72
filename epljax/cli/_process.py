"""What the command changes for its whole process: streams, Ctrl-C, garbage, memory and caches."""

import errno
import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO

from epljax.cli import _interrupt
from epljax.cli._messages import INTERRUPTED
from epljax.common._cores import cores, is_capped
from epljax.common._memory import limits

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

# Those of XLA, and of the BLAS libraries that NumPy may be built with. Arrow reads OpenMP's.
_POOLS = (
    "PJRT_NPROC",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_M_ARENA_MAX = -8  # glibc's number for that setting
_STDERR = 2


class _Pipe(io.FileIO):
    """A reader such as `head` may leave early. The command still has its files to write."""

    failed = False

    def write(self, data: "ReadableBuffer") -> int:
        if not self.failed:
            try:
                return super().write(data)
            except OSError as error:
                # Windows reports a closed pipe as an invalid argument.
                reader_left = isinstance(error, ConnectionError) or error.errno == errno.EINVAL
                # A warning that a full disk cannot take must not end the run.
                if not reader_left and self.fileno() != _STDERR:
                    # Raised once, or Python would complain again of the same bytes as it exits.
                    self.failed = True
                    raise
        return memoryview(data).nbytes


def _tolerant(stream: TextIO) -> TextIO:
    """The stream, made to spell out what its encoding lacks and to outlive its reader."""
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.reconfigure(errors="backslashreplace")
    if stream.isatty() or stream not in (sys.__stdout__, sys.__stderr__):
        return stream
    buffer = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(buffer, stream.encoding, stream.errors, line_buffering=True)


@contextmanager
def bounded_pools() -> Iterator[None]:
    """Size the libraries' pools of threads, which they do as they load."""
    before = {name: os.environ.get(name) for name in _POOLS if is_capped()}
    for name, value in before.items():
        own = int(value) if value and value.isdecimal() and int(value) else cores()
        os.environ[name] = str(min(own, cores()))
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


def _use_only_our_cache() -> None:
    """JAX's own would run machine code from a folder that anyone can write."""
    switch = "JAX_ENABLE_COMPILATION_CACHE"
    os.environ["EPLJAX_CACHE"] = os.environ.get("EPLJAX_CACHE") or os.environ.get(switch) or "on"
    os.environ[switch] = "false"


def _reserve_little() -> None:
    """Under `ulimit -v`, space that libraries reserve and never use counts too: gigabytes of it."""
    if not limits().keys() & {"-v", "-d"}:
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if "MALLOC_ARENA_MAX" not in os.environ:
        import ctypes

        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)
            os.environ["MALLOC_ARENA_MAX"] = "2"


@contextmanager
def whole_process() -> Iterator[None]:
    """Set the process up for a command: its streams, Ctrl-C, the cache and JAX's memory."""
    sys.stdout, sys.stderr = _tolerant(sys.stdout), _tolerant(sys.stderr)
    _interrupt.install()
    # Imports and tracing make millions of lasting objects, which each collection would scan.
    gc.set_threshold(200_000)
    try:
        _use_only_our_cache()
        _reserve_little()
        # JAX would claim 75% of every GPU as it starts, whatever the work and wherever it runs.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        yield
    except (SystemExit, KeyboardInterrupt) as end:
        if getattr(end, "code", INTERRUPTED) != INTERRUPTED:
            raise
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with suppress(OSError):
                stream.flush()
        # An ordinary exit would wait for a worker thread, which may be deep in a compilation.
        os._exit(INTERRUPTED)
    finally:
        gc.freeze()  # Spares the collections at exit.
