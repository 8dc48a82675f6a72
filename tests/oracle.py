"""The model written out naively in NumPy. It shares no code with the package."""

import itertools
from typing import NamedTuple

import numpy as np


def all_orders(size):
    return np.array(list(itertools.permutations(range(size))))


def log_prob(orderings, log_worth, order):
    """For orderings (..., n, K), with log worths and choice orders (..., K)."""
    orderings, log_worth, order = map(np.asarray, (orderings, log_worth, order))
    lead = np.broadcast_shapes(orderings.shape[:-2], log_worth.shape[:-1], order.shape[:-1])
    orderings = np.broadcast_to(orderings, lead + orderings.shape[-2:])
    log_worth, order = (
        np.broadcast_to(values[..., None, :], orderings.shape) for values in (log_worth, order)
    )
    picks = np.take_along_axis(orderings, order, -1)
    picked = np.take_along_axis(log_worth.astype(float), picks, -1)
    total, left = 0.0, picked[..., -1]
    for stage in reversed(range(picked.shape[-1] - 1)):
        left = np.logaddexp(left, picked[..., stage])
        total = total + picked[..., stage] - left
    return total


def simulate(rng, log_worth, order, n):
    """Pick items one stage at a time, as the model is defined. Returns (draw, n, K)."""
    draws, size = log_worth.shape
    left = np.repeat(np.exp(log_worth - log_worth.max(1, keepdims=True))[:, None], n, axis=1)
    orderings = np.empty((draws, n, size), int)
    for stage in range(size):
        edges = left.cumsum(axis=2)
        pick = (edges < rng.random((draws, n, 1)) * edges[..., -1:]).sum(axis=2)
        orderings[np.arange(draws), :, order[:, stage]] = pick
        np.put_along_axis(left, pick[..., None], 0, axis=2)
    return orderings


def order_prior(size, q=None, choice_order=None):
    """The probability of each of `all_orders`, for the arguments of `epljax.Prior`."""
    orders = all_orders(size)
    if choice_order is None:
        q = np.ones(size) if q is None else np.asarray(q, float)
        return np.exp(log_prob(orders, np.log(q), np.arange(size)))
    if choice_order == "top_or_bottom":
        weights = [all(x[j] in (x[j:].min(), x[j:].max()) for j in range(size)) for x in orders]
    else:
        weights = [choice_order.get(tuple(order), 0) for order in orders]
    return np.array(weights) / np.sum(weights)


def draw_worths(rng, a, order):
    """Normalised log worths and the prior's mode, for each row of choice orders."""
    a = np.broadcast_to(np.asarray(a, float), order.shape[1])
    modes = np.array([x for x in all_orders(len(a)) if (np.diff(a[x]) <= 0).all()])
    mode = rng.choice(modes, len(order))
    shapes = np.empty(order.shape)
    for stage, shape in enumerate(sorted(a, reverse=True)):
        row = np.arange(len(order))
        shapes[row, mode[row, order[:, stage]]] = shape
    worth = rng.gamma(shapes)
    return np.log(worth / worth.sum(axis=1, keepdims=True)), mode


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray


class Posterior(NamedTuple):
    order: Estimate  # for each of `all_orders`
    worth: Estimate
    log_evidence: Estimate


def posterior(orderings, a=None, q=None, choice_order=None, samples=240_000, batches=20):
    """Enumerate the choice orders, and average the likelihood over prior draws of the worths.

    That suits a handful of rankings. The errors come from independent batches.
    """
    rng, size = np.random.default_rng(0), orderings.shape[1]
    prior = order_prior(size, q, choice_order)
    allowed = np.flatnonzero(prior)
    index = np.repeat(allowed, samples // batches // len(allowed))
    order = all_orders(size)[index]
    mass, moment = [], []
    for _ in range(batches):
        log_worth, _ = draw_worths(rng, 1 if a is None else a, order)
        weight = np.exp(log_prob(orderings, log_worth, order).sum(axis=1))
        weight *= prior[index] * len(allowed) / len(index)
        mass.append(np.bincount(index, weight, len(prior)))
        moment.append(weight @ np.exp(log_worth))
    evidence = np.sum(mass, axis=1, keepdims=True)

    def error(deviations):
        return deviations.std(axis=0, ddof=1) / evidence.mean() / batches**0.5

    def ratio(sums):
        value = np.mean(sums, axis=0) / evidence.mean()
        return Estimate(value, error(sums - value * evidence))

    log_evidence = Estimate(np.log(evidence.mean()), error(evidence[:, 0]))
    return Posterior(ratio(mass), ratio(moment), log_evidence)
