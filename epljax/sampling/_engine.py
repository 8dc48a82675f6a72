"""The MC³ iteration that both samplers share, scanned over a chunk."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt32

from epljax.model._likelihood import DataArrays
from epljax.model._prior import PriorArrays
from epljax.sampling import _swap
from epljax.sampling._base import MoveInfo, Replica, Target
from epljax.sampling._swap import Ladder, SwapInfo


class Moves(NamedTuple):
    """What a sampler plugs into the iteration."""

    # (prior) -> the name of each entry of the MoveInfo
    names: Callable[[PriorArrays], tuple[str, ...]]
    # (key, (iterations, slots), prior, shared tuning) -> randomness, led by those two axes
    noise: Callable[..., Any]
    # (noise, replica, adaptation, target, slot tuning, shared tuning) -> replica, adaptation, info
    explore: Callable[..., tuple[Replica, Any, MoveInfo]]
    # (uniforms, iteration, ladder) -> the slots that propose a swap with the next
    pairs: Callable[..., Array]
    # (data, prior, replica) -> the replica, made ready for a chunk
    begin: Callable[..., Replica] = lambda data, prior, replica: replica


class Block(NamedTuple):
    """Everything that stays fixed while a block of replicas runs."""

    key: UInt32[Array, " 2"]
    data: DataArrays
    prior: PriorArrays
    ladder: Ladder
    slot_tuning: Any
    shared_tuning: Any


class State(NamedTuple):
    """Everything that changes, with one entry for each slot."""

    replicas: Replica
    returning: Bool[Array, " slot"]
    adaptation: Any
    chunk: Int[Array, ""]  # chunks run so far, which numbers the random stream


class Trace(NamedTuple):
    """By (iteration, slot) on the device, and by (chain, draw) in NumPy arrays on the host."""

    log_worth: Any
    choice_order: Any
    log_likelihood: Any


class Counts(NamedTuple):
    moves: MoveInfo
    swaps: SwapInfo


def uniforms(
    key: Array, lead: tuple[int, ...], shapes: dict[str, tuple[int, ...]], dtype: Any
) -> dict[str, Array]:
    """Arrays of variates strictly between 0 and 1, cut from one draw so that it compiles once."""
    sizes = [math.prod(shape) for shape in shapes.values()]
    pool = jax.random.uniform(key, (*lead, sum(sizes)), dtype) + jnp.finfo(dtype).eps / 2
    pieces = jnp.split(pool, [sum(sizes[:end]) for end in range(1, len(sizes))], axis=-1)
    return {
        name: piece.reshape(*lead, *shape)
        for (name, shape), piece in zip(shapes.items(), pieces, strict=True)
    }


def run_chunk(moves: Moves, length: int, block: Block, state: State) -> tuple[State, Trace, Counts]:
    """Run an even number of iterations: every replica explores, then temperatures swap."""
    ladder = block.ladder
    key = jax.random.fold_in(jax.random.wrap_key_data(block.key, impl="threefry2x32"), state.chunk)
    noise = moves.noise(key, (length, ladder.beta.shape[0]), block.prior, block.shared_tuning)

    def explore(noise: Any, replica: Replica, adaptation: Any, beta: Array, tuning: Any) -> Any:
        target = Target(block.data, block.prior, beta)
        return moves.explore(noise, replica, adaptation, target, tuning, block.shared_tuning)

    def iterate(state: State, inputs: tuple[Array, Any]) -> tuple[State, Any]:
        iteration, noise = inputs
        replicas, adaptation, move_info = jax.vmap(explore)(
            noise, state.replicas, state.adaptation, ladder.beta, block.slot_tuning
        )
        lower = moves.pairs(noise["swap"][:, 0], iteration, ladder)
        replicas, returning, swap_info = _swap.step(
            noise["swap"][:, 1], replicas, state.returning, ladder, lower
        )
        trace = Trace(
            replicas.log_worth, replicas.choice_order.astype(jnp.int16), replicas.log_likelihood
        )
        state = State(replicas, returning, adaptation, state.chunk)
        return state, (trace, Counts(move_info, swap_info))

    begun = jax.vmap(moves.begin, (None, None, 0))(block.data, block.prior, state.replicas)
    inputs = (jnp.arange(length, dtype=jnp.int32), noise)
    state, outputs = jax.lax.scan(iterate, state._replace(replicas=begun), inputs)
    trace = outputs[0]._replace(log_worth=jax.nn.log_softmax(outputs[0].log_worth))
    totals = jax.tree.map(lambda count: count.sum(axis=0), outputs[1])
    replicas = state.replicas._replace(gradient=None)
    return state._replace(replicas=replicas, chunk=state.chunk + 1), trace, totals
