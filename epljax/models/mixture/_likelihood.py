"""The likelihood of a mixture, with the memberships summed out, over rows of any kind.

With r[g, i] the chance that row i is of group g, the gradient in a group's log worths is that of
its own rows counted r times, and that in its log share is Σ_i w_i (r[g, i] − ω_g).
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.likelihoods._interface import RowLikelihood
from epljax.maths._logarithm import log
from epljax.models.mixture._position import Groups

_FEW_CELLS = 2**12


def _log_sum(joint: Float[Array, "group row"]) -> Float[Array, " row"]:
    top = joint.max(axis=0)
    return top + log(jnp.exp(joint - top).sum(axis=0))


def _for_each_group(rows: RowLikelihood, function: Callable[..., Array], *each: Array) -> Array:
    """A few complete rankings take the groups side by side. Others take them in turn, in cache."""
    if rows.cells <= _FEW_CELLS and not rows.sums_completions:
        return jax.vmap(function)(*each)
    return jax.lax.map(lambda own: function(*own), each)


def rows_by_group(rows: RowLikelihood, position: Groups[Array]) -> Float[Array, "group row"]:
    """Each row's log-probability under each group."""
    return _for_each_group(rows, rows.rows, position.log_worth, position.choice_order)


def mixture_value(
    rows: RowLikelihood, log_share: Float[Array, " group"], by_group: Float[Array, "group row"]
) -> Float[Array, ""]:
    """The mixture's log-likelihood, from its log shares and its `rows_by_group`."""
    joint = jax.nn.log_softmax(log_share)[:, None] + by_group
    return jnp.sum(rows.count * _log_sum(joint))


@jax.jit
def mixture_value_and_gradient(rows: RowLikelihood, position: Groups[Array]) -> tuple[Array, Array]:
    """The mixture's log-likelihood, and its gradient in `position.reals`."""
    log_share = jax.nn.log_softmax(position.log_share)
    joint = log_share[:, None] + rows_by_group(rows, position)
    of_rows = _log_sum(joint)
    counts = rows.count * jnp.exp(joint - of_rows)
    in_worths = _for_each_group(
        rows,
        lambda *own: rows.value_and_gradient(*own)[1],
        position.log_worth,
        position.choice_order,
        counts,
    )
    sizes = counts.sum(axis=1)
    in_shares = sizes - sizes.sum() * jnp.exp(log_share)
    gradient = position._replace(log_worth=in_worths, log_share=in_shares).reals
    return jnp.sum(rows.count * of_rows), gradient


@dataclass(frozen=True)
class OneGroup:
    """The mixture's likelihood as a function of one group, with the others held fixed."""

    rows: RowLikelihood
    log_share: Float[Array, ""]
    rest: Float[Array, " row"]  # the other groups' part of each row's probability, as a logarithm

    @classmethod
    def of(cls, rows: RowLikelihood, group: Array, log_share: Array, by_group: Array) -> "OneGroup":
        """Single out `group`, given all the log shares and the `rows_by_group`."""
        log_share = jax.nn.log_softmax(log_share)
        is_own = jnp.arange(len(log_share))[:, None] == group
        rest = _log_sum(jnp.where(is_own, -jnp.inf, log_share[:, None] + by_group))
        return cls(rows, log_share[group], rest)

    def total(self, own: Float[Array, "*state row"]) -> Float[Array, " *state"]:
        """The mixture's log-likelihood, if the group gave its rows these log-probabilities."""
        own = own + self.log_share
        mixed = jnp.maximum(own, self.rest) + log(1 + jnp.exp(-jnp.abs(own - self.rest)))
        return jnp.sum(self.rows.count * mixed, axis=-1)
