"""Single calls of a compiled function, for the analyses: what `jax.jit` would be used for."""

from collections.abc import Callable, Hashable
from functools import partial

import jax
import numpy as np

from epljax._cores import capped, cores
from epljax.runtime._compiler import Request, executable
from epljax.runtime._devices import Devices, Place, find_devices
from epljax.runtime._settings import neutral
from epljax.runtime._task import Tree


def _bound(what: tuple[Callable, tuple], devices: Devices) -> Callable:
    return partial(what[0], *what[1])


class Jitted:
    """`function(*static, *arguments)` from the cache, at a place, whatever JAX's settings are.

    The function is one of a module's own, and returns one array. Its arguments are arrays or
    pytrees of them, and the result comes back in NumPy.

    >>> Jitted(jax.numpy.add, Place(), double=False)(np.ones(2), np.arange(2)).tolist()
    [1.0, 2.0]
    """

    def __init__(
        self, function: Callable[..., jax.Array], place: Place, *static: Hashable, double: bool
    ) -> None:
        self._what, self._double = (function, static), double
        self._devices = find_devices(place.device)[:1]
        with capped(place.threads):
            self.threads = cores()

    def put(self, tree: Tree) -> Tree:
        """Copy an argument to the device once, for many calls."""
        with neutral(double=self._double), jax.ensure_compile_time_eval():
            return jax.device_put(tree, self._devices[0])

    def __call__(self, *arguments: object) -> np.ndarray:
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [x if isinstance(x, jax.Array) else np.asarray(x) for x in leaves]
        shapes = tuple((x.shape, x.dtype) for x in leaves)
        request = Request(_bound, self._what, structure, shapes, self._double)
        with capped(self.threads), neutral(double=self._double):
            program = executable(request, self._devices)
            return np.asarray(program(*jax.tree.unflatten(structure, leaves)))
