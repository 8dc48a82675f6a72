"""The host's loop for one fit: take the step that its run asks for, until it ends.

Each step is a program of its own. A leg is split in two: the iterations, which each core makes for
a block of chains, and keeping their draws. So the largest program depends neither on the number of
chains nor on the length of the run.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from epljax.common._cores import cores, is_capped
from epljax.engine import _run
from epljax.engine._model import Model
from epljax.engine._state import Kernel, Layout, Phase, Run, Step
from epljax.maths._trees import joined, select
from epljax.runtime._call import Bound
from epljax.runtime._compiler import Effort
from epljax.runtime._program import Program, compile_ahead
from epljax.runtime._settings import in_force, neutral
from epljax.runtime._workers import Worker

# With fewer cells than this, XLA's own threads only slow a program.
_SMALL_MODEL = 2**15
# With fewer than this, a lone fit spends milliseconds in these phases, and seconds compiling them.
_TINY_MODEL, _ONCE = 2**11, (Phase.SEARCH, Phase.START, Phase.TUNE)


def _iterate(kernel: Kernel, leg: int, model: Model, tuning: Any, chains: Any) -> tuple:
    return kernel.iterate(leg, model, tuning, chains)


class Machine:
    """The programs that take runs of one layout and one shape of model through their phases."""

    def __init__(self, layout: Layout, model: Model, device: jax.Device) -> None:
        self.layout, self.device, self.double = layout, device, model.dtype == np.float64
        self._small, self._others = model.cells < _SMALL_MODEL, dict[Callable, Program]()
        self._steps: dict[Phase, Step] = _run.steps(layout, model)
        is_brief = layout.is_alone and model.cells < _TINY_MODEL and not layout.kernel.is_listed
        efforts = {Phase.WIDEN: Effort.FULL} | dict.fromkeys(_ONCE * is_brief, Effort.LEAST)
        self._programs = {
            phase: self._program(step, efforts.get(phase, Effort.SOME))
            for phase, step in self._steps.items()
        }
        self._iterate = self._program(Bound(_iterate, (layout.kernel, layout.leg)), Effort.FULL)
        self._keep = self._program(_run.keep, donated=(1,))
        self._has_begun = False

    def _program(
        self, function: Callable, effort: Effort = Effort.SOME, donated: tuple[int, ...] = ()
    ) -> Program:
        return Program(function, self.device, self.double, self._small, donated, effort)

    def program(self, function: Callable) -> Program:
        """Any other function of these runs, such as one that begins them or sums them up."""
        if function not in self._others:
            self._others[function] = self._program(function)
        return self._others[function]

    def _blocks(self, chains: Any) -> list:
        width = self.layout.block or self.layout.chains
        if width == self.layout.chains:
            return [chains]
        chains = jax.tree.map(np.asarray, chains)
        return [select(chains, slice(x, x + width)) for x in range(0, self.layout.chains, width)]

    def compile_ahead(self, model: Model, run: Run) -> None:
        """The caller compiles the search, so the other cores start on the iterations."""
        if not self._has_begun:
            self._has_begun = True
            later = (x for x in (Phase.JUDGE, Phase.TUNE, Phase.START) if x in self._steps)
            compile_ahead(
                [
                    (self._iterate, (model, run.tuning, self._blocks(run.chains)[0])),
                    *((self._programs[x], (model, self._steps[x].reads(run))) for x in later),
                ]
            )

    def advance(self, model: Model, run: Run, each: Callable = map) -> Run:
        """The run after its next step. `each` maps a function over the blocks of chains."""
        if (phase := Phase(int(run.phase))) != Phase.SAMPLE:
            return run._replace(**self._programs[phase](model, self._steps[phase].reads(run)))
        blocks = self._blocks(run.chains)
        if len(blocks) == 1:
            chains, *leg = self._iterate(model, run.tuning, run.chains)
        else:
            legs = each(
                lambda x: jax.tree.map(np.asarray, self._iterate(model, run.tuning, x)), blocks
            )
            chains, *leg = joined(*legs)
        kept = self._keep(tuple(leg), run.buffer, run.window, run.next_check)
        return run._replace(chains=chains, **kept)


_machines, _finding = lru_cache(64)(lambda *key: []), threading.Lock()


def machine_for(layout: Layout, model: Model, device: jax.Device, *also: object) -> Machine:
    """The machine for arguments of these shapes, shared with earlier fits. Call under `neutral`."""
    leaves, structure = jax.tree.flatten((model, also))
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    with _finding:
        found = _machines(layout, structure, shapes, device, in_force(), is_capped())
        if not found:
            found.append(Machine(layout, model, device))
    return found[0]


@contextmanager
def over_cores(double: bool) -> Iterator[Callable]:
    """A `map` that shares the blocks of chains among the cores, in this precision."""

    def each(function: Callable, blocks: list) -> list:
        def share(own: list) -> list:
            with neutral(double=double):
                return [function(block) for block in own]

        size = -(-len(blocks) // cores())
        shares = [blocks[first : first + size] for first in range(0, len(blocks), size)]
        others = [pool.submit(copy_context().run, share, own) for own in shares[1:]]
        return [*map(function, shares[0]), *(x for other in others for x in other.result())]

    with ThreadPoolExecutor(max(1, cores() - 1), "epljax-chains") as pool:
        yield each


def take_steps(
    machine: Machine, model: Model, run: Run, worker: Worker, each: Callable = map
) -> Iterator[Run]:
    """Yield the run after each step, until it is done or must be handed on.

    A step may reuse the memory of the run before it, which must then not be read.
    """
    machine.compile_ahead(model, run)
    while int(run.phase) < Phase.DONE:
        worker.check()
        yield (run := machine.advance(model, run, each))
