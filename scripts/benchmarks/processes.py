"""Work in a fresh process: its time, its peak memory, and the cache that it starts with."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar
from unittest.mock import patch

from benchmarks.common import timed

Result = TypeVar("Result")
# Of one process alone: `getrusage` would count its parent's peak too.
_PEAK = 'int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e9'
_REPORT_PEAK = f"import atexit, sys; atexit.register(lambda: print({_PEAK}, file=sys.stderr))\n"
_COMMAND = 'import runpy; runpy.run_module("epljax", run_name="__main__")'


class Finished(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def peak_gigabytes() -> float:
    return eval(_PEAK)


def script(code: str, *arguments: object, python: Path | str = sys.executable) -> Finished:
    """Run Python code, under this release or the one that another interpreter has."""
    words = [python, "-P", "-c", _REPORT_PEAK + code, *map(str, arguments)]
    environment = {
        k: v for k, v in os.environ.items() if k != "PYTHONPATH" or python == sys.executable
    }
    seconds, done = timed(subprocess.run, words, env=environment, capture_output=True, text=True)
    if done.returncode not in (0, 3):
        sys.exit(f"{' '.join(map(str, arguments))} failed:\n{done.stderr}")
    return Finished(seconds, float(done.stderr.split()[-1]), done.stdout)


def command(words: Sequence[object], python: Path | str = sys.executable) -> Finished:
    return script(_COMMAND, *words, python=python)


@contextmanager
def empty_cache() -> Iterator[None]:
    """Processes started here find no compiled programs, but the data sets downloaded so far."""
    own = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "epljax").expanduser()
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, XDG_CACHE_HOME=folder):
        for name in ("EPLJAX_CACHE", "EPLJAX_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR"):
            os.environ.pop(name, None)
        Path(folder, "epljax").mkdir(0o700)
        for entry in (entry for entry in own.glob("*") if entry.is_file()):
            Path(folder, "epljax", entry.name).symlink_to(entry)
        yield


def in_fresh_process(function: Callable[..., Result], *args: object) -> Result:
    with empty_cache(), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def on_one_core(function: Callable[..., Result], *args: object) -> Result:
    """Call it in a fresh process that inherits a single core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        return in_fresh_process(function, *args)
    finally:
        os.sched_setaffinity(0, cores)
