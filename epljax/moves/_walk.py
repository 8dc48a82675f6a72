"""The paper's updates of the worths: a log-normal walk for each item in turn, and rescaling."""

from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epljax.likelihoods._complete import CompleteRows
from epljax.maths._trees import choose
from epljax.moves._density import Density
from epljax.moves._move import Move, Needs, Noise
from epljax.moves._replica import MoveInfo, Replica, Target, evaluate, tally
from epljax.moves._tuning import Tuning
from epljax.parameters._prior_arrays import item_shapes


def _item_by_item(start: Replica, jumps: Array, target: Target, threshold: Array) -> Array:
    """Take each item's jump in turn if β times its gain is over its threshold. Say which were."""

    def try_item(replica: Replica, item: Array) -> tuple[Replica, Array]:
        now = replica.position
        proposal = evaluate(target, now.with_reals(now.log_worth.at[item].add(jumps[item])))
        gain = target.beta * (proposal.log_likelihood - replica.log_likelihood)
        accept = (threshold[item] < gain) & jnp.isfinite(gain)
        return choose(accept, proposal, replica), accept

    return jax.lax.scan(try_item, start._replace(gradient=None), jnp.arange(len(jumps)))[1]


def _walk(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Propose θ_k + jumps[k] for each k. The worths keep their gamma scale here."""
    now, jumps = replica.position, tuning.own.worth_step * noise.normal
    growth = jnp.exp(now.log_worth + jumps) - jnp.exp(now.log_worth)
    threshold = jnp.log(noise.uniform) - item_shapes(target.model.prior, now) * jumps + growth
    likelihood = target.model.likelihood
    if "item_by_item" in likelihood.shortcuts:
        accepted = cast(CompleteRows, likelihood).item_by_item(
            now.log_worth, now.choice_order, jumps, target.beta, threshold
        )
    else:
        accepted = _item_by_item(replica, jumps, target, threshold)
    moved = now._replace(log_worth=now.log_worth + jnp.where(accepted, jumps, 0))
    return evaluate(target, moved), tally(accepted.mean())


def _rescale(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Give the worths a new sum, drawn from its prior Gamma(Σa, 1): a Gibbs step."""
    now = replica.position
    moved = now._replace(log_worth=jax.nn.log_softmax(now.log_worth) + noise.other)
    return replica._replace(position=moved), tally(jnp.zeros(0))


def _draw_log_totals(key: Array, shape: tuple[int, ...], model: Density) -> Array:
    return jax.random.loggamma(key, model.prior.shape.sum(), shape, model.prior.q.dtype)


WALK = Move(
    names=("worths",),
    step=_walk,
    needs=lambda model: Needs(uniform=model.n_items, normal=model.n_items),
)
RESCALE = Move(names=(), step=_rescale, needs=lambda model: Needs(), draw_other=_draw_log_totals)
