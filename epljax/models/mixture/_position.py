"""The unknowns of a mixture: Pr(x) = Σ_g ω_g · EPL(x | λ_g, σ_g) (Mollica and Tardella 2014).

The shares ω are Dirichlet(1), and each group has the prior of the plain model.
"""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epljax.maths._permutations import library, take
from epljax.parameters._position import Leaf, Parameters, Watched, stages
from epljax.parameters._prior_arrays import PriorArrays, log_prior


class Groups(NamedTuple, Generic[Leaf]):
    """The position of a mixture."""

    log_share: Leaf  # by group
    log_worth: Leaf  # this and the rest by group, and then as in `Parameters`
    choice_order: Leaf
    prior_mode: Leaf

    @property
    def members(self) -> Parameters:
        """Each group as a position of the plain model, along the axis of groups."""
        return Parameters(self.log_worth, self.choice_order, self.prior_mode)

    @property
    def reals(self) -> Any:
        """The log worths, group by group, and then the log shares."""
        *leading, groups, size = self.log_worth.shape
        worths = self.log_worth.reshape(*leading, groups * size)
        return library(worths).concatenate([worths, self.log_share], axis=-1)

    def with_reals(self, reals: Any) -> "Groups":
        groups, size = self.log_worth.shape[-2:]
        log_worth = reals[..., :-groups].reshape(*reals.shape[:-1], groups, size)
        return self._replace(log_share=reals[..., -groups:], log_worth=log_worth)

    def with_choice_order(self, choice_order: Any) -> "Groups":
        return self._replace(choice_order=choice_order)

    def with_prior_mode(self, prior_mode: Any) -> "Groups":
        return Groups(self.log_share, *self.members.with_prior_mode(prior_mode))

    def centred(self) -> "Groups":
        """Every density ignores a shift of the log shares, or of one group's log worths."""
        log_share: Any = self.log_share - self.log_share.mean(axis=-1, keepdims=True)
        return Groups(log_share, *self.members.centred())

    def normalised(self) -> "Groups":
        return Groups(jax.nn.log_softmax(self.log_share), *self.members.normalised())

    def watched(self) -> Watched:
        """Means over the groups, by share. No relabelling, empty group or twin changes them."""
        xp = library(self.log_share)
        share = xp.exp(self.log_share.astype(float))
        share = share / share.sum(axis=-1, keepdims=True)

        def mean(values: Any) -> Any:
            return xp.einsum("...g,...gk->...k", share, values)

        moments = xp.concatenate([mean(self.log_worth), mean(self.log_worth**2)], axis=-1)
        return Watched(moments, mean(stages(self.choice_order)))  # type: ignore[type-var]

    def watched_names(self, items: Sequence[str]) -> list[str]:
        names = self.members.watched_names(items)
        worths, ranks = names[: len(items)], names[len(items) :]
        squares = [f"squared {name}" for name in worths]
        return [f"mean {name}" for name in (*worths, *squares, *ranks)]

    def axes(self) -> dict[str, tuple[str, ...]]:
        """The names of the axes of each field that is recorded."""
        of_members = {name: ("group", *axes) for name, axes in self.members.axes().items()}
        return {"log_share": ("group",)} | of_members


def relabel(position: Groups[Array], source: Array) -> Groups[Array]:
    """The same mixture, with its group `source[g]` as group g."""
    return jax.tree.map(lambda values: take(values, source), position)


def mixture_log_prior(prior: PriorArrays, position: Groups[Array]) -> Float[Array, ""]:
    """The log prior density of the log shares, and of each group's log worths and choice order."""
    of_groups = jax.vmap(log_prior, (None, 0))(prior, position.members)
    return jnp.sum(of_groups + jax.nn.log_softmax(position.log_share))
