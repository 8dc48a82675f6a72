"""The chance, given a draw, that one item is ranked ahead of another in a new ranking.

Items are picked in the order of exponential waits, whose rates are their worths. Under the standard
and reverse orders the other items play no part. Under any other order they do, since the stage at
which an item is picked decides its rank. The other items' waits cut time into intervals. Given
those, the chance of each of the two items falling in each interval is known, and so are the stages
that follow. Only the others' waits are left to average over, at quasi-random points. Every draw
uses the same points, so that their error does not widen the credible interval.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from epljax.analysis._draws import Draws
from epljax.analysis._games import chances_of_pair

_DRAWS = 2_000
# The points are as many as make this many waits over all the draws, within these powers of two.
_WAITS = 10**7
_FEWEST_BITS, _MOST_BITS = 6, 11
# A rate times a wait beyond the exponential of this leaves no chance of still waiting.
_LARGEST_LOG = 50.0


class Versus(NamedTuple):
    """One item against another.

    Attributes:
        item: The first item's name.
        other: The second's.
        ahead: The probability that `item` is ahead of `other` in a new ranking.
        lower: The lower end of the 90% credible interval of that chance.
        upper: The upper end.
        probability: The posterior probability that `item` really stands higher: that its mean
            position is the better one. With enough data it nears 0 or 1, and `ahead` does not.
        tie: Where a tied pair is an outcome, the probability that their pair is tied, and else 0.
            `ahead` and its interval are then of the pairs that are decided.
    """

    item: str
    other: str
    ahead: float
    lower: float
    upper: float
    probability: float
    tie: float = 0.0

    @property
    def win(self) -> float:
        """The probability that `item` wins. With `tie` and `loss`, it makes 1."""
        return self.ahead * (1 - self.tie)

    @property
    def loss(self) -> float:
        """The probability that `other` wins."""
        return (1 - self.ahead) * (1 - self.tie)

    def __repr__(self) -> str:
        names = (*self._fields[:-1], *("win", "tie", "loss") * bool(self.tie))
        return f"Versus({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


def _others(
    draws: Draws, pair: tuple[int, int], seed: int
) -> tuple[Int[np.ndarray, "point other"], Float[np.ndarray, "point other"]]:
    """At each point, the other items of the field, and the logs of their waits at a rate of 1."""
    from scipy.stats import qmc

    size = draws.n_stages - 2
    bits = np.clip(np.log2(_WAITS / (len(draws.share) * size)), _FEWEST_BITS, _MOST_BITS)
    rng = np.random.default_rng(seed)
    # A random shift keeps the points off the edges, and makes the average unbiased.
    points = qmc.Sobol(size, scramble=False).random_base2(int(bits))
    uniform = (points + rng.random(size)) % 1
    items = np.tile(np.delete(np.arange(draws.n_items), pair), (len(uniform), 1))
    if draws.n_stages < draws.n_items:
        items = np.sort(rng.permuted(items, axis=1)[:, :size], axis=1)
    return items, np.log(-np.log(np.maximum(uniform, np.finfo(float).tiny)))


def _given_others(
    draws: Draws, pair: tuple[int, int], others: np.ndarray, log_waits: np.ndarray
) -> Float[np.ndarray, " state"]:
    theta, rank = draws.log_worth, draws.choice_order
    log_times = np.sort(log_waits - theta[:, others], axis=2)

    def still_waiting(item: int) -> Float[np.ndarray, "state point time"]:
        """At time 0, at each other item's pick, and at the end."""
        log_hazard = np.minimum(log_times + theta[:, item, None, None], _LARGEST_LOG)
        ends = [(0, 0), (0, 0), (1, 1)]
        return np.pad(np.exp(-np.exp(log_hazard)), ends, constant_values=(1, 0))

    own, theirs = map(still_waiting, pair)
    # joint[s, i, j]: the first item is picked after i of the others, and the second after j.
    joint = np.diff(own).mT @ np.diff(theirs) / len(others)
    # In one interval, the first item comes sooner with this chance.
    sooner = expit(theta[:, pair[0]] - theta[:, pair[1]])[:, None, None]
    within = (theirs[..., 1:] * np.diff(own) - sooner * np.diff(own * theirs)).mean(axis=1)
    leads = np.triu(joint, 1) + within[:, :, None] * np.eye(joint.shape[1])
    # Whichever is picked later has the other of the two before it, and so is one stage on.
    ahead_if_leads = rank[:, :-1, None] < rank[:, None, 1:]
    ahead_if_follows = rank[:, 1:, None] < rank[:, None, :-1]
    return (leads * ahead_if_leads + (joint - leads) * ahead_if_follows).sum(axis=(1, 2))


def _chance_ahead(draws: Draws, item: int, other: int, seed: int) -> Float[np.ndarray, " draw"]:
    """Pr(`item` is ahead of `other` | parameters), for the draws or an evenly spaced part.

    If M < K, it is averaged over the random fields of M that hold both.
    """
    if draws.from_one_end:
        gap = draws.log_worth[:, item] - draws.log_worth[:, other]
        chance = expit(np.where(draws.choice_order[:, 0] == 0, gap, -gap))
    else:
        draws = draws.thinned(_DRAWS)
        others, log_waits = _others(draws, (item, other), seed)
        pieces = draws.pieces(4 * draws.groups * max(others.size, draws.n_stages**2))
        chance = np.concatenate(
            [_given_others(x, (item, other), others, log_waits) for x in pieces]
        )
    return np.clip((chance * draws.share).reshape(draws.size, -1).sum(axis=1), 0, 1)


def duel(draws: Draws, item: int, other: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """By draw: the chance that `item` is ahead unless the two tie, and the chance that they do."""
    if draws.log_tie is None:
        ahead = _chance_ahead(draws, item, other, seed)
        return ahead, np.zeros_like(ahead)
    win, tie, loss = chances_of_pair(draws, item, other)
    return win / (win + loss), tie
