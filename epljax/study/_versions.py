"""The versions of the libraries that decide a study's data and draws."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from epljax._version import __version__
from epljax.common._text import shorten

# NumPy simulates the data, and promises the same streams only within one version.
_LIBRARIES = ("numpy", "scipy", "jax", "jaxlib", "blackjax", "optax")

Versions = Mapping[str, str]


@cache
def installed() -> Versions:
    found = {"epljax": __version__}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def changes(first: Versions, now: Versions) -> list[str]:
    """Among the libraries that both name.

    >>> changes({"numpy": "2.0", "jax": "1"}, {"numpy": "2.1", "jax": "1", "scipy": "1"})
    ['numpy 2.0 then, 2.1 now']
    """
    changed = [name for name in now if first.get(name, now[name]) != now[name]]
    return [shorten(f"{name} {first[name]} then, {now[name]} now") for name in changed]


def warn(first: Versions, now: Versions, where: str) -> None:
    if changed := changes(first, now):
        warnings.warn(
            f"This study began under other versions than those {where}: {'; '.join(changed)}. The "
            "remaining fits are as valid, but their draws, and under another NumPy their data, may "
            "differ from those of an unbroken run. To repeat a study exactly, install the versions "
            "that its study.json records.",
            stacklevel=4,
        )
