"""A user's function as it is now, traced once, with its own copy of every array that it reads.

JAX remembers how it converted a NumPy array for as long as any traced program holds the result.
A fit is traced in double precision, and its programs are kept. So if they held the user's own
arrays, the user's single-precision code would get those as doubles afterwards, and crash.
"""

import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun

from epljax.models.custom._position import CustomPosition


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


def _copied(part: Any, originals: list[weakref.ref]) -> Any:
    """A traced program, or a parameter of one of its steps, with copies of its NumPy arrays."""

    def copy(constant: Any) -> Any:
        if not isinstance(constant, np.ndarray):
            return constant
        originals.append(weakref.ref(constant))
        return np.array(constant)

    def steps(jaxpr: Jaxpr) -> Jaxpr:
        eqns = [eqn.replace(params=_copied(dict(eqn.params), originals)) for eqn in jaxpr.eqns]
        return jaxpr.replace(eqns=eqns)

    if isinstance(part, ClosedJaxpr):
        return ClosedJaxpr(steps(part.jaxpr), list(map(copy, part.consts)))
    if isinstance(part, Jaxpr):
        return steps(part)
    if type(part) is dict:
        return {name: _copied(each, originals) for name, each in part.items()}
    return tuple(_copied(each, originals) for each in part) if type(part) is tuple else part


def _traced(function: Callable, start: CustomPosition) -> tuple[ClosedJaxpr, bool]:
    """The function's program, and whether some other program holds an array that it reads."""
    (leaves, structure), originals = jax.tree.flatten(function), list[weakref.ref]()

    def call(leaves: list, parameters: dict[str, Any]) -> Any:
        in_order = {name: parameters[name] for name, _ in start.shapes}
        return jax.tree.unflatten(structure, leaves)(in_order)

    jaxpr = _copied(jax.make_jaxpr(call)(leaves, start.parameters), originals)
    del call  # JAX keeps a function's trace for as long as the function lives.
    return jaxpr, any(original() is not None for original in originals)


def snapshot(function: Callable, start: CustomPosition) -> Snapshot:
    """That of a pytree that can be called, and gives one array. Call it in the fit's precision."""
    jaxpr, is_held = _traced(function, start)
    if is_held:
        # The user's own jit or scan keeps it: in their precision from before, or in ours from now.
        jax.clear_caches()
        jaxpr, _ = _traced(function, start)
        jax.clear_caches()
    leaves, structure = jax.tree.flatten(function)
    # A plain function may read a global array, which may have changed since it was last traced.
    is_plain = isinstance(function, jax.tree_util.Partial)
    program = _Program(object() if is_plain else (structure, start.shapes), jaxpr)
    return Snapshot(list(map(np.array, leaves)), program)
