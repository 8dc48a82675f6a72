"""All the replicas of one fit, and the tasks that advance them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from epljax.inference._problem import ROUND, Problem
from epljax.model._parameters import Point
from epljax.runtime._task import Job, Task, cast, joined, select
from epljax.sampling._base import Replica
from epljax.sampling._engine import Block, Chunk, Counts, Iteration, State, Trace
from epljax.sampling._swap import Ladder

# A chunk does at most about this many cell updates, so that an interrupt waits little.
_CELLS_IN_A_CHUNK = 2**24
# A chunk's random numbers are drawn at once, a few for each item in each iteration.
_ITEMS_IN_A_CHUNK = 1_000
# Measured peak memory for each likelihood cell and each trace entry, in floats.
_FLOATS_PER_CELL, _FLOATS_PER_TRACE_ENTRY = 16, 40


class Stream(NamedTuple):
    """Whose random numbers these are."""

    seed: int
    dataset: int
    epoch: int = 0  # the iterations before a second warm-up, which must not repeat their draws

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.dataset, 2 * self.epoch, purpose])

    def keys(self, block: int, count: int = 1) -> np.ndarray:
        """The first is that of the block's chains."""
        entropy = [self.seed, self.dataset, 2 * self.epoch + 1, block]
        return np.random.SeedSequence(entropy).generate_state(2 * count).reshape(count, 2)


def chunk_length(problem: Problem, width: int) -> int:
    most = min(_CELLS_IN_A_CHUNK / (width * problem.cells), _ITEMS_IN_A_CHUNK / problem.size)
    return min(ROUND, 1 << int(max(2, most)).bit_length() - 1)


def block_floats(problem: Problem, width: int) -> int:
    floats = _FLOATS_PER_CELL * (problem.likelihood.cells + problem.size**2)
    return width * (floats + _FLOATS_PER_TRACE_ENTRY * problem.size * chunk_length(problem, width))


@dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble:
    """The slots of all blocks in a row, with the tuning of each rung."""

    problem: Problem
    stream: Stream
    iteration: Iteration
    width: int  # slots in a block
    beta: np.ndarray  # for each rung, from cold to hot
    rung_tuning: tuple
    shared_tuning: tuple | None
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

    @property
    def cells(self) -> int:
        """The work of one iteration."""
        return self.slots * self.problem.cells

    @property
    def moves(self) -> tuple[str, ...]:
        moves = self.iteration.moves(self.problem.target, self.shared_tuning)
        return tuple(name for move in moves for name in move.names)

    def by_rung(self, values: np.typing.ArrayLike) -> np.ndarray:
        """Split a leading slot axis into (chain, rung)."""
        return np.reshape(values, (self.chains, self.rungs, *np.shape(values)[1:]))

    def placed(self, parameters: Point) -> "Ensemble":
        """With a replica at each of these points, and no step sizes yet."""
        return replace(self, state=state_at(parameters, self.state.chunk))

    def tasks(self, iterations: int, thin: int, stride: int) -> list[Task]:
        problem, width = self.problem, self.width
        length = chunk_length(problem, width)
        beta, own = select((self.beta, self.rung_tuning), np.arange(width) % self.rungs)
        beta, rungs, own, shared, state = cast(
            (beta, self.rungs, own, self.shared_tuning, self.state), problem.dtype
        )
        ladder = Ladder._make((beta, rungs))
        return [
            Task(
                program=Chunk(self.iteration, length),
                fixed=Block(self.stream.keys(block)[0], problem.target, ladder, own, shared),
                state=select(state, slice(block * width, (block + 1) * width)),
                steps=iterations // length,
                cells=width * problem.cells,
                floats=block_floats(problem, width),
                dtype=problem.dtype,
                keep=partial(_thinned, thin, stride),
            )
            for block in range(self.slots // width)
        ]


class Warm(NamedTuple):
    """What a warm-up gives."""

    ensemble: Ensemble  # frozen
    time: float  # its autocorrelation time, in iterations
    first_leg: tuple[Trace, Counts] | None = None  # unthinned draws that may be kept


def state_at(parameters: Point, chunk: jax.Array | int = 0) -> State:
    """The log-likelihoods are left for the first move to fill in."""
    slots = len(jax.tree.leaves(parameters)[0])
    return State(
        Replica._make((parameters, np.zeros(slots), None)), np.zeros(slots, bool), None, chunk
    )


def _thinned(thin: int, stride: int, outputs: tuple, chunks: int) -> tuple[Trace, Counts]:
    """Every `thin`-th iteration of every `stride`-th slot, by (slot, draw), and the counts."""
    trace, counts = outputs
    first = (-chunks * trace.log_likelihood.shape[1] - 1) % thin

    def kept(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *values.shape[2:])[first::thin, ::stride].swapaxes(0, 1).copy()

    return jax.tree.map(kept, trace), jax.tree.map(lambda x: x.sum(0, np.float64), counts)


def advance(
    ensemble: Ensemble, iterations: int, *, thin: int = 1, all_rungs: bool = False
) -> Job[tuple[Ensemble, Trace, Counts]]:
    """Run a multiple of `ROUND` iterations. The trace is by (chain, draw), or by (slot, draw)."""
    tasks = ensemble.tasks(iterations, thin, 1 if all_rungs else ensemble.rungs)
    yield tasks

    def whole(task: Task) -> tuple:
        traces, counts = zip(*task.outputs, strict=True)
        return task.state, joined(*traces, axis=1), jax.tree.map(lambda *x: sum(x), *counts)

    state, trace, counts = joined(*map(whole, tasks))
    return replace(ensemble, state=state), trace, counts
