"""An exact draw of the choice order given the worths, for small K (paper section 3.3.1)."""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from epljax.likelihoods._complete import CompleteRows
from epljax.maths._permutations import take
from epljax.moves._move import Move, Needs, Noise, order_is_free
from epljax.moves._replica import MoveInfo, Replica, Target, categorical, evaluate, tally
from epljax.moves._tuning import Tuning
from epljax.parameters._prior_arrays import all_orders, log_prior

MOST_ITEMS = 8
_ORDERS_AT_ONCE = 120


def _step(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Weigh all K! orders."""
    now = replica.position
    likelihood = target.model.likelihood
    orders = all_orders(len(now.choice_order)).astype(np.int32)
    priors = jax.vmap(lambda order: log_prior(target.model.prior, now._replace(choice_order=order)))
    if "set_costs" in likelihood.shortcuts:
        # The orders share the sums over 2^K subsets, so the data is read only once.
        free = jnp.asarray(np.cumsum(1 << orders[:, ::-1], axis=1, dtype=np.int32))
        costs = take(cast(CompleteRows, likelihood).set_costs(now.log_worth), free).sum(axis=1)
    else:
        of_order = partial(likelihood.value, now.log_worth)
        costs = -jax.lax.map(of_order, orders, batch_size=_ORDERS_AT_ONCE)
    log_weight = priors(orders) - target.beta * costs
    drawn = categorical(noise.uniform[0], jnp.cumsum(jnp.exp(log_weight - log_weight.max())))
    moved = now._replace(choice_order=take(jnp.asarray(orders), drawn))
    return evaluate(target, moved), tally(jnp.ones(1))


GIBBS = Move(
    names=("Gibbs",), step=_step, needs=lambda model: Needs(uniform=1), applies=order_is_free
)
