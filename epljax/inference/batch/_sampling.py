"""Sampling for a batch. The draws stay on the device, which also judges when they are enough."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from epljax.analysis._diagnostics import Mixing, mixing_so_far
from epljax.inference._record import MOST_RHAT
from epljax.runtime._task import Calls, Script, joined
from epljax.sampling._engine import Block, Chunk, Counts, State, Trace

# A fit that is loaded is judged again in double precision, and must get the same verdict.
_SAFETY = 1e-4


class Progress(NamedTuple):
    state: State
    trace: Trace  # by (chain, draw), with room for more
    counts: Counts
    draws: Int[Array, ""]
    mixing: Mixing
    converged: Bool[Array, ""]
    done: Bool[Array, ""]


@dataclass(frozen=True)
class _Begun:
    room: int

    def __call__(self, state: State, output: tuple[Trace, Counts]) -> Progress:
        trace, counts = output
        trace = jax.tree.map(
            lambda x: jnp.zeros((x.shape[1], self.room, *x.shape[2:]), x.dtype), trace
        )
        size, stages = (x.shape[-1] for x in trace.parameters[:2])
        unknown, no = jnp.zeros(1 + size + stages, trace.log_likelihood.dtype), jnp.array(False)
        counts = jax.tree.map(jnp.zeros_like, counts)
        return Progress(state, trace, counts, jnp.int32(0), Mixing._make([unknown] * 2), no, no)


def _checked(
    before: Progress, state: State, outputs: list[tuple[Trace, Counts]], min_ess: Array
) -> Progress:
    """Add a leg, unless the run was done: it must not depend on how long its batch goes on."""
    traces, counts = zip(*outputs, strict=True)
    leg = jax.tree.map(lambda x: x.swapaxes(0, 1), joined(*traces))
    put = partial(jax.lax.dynamic_update_slice_in_dim, start_index=before.draws, axis=1)
    trace, draws = jax.tree.map(put, before.trace, leg), before.draws + leg.log_likelihood.shape[1]
    ess, rhat = mixing_so_far(trace.log_likelihood, trace.parameters, draws)
    enough = jnp.nanmin(ess) >= min_ess * (1 + 10 * _SAFETY)
    converged = enough & (jnp.nanmax(rhat) <= MOST_RHAT - _SAFETY)
    after = Progress(
        state=state,
        trace=trace,
        counts=jax.tree.map(lambda *x: sum(x), before.counts, *counts),
        draws=draws,
        mixing=Mixing._make((ess, rhat)),
        converged=converged,
        done=converged | (draws == trace.log_likelihood.shape[1]),
    )
    return jax.tree.map(partial(jnp.where, before.done), before, after)


@dataclass(frozen=True)
class Sampling(Script):
    """Sample in legs until half of the runs are done. The others then join a new batch."""

    chunk: Chunk
    leg: int  # iterations between checks
    room: int  # for each chain's draws

    def __call__(
        self, call: Calls, fixed: tuple[Block, Array], start: State | Progress
    ) -> tuple[Progress, tuple]:
        block, min_ess = fixed
        progress, state = (start, start.state) if isinstance(start, Progress) else (None, start)
        while progress is None or np.mean(np.asarray(progress.done)) < 0.5:
            outputs = []
            for _ in range(self.leg // self.chunk.length):
                state, output = call(self.chunk, block, state)
                outputs.append(output)
            progress = progress or call(_Begun(self.room), state, output)
            progress = call(_checked, progress, state, outputs, min_ess)
        return progress, ()
