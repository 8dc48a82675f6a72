"""A user's function as it is now, traced, with its own copy of every array that it reads.

JAX remembers how it converted a NumPy array for as long as any traced program holds the result.
A fit may be traced in double precision, and its programs are kept. So if they held the user's own
arrays, the user's single-precision code would get those as doubles afterwards, and crash.
"""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr

from epljax.runtime._inside import OUR_OWN


class Detached(NamedTuple):
    """A function of the leaves of its arguments."""

    jaxpr: ClosedJaxpr
    result: Any  # the shapes and types of its result
    constants: list  # every array that it reads


def _traced(function: Callable, arguments: tuple) -> tuple[Detached, bool]:
    """The function's program, and whether some other program holds an array that it reads."""
    originals, constants = list[weakref.ref](), list[Any]()

    def copy(constant: Any) -> Any:
        if isinstance(constant, np.ndarray):
            originals.append(weakref.ref(constant))
            constant = np.array(constant)
        constants.append(constant)
        return constant

    def with_copied_steps(jaxpr: Jaxpr) -> Jaxpr:
        return jaxpr.replace(eqns=[x.replace(params=copied(dict(x.params))) for x in jaxpr.eqns])

    def copied(part: Any) -> Any:
        """A traced program, or a parameter of one of its steps."""
        if isinstance(part, ClosedJaxpr):  # From JAX 0.11 on, that is every one.
            return ClosedJaxpr(with_copied_steps(part.jaxpr), list(map(copy, part.consts)))
        if isinstance(part, Jaxpr):
            return with_copied_steps(part)
        if type(part) is dict and part.get("name") != OUR_OWN:
            return {name: copied(each) for name, each in part.items()}
        return tuple(map(copied, part)) if type(part) is tuple else part

    # JAX keeps a function's trace for as long as the function lives, so this one is new.
    jaxpr, result = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    jaxpr = copied(jaxpr)
    return Detached(jaxpr, result, constants), any(each() is not None for each in originals)


def detached(function: Callable, *arguments: Any, in_other_precision: bool = True) -> Detached:
    """Trace it in the precision now in force, which may be `in_other_precision` than the user's."""
    program, is_held = _traced(function, arguments)
    if is_held and in_other_precision:
        # The user's own jit or scan keeps it: in their precision from before, or in ours from now.
        jax.clear_caches()
        program, _ = _traced(function, arguments)
        jax.clear_caches()
    return program
