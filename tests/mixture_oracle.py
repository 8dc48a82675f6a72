"""Mixtures by brute force in NumPy. It shares no code with the package."""

import numpy as np
import oracle
from scipy.special import logsumexp


def from_prior(rng, draws, groups, size, a=1, **stated):
    """Log shares, and each group's log worths, choice order and prior mode."""
    stages = len(stated.get("q", range(size)))
    order = rng.choice(
        oracle.all_orders(stages), draws * groups, p=oracle.order_prior(stages, **stated)
    )
    over_all = order if stages == size else np.tile(np.arange(size), (len(order), 1))
    log_worth, mode = oracle.draw_worths(rng, a, over_all)
    by_group = (x.reshape(draws, groups, -1) for x in (log_worth, order, mode))
    return np.log(rng.dirichlet(np.ones(groups), draws)), *by_group


def log_prob(orderings, log_share, log_worth, order):
    """Of each ordering under each draw."""
    return logsumexp(log_share[..., None] + oracle.log_prob(orderings, log_worth, order), axis=-2)


def simulate(seed, sizes, worths, orders):
    """Orderings from groups of exactly these sizes, and each one's group."""
    rng = np.random.default_rng(seed)
    each = zip(sizes, np.log(worths), np.array(orders), strict=True)
    orderings = [oracle.simulate(rng, theta[None], sigma[None], n)[0] for n, theta, sigma in each]
    return np.vstack(orderings), np.repeat(np.arange(len(sizes)), sizes)
