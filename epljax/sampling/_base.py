"""What every kernel shares: the state of one replica, its target, and the Metropolis rule.

A *replica* is one temperature of one chain. A kernel moves one replica. It takes uniform variates
in place of a key, because drawing a whole chunk's randomness at once is many times cheaper.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from epljax.model._likelihood import DataArrays, log_likelihood
from epljax.model._prior import PriorArrays, choice_order_log_prob, worth_log_density

Tree = TypeVar("Tree")


class Replica(NamedTuple):
    log_worth: Float[Array, " K"]
    choice_order: Int[Array, " K"]
    prior_mode: Int[Array, " K"]  # x̂, which moves only if the prior's shapes have ties
    log_likelihood: Float[Array, ""]
    # Of the log-likelihood. It is kept only within a chunk, and only where HMC is the sole move.
    gradient: Float[Array, " K"] | None = None


class Target(NamedTuple):
    """The density prior × likelihood^β."""

    data: DataArrays
    prior: PriorArrays
    beta: Float[Array, ""]


class MoveInfo(NamedTuple):
    """Counts for each kind of move that a kernel makes."""

    accepted: Float[Array, " move"]
    proposed: Float[Array, " move"]


def tally(accepted: Array, proposed: Array | float = 1.0) -> MoveInfo:
    counts = jnp.broadcast_arrays(jnp.atleast_1d(accepted), jnp.asarray(proposed))
    return MoveInfo(*(count.astype(jnp.float32) for count in counts))


def join(infos: list[MoveInfo]) -> MoveInfo:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *infos)


def choose(condition: Bool[Array, ""], if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def below(uniform: Array, bound: Array | int) -> Int[Array, "..."]:
    """A uniform integer from 0 to `bound` − 1."""
    return jnp.minimum((uniform * bound).astype(jnp.int32), bound - 1)


def categorical(uniform: Float[Array, ""], cumulative: Float[Array, " n"]) -> Int[Array, ""]:
    """An index drawn from cumulative weights."""
    return jnp.sum(cumulative[:-1] < uniform * cumulative[-1], dtype=jnp.int32)


def evaluated(target: Target, replica: Replica) -> Replica:
    value = log_likelihood(target.data, replica.log_worth, replica.choice_order)
    return replica._replace(log_likelihood=value)


def log_prior(prior: PriorArrays, replica: Replica) -> Float[Array, ""]:
    return choice_order_log_prob(prior, replica.choice_order) + worth_log_density(
        prior, replica.log_worth, replica.choice_order, replica.prior_mode
    )


def metropolis(
    uniform: Float[Array, ""],
    current: Replica,
    proposal: Replica,
    target: Target,
    log_correction: Array | float = 0.0,
) -> tuple[Replica, Bool[Array, ""]]:
    """Evaluate a proposal and accept or reject it.

    `log_correction` holds the proposal ratio and the Jacobian. A proposal whose density
    overflowed is rejected.
    """
    proposal = evaluated(target, proposal)
    log_ratio = (
        target.beta * (proposal.log_likelihood - current.log_likelihood)
        + (log_prior(target.prior, proposal) - log_prior(target.prior, current))
        + log_correction
    )
    accept = (jnp.log(uniform) < log_ratio) & jnp.isfinite(proposal.log_likelihood)
    return choose(accept, proposal, current), accept
