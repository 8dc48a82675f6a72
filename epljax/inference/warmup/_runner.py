"""Who does the heavy work of warm-up: the runtime for a fit, or JAX inside a user's program.

Warm-up is written once, as generators that say `result = yield from runner.advance(...)`. Read that
as a plain call. In a fit, the generator pauses there while the driver runs the work on its cores,
in batches with other fits. In a traced program the work is done on the spot, and nothing pauses.
Between these calls the code works in NumPy or in JAX, as its arrays do, and no shape depends on a
value.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from epljax.runtime._task import Job, Tree, cast, finish
from epljax.sampling._density import Density
from epljax.sampling._engine import Chunk, Kernel, Ladder, Output, State

# The shortest round, in iterations. Every run, and a model's `round_length`, is a multiple of it.
ROUND = 32
# A chunk does at most about this many cell updates, so that an interrupt waits little.
_CELLS_IN_A_CHUNK = 2**24
# A chunk's random numbers are drawn at once: in each iteration, some tens for each stage of a free
# choice order, and one for each real.
_STAGES_IN_A_CHUNK, _REALS_IN_A_CHUNK = 1_000, 20_000


def chunk_length(model: Density, replicas: int) -> int:
    """The iterations in one chunk of so many replicas: a power of 2, up to `ROUND`."""
    most = min(_CELLS_IN_A_CHUNK / (replicas * model.cells), _REALS_IN_A_CHUNK / model.n_reals)
    if model.order_is_free:
        most = min(most, _STAGES_IN_A_CHUNK / model.n_stages)
    return min(ROUND, 2 ** (int(max(2, most)).bit_length() - 1))


class Runner(ABC):
    """The three kinds of heavy work."""

    @abstractmethod
    def advance(
        self, model: Density, ladder: Ladder, state: State, iterations: int, *, thin: int = 1
    ) -> Job[tuple[State, Output]]:
        """Run the chains for a multiple of `ROUND` iterations.

        The output has every `thin`-th draw, ending with the last, and the counts of them all.
        """

    @abstractmethod
    def map(
        self, function: Callable, model: Any, each: tuple, *shared: Any, same: Any = None
    ) -> Job[Any]:
        """`function(model, *one, *shared)` for every `one` along the first axis of `each`.

        The function is a module's own. Entries with equal labels in `same` may share a result.
        """

    @abstractmethod
    def repeat_while(
        self, condition: Callable[[Tree], Any], body: Callable[[Tree], Job[Tree]], start: Tree
    ) -> Job[Tree]:
        """Apply `body`, which keeps its argument's shapes, for as long as `condition` holds."""


def _at_once(result: Tree) -> Job[Tree]:
    yield from ()
    return result


@dataclass(frozen=True)
class TracedRunner(Runner):
    """Does the work inside the caller's JAX program."""

    kernel: Kernel
    dtype: Any
    constants: tuple[tuple[str, int], ...] = ()  # as for a `Chunk`

    def advance(
        self, model: Density, ladder: Ladder, state: State, iterations: int, *, thin: int = 1
    ) -> Job[tuple[State, Output]]:
        length = chunk_length(model, state.returning.size)
        chunk = Chunk(self.kernel, length, self.constants)
        ladder, state = self._typed((ladder, state))
        state, outputs = jax.lax.scan(
            lambda state, _: chunk((model, ladder), state), state, length=iterations // length
        )
        return _at_once((state, join_chunks(outputs, thin)))

    def map(
        self, function: Callable, model: Any, each: tuple, *shared: Any, same: Any = None
    ) -> Job[Any]:
        each, shared = self._typed((each, shared))
        results = jax.lax.map(
            lambda one: function(model, *one, *shared), each, batch_size=model.points_at_once
        )
        return _at_once(results)

    def repeat_while(
        self, condition: Callable[[Tree], Any], body: Callable[[Tree], Job[Tree]], start: Tree
    ) -> Job[Tree]:
        def once(carry: Tree) -> Tree:
            return self._typed(finish(body(carry)))

        return _at_once(jax.lax.while_loop(condition, once, self._typed(start)))

    def _typed(self, tree: Tree) -> Tree:
        return jax.tree.map(jnp.asarray, cast(tree, self.dtype))


def join_chunks(outputs: Output, thin: int, chunks_before: int = 0) -> Output:
    """Make one output of those of several chunks, which lie along a first axis.

    It keeps the draws whose number, counting the `chunks_before` too, is a multiple of `thin`.
    """
    first = (-chunks_before * outputs.trace.log_likelihood.shape[2] - 1) % thin

    def join(values: Any) -> Any:
        by_chain = values.swapaxes(0, 1)
        return by_chain.reshape(len(by_chain), -1, *values.shape[3:])[:, first::thin].copy()

    trace, tempered = jax.tree.map(join, (outputs.trace, outputs.tempered_log_likelihood))
    counts = jax.tree.map(lambda count: count.astype(float).sum(axis=(0, 2)), outputs.counts)
    return Output(trace, counts, tempered)
