"""Rankings simulated from draws, and the predictive tables that they estimate.

This is in NumPy, which sorts short rows several times faster than XLA and compiles nothing.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, softmax

from epljax.analysis._draws import BaseDraws, Draws
from epljax.analysis._pairs import Pairs
from epljax.analysis._positions import strengths
from epljax.analysis._tables import Rows, Tables, batch_tables
from epljax.maths._permutations import drawn_orderings

# A closed form for every pair takes as many draws as make this many chances, within reason.
_PAIR_CELLS, _LEAST_PAIR_DRAWS = 25_000_000, 1_000
# The chance of being picked last is averaged over this many simulated waits.
_WAITS = 20_000_000


class Simulator:
    """Each use of chance has a stream of its own, so that the chunks' size changes nothing."""

    def __init__(self, seed: int) -> None:
        self._waits = np.random.default_rng(seed)
        self._groups, self._fields = self._waits.spawn(2)

    def _sources(self, draws: BaseDraws, each: int) -> Int[np.ndarray, "draw #each"]:
        """The state of `draws` that each ranking comes from."""
        first = draws.groups * np.arange(draws.size)[:, None]
        if draws.groups == 1:
            return first
        edges = draws.share.reshape(draws.size, 1, -1).cumsum(axis=2)[..., :-1]
        return first + (edges <= self._groups.random((draws.size, each, 1))).sum(axis=2)

    def _gumbel(self, *shape: int) -> np.ndarray:
        waits = self._waits.standard_exponential(shape)
        return np.negative(np.log(waits, out=waits), out=waits)

    def orderings(self, draws: Draws, each: int) -> Int[np.ndarray, "draw each K"]:
        """`each` rankings of all the items from every draw."""
        source, gumbel = self._sources(draws, each), self._gumbel(draws.size, each, draws.n_items)
        return drawn_orderings(gumbel, draws.log_worth[source], draws.choice_order[source])

    def like(
        self, draws: BaseDraws, rows: Rows, index: Int[np.ndarray, "draw each"] | None = None
    ) -> Rows:
        """For each draw, new rankings with the fields and the cuts of its (draw, each) `rows`.

        `index` says which rows of the data they are, if their worths depend on that.
        """
        _, each, size = rows.items.shape
        outside = None if rows.cut is None else rows.cut.first < 0
        of_all_items = size == draws.n_items and (outside is None or not outside.any())
        if of_all_items and isinstance(draws, Draws):
            return rows._replace(items=self.orderings(draws, each))
        source = self._sources(draws, each)
        theta = draws.log_worth_of_entries(source, index, rows.items)
        order = draws.choice_order[draws.choice_order < size].reshape(-1, size)[source]
        if outside is not None and outside.any():
            # What is outside the field is picked last, and so takes the ranks that it lacks.
            theta[outside] = -np.inf
            order = np.broadcast_to(order, theta.shape)
            skipped = np.take_along_axis(outside, order, axis=2)
            order = np.take_along_axis(order, skipped.argsort(kind="stable"), axis=2)
        places = drawn_orderings(self._gumbel(*theta.shape), theta, order)
        return rows._replace(items=np.take_along_axis(rows.items, places, axis=2))

    def fields(self, draws: Draws, each: int) -> Rows:
        """For each draw, `each` random deals of the items into as many fields of M as they fill."""
        size, n_items = draws.n_stages, draws.n_items
        deals = np.broadcast_to(np.arange(n_items), (draws.size, each, n_items))
        if size < n_items:
            deals = self._fields.permuted(deals, axis=2)[..., : n_items - n_items % size]
        return Rows(deals.reshape(draws.size, -1, size))


def simulate(draws: Draws, each: int, seed: int) -> Int[np.ndarray, "row K"]:
    """`each` orderings from every draw in turn."""
    simulator, pieces = Simulator(seed), draws.pieces(each * draws.n_items)
    parts = [simulator.orderings(piece, each).astype(np.int16) for piece in pieces]
    return np.concatenate(parts).reshape(-1, draws.n_items)


def _log_totals_left(log_worth: np.ndarray) -> np.ndarray:
    """Σ_j log Σ_{m≥j} λ_m along the last axis, which is the log of a probability's denominator."""
    return np.logaddexp.accumulate(log_worth[..., ::-1], axis=-1).sum(axis=-1)


def simulated_top_probability(
    draws: Draws, top: Int[np.ndarray, " place"], rankings: int, seed: int
) -> float:
    """The chance that a ranking starts with the items `top`, by importance sampling.

    Each of at least `rankings` proposals gives those items their stages, and picks the others in
    proportion to their worths. So a rare event is estimated as closely as a common one.
    """
    rng, each, total = np.random.default_rng(seed), -(-rankings // len(draws.share)), 0.0
    rest = np.delete(np.arange(draws.n_items), top)
    for piece in draws.pieces(each * draws.groups * draws.n_items):
        own, others = piece.log_worth[:, None, top], piece.log_worth[:, None, rest]
        noisy = others + rng.gumbel(size=(len(others), each, len(rest)))
        others = np.take_along_axis(others, np.argsort(-noisy, axis=2), axis=2)
        both = np.concatenate([own.repeat(each, axis=1), others], axis=2)
        is_other = piece.choice_order >= len(top)
        source = np.where(is_other, len(top) - 1 + is_other.cumsum(axis=1), piece.choice_order)
        by_stage = np.take_along_axis(both, source[:, None], axis=2)
        log_ratio = own.sum(axis=2) + _log_totals_left(others) - _log_totals_left(by_stage)
        total += piece.share @ np.exp(log_ratio).mean(axis=1)
    return float(total / draws.size)


def _added(total: Tables | None, rows: Rows, n_items: int, pairs: Pairs | None = None) -> Tables:
    flat = rows._replace(items=rows.items.reshape(1, -1, rows.items.shape[-1]))
    found = batch_tables(flat, np.ones(flat.items.shape[:2]), n_items, pairs)
    return found if total is None else Tables(*map(np.add, total, found))


def _simulated_positions(draws: Draws, rankings: int, seed: int) -> Float[np.ndarray, "rank item"]:
    simulator, each, size = Simulator(seed), -(-rankings // draws.size), draws.n_items
    counts = np.zeros(size * size)
    for piece in draws.pieces(each * size):
        cells = simulator.orderings(piece, each) + size * np.arange(size)
        counts += np.bincount(cells.ravel(), minlength=size * size)
    return counts.reshape(size, size) / (each * draws.size)


def _ahead_from_one_end(draws: Draws) -> Float[np.ndarray, "item item"]:
    """Each pair's chance is logistic in its two log worths, which spares K² steps a ranking."""
    cells = draws.groups * draws.n_items**2
    draws, total = draws.thinned(max(_PAIR_CELLS // cells, _LEAST_PAIR_DRAWS)), 0.0
    for piece in draws.pieces(cells):
        strength = strengths(piece)
        total += np.einsum(
            "s,sij->ij", piece.share, expit(strength[:, :, None] - strength[:, None])
        )
    return total / draws.size * (1 - np.eye(draws.n_items))


def _picked_last(log_worth: np.ndarray, rng: np.random.Generator) -> Float[np.ndarray, "state K"]:
    """Each item's chance of outlasting all the others, given one simulation of their waits."""
    log_wait = np.log(rng.standard_exponential(log_worth.shape)) - log_worth
    second, longest = np.partition(log_wait, -2, axis=1)[:, -2:].T[..., None]
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(log_worth + np.where(log_wait == longest, second, longest)))


def first_from_one_end(draws: Draws, seed: int) -> Float[np.ndarray, " K"]:
    """Each item's chance of first place among all, at a cost of K a draw and with no table."""
    rng, total = np.random.default_rng(seed), np.zeros(draws.n_items)
    if (draws.choice_order[:, 0] > 0).any():
        draws = draws.spaced(max(draws.size, _WAITS // (draws.groups * draws.n_items)))
    for piece in draws.pieces(draws.groups * draws.n_items):
        chance, reverse = softmax(piece.log_worth, axis=1), piece.choice_order[:, 0] > 0
        chance[reverse] = _picked_last(piece.log_worth[reverse], rng)
        total += piece.share @ chance
    return total / total.sum()


def simulated_tables(draws: Draws, rankings: int, seed: int) -> Tables:
    """The predictive tables, from at least `rankings` simulated rankings.

    If M < K, an entry is a share of the random fields of M that hold its item or its pair.
    """
    if draws.from_one_end and draws.n_stages == draws.n_items:
        return Tables(_simulated_positions(draws, rankings, seed), _ahead_from_one_end(draws))
    simulator, each, total = Simulator(seed), -(-rankings // draws.size), None
    for piece in draws.pieces(each * draws.n_items):
        total = _added(total, simulator.like(piece, simulator.fields(piece, each)), draws.n_items)
    assert total is not None
    position, ahead = total.position[0], total.ahead[0]
    return Tables(position / position.sum(axis=0), ahead / np.maximum(ahead + ahead.T, 1))


def tables_as_observed(
    draws: BaseDraws,
    rows: Rows,
    weight: Float[np.ndarray, " row"],
    rankings: int,
    seed: int,
    pairs: Pairs | None = None,
) -> Tables:
    """The predictive tables of rankings that have the fields, cuts and weights of these rows."""
    simulator, each, total = Simulator(seed), -(-rankings // draws.size), None
    # Evenly spaced along the weights, so that each row is imitated as often as it should be.
    along = (np.arange(draws.size * each) + 0.5) / (draws.size * each)
    chosen = np.searchsorted(np.cumsum(weight), along * weight.sum())
    chosen = np.random.default_rng([seed, 1]).permutation(chosen).reshape(draws.size, each)
    done = 0
    for piece in draws.pieces(each * rows.items.shape[1]):
        index = chosen[done : done + piece.size]
        total = _added(total, simulator.like(piece, rows.at(index), index), draws.n_items, pairs)
        done += piece.size
    assert total is not None
    return Tables(*(table[0] / chosen.size for table in total))
