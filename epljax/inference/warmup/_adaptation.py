"""What warm-up learns from its draws: anchors, metrics and ladders. Pure functions, in NumPy."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.sampling._laplace import Laplace
from epljax.sampling.moves._jump import Anchors

_BASINS = 12
# A basin is proposed at least this often relative to the best, in case its mass is underrated.
_LEAST_APPEAL = 0.02


def anchor_count(size: int) -> int:
    """Each anchor holds two K-by-K matrices, so there are fewer of them for many items."""
    return min(32, max(8, 800 // size))


class Candidates(NamedTuple):
    """Choice orders with their Laplace approximations, listed by stage."""

    choice_order: Int[np.ndarray, "order K"]
    prior_mode: Int[np.ndarray, "order K"]
    log_worth: Float[np.ndarray, "order K"]  # by item
    line: Int[np.ndarray, "order K"]  # the item at each stage
    root: Float[np.ndarray, "order K K"]
    inverse_root: Float[np.ndarray, "order K K"]
    log_determinant: Float[np.ndarray, " order"]
    log_mass: Float[np.ndarray, " order"]

    def select(self, index: Any) -> "Candidates":
        return Candidates(*(values[index] for values in self))


def candidates(
    orders: np.ndarray, prior_modes: np.ndarray, log_prior: np.ndarray, laplace: Laplace
) -> Candidates:
    line = np.argsort(-laplace.log_worth, axis=1, kind="stable")
    each = np.arange(len(orders))[:, None, None]
    values, vectors = np.linalg.eigh(laplace.precision[each, line[:, :, None], line[:, None, :]])
    scale = np.sqrt(np.maximum(values, 1e-12))[:, None]
    log_determinant = -np.log(scale).sum(axis=(1, 2))
    return Candidates(
        orders,
        prior_modes,
        laplace.log_worth,
        line,
        (vectors / scale) @ vectors.mT,
        (vectors * scale) @ vectors.mT,
        log_determinant,
        laplace.log_density + log_prior + log_determinant,
    )


def _basins(orders: Int[np.ndarray, "order K"]) -> Int[np.ndarray, " order"]:
    """Cluster choice orders around centres that lie as far apart as they can."""
    stage = np.argsort(orders, axis=1)
    distance = [((stage - stage[0]) ** 2).sum(axis=1)]
    while len(distance) < _BASINS and (gap := np.min(distance, axis=0)).max() > 2 * len(stage.T):
        distance.append(((stage - stage[gap.argmax()]) ** 2).sum(axis=1))
    return np.argmin(distance, axis=0)


def shortlist(found: Candidates) -> Candidates:
    """The best of every basin, and then more from those that may hold mass. The best is first."""
    found = found.select(np.argsort(-found.log_mass, kind="stable"))
    found = found.select(np.sort(np.unique(found.choice_order, axis=0, return_index=True)[1]))
    basin = _basins(found.choice_order)
    same = basin[:, None] == basin
    place = np.tril(same, -1).sum(axis=1)
    shortfall = found.log_mass[0] - found.log_mass[same.argmax(axis=1)]
    priority = place * (1 + shortfall / 4)
    most = anchor_count(found.choice_order.shape[1])
    return found.select(np.sort(np.argsort(priority, kind="stable")[:most]))


def _proposal(chosen: Candidates) -> Float[np.ndarray, "order order"]:
    """Propose by the root of the mass, and another basin more often than one's own."""
    basin = _basins(chosen.choice_order)
    same = basin[:, None] == basin
    root_mass = np.exp(np.maximum(chosen.log_mass - chosen.log_mass.max(), -100) / 2)
    share = root_mass / (same @ root_mass)
    appeal = np.maximum((same * root_mass).max(axis=1) ** 0.5, _LEAST_APPEAL)
    chance = share * appeal * np.where(same, 0.1, 1)
    return chance / chance.sum(axis=1, keepdims=True)


def anchors(chosen: Candidates) -> Anchors:
    """Pad to a fixed number with copies that are never proposed, and never the nearest."""
    count, most = len(chosen.log_mass), anchor_count(chosen.choice_order.shape[1])
    proposal = np.pad(_proposal(chosen), (0, most - count))
    chosen = chosen.select(np.minimum(np.arange(most), count - 1))
    stage = np.argsort(chosen.choice_order, axis=1)
    fields: tuple[Any, ...] = (
        chosen.choice_order,
        stage,
        np.take_along_axis(chosen.line, stage, axis=1),
        np.take_along_axis(chosen.log_worth, chosen.line, axis=1),
        chosen.root,
        chosen.inverse_root,
        chosen.log_determinant,
        proposal,
    )
    return Anchors(*fields)


def no_anchors(size: int) -> Anchors:
    """One anchor, which leaves nowhere to jump and lines the items up by rank."""
    index, eye, zero = np.arange(size)[None], np.eye(size)[None], np.zeros(1)
    return anchors(Candidates(index, index, 0.0 * index, index, eye, eye, zero, zero))


def confusion(orderings: Int[np.ndarray, "row K"], counts: np.ndarray) -> Float[np.ndarray, "K K"]:
    """For each pair of ranks, n times the chance that two rankings put the same item there."""
    held = np.array([np.bincount(items, counts, len(orderings.T)) for items in orderings.T])
    return held @ held.T / counts.sum()


def geometric_ladder(rungs: int, hottest: float, n: float) -> Float[np.ndarray, " rung"]:
    """Inverse temperatures from 1 down to `hottest`, which may be 0."""
    return respaced(np.array([1.0, hottest]), np.ones(1), rungs, n)


def respaced(
    beta: Float[np.ndarray, " old"], rejection: Float[np.ndarray, " old-1"], rungs: int, n: float
) -> Float[np.ndarray, " rung"]:
    """A ladder with the same ends whose pairs share the rejections equally (Syed et al. 2022)."""
    barrier = np.concatenate([[0], np.cumsum(np.maximum(rejection, 1e-3))])
    # Below about one ranking's worth of likelihood, even steps in β suit better than even ratios.
    offset = 0.5 / n
    spaced = np.interp(np.linspace(0, barrier[-1], rungs), barrier, np.log(beta + offset))
    return np.concatenate([beta[:1], np.exp(spaced[1:-1]) - offset, beta[-1:]])
