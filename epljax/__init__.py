"""Bayesian analysis of rankings with the Extended Plackett-Luce model.

The names in `__all__` are the public API. Each loads on first use, so importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epljax._errors import ConvergenceWarning, InputError
from epljax._version import __version__

if TYPE_CHECKING:
    from epljax.data._rankings import Rankings

_HOMES = {
    "Rankings": "data._rankings",
}
_MODULES: tuple[str, ...] = ()

__all__ = [
    "ConvergenceWarning",
    "InputError",
    "Rankings",
    "__version__",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"epljax.{name}")
    if name in _HOMES:
        return getattr(import_module(f"epljax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'epljax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
