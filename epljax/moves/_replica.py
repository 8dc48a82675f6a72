"""What every move shares: the state of one replica, its target, and the Metropolis rule.

A *replica* is one temperature of one chain. A move advances one replica. It takes variates in place
of a key, because drawing the randomness of many iterations at once is many times cheaper.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from epljax.maths._trees import choose
from epljax.moves._density import Density


class Replica(NamedTuple):
    """Every move leaves these in agreement with each other, so moves compose in any order."""

    position: Any
    log_likelihood: Float[Array, ""]
    # Of the log-likelihood in the reals. A move that does not know it leaves None.
    gradient: Float[Array, " D"] | None = None


class Target(NamedTuple):
    """The density prior × likelihood^β of a model."""

    model: Density
    beta: Float[Array, ""] | float = 1.0


class MoveInfo(NamedTuple):
    """Counts for each kind of proposal that a move makes."""

    accepted: Float[Array, " kind"]
    proposed: Float[Array, " kind"]
    divergent: Float[Array, " kind"]  # trajectories that the integrator could not follow


def tally(
    accepted: Array, proposed: Array | float = 1.0, divergent: Array | float = 0.0
) -> MoveInfo:
    """A move's counts, broadcast to one entry for each kind of proposal."""
    counts = jnp.broadcast_arrays(
        jnp.atleast_1d(accepted), *map(jnp.asarray, (proposed, divergent))
    )
    return MoveInfo(*(count.astype(jnp.float32) for count in counts))


def below(uniform: Array, bound: Array | int) -> Int[Array, "..."]:
    """A uniform integer from 0 to `bound` − 1."""
    return jnp.minimum((uniform * bound).astype(jnp.int32), bound - 1)


def categorical(uniform: Float[Array, ""], cumulative: Float[Array, " n"]) -> Int[Array, ""]:
    """An index drawn from cumulative weights."""
    return jnp.sum(cumulative[:-1] < uniform * cumulative[-1], dtype=jnp.int32)


def evaluate(target: Target, position: Any) -> Replica:
    """The replica at a position. The compiler drops a log-likelihood that no later move reads."""
    return Replica(position, target.model.log_likelihood(position))


def metropolis(
    uniform: Float[Array, ""],
    current: Replica,
    position: Any,
    target: Target,
    log_correction: Array | float = 0.0,
) -> tuple[Replica, Bool[Array, ""]]:
    """Accept or reject a proposed position. Return the replica, and whether it moved.

    `log_correction` holds the proposal ratio and the Jacobian. A proposal whose likelihood
    overflowed is rejected.
    """
    proposal, log_prior = evaluate(target, position), target.model.log_prior
    log_ratio = (
        target.beta * (proposal.log_likelihood - current.log_likelihood)
        + (log_prior(position) - log_prior(current.position))
        + log_correction
    )
    accept = (jnp.log(uniform) < log_ratio) & jnp.isfinite(proposal.log_likelihood)
    return choose(accept, proposal, current._replace(gradient=None)), accept
