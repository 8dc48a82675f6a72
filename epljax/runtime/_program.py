"""A function of ours as a compiled program on one device, by way of the cache."""

import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import Any

import jax
from jax.stages import Compiled

from epljax.common._cores import cores, is_capped
from epljax.runtime._compiler import Effort, Request, executable
from epljax.runtime._settings import neutral


@dataclass(eq=False)
class Program:
    """It is compiled for the shapes that it first meets, and must always be given those.

    Call it under `neutral`. Equal functions share a compilation.

    Attributes:
        function: Of pytrees of arrays.
        device: Where it runs.
        double: Whether it may use double precision.
        small: Whether its arrays are too small for XLA to share among threads.
        donated: The arguments whose memory it may reuse. The caller must not read them again.
        effort: Of the compiler.
    """

    function: Callable[..., Any]
    device: jax.Device
    double: bool
    small: bool = True
    donated: tuple[int, ...] = ()
    effort: Effort = Effort.FULL
    # A weak reference, so that the compiler can let its programs go when they crowd the process.
    _compiled: Callable[[], Compiled | None] = field(default=lambda: None, repr=False)

    def compile(self, *examples: object) -> Compiled:
        """The program for arguments like these, which need have only a shape and a type."""
        if (compiled := self._compiled()) is None:
            leaves, structure = jax.tree.flatten(examples)
            shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
            request = Request(
                self.function, structure, shapes, self.double, self.small, self.donated, self.effort
            )
            with neutral(double=self.double):
                compiled = executable(request, self.device)
            self._compiled = weakref.ref(compiled)
        return compiled

    def __call__(self, *arguments: object) -> Any:
        return self.compile(*arguments)(*arguments)


def shapes_of(tree: Any) -> Any:
    """The same pytree, with only the shape and the type of each array."""
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), tree)


def compile_ahead(wanted: Iterable[tuple[Program, tuple]]) -> None:
    """Start to compile programs for these arguments, in this order, on the cores to spare.

    Whoever needs one first waits for it, or compiles it, and so meets any error.
    """
    waiting = [(program, shapes_of(each)) for program, each in wanted if not program._compiled()]
    if waiting and cores() > 1:
        # The caller often waits for one of them, so without a cap its core counts too.
        pool = ThreadPoolExecutor(cores() - is_capped(), "epljax-compile")
        for program, shapes in waiting:
            pool.submit(copy_context().run, program.compile, *shapes)
        pool.shutdown(wait=False)
