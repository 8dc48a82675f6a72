"""The paper's updates of the worths: a log-normal walk for each item in turn, and rescaling."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.model._likelihood import centred_worth, running_sum
from epljax.model._permutations import take
from epljax.model._prior import item_shapes
from epljax.sampling._base import MoveInfo, Replica, Target, choose, evaluated, tally


def step(
    uniform: Float[Array, " K"], jumps: Float[Array, " K"], replica: Replica, target: Target
) -> tuple[Replica, MoveInfo]:
    """Propose θ_k + jumps[k] for each k. The worths keep their gamma scale here."""
    data, arithmetic = target.data, target.data.arithmetic
    shapes = item_shapes(target.prior, replica.choice_order, replica.prior_mode)
    # Item k's worth does not change before its turn, so only the sums S are unknown at the start.
    known_gain = (
        (shapes + target.beta * data.count.sum()) * jumps
        - jnp.exp(replica.log_worth + jumps)
        + jnp.exp(replica.log_worth)
    )
    worth = centred_worth(data, replica.log_worth)
    picks = take(data.item, replica.choice_order)
    start = take(worth, picks)
    scale = arithmetic.divide(arithmetic.one, running_sum(arithmetic, start, reverse=True))

    def update(carry: Any, inputs: Any) -> tuple[Any, Array]:
        picked, settled, level = carry
        item, current, proposed, threshold = inputs
        # The last item's verdict is applied only now, which saves a pass over the cells.
        picked = jnp.where(picks == item, proposed, jnp.where(picks == item - 1, settled, picked))
        growth = arithmetic.multiply(running_sum(arithmetic, picked, reverse=True), scale)
        new_level = -target.beta * jnp.sum(arithmetic.to_log(growth).sum(axis=0) * data.count)
        accept = (threshold < new_level - level) & jnp.isfinite(new_level)
        return (picked, *choose(accept, (proposed, new_level), (current, level))), accept

    items = jnp.arange(len(worth), dtype=jnp.int32)
    proposed = arithmetic.multiply(worth, arithmetic.from_log(jumps))
    inputs = (items, worth, proposed, jnp.log(uniform) - known_gain)
    _, accepted = jax.lax.scan(update, (start, worth[0], jnp.zeros_like(worth[0])), inputs)
    moved = replica._replace(log_worth=replica.log_worth + jnp.where(accepted, jumps, 0))
    return evaluated(target, moved), tally(accepted.mean())


def rescale(log_total: Float[Array, ""], replica: Replica) -> Replica:
    """Give the worths a new sum, drawn from its prior Gamma(Σa, 1): a Gibbs step."""
    return replica._replace(log_worth=jax.nn.log_softmax(replica.log_worth) + log_total)
