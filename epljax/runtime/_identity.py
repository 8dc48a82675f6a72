"""A name for a compiled program, which changes with anything that could change its code."""

import dataclasses
import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from itertools import takewhile
from pathlib import Path

import jax
import numpy as np

import epljax._version as release
from epljax.common._cores import visible_cores
from epljax.runtime._settings import in_force

_ROOT = Path(release.__file__).parent
# A program may run code from these packages, and from those that define it and its arguments.
TRACED = ("maths", "parameters", "likelihoods", "moves", "engine", "models", "summaries")
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "optax")
_TRUSTED = ("builtins", *_LIBRARIES)
_FEATURES = ("vendor_id", "cpu family", "model", "flags", "CPU ", "Features", "isa")


class _Nameless(Exception):
    """The code cannot be told from other code, so its program must not be kept."""


def _name(value: object, packages: set[str]) -> tuple[str, str]:
    """The module and name of a function or class of ours, or of a library whose version is known.

    The name must lead back to this very object. A wrapper carries the name of what it wraps, so
    `jax.grad(jnp.sin)`, or a user's function under `functools.wraps`, would pass for another.
    """
    module = getattr(value, "__module__", None) or type(value).__module__
    name = getattr(value, "__qualname__", getattr(value, "__name__", ""))
    library, *path = module.split(".")
    found: object = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    if library not in ("epljax", *_TRUSTED) or found is not value:
        raise _Nameless
    if library == "epljax":
        packages.add(path[0])
    return module, name


def _described(value: object, packages: set[str]) -> object:
    """Plain data that is the same in every process. It adds the packages that it meets."""
    each = partial(_described, packages=packages)
    if value is None or value is type(None):
        return repr(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return each(value.node_data()), each(value.children())
    # A value's class is named too, since a subclass from elsewhere brings code of its own.
    if isinstance(value, str | bytes | int | float | np.generic | np.dtype):
        return each(type(value)), repr(value)
    if isinstance(value, tuple | list):
        return each(type(value)), *map(each, value)
    if isinstance(value, dict):
        return each(type(value)), each(list(value.items()))
    if type(value) in (partial, jax.tree_util.Partial) and isinstance(value, partial):
        return each((value.func, value.args, value.keywords))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return each([type(value), *(getattr(value, x.name) for x in dataclasses.fields(value))])
    return _name(value, packages)


def _source(packages: set[str]) -> str:
    digest = hashlib.sha256()
    for name in sorted(packages):
        files = sorted((_ROOT / name).rglob("*.py")) or [_ROOT / f"{name}.py"]
        for path in files:
            digest.update(path.name.encode() + path.read_bytes())
            # A file that changed under a running process no longer tells what it runs.
            status = path.stat()
            if max(status.st_mtime, status.st_ctime) > release.IMPORTED_AT:
                raise _Nameless
    return digest.hexdigest()


@cache
def _machine() -> tuple:
    processor = platform.processor() if sys.platform != "linux" else ""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = "".join(x for x in takewhile(str.strip, lines) if x.startswith(_FEATURES))
    # Where the processor's features are unknown, a program stays on the machine that made it.
    host = None if "flags" in processor or "Features" in processor else platform.node()
    libraries = [version(name) for name in _LIBRARIES]
    return sys.version, libraries, platform.machine(), processor, host


def of_text(text: str, options: dict, device: jax.Device) -> str:
    """The key of what XLA makes of a text, with these options and on this device."""
    where = device.platform, device.device_kind, device.id, device.client.platform_version
    # XLA cuts large loops into as many parts as its pool has threads.
    pool = visible_cores(), os.environ.get("PJRT_NPROC"), os.environ.get("NPROC")
    threaded = options.get("xla_cpu_multi_thread_eigen", True)
    flags = os.environ.get("XLA_FLAGS"), in_force()
    setting = repr((options, _machine(), where, threaded and pool, flags))
    return hashlib.sha256((setting + text).encode()).hexdigest()


def of_source(what: object, options: dict, device: jax.Device) -> str | None:
    """The key of a function and its shapes, without tracing. None if they cannot be named."""
    packages = set(TRACED)
    try:
        code = _described(what, packages), _source(packages), release.__version__
        return of_text(repr(code), options, device)
    except (_Nameless, OSError, ImportError):
        return None
