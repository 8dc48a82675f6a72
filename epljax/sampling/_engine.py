"""The MC³ iteration that all samplers share, scanned over a chunk."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from epljax.model._parameters import AnyPoint
from epljax.sampling import _swap
from epljax.sampling._base import MoveInfo, Replica, Target
from epljax.sampling._move import Move, Needs, Noise, in_turn, total_needs
from epljax.sampling._swap import Ladder, SwapInfo
from epljax.sampling._tuning import StepSize, Tuning

_SWAP_UNIFORMS = 2


class Iteration(ABC):
    """A sampler: a list of moves, then swaps. Equal ones share a compiled program."""

    @abstractmethod
    def candidates(self) -> Sequence[Move]:
        """Its moves, in order, whether or not they apply."""

    def pairs(self, uniform: Array, iteration: Array, ladder: Ladder) -> Bool[Array, " slot"]:
        """The slots that propose a swap with the next."""
        return _swap.alternating_pairs(iteration, ladder)

    def moves(self, target: Target, shared: object) -> list[Move]:
        return [move for move in self.candidates() if move.applies(target, shared)]


class Block(NamedTuple):
    """Everything that stays fixed while a block of replicas runs."""

    key: UInt32[Array, " 2"] | np.ndarray
    target: Target
    ladder: Ladder
    slot_tuning: tuple
    shared_tuning: tuple | None


class State(NamedTuple):
    """Everything that changes, with one entry for each slot."""

    replicas: Replica
    returning: Bool[Array, " slot"] | np.ndarray
    step_size: StepSize | None
    chunk: Int[Array, ""] | int  # chunks run so far, which numbers the random stream


class Trace(NamedTuple, Generic[AnyPoint]):
    """By (iteration, slot) on the device, and by (chain, draw) in NumPy arrays on the host."""

    parameters: AnyPoint
    log_likelihood: Float[np.ndarray, "chain draw"]


class Counts(NamedTuple):
    moves: MoveInfo
    swaps: SwapInfo


def draw_noise(
    key: Array, lead: tuple[int, ...], needs: Needs, target: Target
) -> tuple[Array, Noise]:
    """The swaps' variates and the moves'. They are cut from one draw, so that it compiles once."""
    dtype, cuts = target.prior.q.dtype, [_SWAP_UNIFORMS, _SWAP_UNIFORMS + needs.uniform]
    pool = jax.random.uniform(key, (*lead, cuts[1] + needs.normal), dtype)
    swap, uniform, rest = jnp.split(pool + jnp.finfo(dtype).eps / 2, cuts, axis=-1)
    log_total = rest[..., :0]
    if needs.log_total:
        own, shape = jax.random.fold_in(key, 1), (*lead, needs.log_total)
        log_total = jax.random.loggamma(own, target.prior.shape.sum(), shape, dtype)
    return swap, Noise(uniform, 2**0.5 * jax.lax.erf_inv(2 * rest - 1), log_total)


@dataclass(frozen=True)
class Chunk:
    """An even number of iterations: every replica explores, then temperatures swap."""

    iteration: Iteration
    length: int

    def __call__(self, block: Block, state: State) -> tuple[State, tuple[Trace, Counts]]:
        ladder, moves = block.ladder, self.iteration.moves(block.target, block.shared_tuning)
        key = jax.random.wrap_key_data(jnp.asarray(block.key), impl="threefry2x32")
        lead, needs = (self.length, len(ladder.beta)), total_needs(moves, block.target)
        noise = draw_noise(jax.random.fold_in(key, state.chunk), lead, needs, block.target)

        def explore(
            noise: Noise, replica: Replica, step_size: StepSize | None, beta: Array, own: tuple
        ) -> tuple[Replica, StepSize, MoveInfo]:
            tuning: Tuning = Tuning._make((own, block.shared_tuning, step_size))
            target = block.target._replace(beta=beta)
            replica, tuning, info = in_turn(moves, noise, replica, target, tuning)
            return replica, tuning.step_size, info

        def iterate(state: State, inputs: tuple[Array, Array, Noise]) -> tuple[State, tuple]:
            iteration, uniform, noise = inputs
            replicas, step_size, move_info = jax.vmap(explore)(
                noise, state.replicas, state.step_size, ladder.beta, block.slot_tuning
            )
            lower = self.iteration.pairs(uniform[:, 0], iteration, ladder)
            replicas, returning, swap_info = _swap.step(
                uniform[:, 1], replicas, jnp.asarray(state.returning), ladder, lower
            )
            state = State(replicas, returning, step_size, state.chunk)
            return state, (replicas.parameters, replicas.log_likelihood, move_info, swap_info)

        if len(moves) == 1 and moves[0].alone is not None:
            begun = jax.vmap(moves[0].alone, (None, 0))(block.target, state.replicas)
            state = state._replace(replicas=begun)
        inputs = jnp.arange(self.length, dtype=jnp.int32), *noise
        state, (parameters, log_likelihood, *infos) = jax.lax.scan(iterate, state, inputs)
        counts = Counts(*jax.tree.map(lambda count: count.sum(axis=0), infos))
        replicas = state.replicas._replace(gradient=None)
        state = state._replace(replicas=replicas, chunk=state.chunk + 1)
        return state, (Trace(parameters.recorded(), log_likelihood), counts)
