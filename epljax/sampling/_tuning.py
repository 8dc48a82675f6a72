"""What warm-up gives the moves. Any values leave them valid; good ones make them fast."""

from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jaxtyping import Array, Int

from epljax.model._permutations import Values, compose, invert, take, tidying

Own = TypeVar("Own")
Shared = TypeVar("Shared")


class StepSize(NamedTuple, Generic[Values]):
    """The state of dual averaging, in the order of BlackJAX's fields."""

    log_step: Values
    log_average: Values
    updates: Values
    mean_error: Values
    centre: Values


class Tuning(NamedTuple, Generic[Own, Shared]):
    """As one replica sees it."""

    own: Own  # that of its temperature
    shared: Shared
    step_size: StepSize[Array]


class Anchors(NamedTuple, Generic[Values]):
    """Modes on record: Gaussians over the log worths, listed from the largest worth down."""

    choice_order: Values  # (anchor, M)
    stage: Values  # its inverse
    line: Values  # (anchor, K): the items in that list
    mean: Values
    root: Values  # (anchor, K, K): a square root of the covariance
    inverse_root: Values
    log_determinant: Values  # of the root
    proposal: Values  # (anchor, anchor): the chance of proposing each anchor from this one


class Metric(NamedTuple, Generic[Values]):
    root: Values  # (K, K): of the inverse mass matrix, listed as the anchors are
    anchored: Values  # use the nearest anchor's root instead


class Guides(NamedTuple, Generic[Values]):
    anchors: Anchors[Values]
    adapting: Values
    sweeps: Values  # of adjacent stages, in each iteration
    far_moves: Values  # jumps, and as many rearrangements, in each iteration
    seam_moves: Values
    # (K, K): how often two ranks hold the same item in different rankings. None where rankings
    # are far from complete: an item's worth then does not follow its rank from stage to stage.
    confusion: Values | None
    # (M,): the first rank that no ranking tells apart from each. None if that cannot happen.
    alike: Values | None


Tuned = Tuning[Metric[Array], Guides[Array]]


def tidy(guides: Guides[Array], choice_order: Int[Array, " M"]) -> Int[Array, " M"]:
    """One order to stand for all those that differ only in ranks that are alike."""
    if guides.alike is None:
        return choice_order
    return compose(tidying(choice_order, guides.alike), choice_order)


def nearest(guides: Guides[Array], choice_order: Int[Array, " M"]) -> Int[Array, ""]:
    """The first anchor at the least Spearman distance."""
    distance = jnp.sum((guides.anchors.stage - invert(tidy(guides, choice_order))) ** 2, axis=1)
    index = jnp.arange(distance.shape[0], dtype=jnp.int32)
    return jnp.where(distance == distance.min(), index, index[-1]).min()


def line(guides: Guides[Array], anchor: Array, choice_order: Int[Array, " M"]) -> Int[Array, " K"]:
    """The items from the largest worth down, as an anchor expects them under this order."""
    own = take(guides.anchors.line, anchor)
    if guides.confusion is None:
        return own
    return take(own, take(take(guides.anchors.stage, anchor), tidy(guides, choice_order)))


class PaperTuning(NamedTuple, Generic[Values]):
    """The settings of the paper's sampler at one temperature."""

    worth_step: Values  # by item
    probabilities: Values  # of the five proposals, cumulative
    repeats: Values
    offsets: Values  # of the Poisson swap modulo K, cumulative
