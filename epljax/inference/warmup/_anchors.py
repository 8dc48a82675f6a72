"""The modes that warm-up has found, and the anchors that the moves get from them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.inference._laplace import laplace
from epljax.inference._problem import Problem
from epljax.model._parameters import Parameters
from epljax.model._permutations import compose, descending_order, invert, tidying
from epljax.runtime._task import Job, select
from epljax.sampling._tuning import Anchors

_BASINS = 12
# A basin is proposed at least this often relative to the best, in case its mass is underrated.
_LEAST_APPEAL = 0.02
# The other moves mix within a basin, so a jump stays in its own only this often.
_STAYING = 0.1
# A basin this many nats below the best gets half as many anchors.
_SHORTFALL = 4
# Each anchor holds two K-by-K matrices, so there are fewer of them for many items.
_FEWEST, _MOST, _ITEMS_IN_ALL = 8, 32, 800


def anchor_count(size: int) -> int:
    return min(_MOST, max(_FEWEST, _ITEMS_IN_ALL // size))


class Candidates(NamedTuple):
    """Choice orders with their Laplace approximations."""

    mode: Parameters[np.ndarray]
    tidy_order: Int[np.ndarray, "order M"]
    precision: Float[np.ndarray, "order K K"]
    log_mass: Float[np.ndarray, " order"]


def weighed(
    problem: Problem, start: Parameters[np.ndarray], beta: np.ndarray | float = 1.0
) -> Job[Candidates]:
    found = yield from laplace(problem, start, beta)
    precision, order = found.precision.astype(float), start.choice_order
    log_mass = found.log_density - np.linalg.slogdet(precision)[1] / 2
    return Candidates(
        mode=start._replace(log_worth=found.log_worth),
        tidy_order=tidied(problem, order),
        precision=precision,
        log_mass=np.where(np.isfinite(log_mass), log_mass, -np.inf),
    )


def tidied(problem: Problem, orders: Int[np.ndarray, "*order M"]) -> Int[np.ndarray, "*order M"]:
    return orders if problem.alike is None else compose(tidying(orders, problem.alike), orders)


def _basins(orders: Int[np.ndarray, "order M"]) -> Int[np.ndarray, " order"]:
    """Cluster choice orders around centres that lie as far apart as they can."""
    stage = invert(orders)
    distance = [((stage - stage[0]) ** 2).sum(axis=1)]
    while len(distance) < _BASINS and (gap := np.min(distance, axis=0)).max() > 2 * len(stage.T):
        distance.append(((stage - stage[gap.argmax()]) ** 2).sum(axis=1))
    return np.argmin(distance, axis=0)


def first_of_each(rows: Int[np.ndarray, "row column"]) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first stands, and which of those each row is."""
    keys = np.ascontiguousarray(rows, np.int16).view(f"V{2 * rows.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def shortlist(found: Candidates) -> Candidates:
    """The best of every basin, and then more from those that may hold mass. The best is first."""
    ranked = descending_order(found.log_mass)
    ranked = ranked[np.sort(first_of_each(found.tidy_order[ranked])[0])]
    basin, log_mass = _basins(found.tidy_order[ranked]), found.log_mass[ranked]
    same = basin[:, None] == basin
    place = np.tril(same, -1).sum(axis=1)
    priority = place * (1 + (log_mass[0] - log_mass[same.argmax(axis=1)]) / _SHORTFALL)
    most = anchor_count(found.precision.shape[1])
    return select(found, ranked[np.sort(np.argsort(priority, kind="stable")[:most])])


def _proposal(chosen: Candidates) -> Float[np.ndarray, "order order"]:
    """Propose by the root of the mass, and another basin more often than one's own."""
    basin = _basins(chosen.tidy_order)
    same = basin[:, None] == basin
    root_mass = np.exp(np.maximum(chosen.log_mass - chosen.log_mass.max(), -100) / 2)
    share = root_mass / (same @ root_mass)
    appeal = np.maximum((same * root_mass).max(axis=1) ** 0.5, _LEAST_APPEAL)
    chance = share * appeal * np.where(same, _STAYING, 1)
    return chance / chance.sum(axis=1, keepdims=True)


def roots(
    precision: Float[np.ndarray, "order K K"], line: Int[np.ndarray, "order K"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The symmetric root of each covariance in this line, its inverse and its log determinant."""
    each, shift = np.arange(len(line))[:, None, None], 1 / line.shape[1]
    # A jump ignores the shift of the log worths, so that must be the same axis of every root.
    centring = np.eye(line.shape[1]) - shift
    lined_up = precision[each, line[:, :, None], line[:, None, :]]
    values, vectors = np.linalg.eigh(centring @ lined_up @ centring + shift)
    scale = np.sqrt(np.maximum(values, 1e-12))[:, None]
    log_determinant = -np.log(scale).sum(axis=(1, 2))
    return (vectors / scale) @ vectors.mT, (vectors * scale) @ vectors.mT, log_determinant


def anchors(chosen: Candidates) -> Anchors[np.ndarray]:
    """Pad to a fixed number with copies that are never proposed, and never the nearest."""
    count, most = len(chosen.log_mass), anchor_count(chosen.precision.shape[1])
    log_worth, order = chosen.mode.log_worth, chosen.tidy_order
    line = descending_order(log_worth)
    fields = order, invert(order), line, compose(log_worth, line), *roots(chosen.precision, line)
    padded = select(fields, np.minimum(np.arange(most), count - 1))
    return Anchors._make((*padded, np.pad(_proposal(chosen), (0, most - count))))


@lru_cache(maxsize=4)
def no_anchors(size: int, n_stages: int) -> Anchors[np.ndarray]:
    """One anchor, which leaves nowhere to jump and lines the items up by number."""
    order, level = np.arange(n_stages)[None], np.zeros((1, size))
    mode = Parameters(level, order, level)
    return anchors(Candidates(mode, order, np.eye(size)[None], np.zeros(1)))
