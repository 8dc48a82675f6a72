"""The exact posterior of a few items, by quadrature. It shares no code with the samplers.

Under the default prior every choice order is equally likely, and the worths, scaled to sum to 1,
are uniform on the simplex.
"""

from collections.abc import Mapping, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

# Each ranking lists the items of its first ranks, best first, and has a count.
Ballots = Mapping[tuple[int, ...], int]


class Moments(NamedTuple):
    """The posterior mean and standard deviation of each of the `quantities`."""

    mean: np.ndarray
    sd: np.ndarray


def _fills(choice_order: np.ndarray) -> np.ndarray:
    """For each stage and rank, along the last axis, whether that stage fills that rank."""
    fills = choice_order[..., None] == np.arange(choice_order.shape[-1])
    return fills.reshape(*choice_order.shape[:-1], -1)


def quantities(worth: np.ndarray, choice_order: np.ndarray) -> np.ndarray:
    """What is compared, along the last axis: each worth, and which stage fills which rank."""
    return np.concatenate([worth, _fills(choice_order)], axis=-1)


def _simplex(size: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights of a Gauss-Legendre rule, in which each item takes a share of the rest."""
    shares, weights = np.polynomial.legendre.leggauss(nodes)
    index = np.array(list(product(range(nodes), repeat=size - 1)))
    worth, weight, rest = [], weights[index].prod(axis=1), np.ones(len(index))
    for share in (shares[index].T + 1) / 2:
        worth.append(rest * share)
        weight = weight * rest  # the Jacobian
        rest = rest * (1 - share)
    return np.stack([*worth, rest], axis=1), weight


def _likelihood(
    ballots: Ballots, choice_order: Sequence[int], of_picks: Mapping[tuple[int, ...], np.ndarray]
) -> np.ndarray:
    """At each point. A ballot's probability is summed over the orderings that start with it."""
    factors = []
    for ballot, count in ballots.items():
        orderings = [
            x for x in permutations(range(len(choice_order))) if x[: len(ballot)] == ballot
        ]
        terms = [of_picks[tuple(ordering[rank] for rank in choice_order)] for ordering in orderings]
        factors.append(np.sum(terms, axis=0) ** count)
    return np.prod(factors, axis=0)


def exact_moments(ballots: Ballots, size: int, nodes: int = 32) -> Moments:
    """Integrate over the worths, with `nodes` points in each direction, and sum over the orders."""
    worth, weight = _simplex(size, nodes)
    orders = list(permutations(range(size)))
    of_picks = {}
    for picks in orders:
        last_first = worth[:, picks[::-1]]
        of_picks[picks] = (last_first / last_first.cumsum(axis=1)).prod(axis=1)
    mass = np.array([weight * _likelihood(ballots, order, of_picks) for order in orders])
    mass /= mass.sum()
    fills = mass.sum(axis=1) @ _fills(np.array(orders))
    mean = np.concatenate([mass.sum(axis=0) @ worth, fills])
    square = np.concatenate([mass.sum(axis=0) @ worth**2, fills])
    return Moments(mean, np.sqrt(square - mean**2))
