"""The host's loop for many fits of one shape, which it takes through the engine as one *wave*.

The runs of a wave lie stacked on the device. The host reads only the phase of each, and gives the
next program as many *lanes* as are waiting for it. So a run that is done takes up no lane, and the
host works once for a step of the wave, never once for a fit.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from epljax.common._cores import is_capped
from epljax.engine import _run
from epljax.engine._model import Model
from epljax.engine._state import Layout, Phase, Run, Step
from epljax.runtime._program import Program, compile_ahead
from epljax.runtime._settings import in_force
from epljax.runtime._workers import Worker

# On an accelerator a program takes this share of a wave, or the second share once few runs are
# left. Small waves have only one width.
WIDE, _NARROW, _FEWEST_LANES = 4, 64, 64
# On a CPU a lane makes one leg after another, for up to so many cell updates.
_CELLS_IN_A_TURN = 2**22


def _over_lanes(function: Callable, side_by_side: bool, *each: Any) -> Any:
    """A CPU takes the lanes in turn, which keeps each in its cache and wastes nothing."""
    return jax.vmap(function)(*each) if side_by_side else jax.lax.map(lambda x: function(*x), each)


@dataclass(frozen=True)
class _Begin:
    """Make each lane's model of its data, and begin its run. Lanes past `count` only fill up."""

    layout: Layout
    build: Callable[[Any], Model]
    side_by_side: bool

    def __call__(
        self, data: Any, key: Any, found: Any, goal: Any, count: Array
    ) -> tuple[Model, Run]:
        def begin(data: Any, key: Any, found: Any) -> tuple[Model, Run]:
            model = self.build(data)
            return model, _run.begin(self.layout, model, key, goal, found)

        models, runs = _over_lanes(begin, self.side_by_side, data, key, found)
        is_spare = np.arange(len(key)) >= count
        return models, runs._replace(phase=jnp.where(is_spare, np.int32(Phase.DONE), runs.phase))


@dataclass(frozen=True)
class _TakeStep:
    """Take one step in the lanes that `index` lists. An index past the end stands for none."""

    step: Step
    side_by_side: bool

    def __call__(self, models: Model, runs: Run, index: Int[Array, " lane"]) -> Run:
        def chosen(tree: Any, index: Array) -> Any:
            return jax.tree.map(lambda x: x.at[index].get(mode="clip"), tree)

        def take_step(runs: Run, index: Array, step: Callable) -> Run:
            changed = step(chosen(models, index), chosen(self.step.reads(runs), index))
            whole = {name: getattr(runs, name) for name in changed}
            put = jax.tree.map(lambda x, y: x.at[index].set(y, mode="drop"), whole, changed)
            return runs._replace(**put)

        if self.side_by_side:
            return take_step(runs, index, jax.vmap(self.step))
        count = (index < len(runs.phase)).sum()
        return jax.lax.fori_loop(0, count, lambda x, now: take_step(now, index[x], self.step), runs)


@dataclass(frozen=True)
class _Finish:
    layout: Layout
    function: Callable
    side_by_side: bool

    def __call__(self, models: Model, runs: Run, extra: Any) -> Any:
        def finish(model: Model, run: Run, extra: Any) -> Any:
            return self.function(self.layout, model, run, extra)

        return _over_lanes(finish, self.side_by_side, models, runs, extra)


@lru_cache(256)
def _program(function: Hashable, device: jax.Device, double: bool, *key: Hashable) -> Program:
    donated = (1,) if isinstance(function, _TakeStep) else ()
    return Program(function, device, double, donated=donated)  # type: ignore[arg-type]


class Wave:
    """Runs of one layout and one shape of model. Use it under `neutral`.

    Args:
        layout: That of every run.
        example: A model of that shape.
        size: The runs that it has room for.
        worker: Where they run.
    """

    def __init__(self, layout: Layout, example: Model, size: int, worker: Worker) -> None:
        self._layout, self._size, self._worker = layout, size, worker
        self._steps, self._double = _run.steps(layout, example), example.dtype == np.float64
        self._side_by_side = not worker.on_cpu
        if not self._side_by_side:
            legs = _CELLS_IN_A_TURN // (layout.chains * layout.leg * example.cells)
            self._steps[Phase.SAMPLE] = Step(_run.sample_on, (layout, max(1, legs)))
        self._widths = [size]
        if self._side_by_side and size > _FEWEST_LANES:
            self._widths = sorted({max(_FEWEST_LANES, size // x) for x in (_NARROW, WIDE)})
        leaves, structure = jax.tree.flatten(example)
        self._key = structure, *((x.shape, x.dtype) for x in leaves), size, in_force(), is_capped()

    def _program(self, function: Hashable, *arguments: Any) -> Program:
        leaves, structure = jax.tree.flatten(arguments)
        own = structure, *((x.shape, x.dtype) for x in leaves)
        return _program(function, self._worker.device, self._double, self._key, own)

    def _filled(self, tree: Any, count: int) -> Any:
        """Spare lanes repeat the last."""
        index = np.minimum(np.arange(self._size), count - 1)
        return tree if count == self._size else jax.tree.map(lambda x: x[index], tree)

    def run(self, build: Callable, data: Any, key: np.ndarray, found: Any, goal: Any) -> np.ndarray:
        """Take a run of each `build(data)` as far as this layout goes. Return their last phases."""
        self._count = count = len(key)
        arguments = *self._filled((data, key, found), count), goal, np.int32(count)
        begin = self._program(_Begin(self._layout, build, self._side_by_side), *arguments)
        self._models, self._runs = begin(*arguments)

        def program(phase: Phase, width: int) -> tuple[Program, np.ndarray]:
            index = np.full(width, self._size, np.int32)
            return self._program(_TakeStep(self._steps[phase], self._side_by_side), index), index

        usual = (
            x for x in (Phase.SAMPLE, Phase.JUDGE, Phase.START, Phase.TUNE) if x in self._steps
        )
        ahead = (program(phase, width) for phase in usual for width in self._widths[::-1])
        compile_ahead((own, (self._models, self._runs, index)) for own, index in ahead)

        while (phases := np.array(self._runs.phase)).min() < Phase.DONE:
            # The earliest phase goes first, so that the runs gather before each later one.
            waiting = np.flatnonzero(phases == (phase := Phase(phases.min())))
            is_few = phase == Phase.WIDEN or len(waiting) <= 2 * self._widths[0]
            width = self._widths[0 if is_few else -1]
            for first in range(0, len(waiting), width):
                self._worker.check()
                (own, index), lanes = program(phase, width), waiting[first : first + width]
                index[: len(lanes)] = lanes
                self._runs = own(self._models, self._runs, index)
        return phases[:count]

    def finish(self, function: Callable, extra: Any) -> Any:
        """`function(layout, model, run, extra)` for every run, in NumPy."""
        extra = self._filled(extra, self._count)
        finish = self._program(_Finish(self._layout, function, self._side_by_side), extra)
        results = jax.device_get(finish(self._models, self._runs, extra))
        return jax.tree.map(lambda x: x[: self._count], results)

    def found(self, lanes: np.ndarray) -> Any:
        """What the search has found in these lanes."""
        return jax.tree.map(lambda x: np.asarray(x)[lanes], self._runs.found)
