"""The draws of a run, in arrays of fixed size.

A run returns a fixed number of draws from each chain, spread evenly over all that it has made but
the first sixteenth. So a longer run gives draws that are further apart, and no more of them. The
buffer holds up to twice that number, and is thinned by two when it would overflow.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from epljax.engine._iteration import Counts, Trace
from epljax.engine._model import RECENT

# One draw in this many is burn-in. A chain that is worth 100 draws thus forgets its start for six
# autocorrelation times, however slowly it mixes.
_BURN_IN = 16


class Buffer(NamedTuple):
    """What the chains have done since they were last tuned."""

    trace: Trace  # every `thin`-th draw, from the front
    counts: Counts
    iterations: Int[Array, ""]
    thin: Int[Array, ""]

    @property
    def filled(self) -> Any:
        """The draws that each chain has in it."""
        return self.iterations // self.thin

    def emptied(self, thin: Array | int) -> "Buffer":
        """The same arrays, with nothing counted as in them."""
        counts = jax.tree.map(jnp.zeros_like, self.counts)
        return Buffer(self.trace, counts, jnp.int32(0), jnp.int32(thin))


def with_burn_in(draws: int) -> int:
    """How many draws must be made so that so many are left after the burn-in."""
    return math.ceil(draws * _BURN_IN / (_BURN_IN - 1))


def without_burn_in(made: Any) -> Any:
    """How many are left of so many draws."""
    return made - made // _BURN_IN


def capacity(draws: int, leg: int, *, may_thin: bool) -> int:
    """The room that a run needs for each chain. Its last leg may go past what was wanted."""
    return max(RECENT, (1 + may_thin) * with_burn_in(draws) + leg)


def add_leg(buffer: Buffer, trace: Trace, counts: Counts, is_warming_up: Array) -> Buffer:
    """Put in the draws of one leg that fall on the buffer's thinning."""
    if buffer.trace.tempered is None:
        trace = trace._replace(tempered=None)
    if trace.diverged is not None:
        before = buffer.counts.moves.divergent[:, 0].sum(axis=1, keepdims=True)
        trace = trace._replace(diverged=before + trace.diverged)
    length, room = trace.log_likelihood.shape[1], buffer.trace.log_likelihood.shape[1]
    made = buffer.iterations + np.arange(1, length + 1, dtype=np.int32)
    slot = jnp.where(made % buffer.thin == 0, made // buffer.thin - 1, room)
    recent = jnp.where(made > made[-1] - RECENT, (made - 1) % RECENT, room)
    slot = jnp.where(is_warming_up, recent, slot)
    return buffer._replace(
        trace=jax.tree.map(lambda x, y: x.at[:, slot].set(y, mode="drop"), buffer.trace, trace),
        counts=jax.tree.map(jnp.add, buffer.counts, counts),
        iterations=buffer.iterations + length,
    )


def _at(trace: Trace, slot: Int[Array, " draw"]) -> Trace:
    return jax.tree.map(lambda x: x.at[:, slot].get(mode="clip"), trace)


def make_room(buffer: Buffer, draws: int, iterations: Array) -> Buffer:
    """Thin the buffer by as few twos as will let it hold so many iterations."""
    wanted = iterations / (buffer.thin * 2 * with_burn_in(draws))
    factor = 1 << jnp.ceil(jnp.log2(jnp.maximum(wanted, 1))).astype(np.int32)
    slot = np.arange(1, buffer.trace.log_likelihood.shape[1] + 1, dtype=np.int32) * factor - 1
    return buffer._replace(trace=_at(buffer.trace, slot), thin=buffer.thin * factor)


def spread_draws(buffer: Buffer, draws: int, *, adjacent: bool) -> Trace:
    """So many draws from each chain, ending with its last: spread evenly, or else `adjacent`."""
    stride = 1 if adjacent else without_burn_in(buffer.filled).astype(np.float32) / draws
    back = np.arange(draws - 1, -1, -1, dtype=np.float32) * stride
    return _at(buffer.trace, buffer.filled - 1 - back.astype(np.int32))
