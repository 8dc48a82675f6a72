"""The unknowns of a mixture: Pr(x) = Σ_g ω_g · EPL(x | λ_g, σ_g) (Mollica and Tardella 2014).

The shares ω are Dirichlet(1), and each group has the prior of a single model. The reals of all
groups also form one flat *position*: the log worths, group by group, and then the log shares.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.model._parameters import Leaf, Parameters
from epljax.model._permutations import Values, invert, library
from epljax.model._prior import PriorArrays, log_prior

# A mean stage whose standard deviation is below this is all but constant, as in a single fit.
_LEAST_STAGE_SPREAD = 0.02


class Moments(NamedTuple):
    """Means over the groups, by share. No relabelling, empty group or twin changes them."""

    log_worth: Float[np.ndarray, "chain draw K"]
    squared_log_worth: Float[np.ndarray, "chain draw K"]
    stage: Float[np.ndarray, "chain draw M"]


class Groups(NamedTuple, Generic[Leaf]):
    log_share: Leaf  # by group
    log_worth: Leaf  # the rest by group, and then as in `Parameters`
    choice_order: Leaf
    prior_mode: Leaf

    def axes(self) -> dict[str, tuple[str, ...]]:
        own = Parameters(*self[1:]).axes()
        return {"log_share": ("group",)} | {name: ("group", *x) for name, x in own.items()}

    def recorded(self) -> "Groups":
        return Groups(jax.nn.log_softmax(self.log_share), *Parameters(*self[1:]).recorded())

    def watched(self) -> Moments:
        share = np.exp(self.log_share, dtype=np.float64)
        share /= share.sum(axis=-1, keepdims=True)
        log_worth, stage = np.asarray(self.log_worth, float), invert(np.asarray(self.choice_order))
        means = [np.einsum("...g,...gk->...k", share, x) for x in (log_worth, log_worth**2, stage)]
        varies = means[2].std(axis=(0, 1)) >= _LEAST_STAGE_SPREAD
        return Moments(means[0], means[1], np.where(varies, means[2], 0))


def position(point: Groups[Values]) -> Values:
    flat = point.log_worth.reshape(*point.log_share.shape[:-1], -1)
    return library(flat).concatenate([flat, point.log_share], axis=-1)


def parts(at: Values, groups: int) -> tuple[Values, Values]:
    """A position's log shares and log worths."""
    return at[..., -groups:], at[..., :-groups].reshape(*at.shape[:-1], groups, -1)


def placed(point: Groups[Values], at: Values) -> Groups[Values]:
    return Groups(*parts(at, point.log_share.shape[-1]), point.choice_order, point.prior_mode)


def centred(point: Groups[Values]) -> Groups[Values]:
    """Every density ignores a shift of the log shares, or of one group's log worths."""
    log_share, log_worth = (x - x.mean(axis=-1, keepdims=True) for x in point[:2])
    return point._replace(log_share=log_share, log_worth=log_worth)


def normalised(point: Groups[Array]) -> Groups[Array]:
    log_share, log_worth = map(jax.nn.log_softmax, point[:2])
    return point._replace(log_share=log_share, log_worth=log_worth)


def members(point: Groups[Values]) -> Parameters[Values]:
    """Each group as a single model, along the axis of groups."""
    return Parameters(point.log_worth, point.choice_order, point.prior_mode)


def mixture_log_prior(prior: PriorArrays, point: Groups[Array]) -> Float[Array, ""]:
    each = jax.vmap(log_prior, (None, 0))(prior, members(point))
    return jnp.sum(each + jax.nn.log_softmax(point.log_share))
