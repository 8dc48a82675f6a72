"""`Rankings` as a JAX pytree, so that they can be an argument of `jit`, or be stacked for `vmap`.

The leaves are an ordering for each row, the counts and the weights. The items' names are static.
So is the pattern of incomplete rankings' ties, gaps and fields, which decides the work that their
likelihood does; their ordering is then any one that agrees with the row. The reading, the IDs and
the covariates are not carried.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from epljax.maths._groups import cut, grouped


class Leaves(NamedTuple):
    """Arrays, tracers, or whatever else JAX has put in their place."""

    orderings: Any
    counts: Any
    weights: Any


@dataclass(frozen=True, repr=False)
class Static:
    """What data sets have in common if they share a compiled program."""

    items: tuple[str, ...]
    packed_pattern: bytes | None  # None for complete rankings

    @property
    def pattern(self) -> Int[np.ndarray, "row K"] | None:
        if self.packed_pattern is None:
            return None
        return np.frombuffer(self.packed_pattern, np.int16).reshape(-1, len(self.items))

    def __repr__(self) -> str:
        if self.packed_pattern is None:
            return f"complete rankings of {self.items}"
        return f"rankings of {self.items} with ties and gaps {hash(self.packed_pattern):x}"


def flatten(data: Any) -> tuple[Leaves, Static]:
    """Split `Rankings`, which may be traced, into their leaves and their static part."""
    if data.complete:
        return Leaves(data.orderings, data.counts, data.weights), Static(data.items, None)
    if "_grouped" not in vars(data):
        orderings, pattern = grouped(data.ranks, data.present)
        vars(data)["_grouped"] = orderings.astype(np.int32), pattern.astype(np.int16).tobytes()
    orderings, packed_pattern = vars(data)["_grouped"]
    return Leaves(orderings, data.counts, data.weights), Static(data.items, packed_pattern)


def is_plain(leaves: Leaves) -> bool:
    """Whether these are the known values of one data set, and neither traced nor stacked."""
    import jax

    for leaf, axes, kinds in zip(leaves, (2, 1, 1), ("iu", "iu", "f"), strict=True):
        if not isinstance(leaf, np.ndarray | jax.Array) or isinstance(leaf, jax.core.Tracer):
            return False
        if leaf.ndim != axes or leaf.dtype.kind not in kinds:
            return False
    return True


def _unflatten(cls: type, static: Static, children: tuple) -> object:
    data: object = object.__new__(cls)
    leaves, pattern = Leaves(*children), static.pattern
    if plain := is_plain(leaves):  # Such as a program returns, and `fit` takes.
        leaves = Leaves(*map(np.asarray, leaves, (np.int32, np.int64, np.float64)))
    vars(data).update(items=static.items, counts=leaves.counts, weights=leaves.weights)
    if pattern is None:
        vars(data).update(orderings=leaves.orderings)
        return data
    vars(data).update(_grouped=(leaves.orderings, static.packed_pattern))
    if plain and leaves.orderings.shape == pattern.shape:
        ranks, present = cut(leaves.orderings, pattern)
        vars(data).update(ranks=ranks.astype(np.int32), present=present)
    return data


class _AfterJax:
    """An import hook that calls a function once JAX has been imported, and changes nothing else."""

    def __init__(self, function: Callable[[], None]) -> None:
        self.function = function

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "jax":
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _AfterJax))
        spec = next(filter(None, (each.find_spec(name, path, target) for each in others)), None)
        if spec is None or spec.loader is None:
            return spec
        run = spec.loader.exec_module

        def run_and_call(module: ModuleType) -> None:
            run(module)
            if module.__name__ == "jax":  # A loader may serve other modules too.
                self.function()

        spec.loader.exec_module = run_and_call  # type: ignore[method-assign]
        return spec


@cache
def _register(cls: type) -> None:
    import jax

    jax.tree_util.register_pytree_node(cls, flatten, partial(_unflatten, cls))


def register_as_pytree(cls: type) -> None:
    """Tell JAX of the class, now or when it is imported. Reading a file must not wait for it."""
    if "jax" in sys.modules:
        _register(cls)
    else:
        sys.meta_path.insert(0, _AfterJax(partial(_register, cls)))
