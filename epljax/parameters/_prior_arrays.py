"""The joint prior on the choice order, the worths and the prior's own modal ordering.

    σ ~ PL(q), or a distribution on a restricted space
    x̂ ~ uniform over the orderings that sort a from largest to smallest
    λ[x̂[σ_j]] ~ Gamma(j-th largest a, 1)

The likelihood ignores Σλ, which is independent of the rest, so normalised worths are Dirichlet.
A common shape that is *learned* has a prior on a grid, and is summed out.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from itertools import permutations, product
from typing import Any, Generic, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.maths._permutations import Values, compose, descending_order, invert, library, take
from epljax.parameters._position import Parameters

Space = Literal["all", "top_or_bottom", "table", "fixed"]
# A learned shape is log-normal about 1, from near unanimity to items that hardly differ. Its steps
# of 12% are within the posterior's spread for up to about 100 items.
SHAPE_GRID = np.geomspace(0.02, 20, 61)
_SHAPE_LOG_WEIGHT = -((np.log(SHAPE_GRID) / 1.5) ** 2) / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PriorArrays(Generic[Values]):
    """A prior as arrays. Its static fields choose the code to compile."""

    shape: Values  # a, from largest to smallest
    mode: Values  # one ordering that sorts a
    tie_start: Values  # where each entry's run of equal shapes starts
    tie_size: Values
    q: Values  # for each of the M ranks
    table: Values  # the allowed choice orders, padded with impossible rows
    table_log_prob: Values
    space: Space = field(metadata={"static": True})
    informative: bool = field(metadata={"static": True})  # the shapes are not all equal
    learned: bool = field(default=False, metadata={"static": True})
    # Some shapes are equal and some are not, so that x̂ is an unknown.
    latent_mode: bool = field(default=False, metadata={"static": True})


def over_all_items(choice_order: Values, n_items: int) -> Values:
    """The order with K stages. With M < K it counts only if it is the standard or the reverse."""
    if choice_order.shape[-1] == n_items:
        return choice_order
    xp = library(choice_order)
    stage = xp.arange(n_items, dtype=choice_order.dtype)
    return xp.where(choice_order[..., :1] == 0, stage, stage[::-1])


def item_shapes(prior: PriorArrays, parameters: Parameters[Values]) -> Values:
    """Each item's gamma shape under this choice order."""
    mode = parameters.prior_mode
    if not prior.informative:
        return library(mode, prior.shape).broadcast_to(prior.shape, mode.shape)
    order = over_all_items(parameters.choice_order, mode.shape[-1])
    return compose(prior.shape, invert(compose(mode, order)))


def _log_weight_by_shape(normalised: Values) -> Values:
    size = normalised.shape[-1]
    constant = [math.lgamma(size * a) - size * math.lgamma(a) for a in SHAPE_GRID]
    slope, offset = np.array([SHAPE_GRID, _SHAPE_LOG_WEIGHT + constant], normalised.dtype)
    return offset + slope * normalised.sum(axis=-1, keepdims=True)


def shape_posterior(normalised_log_worth: Values) -> Values:
    """The probability of each entry of `SHAPE_GRID`, given the worths."""
    log_weight = _log_weight_by_shape(normalised_log_worth)
    weight = library(log_weight).exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return weight / weight.sum(axis=-1, keepdims=True)


def expected_shape(normalised_log_worth: Values) -> Values:
    """The posterior mean of a learned shape, given the worths."""
    grid = SHAPE_GRID.astype(normalised_log_worth.dtype)
    return (shape_posterior(normalised_log_worth) * grid).sum(axis=-1)


def worth_log_density(
    prior: PriorArrays, shapes: Float[Array, " K"], log_worth: Float[Array, " K"]
) -> Float[Array, ""]:
    """The log density of the log worths, up to a constant and whatever their scale."""
    normalised = jax.nn.log_softmax(log_worth)
    if prior.learned:
        return jax.nn.logsumexp(_log_weight_by_shape(normalised))
    return jnp.sum(shapes * normalised)


def worth_log_normaliser(prior: PriorArrays) -> Float[Array, ""]:
    """What `worth_log_density` lacks, as a density of the log worths less any one of them."""
    if prior.learned:
        return jnp.asarray(-np.logaddexp.reduce(_SHAPE_LOG_WEIGHT), prior.shape.dtype)
    return jax.lax.lgamma(prior.shape.sum()) - jax.lax.lgamma(prior.shape).sum()


def remaining_ends(choice_order: Int[Array, " M"]) -> tuple[Int[Array, " M"], Int[Array, " M"]]:
    """The best and the worst rank that are still free at each stage."""
    size = choice_order.shape[0]
    later, ranks = np.tri(size, dtype=bool), choice_order[:, None]
    return jnp.where(later, ranks, size).min(axis=0), jnp.where(later, ranks, -1).max(axis=0)


def choice_order_log_prob(prior: PriorArrays, choice_order: Int[Array, " M"]) -> Float[Array, ""]:
    """log Pr(σ), which is −∞ outside the prior's space."""
    if prior.space == "all":
        q = take(prior.q, choice_order)
        left = jnp.sum(jnp.where(np.tri(len(q), dtype=bool), q[:, None], 0), axis=0)
        return jnp.sum(jnp.log(q / left))
    if prior.space == "top_or_bottom":
        best, worst = remaining_ends(choice_order)
        allowed = jnp.all((choice_order == best) | (choice_order == worst))
        each = (1 - choice_order.shape[0]) * jnp.log(jnp.asarray(2, prior.q.dtype))
        return jnp.where(allowed, each, -jnp.inf)
    found = jnp.all(prior.table == choice_order, axis=1)
    return jnp.max(jnp.where(found, prior.table_log_prob, -jnp.inf))


def log_prior(prior: PriorArrays, parameters: Parameters[Array]) -> Float[Array, ""]:
    """The joint log density of the log worths and the choice order, up to a constant."""
    worths = worth_log_density(prior, item_shapes(prior, parameters), parameters.log_worth)
    return choice_order_log_prob(prior, parameters.choice_order) + worths


def order_from_ends(from_top: Values) -> Values:
    """The choice order that allocates the best free rank where `from_top`, else the worst."""
    xp = library(from_top)
    tops, bottoms = (xp.cumsum(end, axis=-1, dtype=np.int32) for end in (from_top, ~from_top))
    return xp.where(from_top, tops - 1, from_top.shape[-1] - bottoms)


def draw_choice_order(uniform: Values, prior: PriorArrays) -> Values:
    """Turn M uniform variates into a draw of σ. A table uses only the first."""
    xp = library(uniform)
    if prior.space == "all":
        return descending_order(xp.log(prior.q) - xp.log(-xp.log1p(-uniform)))
    if prior.space == "top_or_bottom":
        return order_from_ends(uniform < 0.5)
    cumulative = xp.cumsum(xp.exp(prior.table_log_prob))
    return prior.table[xp.sum(cumulative < uniform[..., :1] * cumulative[-1], axis=-1)]


def draw_prior_mode(uniform: Float[Array, " K"], prior: PriorArrays) -> Int[Array, " K"]:
    """Turn K uniform variates into a draw of x̂."""
    return take(prior.mode, descending_order(-(prior.tie_start + uniform / 2)))


def order_by_priority(priority: Float[Array, " M"], prior: PriorArrays) -> Int[Array, " M"]:
    """The choice order within the prior's space that best puts ranks of high priority first."""
    if prior.space == "all":
        return descending_order(priority)
    if prior.space != "top_or_bottom":
        orders = listed_orders(prior)
        return take(orders, jnp.argmin(take(priority, orders) @ jnp.arange(len(priority))))

    def take_an_end(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        best, worst = ends
        from_top = priority[best] >= priority[worst]
        return (best + from_top, worst - ~from_top), jnp.where(from_top, best, worst)

    ends = jnp.int32(0), jnp.int32(len(priority) - 1)
    return jax.lax.scan(take_an_end, ends, length=len(priority))[1]


def draw_from_prior(
    rng: np.random.Generator, prior: PriorArrays, count: int
) -> Parameters[np.ndarray]:
    """Independent draws, with the worths on their gamma scale. Saved studies rest on its stream."""
    width = 1 if prior.space in ("table", "fixed") else len(prior.q)
    orders = draw_choice_order(rng.random((count, width)), prior)
    modes = prior.mode[np.argsort(prior.tie_start + rng.random((count, len(prior.mode))), axis=1)]
    shapes = item_shapes(prior, Parameters(modes, orders, modes)).astype(np.float64)
    if prior.learned:
        weight = np.exp(_SHAPE_LOG_WEIGHT)
        shapes *= rng.choice(SHAPE_GRID, (count, 1), p=weight / weight.sum())
    # Gamma(a) is Gamma(a + 1)·U^(1/a), whose logarithm does not underflow for small a.
    log_worth = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes
    return Parameters(log_worth, orders, modes)


@cache
def all_orders(size: int) -> Int[np.ndarray, "order M"]:
    """Every permutation, in lexicographic order. The array is shared, and so read-only."""
    orders = np.array(list(permutations(range(size))), np.int8)
    orders.flags.writeable = False
    return orders


def order_count(prior: PriorArrays) -> int:
    """The length of `listed_orders`, from the prior's shapes alone."""
    n_stages = prior.q.shape[-1]
    if prior.space == "all":
        return math.factorial(n_stages)
    if prior.space == "top_or_bottom":
        return 2 ** (n_stages - 1)
    return prior.table.shape[-2]


def listed_orders(prior: PriorArrays) -> Any:
    """Every choice order that the prior allows. A table's padding repeats its first order."""
    if prior.space == "all":
        return all_orders(len(prior.q)).astype(np.int32)
    if prior.space == "top_or_bottom":
        # The last stage has one rank left, which counts as the top.
        choices = [(True, False)] * (len(prior.q) - 1) + [(True,)]
        return order_from_ends(np.array(list(product(*choices))))
    return library(prior.table).where(prior.table < 0, prior.table[0], prior.table)


def allowed_orders(prior: PriorArrays) -> Int[np.ndarray, "order M"]:
    """Every choice order that the prior allows, once each. In NumPy only."""
    if prior.space in ("table", "fixed"):
        return prior.table[np.isfinite(prior.table_log_prob)]
    return listed_orders(prior)
