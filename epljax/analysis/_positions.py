"""The standing, from each item's expected position given a draw, which needs no simulation.

For few items it is a sum over their subsets, in `maths/_ranks.py`. For more, it is an integral.
Items are picked in the order of exponential waits, whose rates are their worths. An item whose wait
is t takes the rank of stage N(t), the number of other items with shorter waits. N(t) is a sum of
independent Bernoulli variables, so one pass through the items and one pass back give the expected
rank of all of them. That leaves a smooth integral over log t, for the trapezoidal rule.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, gammaln, softmax

from epljax.analysis._draws import Draws, chunk_size
from epljax.analysis._summary import TAIL, interval
from epljax.maths._ranks import MOST_FOR_SUBSETS, pick_probabilities, rank_probabilities

# The step in log t is this over √M, which is how fast N(t) sharpens, and at most the second.
_STEP, _LONGEST_STEP = 1.5, 0.45
# Two waits this far, in logs, below the mean of the shortest have a chance of e⁻¹², and any wait
# this far above its own mean has less.
_BEFORE, _AFTER = 6.0, 2.6
# A wider gap between neighbouring log worths changes no chance by more than e⁻¹⁶.
_WIDEST_GAP = 16.0
# A draw costs K² steps a node. The standing takes as many draws as make this many, within reason.
_STANDING_STEPS, _LEAST_DRAWS = 1_000_000, 1_000
# Beyond this many items, the standard and reverse models' standing is made with no K × K table.
MANY_ITEMS = 150
# Log worths on a grid of this step move a mean position by at most K / 1,000,000.
_GRID_STEP = 0.006
_CACHES_A_CHUNK = 8


def _stage_in_field(n_items: int, n_stages: int) -> Float[np.ndarray, "K M"]:
    """[c, j]: the chance that a random field holds j of the c items whose waits are shorter."""
    if n_items == n_stages:
        return np.eye(n_items)
    shorter, held = np.ogrid[:n_items, :n_stages]
    cells = held, shorter - held, n_stages - 1 - held, n_items - n_stages - shorter + held
    # The hypergeometric law. The log-gamma of an impossible count is infinite.
    return softmax(-sum(gammaln(cell + 1.0) for cell in cells), axis=1)


def _narrowed(log_worth: Float[np.ndarray, "row K"]) -> Float[np.ndarray, "row K"]:
    """The same chances from log worths that start at 0, and have no needlessly wide gap."""
    order = log_worth.argsort(axis=1)
    ascending = np.take_along_axis(log_worth, order, axis=1)
    gaps = np.minimum(np.diff(ascending, prepend=ascending[:, :1]), _WIDEST_GAP)
    return np.take_along_axis(gaps.cumsum(axis=1), order.argsort(axis=1), axis=1)


def _integrand(
    log_rate: Float[np.ndarray, "K node"], rank: Float[np.ndarray, "K node"]
) -> Float[np.ndarray, "K node"]:
    """Given log λt and the rank for each N: each wait's density times its expected rank."""
    rate = np.exp(np.minimum(log_rate, 2 * _AFTER))
    waiting = np.exp(-rate)
    done = 1 - waiting
    # before[k][c] is the chance that c of the items before k are done.
    before = [np.ones_like(rate[:1])]
    for own in done[:-1]:
        moved, chance = before[-1] * own, np.zeros((len(before) + 1, len(own)))
        np.subtract(before[-1], moved, out=chance[:-1])
        chance[1:] += moved
        before.append(chance)
    expected = np.empty_like(rate)
    for item in reversed(range(len(rate))):
        # Here rank[c] is the expected rank if c of the items before this one are done.
        expected[item] = np.einsum("cn,cn->n", before[item], rank)
        rank = rank[:-1] + done[item] * (rank[1:] - rank[:-1])
    return expected * rate * waiting


def _by_quadrature(draws: Draws) -> Float[np.ndarray, "row K"]:
    size, theta = draws.n_items, _narrowed(draws.log_worth)
    rank = draws.choice_order @ _stage_in_field(size, draws.n_stages).T
    step = min(_STEP / np.sqrt(draws.n_stages), _LONGEST_STEP)
    nodes = ((np.logaddexp.reduce(theta, axis=1) + _BEFORE + _AFTER) // step + 1).astype(int)
    row = np.repeat(np.arange(len(theta)), nodes)
    log_time = _AFTER - step * (np.arange(len(row)) - (nodes.cumsum() - nodes)[row])
    # Measured from the first stage's rank, the integrand dies twice as fast towards t = 0.
    result, rank = np.repeat(rank[:, :1], size, axis=1), (rank - rank[:, :1]).T
    at_once = max(chunk_size(len(row), 4 * size**2), 64)
    for start in range(0, len(row), at_once):
        own, times = row[start : start + at_once], log_time[start : start + at_once]
        values = _integrand(theta.T.take(own, axis=1) + times, rank.take(own, axis=1))
        firsts = np.flatnonzero(np.diff(own, prepend=-1))
        result[own[firsts]] += step * np.add.reduceat(values, firsts, axis=1).T
    return result


def suit_subsets(draws: Draws) -> bool:
    """Whether they rank all the items, and those are few enough to sum over their subsets."""
    return draws.n_stages == draws.n_items <= MOST_FOR_SUBSETS


def _pieces_for_subsets(draws: Draws) -> Iterator[Draws]:
    """Small enough to stay in the processor's cache."""
    return draws.pieces(_CACHES_A_CHUNK * draws.groups * 2**draws.n_items)


def _expected_ranks(draws: Draws) -> Float[np.ndarray, "row K"]:
    if not suit_subsets(draws):
        return _by_quadrature(draws)
    return np.concatenate(
        [
            np.einsum("dj,jkd->dk", piece.choice_order, pick_probabilities(piece.log_worth))
            for piece in _pieces_for_subsets(draws)
        ]
    )


def _picked_earlier(log_worth: Float[np.ndarray, " K"]) -> Float[np.ndarray, " K"]:
    """Σ_j expit(θ_j − θ_k) for log worths that start at 0, as a convolution on a grid."""
    from scipy.fft import irfft, next_fast_len, rfft

    node, beyond = np.divmod(log_worth / _GRID_STEP, 1)
    node, size = node.astype(np.intp), int(node.max()) + 2
    mass = np.bincount(node, 1 - beyond, size) + np.bincount(node + 1, beyond, size)
    chance, length = expit(_GRID_STEP * np.arange(size - 1, -size, -1)), next_fast_len(2 * size)
    on_grid = irfft(rfft(mass, length) * rfft(chance, length), length)[size - 1 :]
    return (1 - beyond) * on_grid[node] + beyond * on_grid[node + 1]


def _from_one_end(draws: Draws) -> Float[np.ndarray, "row K"]:
    """The rank is then linear in N, and each other item is picked earlier with a known chance."""
    theta, last = draws.log_worth, draws.n_stages - 1
    if draws.n_items > MANY_ITEMS:
        earlier = np.array([_picked_earlier(each) for each in _narrowed(theta)])
    else:
        earlier = expit(theta[:, None, :] - theta[:, :, None]).sum(axis=2)
    # Each sum holds a half for the item itself.
    stage = (earlier - 0.5) * last / (draws.n_items - 1)
    return np.where(draws.choice_order[:, :1] == 0, stage, last - stage)


def expected_positions(draws: Draws) -> Float[np.ndarray, "draw K"]:
    """Each item's mean position, from 1. If M < K, it is over the random fields that hold it."""
    if draws.from_one_end:
        pieces = draws.pieces(draws.groups * draws.n_items * min(draws.n_items, MANY_ITEMS))
        ranks = np.concatenate([_from_one_end(piece) for piece in pieces])
    else:
        ranks = _expected_ranks(draws)
    return 1 + draws.mean_of_states(ranks)


def rank_table(draws: Draws) -> Float[np.ndarray, "rank item"]:
    """The chance of each item at each rank, for draws that `suit_subsets`."""
    pieces = _pieces_for_subsets(draws)
    sums = [rank_probabilities(x.log_worth, x.choice_order, x.share) for x in pieces]
    return np.sum(sums, axis=0) / draws.size


def chances_of_first(draws: Draws) -> Float[np.ndarray, "draw K"]:
    """Each item's chance of first place: the same integral, with 1 for that rank alone."""
    is_first = (draws.choice_order == 0).astype(int)
    return draws.mean_of_states(_expected_ranks(replace(draws, choice_order=is_first)))


def strengths(draws: Draws) -> Float[np.ndarray, "state K"]:
    """Log worths under the standard or the reverse order, turned so that larger is better."""
    log_worth = np.asarray(draws.log_worth, np.float64)
    return np.where(draws.choice_order[:, :1] == 0, log_worth, -log_worth)


class Standing:
    """The items' mean positions in each draw, and the order in which those put them."""

    def __init__(self, draws: Draws) -> None:
        affordable = _STANDING_STEPS // (draws.groups * draws.n_items**2)
        self._positions = expected_positions(draws.thinned(max(affordable, _LEAST_DRAWS)))
        # The smaller, the higher the item stands. From one end the worths give the same order as
        # the mean positions do, and so every draw is affordable.
        by_worth = draws.groups == 1 and draws.from_one_end
        self._score = -strengths(draws) if by_worth else self._positions
        self.order: Int[np.ndarray, " K"] = np.argsort(self._positions.mean(axis=0), kind="stable")

    def chance_higher(self, item: int | np.ndarray, other: int | np.ndarray) -> np.ndarray:
        """The posterior probability that `item` has a better mean position than `other`."""
        return (self._score[:, item] < self._score[:, other]).mean(axis=0)

    def columns(self, first: Float[np.ndarray, " K"]) -> dict[str, np.ndarray]:
        """Those of `Predictive.standing`, in `order`. `first` is each item's chance of first."""
        order = self.order
        positions = self._positions[:, order]
        lower, upper = interval(positions)
        columns = {"mean_position": positions.mean(axis=0), "lower": lower, "upper": upper}
        return columns | {"first": first[order]} | self.places(order)

    def places(self, order: Int[np.ndarray, " item"]) -> dict[str, np.ndarray]:
        """The columns that say where each of these items, listed best first, stands among them."""
        rank = 1 + self._score[:, order].argsort(axis=1, kind="stable").argsort(axis=1)
        return {
            "close_to_next": np.append(self.chance_higher(order[:-1], order[1:]) < 1 - TAIL, False),
            "best": (rank == 1).mean(axis=0),
            "rank_lower": np.quantile(rank, TAIL, axis=0, method="lower"),
            "rank_upper": np.quantile(rank, 1 - TAIL, axis=0, method="higher"),
        }
