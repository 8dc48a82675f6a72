"""An exact draw of the choice order given the worths, for small K (paper section 3.3.1)."""

import jax
import jax.numpy as jnp
import numpy as np

from epljax.model._permutations import take
from epljax.model._prior import all_orders, log_prior
from epljax.model.likelihoods._complete import CompleteRows
from epljax.sampling._base import MoveInfo, Single, Target, categorical, evaluated, tally
from epljax.sampling._move import Move, Needs, Noise, order_is_free
from epljax.sampling._tuning import Tuning

MOST_ITEMS = 8


def step(noise: Noise, replica: Single, target: Target, tuning: Tuning) -> tuple[Single, MoveInfo]:
    """Weigh all K! orders. They share the sums over 2^K subsets, so the data is read only once."""
    now = replica.parameters
    assert isinstance(target.likelihood, CompleteRows)
    orders = all_orders(len(now.choice_order)).astype(np.int32)
    free = jnp.asarray(np.cumsum(1 << orders[:, ::-1], axis=1, dtype=np.int32))
    priors = jax.vmap(lambda order: log_prior(target.prior, now._replace(choice_order=order)))
    costs = take(target.likelihood.set_costs(now.log_worth), free).sum(axis=1)
    log_weight = priors(orders) - target.beta * costs
    drawn = categorical(noise.uniform[0], jnp.cumsum(jnp.exp(log_weight - log_weight.max())))
    moved = now._replace(choice_order=take(jnp.asarray(orders), drawn))
    return evaluated(target, moved), tally(jnp.ones(1))


GIBBS = Move(names=("Gibbs",), step=step, needs=lambda _: Needs(uniform=1), applies=order_is_free)
