"""The rows' groups of any size whose stages follow one another, each of which is an integral."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from epljax.likelihoods._integral import Grid, Groups
from epljax.maths._arithmetic import LOGARITHMIC
from epljax.maths._permutations import invert, take


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Runs:
    """One column a group. Padding has no members."""

    member: Bool[Array, "item group"]
    other: Int[Array, "item group"]  # the rank of each other item in the field, or else `first`
    first: Int[Array, " group"]  # one of the group's ranks
    row: Int[Array, " group"]
    grid: Grid = field(metadata={"static": True})

    def under(
        self, log_worth: Float[Array, "state K"], choice_order: Int[Array, "state M"]
    ) -> Groups:
        """The integrals of these states, whose choice orders say which items follow each group."""
        stage = invert(choice_order)
        of_others, own = (jax.vmap(take, (0, None))(stage, x) for x in (self.other, self.first))
        is_later = of_others > own[:, None]
        later = jnp.where(is_later, log_worth[:, :, None], -jnp.inf)
        log_later = LOGARITHMIC.sum(later, axis=1)
        chance = jnp.exp(later - jnp.where(is_later, log_later[:, None], 0))
        return Groups(log_worth, self.member, log_later, chance)

    def evaluate(
        self,
        log_worth: Float[Array, "state *group K"],
        choice_order: Int[Array, "state M"],
        count: Float[Array, "#state group"] | None,
    ) -> tuple[Float[Array, "state group"], Float[Array, "state *group K"] | None]:
        """The log of each group's factor; and the gradient of their total, if there are counts."""
        if log_worth.ndim == 3:
            return self._evaluate_apart(log_worth, choice_order, count)
        groups = self.under(log_worth, choice_order)
        if count is None:
            return groups.log_factors(self.grid), None
        return groups.with_gradient(self.grid, count)

    def _evaluate_apart(
        self, log_worth: Array, choice_order: Array, count: Array | None
    ) -> tuple[Array, Array | None]:
        """Where each group has log worths of its own, and so a grid of its own."""

        def one(group: Array) -> tuple[Array, Array | None]:
            alone, own = jax.tree.map(lambda x: jnp.asarray(x)[..., group, None], (self, count))
            value, gradient = alone.evaluate(log_worth[:, group], choice_order, own)
            return value[:, 0], gradient

        return jax.vmap(one, out_axes=1)(jnp.arange(len(self.row)))

    def relabelled(self, item_of: Int[Array, "row K"]) -> "Runs":
        """The same groups of ranks, with `item_of[i, k]` where row i has item k."""
        was, group = invert(item_of[self.row]).T, jnp.arange(len(self.row))
        member, other = (jnp.asarray(x)[was, group] for x in (self.member, self.other))
        return replace(self, member=member, other=other)
