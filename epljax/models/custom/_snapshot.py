"""A user's function as it was when its fit was planned."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from epljax.models.custom._position import CustomPosition
from epljax.runtime._detached import detached


@dataclass(frozen=True)
class _Program:
    """Those that are equal share a compilation."""

    identity: Hashable
    jaxpr: ClosedJaxpr = field(compare=False, repr=False)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Snapshot:
    """A function of the parameters by name. `leaves` are the arrays of one that was a pytree."""

    leaves: list
    program: _Program = field(metadata={"static": True})

    def __call__(self, parameters: dict[str, Any]) -> Any:
        jaxpr, given = self.program.jaxpr, jax.tree.leaves((self.leaves, parameters))
        arguments = map(jnp.asarray, given, [aval.dtype for aval in jaxpr.in_avals])
        return jaxpr_as_fun(jaxpr)(*arguments)[0]


def snapshot(function: Callable, start: CustomPosition) -> Snapshot:
    """That of a pytree that can be called, and gives one array. Call it in the fit's precision."""
    leaves, structure = jax.tree.flatten(function)

    def call(leaves: list, parameters: dict[str, Any]) -> Any:
        in_order = {name: parameters[name] for name, _ in start.shapes}
        return jax.tree.unflatten(structure, leaves)(in_order)

    jaxpr = detached(call, leaves, start.parameters).jaxpr
    # A plain function may read a global array, which may have changed since it was last traced.
    is_plain = isinstance(function, jax.tree_util.Partial)
    program = _Program(object() if is_plain else (structure, start.shapes), jaxpr)
    return Snapshot(list(map(np.array, leaves)), program)
