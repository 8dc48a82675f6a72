"""Which of a mixture's modes a position is nearest to, and with its groups under which labels."""

from typing import Any, NamedTuple

from epljax.maths._permutations import Values, compose, descending_order, invert, library, tidying
from epljax.models.mixture._position import Groups


class Outline(NamedTuple):
    """A mixture's position, as far as it matters for telling modes apart."""

    share: Any  # (..., G)
    log_worth: Any  # (..., G, K), centred
    stage: Any  # (..., G, M), with ranks that are alike in one arrangement


def outline(position: Groups[Values], alike: Values | None) -> Outline:
    """The outline of one position or of many, given the ranks that no ranking tells apart."""
    position, order = position.centred(), position.choice_order
    log_share = position.log_share
    share = library(order).exp(log_share - log_share.max(axis=-1, keepdims=True))
    if alike is not None:
        order = compose(tidying(order, alike), order)
    return Outline(share / share.sum(axis=-1, keepdims=True), position.log_worth, invert(order))


def match_groups(own: Outline, other: Outline) -> tuple[Any, Any]:
    """For each of its own groups, the other's that it is most like; and the distance in all.

    The largest group chooses first, and an empty one counts for nothing. Leading axes broadcast.
    """
    xp = library(*own, *other)

    def squared_distances(mine: Any, theirs: Any) -> Any:
        return ((mine[..., None, :] - theirs[..., None, :, :]) ** 2).sum(axis=-1)

    share = own.share[..., None]
    in_worths = squared_distances(own.log_worth, other.log_worth)
    in_stages = squared_distances(own.stage, other.stage)
    distance = share * (in_worths + in_stages) + (share - other.share[..., None, :]) ** 2

    group, turns = xp.arange(share.shape[-2], dtype="int32"), descending_order(own.share)
    labels, total = xp.zeros(distance.shape[:-1], "int32"), 0
    taken = xp.zeros(distance.shape[:-1], bool)
    for turn in range(len(group)):
        chooser = group == turns[..., turn, None]
        open_to_it = xp.where(taken, xp.inf, xp.where(chooser[..., None], distance, 0).sum(axis=-2))
        choice = open_to_it.argmin(axis=-1).astype("int32")[..., None]
        labels, taken = xp.where(chooser, choice, labels), taken | (group == choice)
        total = total + open_to_it.min(axis=-1)
    return labels, total
