"""An exact draw of the choice order given the worths, for small K (paper section 3.3.1)."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.model._permutations import take
from epljax.sampling._base import Replica, Target, categorical, evaluated, log_prior

MOST_ITEMS = 8


def _subset_terms(replica: Replica, target: Target) -> Float[Array, " subset"]:
    """Σ_i w_i log S_i for each set of ranks still free, numbered by its bits."""
    by_rank = take(replica.log_worth - replica.log_worth.max(), target.data.item)
    sums = jnp.full_like(by_rank[:1], -jnp.inf)
    for rank in by_rank:
        sums = jnp.concatenate([sums, jnp.logaddexp(sums, rank)])
    return jnp.sum(sums * target.data.count, axis=1)


def step(uniform: Float[Array, ""], replica: Replica, target: Target) -> Replica:
    """Weigh all K! orders. They share the sums over 2^K subsets, so the data is read only once."""
    size = replica.choice_order.shape[0]
    orders = np.array(list(itertools.permutations(range(size))), np.int32)
    free = jnp.asarray(np.cumsum(1 << orders[:, ::-1], axis=1, dtype=np.int32))
    priors = jax.vmap(lambda order: log_prior(target.prior, replica._replace(choice_order=order)))
    log_weight = priors(orders) - target.beta * take(_subset_terms(replica, target), free).sum(1)
    drawn = categorical(uniform, jnp.cumsum(jnp.exp(log_weight - log_weight.max())))
    return evaluated(target, replica._replace(choice_order=take(jnp.asarray(orders), drawn)))
