"""Incomplete rankings by brute force in NumPy. It shares no code with the package.

A row is its `ranks` and `present`, as in `epljax.Rankings`.
"""

import itertools

import numpy as np
import oracle
from scipy.special import logsumexp

KINDS = ("complete", "top", "ties", "gaps", "ends")


def completions(ranks, present):
    """All the orderings of a row's field that agree with it."""
    field = np.flatnonzero(present)
    groups = [field[ranks[field] == rank] for rank in sorted(set(ranks[field]) - {-1})]
    places = [ranks[group[0]] + np.arange(len(group)) for group in groups]
    groups.append(field[ranks[field] < 0])
    places.append(sorted(set(range(len(field))).difference(*places)))
    arranged = itertools.product(*map(itertools.permutations, groups))
    items = np.array([sum(each, ()) for each in arranged])
    return items[:, np.argsort(np.concatenate(places))]


def log_prob(ranks, present, log_worth, order):
    """Of each row, for log worths (..., K) and choice orders (..., M): (..., row)."""
    log_worth, order, found = np.asarray(log_worth), np.asarray(order), []
    for own, there in zip(ranks, present, strict=True):
        field = np.flatnonzero(there)
        orderings = np.searchsorted(field, completions(own, there))
        stages = order[order < len(field)].reshape(*order.shape[:-1], -1)
        found.append(logsumexp(oracle.log_prob(orderings, log_worth[..., field], stages), axis=-1))
    return np.stack(found, axis=-1)


def cut(ordering, size, groups=(), unranked=()):
    """What is left of an ordering of a field, once ranges of ranks are tied and others hidden."""
    ranks, present = np.full(size, -1), np.zeros(size, bool)
    present[ordering], ranks[ordering] = True, np.arange(len(ordering))
    for group in groups:
        ranks[np.asarray(ordering)[list(group)]] = min(group)
    ranks[np.asarray(ordering)[list(unranked)]] = -1
    return ranks, present


def random_rows(rng, size, n, kinds=KINDS, fields=None, tied=0.4, hidden=0.5):
    """Rows of these kinds in turn, with fields of these sizes."""
    rows = []
    for kind in itertools.islice(itertools.cycle(kinds), n):
        m = size if fields is None else rng.choice(fields)
        groups, unranked = [], []
        if kind == "top":
            unranked = range(rng.integers(1, m), m)
        if kind == "ends":
            unranked = range(1, m - 1)
        if kind in ("ties", "gaps"):
            groups = np.split(np.arange(m), 1 + np.flatnonzero(rng.random(m - 1) < 1 - tied))
        if kind == "gaps":
            unranked = [rank for group in groups if rng.random() < hidden for rank in group]
        rows.append(cut(rng.permutation(size)[:m], size, groups, unranked))
    return tuple(np.array(each) for each in zip(*rows, strict=True))


def posterior(ranks, present, weights=None, a=None, q=None, choice_order=None, samples=240_000):
    """As `oracle.posterior`, over the choice orders of the largest field.

    If fields differ, unequal `a` is taken over all items, for the standard or reverse order.
    """
    size, stages = ranks.shape[1], present.sum(axis=1).max()
    weights = np.ones(len(ranks)) if weights is None else weights
    rng, batches = np.random.default_rng(0), 20
    prior = oracle.order_prior(stages, q, choice_order)
    allowed = np.flatnonzero(prior)
    index = np.repeat(allowed, samples // batches // len(allowed))
    order = oracle.all_orders(stages)[index]
    over_all = order
    if stages < size:
        over_all = np.where(order[:, :1] == 0, np.arange(size), np.arange(size)[::-1])
    mass, moment = [], []
    for _ in range(batches):
        log_worth, _ = oracle.draw_worths(rng, 1 if a is None else a, over_all)
        weight = np.exp(log_prob(ranks, present, log_worth, order) @ weights)
        weight *= prior[index] * len(allowed) / len(index)
        mass.append(np.bincount(index, weight, len(prior)))
        moment.append(weight @ np.exp(log_worth))
    evidence = np.sum(mass, axis=1, keepdims=True)

    def error(deviations):
        return deviations.std(axis=0, ddof=1) / evidence.mean() / batches**0.5

    def ratio(sums):
        value = np.mean(sums, axis=0) / evidence.mean()
        return oracle.Estimate(value, error(sums - value * evidence))

    log_evidence = oracle.Estimate(np.log(evidence.mean()), error(evidence[:, 0]))
    return oracle.Posterior(ratio(mass), ratio(moment), log_evidence)
