"""What every kernel shares: the state of one replica, its target, and the Metropolis rule.

A *replica* is one temperature of one chain. A kernel moves one replica. It takes variates in place
of a key, because drawing a whole chunk's randomness at once is many times cheaper.
"""

from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from epljax.model._parameters import AnyPoint, Parameters
from epljax.model._prior import PriorArrays, log_prior
from epljax.model.likelihoods._interface import Likelihood

Tree = TypeVar("Tree")


class Replica(NamedTuple, Generic[AnyPoint]):
    parameters: AnyPoint
    log_likelihood: Float[Array, ""]
    # Of the log-likelihood. It is kept only within a chunk, and only where HMC is the sole move.
    gradient: Float[Array, " K"] | None = None


Single = Replica[Parameters[Array]]


class Target(NamedTuple):
    """The density prior × likelihood^β."""

    likelihood: Likelihood
    prior: PriorArrays
    beta: Float[Array, ""] | float = 1.0


class MoveInfo(NamedTuple):
    """Counts for each kind of move that a kernel makes."""

    accepted: Float[Array, " move"]
    proposed: Float[Array, " move"]


def tally(accepted: Array, proposed: Array | float = 1.0) -> MoveInfo:
    counts = jnp.broadcast_arrays(jnp.atleast_1d(accepted), jnp.asarray(proposed))
    return MoveInfo(*(count.astype(jnp.float32) for count in counts))


def choose(condition: Bool[Array, ""], if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def below(uniform: Array, bound: Array | int) -> Int[Array, "..."]:
    """A uniform integer from 0 to `bound` − 1."""
    return jnp.minimum((uniform * bound).astype(jnp.int32), bound - 1)


def categorical(uniform: Float[Array, ""], cumulative: Float[Array, " n"]) -> Int[Array, ""]:
    """An index drawn from cumulative weights."""
    return jnp.sum(cumulative[:-1] < uniform * cumulative[-1], dtype=jnp.int32)


def evaluated(target: Target, parameters: Parameters[Array]) -> Single:
    value = target.likelihood.value(parameters.log_worth, parameters.choice_order)
    return Replica(parameters, value)


def metropolis(
    uniform: Float[Array, ""],
    current: Single,
    parameters: Parameters[Array],
    target: Target,
    log_correction: Array | float = 0.0,
) -> tuple[Single, Bool[Array, ""]]:
    """Evaluate proposed parameters and accept or reject them.

    `log_correction` holds the proposal ratio and the Jacobian. A proposal whose density
    overflowed is rejected.
    """
    proposal = evaluated(target, parameters)
    log_ratio = (
        target.beta * (proposal.log_likelihood - current.log_likelihood)
        + (log_prior(target.prior, parameters) - log_prior(target.prior, current.parameters))
        + log_correction
    )
    accept = (jnp.log(uniform) < log_ratio) & jnp.isfinite(proposal.log_likelihood)
    return choose(accept, proposal, current), accept
