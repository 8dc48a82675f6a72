"""The MC³ iteration that every model shares.

In an iteration each replica makes its moves, and then adjacent temperatures of each chain swap. A
*leg* is a run of iterations, compiled as one `lax.scan`. Their randomness is drawn in bulk.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from epljax.engine._model import Model
from epljax.maths._random import Key, subkey, to_normal, typed, uniforms
from epljax.maths._trees import Tree
from epljax.moves import _swap
from epljax.moves._hmc import LONGEST_STEP
from epljax.moves._move import Move, Noise, make_moves, names_of, total_needs
from epljax.moves._replica import MoveInfo, Replica, Target
from epljax.moves._swap import SwapInfo
from epljax.moves._tuning import SharedTuning, Tuning

# In warm-up the log step moves by this, over the root of the iteration, times the surplus of
# acceptance (Robbins and Monro 1951). The count starts late, so that no early move is wild.
_GAIN, _EARLIER_ITERATIONS = 1.5, 4
# The variates of so many iterations are drawn at once, as long as they number no more than this.
_MOST_AT_ONCE, _MOST_VARIATES = 64, 2**17


class Ladder(NamedTuple):
    """The temperatures of a chain, from cold to hot, with all the tuning of their moves.

    An untempered chain has a ladder too, of the one temperature β = 1.
    """

    beta: Float[Array, " temperature"]
    own: Any  # by temperature; see `Tuning.own`
    shared: SharedTuning | None


class Chains(NamedTuple):
    """Everything that changes as chains run. Each array's first axis is that of the chains."""

    position: Any  # (chain, temperature, ...)
    returning: Bool[Any, "chain temperature"]  # has been hottest since it was last cold
    log_step: Float[Any, "chain temperature"]
    key: UInt32[Array, "chain 2"]  # chains that run together draw their noise from the first's
    iteration: Int[Any, " chain"]  # how many each has made since it was tuned


class Trace(NamedTuple):
    """Draws from the posterior, by (chain, draw)."""

    position: Any
    log_likelihood: Any
    tempered: Any = None  # the log-likelihood at every temperature, where the evidence is wanted
    diverged: Any = None  # how many trajectories have so far, where any may


class Counts(NamedTuple):
    """What was proposed and accepted, by chain and temperature."""

    moves: MoveInfo
    swaps: SwapInfo


def no_counts(chains: int, temperatures: int, moves: int) -> Counts:
    """The counts before any iteration."""
    zero = jnp.zeros((chains, temperatures, moves), jnp.float32)
    return Counts(MoveInfo(zero, zero, zero), SwapInfo(*[zero[..., 0]] * 3))


def start_chains(position: Any, key: Key, log_step: Array) -> Chains:
    """Chains at a position by (chain, temperature), with keys of their own."""
    shape = position.choice_order.shape[:2]
    return Chains(
        position=position,
        returning=jnp.zeros(shape, bool),
        log_step=jnp.broadcast_to(log_step, shape),
        key=jax.random.bits(typed(key), (shape[0], 2), jnp.uint32),
        iteration=jnp.zeros(shape[0], jnp.int32),
    )


def _draw_noise(
    key: Key, shape: tuple[int, ...], moves: Sequence[Move], model: Model, for_swaps: int
) -> tuple[Array, Noise]:
    """The swaps' variates and the moves'. They are cut from one draw, so that it compiles once."""
    needs = total_needs(moves, model)
    pool = uniforms(key, (*shape, for_swaps + needs.uniform + needs.normal), model.dtype)
    swap, uniform, rest = jnp.split(pool, [for_swaps, for_swaps + needs.uniform], axis=-1)
    others = [
        move.draw_other and move.draw_other(typed(subkey(key, index)), shape, model)
        for index, move in enumerate(moves)
    ]
    return swap, Noise(uniform, to_normal(rest), others)


def _adapt_step(moves: Sequence[Move], info: MoveInfo, tuning: Tuning, iteration: Array) -> Array:
    """The next log step, from the move that has one. It changes only in warm-up."""
    for index, move in enumerate(moves):
        if move.target_acceptance is not None:
            surplus = info.accepted[len(names_of(moves[:index]))] - move.target_acceptance
            gain = _GAIN * jax.lax.rsqrt((iteration + _EARLIER_ITERATIONS).astype(surplus.dtype))
            moved = jnp.minimum(tuning.log_step + gain * surplus, math.log(LONGEST_STEP))
            return jnp.where(tuning.shared.adapting, moved, tuning.log_step)
    return tuning.log_step


def iterate(
    moves: Sequence[Move],
    pairs_to_swap: Callable[[Array, Array, int], Array],
    length: int,
    model: Model,
    ladder: Ladder,
    chains: Chains,
) -> tuple[Chains, Trace, Counts]:
    """Advance the chains by `length` iterations. Return them, all their draws, and their counts.

    `pairs_to_swap` says which temperatures propose a swap with the next, from a uniform variate,
    the number of the iteration and that of the temperatures.
    """
    count, temperatures = chains.returning.shape
    is_tempered = temperatures > 1

    # The replicas of all chains lie along one axis, so that a likelihood sees them together.
    def side_by_side(tree: Tree) -> Tree:
        return jax.tree.map(lambda x: x.reshape(count * temperatures, *x.shape[2:]), tree)

    def by_chain(tree: Tree) -> Tree:
        return jax.tree.map(lambda x: x.reshape(count, temperatures, *x.shape[1:]), tree)

    def start_replica(position: Any) -> Replica:
        if all(move.keeps_gradient for move in moves):
            return Replica(position, *model.log_likelihood_and_gradient(position))
        return Replica(position, model.log_likelihood(position))

    def explore(
        iteration: Array, noise: Noise, replica: Replica, log_step: Array, beta: Array, own: Any
    ) -> tuple[Replica, Array, MoveInfo]:
        tuning = Tuning._make((own, ladder.shared, log_step))
        target = Target(model, beta if is_tempered else 1.0)
        moved, info = make_moves(moves, noise, replica, target, tuning)
        if replica.gradient is None:
            moved = moved._replace(gradient=None)
        return moved, _adapt_step(moves, info, tuning, iteration), info

    def swap(uniform: Array, replicas: Replica, returning: Array, iteration: Array) -> tuple:
        lower = pairs_to_swap(uniform[0, 0], iteration, temperatures)
        return _swap.swap_temperatures(uniform[:, 1], replicas, returning, ladder.beta, lower)

    def make_iteration(carry: tuple, variates: tuple[Array, Noise]) -> tuple[tuple, tuple]:
        (replicas, log_step, returning, iteration), (for_swaps, noise) = carry, variates
        replicas, log_step, move_info = jax.vmap(explore, (None, 0, 0, 0, 0, 0))(
            iteration, noise, replicas, log_step, *by_temperature
        )
        swap_info = None
        if is_tempered:
            replicas, returning, swap_info = jax.vmap(swap, (0, 0, 0, None))(
                by_chain(for_swaps), by_chain(replicas), returning, iteration
            )
            replicas = side_by_side(replicas)
        cold = jax.tree.map(lambda x: x[:, 0], by_chain(replicas.position))
        seen = cold, by_chain(replicas.log_likelihood), (by_chain(move_info), swap_info)
        return (replicas, log_step, returning, iteration + 1), seen

    def make_several(carry: tuple, _: None) -> tuple[tuple, tuple]:
        key, shape = subkey(chains.key[0], carry[3]), (at_once, count * temperatures)
        variates = _draw_noise(key, shape, moves, model, 2 * is_tempered)
        return jax.lax.scan(make_iteration, carry, variates)

    affordable = _MOST_VARIATES // (count * temperatures * sum(total_needs(moves, model)))
    at_once = math.gcd(length, 1 << (min(_MOST_AT_ONCE, max(1, affordable)).bit_length() - 1))
    by_temperature = jax.tree.map(
        lambda x: jnp.tile(x, (count, *[1] * (x.ndim - 1))), (ladder.beta, ladder.own)
    )
    replicas = jax.vmap(start_replica)(side_by_side(chains.position))
    start = replicas, side_by_side(chains.log_step), chains.returning, chains.iteration[0]
    end, seen = jax.lax.scan(make_several, start, length=length // at_once)
    position, log_likelihood, counts = jax.tree.map(
        lambda x: x.reshape(length, *x.shape[2:]).swapaxes(0, 1), seen
    )
    diverged = (
        counts[0].divergent[:, :, 0].sum(axis=2).cumsum(axis=1) if model.may_diverge else None
    )
    move_info, swap_info = jax.tree.map(lambda x: x.sum(axis=1), counts)
    chains = chains._replace(
        position=by_chain(end[0].position),
        log_step=by_chain(end[1]),
        returning=end[2],
        iteration=chains.iteration + length,
    )
    trace = Trace(model.recorded(position), log_likelihood[..., 0], log_likelihood, diverged)
    return chains, trace, Counts(move_info, swap_info or no_counts(count, 1, 1).swaps)
