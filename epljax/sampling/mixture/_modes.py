"""The modes that warm-up recorded, and which of them a state belongs to, under which labels."""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from epljax.model._mixture import Groups, centred
from epljax.model._permutations import Values, compose, descending_order, invert, library, tidying
from epljax.sampling._tuning import Tuning


class Outline(NamedTuple, Generic[Values]):
    """A point, as far as it matters for telling modes apart."""

    share: Values  # (..., G)
    log_worth: Values  # (..., G, K), centred
    stage: Values  # (..., G, M), with ranks that are alike in one arrangement


class Modes(NamedTuple, Generic[Values]):
    """Gaussians over the position. The groups of all are labelled to match the first's."""

    outline: Outline[Values]
    mean: Values  # (mode, D)
    root: Values  # (mode, D, D): the symmetric square root of the covariance
    inverse_root: Values
    log_determinant: Values  # of the root
    proposal: Values  # (mode, mode): the chance of proposing each from this one


class GroupGuides(NamedTuple, Generic[Values]):
    modes: Modes[Values]
    adapting: Values
    leapfrogs: Values
    jumps: Values
    plain_rate: Values  # rounds of the moves that use no mode, for each iteration; it may be < 1
    exposure: Values  # (K,): the weight of the rankings that hold each item
    alike: Values | None  # as for a single model


Guided = Tuning[None, GroupGuides[Array]]


def outline(point: Groups[Values], alike: Values | None) -> Outline[Values]:
    point, order = centred(point), point.choice_order
    share = library(order).exp(point.log_share - point.log_share.max(axis=-1, keepdims=True))
    if alike is not None:
        order = compose(tidying(order, alike), order)
    return Outline(share / share.sum(axis=-1, keepdims=True), point.log_worth, invert(order))


def matched(own: Outline[Values], other: Outline[Values]) -> tuple[Values, Values]:
    """For each of its own groups, the other's that it is most like; and the distance in all.

    The largest group chooses first, and an empty one counts for nothing. Leading axes broadcast.
    """
    xp = library(*own, *other)
    squares = [
        ((mine[..., None, :] - theirs[..., None, :, :]) ** 2).sum(axis=-1)
        for mine, theirs in zip(own[1:], other[1:], strict=True)
    ]
    share = own.share[..., None]
    distance = share * (squares[0] + squares[1]) + (share - other.share[..., None, :]) ** 2
    group, turns = xp.arange(share.shape[-2], dtype="int32"), descending_order(own.share)
    labels, total = xp.zeros(distance.shape[:-1], "int32"), 0
    taken = xp.zeros(distance.shape[:-1], bool)
    for turn in range(len(group)):
        chooser = group == turns[..., turn, None]
        open_to_it = xp.where(taken, xp.inf, xp.where(chooser[..., None], distance, 0).sum(axis=-2))
        choice = open_to_it.argmin(axis=-1).astype("int32")[..., None]
        labels, taken = xp.where(chooser, choice, labels), taken | (group == choice)
        total = total + open_to_it.min(axis=-1)
    return labels, total  # type: ignore[return-value]


class Frame(NamedTuple):
    """A move that leans on a mode is undone only from within the same frame, so it must check."""

    mode: Int[Array, ""]
    labels: Int[Array, " group"]  # the mode's group for each of the state's

    def agrees(self, other: "Frame") -> Array:
        return (self.mode == other.mode) & (self.labels == other.labels).all()


@jax.jit
def frame(guides: GroupGuides[Array], point: Groups[Array]) -> Frame:
    labels, distance = matched(outline(point, guides.alike), guides.modes.outline)
    # The padding repeats the last mode, and so is never the first of the nearest.
    nearest = jnp.argmin(distance).astype(jnp.int32)
    return Frame(nearest, labels[nearest])
