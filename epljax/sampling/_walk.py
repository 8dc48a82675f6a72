"""The paper's updates of the worths: a log-normal walk for each item in turn, and rescaling."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.model._prior import item_shapes
from epljax.sampling._base import MoveInfo, Replica, Target, choose, evaluated, tally


def step(
    uniform: Float[Array, " K"], jumps: Float[Array, " K"], replica: Replica, target: Target
) -> tuple[Replica, MoveInfo]:
    """Propose θ_k + jumps[k] for each k. The worths keep their gamma scale here."""
    shapes = item_shapes(target.prior, replica.choice_order, replica.prior_mode)
    items = jnp.arange(shapes.shape[0])
    # Item k's worth does not change before its turn, so its prior ratio is known from the start.
    prior_gain = shapes * jumps - jnp.exp(replica.log_worth + jumps) + jnp.exp(replica.log_worth)

    def update(current: Replica, inputs: tuple[Array, Array]) -> tuple[Replica, Array]:
        item, threshold = inputs
        log_worth = current.log_worth + jnp.where(items == item, jumps, 0)
        proposal = evaluated(target, current._replace(log_worth=log_worth))
        gain = target.beta * (proposal.log_likelihood - current.log_likelihood)
        accept = (threshold < gain) & jnp.isfinite(gain)
        return choose(accept, proposal, current), accept

    inputs = (items, jnp.log(uniform) - prior_gain)
    replica, accepted = jax.lax.scan(update, evaluated(target, replica), inputs)
    return replica, tally(accepted.mean())


def rescale(log_total: Float[Array, ""], replica: Replica) -> Replica:
    """Give the worths a new sum, drawn from its prior Gamma(Σa, 1): a Gibbs step."""
    return replica._replace(log_worth=jax.nn.log_softmax(replica.log_worth) + log_total)
