"""The joint prior on the choice order, the worths and the prior's own modal ordering.

    σ ~ PL(q), or a distribution on a restricted space
    x̂ ~ uniform over the orderings that sort a from largest to smallest
    λ[x̂[σ_j]] ~ Gamma(j-th largest a, 1)

The likelihood ignores Σλ, which is independent of the rest, so normalised worths are Dirichlet.
"""

from dataclasses import dataclass, field
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.model._permutations import descending_order, invert, take

Space = Literal["all", "top_or_bottom", "table", "fixed"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PriorArrays:
    """A prior as arrays. The last two fields are static: they choose the code that is compiled."""

    shape: Float[Array, " K"]  # a, from largest to smallest
    mode: Int[Array, " K"]  # one ordering that sorts a
    tie_start: Int[Array, " K"]  # where each entry's run of equal shapes starts
    tie_size: Int[Array, " K"]
    q: Float[Array, " K"]
    table: Int[Array, "order K"]  # the allowed choice orders, padded with impossible rows
    table_log_prob: Float[Array, " order"]
    space: Space = field(metadata={"static": True})
    informative: bool = field(metadata={"static": True})  # the shapes are not all equal


def item_shapes(
    prior: PriorArrays, choice_order: Int[Array, " K"], prior_mode: Int[Array, " K"]
) -> Float[Array, " K"]:
    """Each item's gamma shape under this choice order."""
    return take(prior.shape, invert(take(prior_mode, choice_order)))


def worth_log_density(
    prior: PriorArrays,
    log_worth: Float[Array, " K"],
    choice_order: Int[Array, " K"],
    prior_mode: Int[Array, " K"],
) -> Float[Array, ""]:
    """The Dirichlet log density of the log worths, up to a constant and whatever their scale."""
    normalised = log_worth - jax.nn.logsumexp(log_worth)
    return jnp.sum(prior.shape * take(normalised, take(prior_mode, choice_order)))


def remaining_sum(values: Float[Array, " K"]) -> Float[Array, " K"]:
    """Σ_{m≥j} values[m] for each j."""
    index = jnp.arange(values.shape[0])
    return jnp.sum(jnp.where(index[:, None] >= index[None, :], values[:, None], 0), axis=0)


def remaining_ends(choice_order: Int[Array, " K"]) -> tuple[Int[Array, " K"], Int[Array, " K"]]:
    """The best and the worst rank that are still free at each stage."""
    size = choice_order.shape[0]
    later = jnp.arange(size)[:, None] >= jnp.arange(size)[None, :]
    ranks = choice_order[:, None]
    return jnp.where(later, ranks, size).min(axis=0), jnp.where(later, ranks, -1).max(axis=0)


def choice_order_log_prob(prior: PriorArrays, choice_order: Int[Array, " K"]) -> Float[Array, ""]:
    """log Pr(σ), which is −∞ outside the prior's space."""
    if prior.space == "all":
        q = take(prior.q, choice_order)
        return jnp.sum(jnp.log(q / remaining_sum(q)))
    if prior.space == "top_or_bottom":
        best, worst = remaining_ends(choice_order)
        allowed = jnp.all((choice_order == best) | (choice_order == worst))
        each = (1 - choice_order.shape[0]) * jnp.log(jnp.asarray(2, prior.q.dtype))
        return jnp.where(allowed, each, -jnp.inf)
    found = jnp.all(prior.table == choice_order, axis=1)
    return jnp.max(jnp.where(found, prior.table_log_prob, -jnp.inf))


def order_from_ends(from_top: Array) -> Int[Array, " K"]:
    """The choice order that allocates the best free rank where `from_top`, else the worst."""
    size = from_top.shape[0]
    top = from_top.astype(jnp.int32)
    tops_before = jnp.cumsum(top, dtype=jnp.int32) - top
    stage = jnp.arange(size, dtype=jnp.int32)
    return jnp.where(from_top, tops_before, size - 1 - stage + tops_before)


def sample_choice_order(uniform: Float[Array, " K"], prior: PriorArrays) -> Int[Array, " K"]:
    """Turn K uniform variates into a draw of σ."""
    if prior.space == "all":
        return descending_order(jnp.log(prior.q) - jnp.log(-jnp.log(uniform)))
    if prior.space == "top_or_bottom":
        return order_from_ends(uniform < 0.5)
    cumulative = jnp.cumsum(jnp.exp(prior.table_log_prob))
    return take(prior.table, jnp.sum(cumulative < uniform[0] * cumulative[-1]))
