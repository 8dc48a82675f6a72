"""The modes that warm-up has found, and the anchors that the moves get from them.

These work in NumPy for a single fit and in JAX inside a batch, so no shape depends on a value.
"""

from functools import lru_cache
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Int

from epljax.inference._laplace import laplace
from epljax.inference._problem import Problem
from epljax.inference.warmup._loop import iterated
from epljax.inference.warmup._roots import log_volume, roots
from epljax.model._mode import Laplace
from epljax.model._parameters import Parameters
from epljax.model._permutations import Values, compose, descending_order, invert, library, tidying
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


class Candidates(NamedTuple, Generic[Values]):
    """Choice orders with their Laplace approximations. Those with no mass only fill a place."""

    mode: Parameters[Values]
    tidy_order: Values  # (order, M)
    precision: Values  # (order, K, K)
    log_mass: Values


def tidied(alike: Values | None, orders: Values) -> Values:
    return orders if alike is None else compose(tidying(orders, alike), orders)


def candidates(
    start: Parameters[Values], found: Laplace[Values], alike: Values | None
) -> Candidates:
    log_mass = found.log_density + log_volume(found.precision)
    xp = library(log_mass)
    return Candidates(
        mode=start._replace(log_worth=found.log_worth),
        tidy_order=tidied(alike, start.choice_order),
        precision=found.precision,
        log_mass=xp.where(xp.isfinite(log_mass), log_mass, -np.inf),
    )


def weighed(
    problem: Problem, start: Parameters[np.ndarray], beta: np.ndarray | float = 1.0
) -> Job[Candidates]:
    found = yield from laplace(problem, start, beta)
    return candidates(start, found._replace(precision=found.precision.astype(float)), problem.alike)


def _distances(found: Candidates[Values]) -> Values:
    """Spearman's, between each pair of orders."""
    stage = invert(found.tidy_order).astype(found.log_mass.dtype)
    return 2 * (stage[0] @ stage[0] - stage @ stage.T)


def _basins(distance: Values, n_stages: int) -> Values:
    """Cluster choice orders around centres that lie as far apart as they can."""
    xp = library(distance)

    def add_centre(index: int, carry: tuple[Values, Values]) -> tuple[Values, Values]:
        gap, basin = carry
        own = distance[gap.argmax()]
        closer = (gap.max() > 2 * n_stages) & (own < gap)
        return xp.where(closer, own, gap), xp.where(closer, index + 1, basin)

    return iterated(add_centre, (distance[0], xp.zeros(len(distance), int)), _BASINS - 1)[1]


def first_of_each(rows: Int[np.ndarray, "row column"]) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first stands, and which of those each row is."""
    keys = np.ascontiguousarray(rows, np.int16).view(f"V{2 * rows.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def shortlist(found: Candidates[Values]) -> Candidates[Values]:
    """The best of every basin, and then more from those that may hold mass. The best is first.

    There is one for each anchor. If too few are distinct, the last are copies of the best.
    """
    xp, most = library(found.log_mass), anchor_count(found.precision.shape[1])
    found = select(found, descending_order(found.log_mass))
    distance, index = _distances(found), xp.arange(len(found.log_mass))
    earlier = index[:, None] > index
    new = xp.isfinite(found.log_mass) & ~(earlier & (distance == 0)).any(axis=1)
    log_mass = xp.where(new, found.log_mass, -1e30)
    basin = _basins(xp.where(new, distance, 0), found.tidy_order.shape[1])
    same = (basin[:, None] == basin) & new
    shortfall = log_mass[0] - xp.where(same, log_mass, -1e30).max(axis=1)
    priority = xp.where(new, (same & earlier).sum(axis=1) * (1 + shortfall / _SHORTFALL), np.inf)
    chosen = new & (invert(descending_order(-priority)) < most)
    # The j-th of those chosen, or else the first of all.
    place = xp.where(chosen, (chosen & earlier).sum(axis=1), -1) == xp.arange(most)[:, None]
    listed = select(found, (place * index).sum(axis=1))
    return listed._replace(log_mass=xp.where(place.any(axis=1), listed.log_mass, -np.inf))


def _proposal(chosen: Candidates[Values]) -> Values:
    """Propose by the root of the mass, and another basin more often than one's own."""
    xp, log_mass = library(chosen.log_mass), chosen.log_mass
    basin = _basins(_distances(chosen), chosen.tidy_order.shape[1])
    same = basin[:, None] == basin
    root_mass = xp.exp(xp.maximum(log_mass - log_mass[0], -100) / 2) * xp.isfinite(log_mass)
    share = root_mass / (same * root_mass).sum(axis=1)
    appeal = xp.maximum((same * root_mass).max(axis=1) ** 0.5, _LEAST_APPEAL)
    chance = share * appeal * xp.where(same, _STAYING, 1)
    return chance / chance.sum(axis=1, keepdims=True)


def anchors(chosen: Candidates[Values]) -> Anchors[Values]:
    """From a shortlist, whose copies are never proposed, and never the nearest."""
    log_worth, order = chosen.mode.log_worth, chosen.tidy_order
    line: Values = descending_order(log_worth)
    fields: tuple = (
        order,
        invert(order),
        line,
        compose(log_worth, line),
        *roots(chosen.precision, line),
    )
    return Anchors._make((*fields, _proposal(chosen)))


@lru_cache(maxsize=4)
def no_anchors(size: int, n_stages: int) -> Anchors[np.ndarray]:
    """One anchor, which leaves nowhere to jump and lines the items up by number."""
    order, level = np.arange(n_stages)[None], np.zeros((1, size))
    mode = Parameters(level, order, level)
    return anchors(shortlist(Candidates(mode, order, np.eye(size)[None], np.zeros(1))))
