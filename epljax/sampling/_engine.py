"""The MC³ iteration that every sampler of every model shares.

In an iteration each replica makes its moves, and then adjacent temperatures of each chain swap. A
*chunk* is a run of iterations, compiled as one `lax.scan`, whose randomness is drawn at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from epljax.sampling import _swap
from epljax.sampling._density import Density
from epljax.sampling._move import Move, Noise, make_moves, names_of, total_needs
from epljax.sampling._replica import MoveInfo, Replica, Target, Tree, choose
from epljax.sampling._swap import SwapInfo
from epljax.sampling._tuning import SharedTuning, StepSize, Tuning

# Dual averaging is stiffer than BlackJAX's default, as rounds are short and start near the answer.
_STIFFNESS = 0.2


class Kernel(ABC):
    """A sampler: its moves, and its rule for swaps. Equal ones share a compiled program."""

    @abstractmethod
    def candidate_moves(self, model: Any) -> Sequence[Move]:
        """Its moves, in order, whether or not they apply to the model."""

    def moves(self, model: Density) -> list[Move]:
        """The moves that it makes on this model, in order."""
        return [move for move in self.candidate_moves(model) if move.applies(model)]

    def fix_counts(self, model: Density, tuning: Any) -> tuple[tuple[str, int], ...]:
        """The `constants` of a `Chunk` that has no loop whose length is data."""
        names = sorted({move.counted_by for move in self.moves(model) if move.counted_by})
        return tuple((name, int(getattr(tuning, name))) for name in names)

    def pairs_to_swap(self, uniform: Array, iteration: Array, temperatures: int) -> Array:
        """Which temperatures of a chain propose a swap with the next, in this iteration."""
        return _swap.alternating_pairs(iteration, temperatures)


class Ladder(NamedTuple):
    """The temperatures of a chain, from cold to hot, with all the tuning of their moves.

    An untempered chain has a ladder too, of the one temperature β = 1.
    """

    beta: Float[Array, " temperature"]
    own: Any  # by temperature; see `Tuning.own`
    shared: SharedTuning | None


class State(NamedTuple):
    """Everything that changes as chains run. Each array's first axis is that of the chains."""

    position: Any  # (chain, temperature, ...)
    returning: Bool[Any, "chain temperature"]  # has been hottest since it was last cold
    step_size: StepSize | None  # (chain, temperature)
    key: UInt32[Array, "chain 2"]  # chains that run together draw their noise from the first's
    iteration: Int[Any, " chain"]  # how many each has made


class Trace(NamedTuple):
    """Draws from the posterior, by (chain, draw)."""

    position: Any
    log_likelihood: Any


class Counts(NamedTuple):
    """What was proposed and accepted, by chain and temperature."""

    moves: MoveInfo
    swaps: SwapInfo | None  # None with one temperature


class Output(NamedTuple):
    """What a chunk gives. The second axis of each array is time: iterations, or whole chunks."""

    trace: Trace
    counts: Counts
    tempered_log_likelihood: Float[Array, "chain draw temperature"] | None  # with several


def _draw_noise(
    key: Array, shape: tuple[int, ...], moves: Sequence[Move], model: Density, for_swaps: int
) -> tuple[Array, Noise]:
    """The swaps' variates and the moves'. They are cut from one draw, so that it compiles once."""
    dtype, needs = model.prior.q.dtype, total_needs(moves, model)
    pool = jax.random.uniform(key, (*shape, for_swaps + needs.uniform + needs.normal), dtype)
    cuts = [for_swaps, for_swaps + needs.uniform]
    swap, uniform, rest = jnp.split(pool + jnp.finfo(dtype).eps / 2, cuts, axis=-1)
    normal = 2**0.5 * jax.lax.erf_inv(2 * rest - 1)
    others = [
        move.draw_other and move.draw_other(jax.random.fold_in(key, index), shape, model)
        for index, move in enumerate(moves)
    ]
    return swap, Noise(uniform, normal, others)


def _adapt_step_size(moves: Sequence[Move], info: MoveInfo, tuning: Tuning) -> StepSize:
    """One update of dual averaging, from the move that has a step size, while warm-up lasts."""
    for index, move in enumerate(moves):
        if move.target_acceptance is not None:
            # BlackJAX is imported only here, as a program is traced, because that is slow.
            from blackjax.adaptation.step_size import dual_averaging_adaptation

            _, update, _ = dual_averaging_adaptation(move.target_acceptance, gamma=_STIFFNESS)
            acceptance = info.accepted[len(names_of(moves[:index]))]
            updated = StepSize(*update(tuning.step_size, acceptance))
            return choose(tuning.shared.adapting, updated, tuning.step_size)
    return tuning.step_size


@dataclass(frozen=True)
class Chunk:
    """The program that advances some chains by `length` iterations.

    The `constants` replace fields of the shared tuning, by name. A count of moves that is data
    needs no new program when it changes, but a GPU waits for the host on every trip of its loop.
    """

    kernel: Kernel
    length: int
    constants: tuple[tuple[str, int], ...] = ()

    def __call__(self, fixed: tuple[Density, Ladder], state: State) -> tuple[State, Output]:
        model, ladder = fixed
        if ladder.shared is not None:
            constants: dict = dict(self.constants)
            ladder = ladder._replace(shared=ladder.shared._replace(**constants))
        moves, (chains, temperatures) = self.kernel.moves(model), state.returning.shape
        is_tempered = temperatures > 1

        # The replicas of all chains lie along one axis, so that a likelihood sees them together.
        def side_by_side(tree: Tree) -> Tree:
            return jax.tree.map(lambda x: x.reshape(chains * temperatures, *x.shape[2:]), tree)

        def by_chain(tree: Tree) -> Tree:
            return jax.tree.map(lambda x: x.reshape(chains, temperatures, *x.shape[1:]), tree)

        def start_replica(position: Any) -> Replica:
            if all(move.keeps_gradient for move in moves):
                return Replica(position, *model.log_likelihood_and_gradient(position))
            return Replica(position, model.log_likelihood(position))

        def explore(
            noise: Noise, replica: Replica, step_size: StepSize, beta: Array, own: Any
        ) -> tuple[Replica, StepSize, MoveInfo]:
            tuning = Tuning._make((own, ladder.shared, step_size))
            moved, info = make_moves(moves, noise, replica, Target(model, beta), tuning)
            if replica.gradient is None:
                moved = moved._replace(gradient=None)
            return moved, _adapt_step_size(moves, info, tuning), info

        def swap(uniform: Array, replicas: Replica, returning: Array, iteration: Array) -> tuple:
            lower = self.kernel.pairs_to_swap(uniform[0, 0], iteration, temperatures)
            return _swap.swap_temperatures(uniform[:, 1], replicas, returning, ladder.beta, lower)

        def iterate(carry: tuple, inputs: tuple[Array, Array, Noise]) -> tuple[tuple, tuple]:
            replicas, step_size, returning = carry
            iteration, for_swaps, noise = inputs
            replicas, step_size, move_info = jax.vmap(explore)(
                noise, replicas, step_size, *by_temperature
            )
            swap_info = None
            if is_tempered:
                replicas, returning, swap_info = jax.vmap(swap, (0, 0, 0, None))(
                    by_chain(for_swaps), by_chain(replicas), returning, iteration
                )
                replicas = side_by_side(replicas)
            cold = jax.tree.map(lambda x: x[:, 0], by_chain(replicas.position))
            seen = cold, by_chain(replicas.log_likelihood), Counts(by_chain(move_info), swap_info)
            return (replicas, step_size, returning), seen

        by_temperature = jax.tree.map(
            lambda x: jnp.tile(x, (chains, *[1] * (x.ndim - 1))), (ladder.beta, ladder.own)
        )
        key = jax.random.wrap_key_data(jnp.asarray(state.key)[0], impl="threefry2x32")
        first = state.iteration[0]
        shape = self.length, chains * temperatures
        noise = _draw_noise(jax.random.fold_in(key, first), shape, moves, model, 2 * is_tempered)
        iterations = first + jnp.arange(self.length, dtype=jnp.int32)
        replicas = jax.vmap(start_replica)(side_by_side(state.position))
        start = replicas, side_by_side(state.step_size), jnp.asarray(state.returning)
        (replicas, step_size, returning), seen = jax.lax.scan(iterate, start, (iterations, *noise))

        state = state._replace(
            position=by_chain(replicas.position),
            returning=returning,
            step_size=by_chain(step_size),
            iteration=state.iteration + self.length,
        )
        position, log_likelihood, counts = seen
        output = Output(
            trace=Trace(position.recorded(), log_likelihood[..., 0]),
            counts=jax.tree.map(lambda x: x.sum(axis=0, keepdims=True), counts),
            tempered_log_likelihood=log_likelihood if is_tempered else None,
        )
        return state, jax.tree.map(lambda x: x.swapaxes(0, 1), output)
