"""Choice orders in words. Ranks are zero-based here, and one-based in what is returned.

`alike[r]` is the first rank that no ranking tells apart from r. The data cannot say in which order
such ranks are filled, so they are named as a set.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Order = Int[np.ndarray, " M"]

# A sentence with more clauses than this is no longer read.
_MOST_CLAUSES = 6
# A stage is told by itself if one rank has this chance. Others are told in at most so many runs,
# each with the fewest ranks that hold this much of it.
_SETTLED, _RUNS, _MOSTLY = 0.5, 5, 0.8


def canonical(orders: Int[np.ndarray, "*draw M"], alike: Order) -> Int[np.ndarray, "*draw M"]:
    """The orders with each set's ranks in ascending order.

    >>> canonical(np.array([3, 0, 1, 2]), np.array([0, 1, 1, 1])).tolist()
    [1, 0, 2, 3]
    """
    if (alike == np.arange(len(alike))).all():
        return orders
    result, stages = np.empty_like(orders), alike.astype(np.int16)[orders].argsort(kind="stable")
    np.put_along_axis(result, stages, alike.argsort(kind="stable"), axis=-1)
    return result


def rank_sets(alike: Order) -> list[tuple[int, ...]]:
    """The sets of two or more ranks."""
    sets = (np.flatnonzero(alike == first) + 1 for first in np.unique(alike))
    return [tuple(own.tolist()) for own in sets if len(own) > 1]


def ranges(numbers: Int[np.ndarray, " count"] | tuple[int, ...]) -> str:
    """
    >>> ranges((7, 1, 2, 3, 5))
    '1-3, 5, 7'
    """
    ordered = np.sort(numbers)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _runs(order: Order, alike: Order) -> list[tuple[np.ndarray, int]]:
    """Each run of stages that fills ranks of one set: the set, and the number of stages."""
    return [(np.flatnonzero(alike == own) + 1, len(list(x))) for own, x in groupby(alike[order])]


def _some(ranks: np.ndarray, count: int, noun: str = "") -> str:
    return f"{count} of " * (count < len(ranks)) + noun + ranges(ranks)


def order_text(order: Order, alike: Order) -> str:
    """
    >>> order_text(np.array([0, 2, 3, 1, 4]), np.array([0, 1, 2, 2, 2]))
    '1 {2 of 3-5} 2 {1 of 3-5}'
    """
    runs = _runs(order, alike)
    return " ".join(f"{{{_some(x, n)}}}" if len(x) > 1 else f"{x[0]}" for x, n in runs)


def place(position: int, size: int) -> str:
    """
    >>> [place(position, 30) for position in (1, 2, 11, 23, 30)]
    ['first place', '2nd place', '11th place', '23rd place', 'last place']
    """
    if position in (1, size):
        return "first place" if position == 1 else "last place"
    ending = {1: "st", 2: "nd", 3: "rd"}.get(position % 10 * (position // 10 % 10 != 1), "th")
    return f"{position}{ending} place"


def order_clauses(order: Order, alike: Order) -> str:
    """What follows "Rankers settle".

    >>> order_clauses(np.array([5, 4, 3, 2, 0, 1]), np.arange(6))
    'last place first, then places 5 to 3 in turn, then first place, then 2nd place'
    """
    runs, clauses, start = _runs(order, alike), list[str](), 0
    while start < len(runs):
        (ranks, count), stop = runs[start], start + 1
        while start and len(ranks) == 1 and stop < len(runs) and len(runs[stop][0]) == 1:
            if abs(runs[stop][0][0] - ranks[0]) != stop - start:
                break
            if abs(runs[stop][0][0] - runs[stop - 1][0][0]) != 1:
                break
            stop += 1
        if stop - start > 2:
            clauses.append(f"places {ranks[0]} to {runs[stop - 1][0][0]} in turn")
        else:
            alone, stop = len(ranks) == 1, start + 1
            clauses.append(place(ranks[0], len(order)) if alone else _some(ranks, count, "places "))
        start = stop
    if len(clauses) > _MOST_CLAUSES:
        clauses[_MOST_CLAUSES - 1 :] = ["the rest"]
    return ", then ".join([f"{clauses[0]} first", *clauses[1:]])


def worth_meaning(order: Order, alike: Order) -> str:
    """What follows "A larger worth means"."""
    order, standard = canonical(order, alike), np.arange(len(order))
    if (order == standard).all():
        return "a better place"
    if (order == canonical(standard[::-1], alike)).all():
        return "a worse place"
    return "picked earlier, not placed better"


class Stages(NamedTuple):
    """A run of stages, the ranks that they mostly fill, and the share that goes to those."""

    stages: str
    ranks: str
    chance: float


def known_stages(chances: Float[np.ndarray, "stage rank"], alike: Order) -> list[Stages]:
    """What can be said of the stages when no one order stands out."""
    size = len(alike)
    by_set = chances @ (alike[:, None] == np.arange(size))
    longest, found = -(-size // _RUNS), []
    settled = np.where(by_set.max(axis=1) >= _SETTLED, by_set.argmax(axis=1), -1)
    for first, own in groupby(range(size), key=settled.__getitem__):
        run = np.array(list(own))
        for stages in np.array_split(run, 1 if first >= 0 else -(-len(run) // longest)):
            share = by_set[stages].mean(axis=0)
            likeliest = np.argsort(-share, kind="stable")
            number = 1 if first >= 0 else 1 + np.searchsorted(share[likeliest].cumsum(), _MOSTLY)
            ranks = np.flatnonzero(np.isin(alike, likeliest[:number])) + 1
            found.append(Stages(ranges(stages + 1), ranges(ranks), share[likeliest[:number]].sum()))
    return found


def chance_of_best_first(orders: Int[np.ndarray, "draw M"]) -> float:
    """The chance that, on the whole, the better ranks are filled before the worse."""
    centred = np.arange(orders.shape[1]) - (orders.shape[1] - 1) / 2
    return float((1 + np.sign(orders @ centred).mean()) / 2)
