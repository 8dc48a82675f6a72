"""The paper's five proposals for the choice order (section 3.3.1), as index arrays."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.maths._permutations import take
from epljax.moves._move import Move, Needs, Noise, order_is_free
from epljax.moves._replica import (
    MoveInfo,
    Replica,
    Target,
    below,
    categorical,
    metropolis,
    tally,
)
from epljax.moves._tuning import Tuning
from epljax.parameters._prior_arrays import choice_order_log_prob, draw_choice_order

MOVES = ("random swap", "Poisson swap", "insertion", "prior", "reverse")
_SWAP, _POISSON, _INSERTION, _PRIOR, _REVERSE = range(5)


def _swap(stage: Int[Array, " K"], first: Array, second: Array) -> Int[Array, " K"]:
    return jnp.where(stage == first, second, jnp.where(stage == second, first, stage))


def insertion(stage: Int[Array, " K"], origin: Array, destination: Array) -> Int[Array, " K"]:
    """Each stage's source, when what was at stage `origin` is put back at `destination`."""
    closed_up = (stage >= origin) & (stage < destination)
    pushed_on = (stage > destination) & (stage <= origin)
    return jnp.where(stage == destination, origin, stage + closed_up - pushed_on)


def _local_move(uniform: Array, kind: Array, offsets: Float[Array, " K"]) -> Int[Array, " K"]:
    size = offsets.shape[0]
    stage = jnp.arange(size, dtype=jnp.int32)
    first = below(uniform[0], size)
    # A swap may be null, which lets repeated swaps reach both parities. An insertion may not.
    offset = jnp.select(
        [kind == _SWAP, kind == _POISSON],
        [below(uniform[1], size), categorical(uniform[1], offsets)],
        1 + below(uniform[1], size - 1),
    )
    second = (first + offset) % size
    return jnp.where(
        kind == _INSERTION, insertion(stage, first, second), _swap(stage, first, second)
    )


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    order, prior, own = replica.position.choice_order, target.model.prior, tuning.own
    (which, threshold), fresh, local = jnp.split(noise.uniform, [2, 2 + len(order)])
    kind = categorical(which, own.probabilities)

    def repeat(index: Array, proposed: Array) -> Array:
        return take(proposed, _local_move(take(local.reshape(-1, 2), index), kind, own.offsets))

    proposed = jnp.select(
        [kind == _PRIOR, kind == _REVERSE],
        [draw_choice_order(fresh, prior), order[::-1]],
        jax.lax.fori_loop(0, own.repeats, repeat, order),
    )
    # The prior proposal is not symmetric: its density cancels the ratio of the priors.
    back, forth = (choice_order_log_prob(prior, each) for each in (order, proposed))
    correction = jnp.where(kind == _PRIOR, back - forth, 0)
    proposal = replica.position._replace(choice_order=proposed)
    replica, accept = metropolis(threshold, replica, proposal, target, correction)
    chosen = jnp.arange(len(MOVES)) == kind
    return replica, tally(chosen & accept, chosen)


def five_proposals(most_repeats: int) -> Move:
    """The move that makes one of them, with noise for up to `most_repeats` swaps or insertions."""
    return Move(
        names=MOVES,
        step=_step,
        needs=lambda model: Needs(uniform=2 + model.n_stages + 2 * most_repeats),
        applies=order_is_free,
    )
