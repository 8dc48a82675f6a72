"""The paper's updates of the worths: a log-normal walk for each item in turn, and rescaling."""

import jax
import jax.numpy as jnp

from epljax.model._prior import item_shapes
from epljax.model.likelihoods._complete import CompleteRows
from epljax.sampling._base import MoveInfo, Single, Target, evaluated, tally
from epljax.sampling._move import Move, Needs, Noise
from epljax.sampling._tuning import PaperTuning, Tuning


def _walk(
    noise: Noise, replica: Single, target: Target, tuning: Tuning[PaperTuning, None]
) -> tuple[Single, MoveInfo]:
    """Propose θ_k + jumps[k] for each k. The worths keep their gamma scale here."""
    now, jumps = replica.parameters, tuning.own.worth_step * noise.normal
    assert isinstance(target.likelihood, CompleteRows)
    growth = jnp.exp(now.log_worth + jumps) - jnp.exp(now.log_worth)
    threshold = jnp.log(noise.uniform) - item_shapes(target.prior, now) * jumps + growth
    accepted = target.likelihood.item_by_item(
        now.log_worth, now.choice_order, jumps, target.beta, threshold
    )
    moved = now._replace(log_worth=now.log_worth + jnp.where(accepted, jumps, 0))
    return evaluated(target, moved), tally(accepted.mean())


def _rescale(
    noise: Noise, replica: Single, target: Target, tuning: Tuning
) -> tuple[Single, MoveInfo]:
    """Give the worths a new sum, drawn from its prior Gamma(Σa, 1): a Gibbs step."""
    now = replica.parameters
    moved = now._replace(log_worth=jax.nn.log_softmax(now.log_worth) + noise.log_total)
    return replica._replace(parameters=moved), tally(jnp.zeros(0))


WALK = Move(
    names=("worths",),
    step=_walk,
    needs=lambda target: Needs(uniform=target.likelihood.n_items, normal=target.likelihood.n_items),
)
RESCALE = Move(names=(), step=_rescale, needs=lambda _: Needs(log_total=1))
