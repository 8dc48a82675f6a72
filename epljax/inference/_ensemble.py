"""The chains of one fit, and the tasks by which the runtime advances them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from epljax.analysis._diagnostics import Mixing
from epljax.inference.models._model import Model
from epljax.inference.warmup._runner import Runner, chunk_length, join_chunks
from epljax.runtime._task import Job, Task, Tree, cast, joined, only_step, select
from epljax.sampling._engine import Chunk, Kernel, Ladder, Output, State
from epljax.sampling._kernels import TunedKernel
from epljax.sampling._move import names_of

# Measured peak memory for each likelihood cell and each trace entry, in floats.
_FLOATS_PER_CELL, _FLOATS_PER_TRACE_ENTRY = 16, 40


@dataclass(frozen=True)
class _AtEachPoint:
    """The program of `Runner.map`."""

    function: Callable

    def __call__(self, fixed: tuple, nothing: None) -> tuple[None, Any]:
        model, each, shared = fixed
        return None, jax.vmap(lambda one: self.function(model, *one, *shared))(each)


@dataclass(frozen=True)
class TaskRunner(Runner):
    """Hands the work to the runtime, in pieces of one shape, so that each program compiles once.

    A piece of the chains is a *block*: `width` untempered chains, or one chain with its ladder.
    """

    kernel: Kernel
    width: int = 1
    on_cpu: bool = True

    def advance(
        self, model: Any, ladder: Ladder, state: State, iterations: int, *, thin: int = 1
    ) -> Job[tuple[State, Output]]:
        tasks = self.chunk_tasks(model, ladder, state, iterations, thin)
        yield tasks
        by_block: list = [(task.state, _end_to_end(task.outputs)) for task in tasks]
        return joined(*by_block)

    def chunk_tasks(
        self, model: Model, ladder: Ladder, state: State, iterations: int, thin: int = 1
    ) -> list[Task]:
        """A task for each block. Those of no iterations only have the program compiled."""
        chains, temperatures = state.returning.shape
        width = self.width if temperatures == 1 else 1
        replicas = width * temperatures
        length = chunk_length(model, replicas)
        constants = () if self.on_cpu else self.kernel.fix_counts(model, ladder.shared)
        ladder, state = cast((ladder, state), model.dtype)
        trace_floats = _FLOATS_PER_TRACE_ENTRY * model.n_reals * length
        return [
            Task(
                program=Chunk(self.kernel, length, constants),
                fixed=(model, ladder),
                state=state if width == chains else select(state, slice(first, first + width)),
                steps=iterations // length,
                cells=replicas * model.cells,
                floats=replicas * (_FLOATS_PER_CELL * model.mode_cells + trace_floats),
                dtype=model.dtype,
                is_rare=self.kernel == TunedKernel(thorough=True),
                keep=partial(_thin_chunks, thin),
            )
            for first in range(0, chains, width)
        ]

    def map(
        self, function: Callable, model: Any, each: tuple, *shared: Any, same: Any = None
    ) -> Job[Any]:
        place = np.arange(len(jax.tree.leaves(each)[0]))
        if same is not None:
            _, first, place = np.unique(same, return_index=True, return_inverse=True)
            each = select(each, first)
        tasks = self.map_tasks(function, model, each, *shared)
        yield tasks
        return select(joined(*(task.outputs[0] for task in tasks)), place)

    def map_tasks(self, function: Callable, model: Model, each: tuple, *shared: Any) -> list[Task]:
        """A task for every `points_at_once` entries. The last repeats an entry to fill up."""
        loops = tuple(count for count in shared if isinstance(count, int))
        each, shared = cast((each, shared), model.dtype)
        count, width = len(jax.tree.leaves(each)[0]), model.points_at_once
        pieces = np.minimum(np.arange(count + -count % width), count - 1).reshape(-1, width)
        program = _AtEachPoint(function)
        return [
            self.one_task(program, (model, select(each, x), shared), model, loops) for x in pieces
        ]

    def one_task(
        self, program: Callable, arguments: tuple, model: Model, loops: tuple = ()
    ) -> Task:
        """A task that runs once, and works at up to `points_at_once` points of the model."""
        cells = model.points_at_once * model.mode_cells
        return Task(
            program=program,
            fixed=arguments,
            cells=cells,
            floats=_FLOATS_PER_CELL * cells,
            dtype=model.dtype,
            loops=loops,
            keep=only_step,
        )

    def repeat_while(
        self, condition: Callable[[Tree], Any], body: Callable[[Tree], Job[Tree]], start: Tree
    ) -> Job[Tree]:
        while condition(start):
            start = yield from body(start)
        return start


def _thin_chunks(thin: int, outputs: Any, chunks_before: int) -> Output:
    return join_chunks(outputs, thin, chunks_before)


def _end_to_end(outputs: list) -> Output:
    """Make one output of those that the same chains gave in turn."""
    if len(outputs) == 1:
        return outputs[0]
    counts = jax.tree.map(lambda *each: sum(each), *(output.counts for output in outputs))
    draws = joined(*(output._replace(counts=None) for output in outputs), axis=1)
    return draws._replace(counts=counts)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """All the chains of one fit, with what is needed to advance them."""

    model: Model
    runner: TaskRunner
    ladder: Ladder
    state: State

    @property
    def chains(self) -> int:
        return len(self.state.returning)

    @property
    def temperatures(self) -> int:
        return len(self.ladder.beta)

    @property
    def cells(self) -> int:
        """The work of one iteration."""
        return self.chains * self.temperatures * self.model.cells

    @property
    def move_names(self) -> tuple[str, ...]:
        return names_of(self.runner.kernel.moves(self.model))

    def advance(self, iterations: int, *, thin: int = 1) -> Job[tuple["Ensemble", Output]]:
        """`Runner.advance`, for these chains."""
        state, output = yield from self.runner.advance(
            self.model, self.ladder, self.state, iterations, thin=thin
        )
        return replace(self, state=state), output


class WarmUpResult(NamedTuple):
    """What the warm-up of a fit gives."""

    ensemble: Ensemble  # whose tuning is fixed, unless the run starts again
    autocorrelation_time: float  # in iterations
    # The draws of its trial's last attempt, and their mixing, if they may start the run.
    first_leg: tuple[Output, Mixing] | None = None
