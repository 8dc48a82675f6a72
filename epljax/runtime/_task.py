"""What the runtime is asked to do.

A job is a generator: it yields `Task`s, and finds them done when it is resumed. So its logic reads
from top to bottom, while the driver batches the tasks of many jobs.
"""

from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Result = TypeVar("Result")
Tree = TypeVar("Tree")
_ARRAYS = (np.ndarray, jax.Array)
# A pure function (fixed, state) -> (state, output). Equal ones share a compilation.
Program = Callable[..., tuple]


@dataclass(eq=False, kw_only=True)
class Task:
    """A program to apply some more times, and what it has produced so far."""

    program: Program
    fixed: tuple
    state: tuple | None = None
    steps: int = 1  # With none, the program is only compiled, and the job does not wait.
    cells: int  # about the number of entries in its largest array
    floats: int  # about the most that it holds at once
    dtype: type[np.floating]
    loops: Hashable = ()  # any arguments that set how long a step takes
    is_rare: bool = False  # whether few of the jobs in a batch are likely to need its program
    # Trims the outputs of some steps, which lie along a first axis, given the steps before them.
    keep: Callable[[tuple, int], tuple] = lambda outputs, done: outputs
    outputs: list[tuple] = field(default_factory=list)
    done: int = 0

    @property
    def bytes(self) -> int:
        return self.floats * np.dtype(self.dtype).itemsize

    @cached_property
    def signature(self) -> Hashable:
        """Tasks with equal signatures run the same compiled program."""
        leaves, structure = jax.tree.flatten((self.fixed, self.state))
        return self.program, structure, tuple(map(attrgetter("shape", "dtype"), leaves))

    def record(self, state: tuple | None, outputs: tuple, steps: int) -> None:
        self.outputs.append(self.keep(outputs, self.done))
        self.state, self.done, self.steps = state, self.done + steps, self.steps - steps


Job = Generator[list[Task], None, Result]


def finish(job: Job[Result]) -> Result:
    """The result of a job that asks for no task, because it does its own work."""
    try:
        next(job)
    except StopIteration as end:
        return end.value
    raise AssertionError("This job needs the driver.")


def only_step(outputs: tuple, done: int) -> tuple:
    """What a task of one step keeps."""
    return jax.tree.map(lambda x: x[0], outputs)


def cast(tree: Tree, dtype: type[np.floating]) -> Tree:
    """Arrays in the types that the kernels use. All but JAX's own become NumPy's."""
    types = {"f": np.dtype(dtype), "i": np.dtype(np.int32)}

    def convert(leaf: np.typing.ArrayLike) -> np.ndarray | jax.Array:
        array = leaf if isinstance(leaf, _ARRAYS) else np.asarray(leaf)
        wanted = types.get(array.dtype.kind)
        return array if wanted is None or wanted == array.dtype else array.astype(wanted)

    return jax.tree.map(convert, tree)


def select(tree: Tree, index: np.ndarray | jax.Array | slice) -> Tree:
    """Index the first axis of every array that has one."""
    leaves, structure = jax.tree.flatten(tree)
    if isinstance(index, jax.Array):
        leaves = [jnp.asarray(values) for values in leaves]
    return jax.tree.unflatten(
        structure, [values[index] if values.ndim else values for values in leaves]
    )


def joined(*trees: Tree, axis: int = 0) -> Tree:
    """Concatenate the matching arrays of several trees."""
    if len(trees) == 1:
        return trees[0]

    def join(*parts: np.ndarray) -> np.ndarray | jax.Array:
        is_traced = not all(isinstance(part, np.ndarray | np.generic) for part in parts)
        if not parts[0].ndim:
            return parts[0]
        return jnp.concatenate(parts, axis) if is_traced else np.concatenate(parts, axis)

    return jax.tree.map(join, *trees)
