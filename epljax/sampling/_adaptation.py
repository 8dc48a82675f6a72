"""What warm-up learns from its draws: anchors, metrics and ladders. Pure functions, in NumPy."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.sampling._jump import Anchors
from epljax.sampling._laplace import Laplace

ANCHORS = 16
_BASINS = 4
# An anchor is proposed at least this often relative to the best, so that it can be left again.
_LEAST_LOG_WEIGHT = -3.0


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


def shortlist(found: Candidates) -> Candidates:
    """The best of each far-apart basin and then the best of the rest, the very best first."""
    found = found.select(np.argsort(-found.log_mass, kind="stable"))
    first = np.unique(found.choice_order, axis=0, return_index=True)[1]
    found = found.select(np.sort(first))
    stage = np.argsort(found.choice_order, axis=1)
    distance = ((stage[:, None] - stage[None]) ** 2).sum(axis=2)
    centres = [0]
    for _ in range(_BASINS - 1):
        centres.append(int(distance[centres].min(axis=0).argmax()))
    leaders = np.unique(distance[centres].argmin(axis=0), return_index=True)[1]
    others = np.setdiff1d(np.arange(len(stage)), leaders)
    return found.select(np.sort(np.concatenate([leaders, others])[:ANCHORS]))


def anchors(chosen: Candidates) -> Anchors:
    """Pad to a fixed number with copies that are never proposed, and never the nearest."""
    count = len(chosen.log_mass)
    weight = np.exp(np.maximum((chosen.log_mass - chosen.log_mass.max()) / 2, _LEAST_LOG_WEIGHT))
    chosen = chosen.select(np.minimum(np.arange(ANCHORS), count - 1))
    stage = np.argsort(chosen.choice_order, axis=1)
    fields: tuple[Any, ...] = (
        chosen.choice_order,
        stage,
        np.take_along_axis(chosen.line, stage, axis=1),
        np.take_along_axis(chosen.log_worth, chosen.line, axis=1),
        chosen.root,
        chosen.inverse_root,
        chosen.log_determinant,
        np.pad(weight, (0, ANCHORS - count)),
    )
    return Anchors(*fields)


def no_anchors(size: int) -> Anchors:
    """One anchor, which leaves nowhere to jump and lines the items up by rank."""
    index, eye, zero = np.arange(size)[None], np.eye(size)[None], np.zeros(1)
    return anchors(Candidates(index, index, 0.0 * index, index, eye, eye, zero, zero))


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
