"""Single calls of a compiled function, for the analyses: what `jax.jit` would be used for."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from epljax.common._cores import capped, cores
from epljax.maths._trees import Tree
from epljax.runtime._devices import Place, find_devices
from epljax.runtime._program import Program
from epljax.runtime._settings import neutral


@dataclass(frozen=True)
class Bound:
    """A function with its first arguments given. Unlike a `partial`, it equals its like."""

    function: Callable[..., Any]
    static: tuple

    def __call__(self, *arguments: object) -> Any:
        return self.function(*self.static, *arguments)


class Jitted:
    """`function(*static, *arguments)` from the cache, at a place, whatever JAX's settings are.

    The function is one of a module's own. Its arguments are arrays or pytrees of them, and its
    results come back in NumPy.

    >>> Jitted(jax.numpy.add, Place(), double=False)(np.ones(2), np.arange(2)).tolist()
    [1.0, 2.0]
    """

    def __init__(
        self, function: Callable[..., Any], place: Place, *static: Hashable, double: bool
    ) -> None:
        self._function, self._double = Bound(function, static), double
        self._device = find_devices(place.device)[0]
        with capped(place.threads):
            self.threads = cores()

    def put(self, tree: Tree) -> Tree:
        """Copy an argument to the device once, for many calls."""
        with neutral(double=self._double), jax.ensure_compile_time_eval():
            return jax.device_put(tree, self._device)

    def __call__(self, *arguments: object) -> Any:
        arrays = jax.tree.map(lambda x: x if isinstance(x, jax.Array) else np.asarray(x), arguments)
        program = Program(self._function, self._device, self._double, small=False)
        with capped(self.threads), neutral(double=self._double):
            return jax.tree.map(np.asarray, program(*arrays))
