"""Draws from the prior and its density on the host, where nothing needs compiling."""

from itertools import product
from math import factorial
from typing import Any

import numpy as np

from epljax.analysis._enumeration import all_orderings
from epljax.model._prior import PriorArrays
from epljax.sampling._base import Replica


def item_shapes(prior: PriorArrays, orders: np.ndarray, prior_modes: np.ndarray) -> np.ndarray:
    """Each item's gamma shape, for each row of choice orders and prior modes."""
    stage_of_item = np.argsort(np.take_along_axis(prior_modes, orders, axis=1), axis=1)
    return np.asarray(prior.shape, np.float64)[stage_of_item]


def order_log_prob(prior: PriorArrays, orders: np.ndarray) -> np.ndarray:
    """log Pr(σ) up to a constant, for orders inside the prior's space."""
    if prior.space == "table":
        found = (orders[:, None] == np.asarray(prior.table)).all(axis=2)
        return np.asarray(prior.table_log_prob)[found.argmax(axis=1)]
    q = np.asarray(prior.q, np.float64)[orders[:, ::-1]]
    return np.log(q / np.cumsum(q, axis=1)).sum(axis=1)


def order_count(prior: PriorArrays) -> int:
    """How many choice orders the prior allows."""
    if prior.space == "all":
        return factorial(len(prior.q))
    if prior.space == "top_or_bottom":
        return 2 ** (len(prior.q) - 1)
    return int(np.isfinite(prior.table_log_prob).sum())


def _from_ends(top: np.ndarray) -> np.ndarray:
    return np.where(top, np.cumsum(top, axis=1) - 1, top.shape[1] - np.cumsum(~top, axis=1))


def allowed_orders(prior: PriorArrays) -> np.ndarray:
    size = len(prior.q)
    if prior.space == "all":
        return all_orderings(size).astype(np.int32)
    if prior.space == "top_or_bottom":
        top = [(*ends, True) for ends in product((True, False), repeat=size - 1)]
        return _from_ends(np.array(top)).astype(np.int32)
    return np.asarray(prior.table)[np.isfinite(prior.table_log_prob)]


def _orders(rng: np.random.Generator, prior: PriorArrays, count: int) -> np.ndarray:
    size = len(prior.q)
    if prior.space == "all":
        return np.argsort(-np.log(prior.q) - rng.gumbel(size=(count, size)), axis=1)
    if prior.space == "top_or_bottom":
        return _from_ends(rng.random((count, size)) < 0.5)
    chance = np.exp(np.asarray(prior.table_log_prob, np.float64))
    return rng.choice(np.asarray(prior.table), count, p=chance / chance.sum())


def draw_from_prior(rng: np.random.Generator, prior: PriorArrays, count: int) -> Replica:
    """`count` independent draws, with worths on their gamma scale and no log-likelihood yet."""
    orders = _orders(rng, prior, count)
    shuffled = np.argsort(np.asarray(prior.tie_start) + rng.random(orders.shape), axis=1)
    prior_modes = np.asarray(prior.mode)[shuffled]
    shapes = item_shapes(prior, orders, prior_modes)
    # Gamma(a) is Gamma(a + 1)·U^(1/a), whose logarithm does not underflow for small a.
    log_worth = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes
    fields: tuple[Any, ...] = (log_worth, orders, prior_modes, np.zeros(count))
    return Replica(*fields)
