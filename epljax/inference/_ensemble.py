"""All the replicas of one fit, and how a fit asks the driver to advance them.

A fit is a generator: it yields `Task`s, one for each block of replicas, and is sent their results.
So its logic reads from top to bottom, while the driver batches the tasks of many fits.
"""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from epljax.inference._problem import ROUND, Problem, cast
from epljax.sampling._base import Replica
from epljax.sampling._engine import Block, Counts, Moves, State, Trace
from epljax.sampling._swap import Ladder

Result = TypeVar("Result")
# A chunk does at most about this many cell updates, so that an interrupt waits little.
_CELLS_IN_A_CHUNK = 2**24
# A chunk's random numbers are drawn at once, a few for each item in each iteration.
_ITEMS_IN_A_CHUNK = 1_000


class Stream(NamedTuple):
    """Whose random numbers these are."""

    seed: int
    dataset: int

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.dataset, 0, purpose])

    def key(self, block: int) -> np.ndarray:
        return np.random.SeedSequence([self.seed, self.dataset, 1, block]).generate_state(2)


@dataclass(eq=False)
class Task:
    """A block of replicas with some chunks left to run, and what it has produced so far."""

    moves: Moves
    length: int
    block: Block
    state: State
    chunks: int
    thin: int
    stride: int  # keep the trace of every so many slots
    traces: list[Trace] = field(default_factory=list)
    counts: list[Counts] = field(default_factory=list)
    iterations: int = 0

    def record(self, state: State, trace: Trace, counts: Counts, chunks: int) -> None:
        first = (-self.iterations - 1) % self.thin
        self.traces.append(Trace(*(x[first :: self.thin, :: self.stride].copy() for x in trace)))
        self.counts.append(counts)
        self.state = state
        self.chunks -= chunks
        self.iterations += chunks * self.length


Job = Generator[list[Task], None, Result]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The slots of all blocks in a row, with the tuning of each rung."""

    problem: Problem
    stream: Stream
    moves: Moves
    width: int  # slots in a block
    beta: np.ndarray  # for each rung, from cold to hot
    rung_tuning: Any
    shared_tuning: Any
    state: State

    @property
    def rungs(self) -> int:
        return len(self.beta)

    @property
    def slots(self) -> int:
        return len(self.state.returning)

    @property
    def chains(self) -> int:
        return self.slots // self.rungs

    def by_rung(self, values: Any) -> np.ndarray:
        """Split a leading slot axis into (chain, rung)."""
        return values.reshape(self.chains, self.rungs, *values.shape[1:])

    def with_replicas(self, replicas: Replica, adaptation: Any = None) -> "Ensemble":
        returning: Any = np.zeros(len(replicas.log_worth), bool)
        return replace(self, state=State(replicas, returning, adaptation, self.state.chunk))

    def tasks(self, iterations: int, thin: int, stride: int) -> list[Task]:
        problem, width = self.problem, self.width
        length = ROUND
        most = min(_CELLS_IN_A_CHUNK / (width * problem.cells), _ITEMS_IN_A_CHUNK / problem.size)
        while length > max(2, most):
            length //= 2
        rung = np.arange(width) % self.rungs
        beta, own = jax.tree.map(lambda x: x[rung], (self.beta, self.rung_tuning))
        ladder, own, shared, state = cast(
            (Ladder(beta, np.array(self.rungs)), own, self.shared_tuning, self.state),  # type: ignore[arg-type]
            problem.dtype,
        )
        return [
            Task(
                self.moves,
                length,
                Block(self.stream.key(block), problem.data, problem.prior, ladder, own, shared),  # type: ignore[arg-type]
                _slice(state, slice(block * width, (block + 1) * width)),
                iterations // length,
                thin,
                stride,
            )
            for block in range(self.slots // width)
        ]


def _slice(state: State, slots: slice) -> State:
    return jax.tree.map(lambda x: x[slots] if x.ndim else x, state)


def advance(
    ensemble: Ensemble, iterations: int, *, thin: int = 1, all_rungs: bool = False
) -> Job[tuple[Ensemble, Trace, Counts]]:
    """Run a multiple of `ROUND` iterations. The trace is by (chain, draw), or by (slot, draw)."""
    tasks = ensemble.tasks(iterations, thin, 1 if all_rungs else ensemble.rungs)
    yield tasks

    def across_blocks(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts) if parts[0].ndim else parts[0]

    def in_time(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts).swapaxes(0, 1)

    def total(*parts: np.ndarray) -> Any:
        return np.sum(parts, axis=0, dtype=np.float64)

    blocks = [
        (task.state, jax.tree.map(in_time, *task.traces), jax.tree.map(total, *task.counts))
        for task in tasks
    ]
    state, trace, counts = jax.tree.map(across_blocks, *blocks)
    return replace(ensemble, state=state), trace, counts
