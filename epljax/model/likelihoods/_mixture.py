"""The likelihood of a mixture, with the memberships summed out, over rows of any kind.

With r[g, i] the chance that row i is of group g, the gradient in a group's log worths is that of
its own rows counted r times, and that in its log share is Σ_i w_i (r[g, i] − ω_g).
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.model._logarithm import log
from epljax.model._mixture import parts
from epljax.model.likelihoods._interface import Likelihood, RowLikelihood

# The step by which the curvature is found. The differences are central, since what is left once
# the memberships are summed out is a small difference of large terms.
_NUDGE = 1 / 64


def log_sum(joint: Float[Array, "group row"]) -> Float[Array, " row"]:
    top = joint.max(axis=0)
    return top + log(jnp.exp(joint - top).sum(axis=0))


@dataclass(frozen=True)
class _OverRows(Likelihood):
    rows: RowLikelihood

    @property
    def n_items(self) -> int:
        return self.rows.n_items

    @property
    def n_stages(self) -> int:
        return self.rows.n_stages


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mixed(_OverRows):
    """A state is a mixture's flat position, and a choice order for each group."""

    groups: int = field(metadata={"static": True})

    @property
    def cells(self) -> int:
        return self.groups * self.rows.cells

    def by_group(
        self, log_worth: Float[Array, "group K"], choice_order: Int[Array, "group M"]
    ) -> Float[Array, "group row"]:
        """In turn, so that a move of one group runs the same code, and the cells stay in cache."""
        return jax.lax.map(lambda own: self.rows.rows(*own), (log_worth, choice_order))

    def total(self, log_share: Array, by_group: Float[Array, "group row"]) -> Float[Array, ""]:
        joint = jax.nn.log_softmax(log_share)[:, None] + by_group
        return jnp.sum(self.rows.count * log_sum(joint))

    def value(self, log_worth: Array, choice_order: Array) -> Array:
        log_share, own = parts(log_worth, self.groups)
        return self.total(log_share, self.by_group(own, choice_order))

    @jax.jit
    def value_and_gradient(self, log_worth: Array, choice_order: Array) -> tuple[Array, Array]:
        log_share, own = parts(log_worth, self.groups)
        log_share, count = jax.nn.log_softmax(log_share), self.rows.count
        joint = log_share[:, None] + self.by_group(own, choice_order)
        rows = log_sum(joint)
        counts = count * jnp.exp(joint - rows)
        worths = jax.lax.map(
            lambda each: self.rows.value_and_gradient(*each)[1], (own, choice_order, counts)
        )
        sizes = counts.sum(axis=1)
        shares = sizes - sizes.sum() * jnp.exp(log_share)
        return jnp.sum(count * rows), jnp.concatenate([worths.reshape(-1), shares])

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        """The observed information, which away from a mode may have negative eigenvalues."""
        index = jnp.arange(len(log_worth))

        def gradient(which: Array) -> Array:
            nudge = jnp.where(index == which // 2, _NUDGE * (1 - 2 * (which % 2)), 0)
            return self.value_and_gradient(log_worth + nudge.astype(log_worth.dtype), choice_order)[
                1
            ]

        gradients = jax.lax.map(gradient, jnp.arange(2 * len(index)))
        falls = (gradients[1::2] - gradients[0::2]) / (2 * _NUDGE)
        return (falls + falls.T) / 2

    def of_one(
        self, group: Array, log_share: Array, by_group: Float[Array, "group row"]
    ) -> "OneGroup":
        log_share = jax.nn.log_softmax(log_share)
        is_own = jnp.arange(self.groups)[:, None] == group
        rest = log_sum(jnp.where(is_own, -jnp.inf, log_share[:, None] + by_group))
        return OneGroup(self.rows, log_share[group], rest)


@dataclass(frozen=True)
class OneGroup(_OverRows):
    """The mixture as a likelihood of one group, the others fixed: what a single move can use."""

    log_share: Float[Array, ""]
    rest: Float[Array, " row"]  # the other groups' part of each row's probability, as a logarithm

    @property
    def cells(self) -> int:
        return self.rows.cells

    def total(self, own: Float[Array, "*state row"]) -> Float[Array, " *state"]:
        """The mixture's log-likelihood, if the group gave its rows these log-probabilities."""
        own = own + self.log_share
        rows = jnp.maximum(own, self.rest) + log(1 + jnp.exp(-jnp.abs(own - self.rest)))
        return jnp.sum(self.rows.count * rows, axis=-1)

    def _counts(self, own: Float[Array, " row"]) -> Float[Array, " row"]:
        return self.rows.count * jax.nn.sigmoid(own + self.log_share - self.rest)

    def value(self, log_worth: Array, choice_order: Array) -> Array:
        return self.total(self.rows.rows(log_worth, choice_order))

    def value_and_gradient(self, log_worth: Array, choice_order: Array) -> tuple[Array, Array]:
        own = self.rows.rows(log_worth, choice_order)
        _, gradient = self.rows.value_and_gradient(log_worth, choice_order, self._counts(own))
        return self.total(own), gradient

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        """That of its members' rows, as if the memberships were known."""
        counts = self._counts(self.rows.rows(log_worth, choice_order))
        return replace(self.rows, count=counts).curvature(log_worth, choice_order)  # type: ignore[type-var]
