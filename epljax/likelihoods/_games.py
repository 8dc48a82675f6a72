"""The likelihood of games between two sides, in which a tie may be an outcome.

By Davidson's (1970) model, a win, a tie and a loss have the odds λ₁ : ν√(λ₁λ₂) : λ₂. With the gap
d = θ₁ − θ₂, that is e^(d/2) : ν : e^(−d/2). So if a pair meets n times, ties t of them, and its
first side leads by m wins,

    log L = Σ [m·d/2 + t·log ν − n·log(e^(d/2) + ν + e^(−d/2))]

Without ties as outcomes, ν is 0 and this is Bradley and Terry's model. Each gap is linear in some
coefficients: the log worths themselves, or a regression's. These likelihoods take the coefficients
in place of log worths, followed by log ν if there is one. The choice order is fixed.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.likelihoods._interface import Likelihood, for_one_state
from epljax.likelihoods._pairs import (
    FEWEST_ROWS,
    SINGLE_SPREAD,
    pair_padding,
    rivals_of,
    sum_over_pairs,
)
from epljax.likelihoods._plan import Table
from epljax.maths._arithmetic import LINEAR
from epljax.maths._sparse import Lists, Matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# So many terms are added in single precision, and those sums in the model's own.
_TERMS_A_SUM = 256


class Results(NamedTuple):
    """How each pair's games ended."""

    games: Float[Any, " pair"]
    lead: Float[Any, " pair"]  # how many more of them the first side was picked first in
    ties: Float[Any, " pair"]

    @classmethod
    def of(cls, table: Table, count: np.ndarray, order: np.ndarray, *, ties: bool) -> "Results":
        """Those of each row, whose sides are its two columns. Only with `ties` do those count."""
        lead = np.sign(table.ranks[:, 1] - table.ranks[:, 0]) * (1 if order[0] == 0 else -1)
        games = count * (table.ranks >= 0).all(axis=1) * (ties or lead != 0)
        return cls(games, games * lead, games * (lead == 0))

    def merged(self, pair: Int[np.ndarray, " row"]) -> "Results":
        """The totals of the rows that belong to each pair."""
        return Results(*(np.bincount(pair, each) for each in self))


def _total(terms: Float[Array, "pair state"], dtype: Any) -> Float[Array, " state"]:
    blocks = terms.reshape(-1, min(_TERMS_A_SUM, len(terms)), terms.shape[1])
    return blocks.sum(axis=1).astype(dtype).sum(axis=0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Games(Likelihood):
    """Safe for any coefficients. The terms are in single precision, and their totals are not."""

    gaps: Matrix  # from the coefficients to each pair's gap
    games: Float[Array, " pair"]
    lead: Float[Array, " pair"]
    ties: Any  # their number if they are outcomes, and otherwise None
    size: int = field(metadata={"static": True})  # of the coefficients

    widest_block: ClassVar[int | None] = 8

    @classmethod
    def of(cls, gaps: "csr_array", results: Results, dtype: type, *, ties: bool) -> "Games":
        """From a row of `gaps` for each pair. The leaves are NumPy's."""
        padding = -len(results.games) % _TERMS_A_SUM if len(results.games) > _TERMS_A_SUM else 0
        (gaps := gaps.copy()).resize(gaps.shape[0] + padding, gaps.shape[1])
        games, lead = np.pad(results[:2], ((0, 0), (0, padding))).astype(np.float32)
        tied: np.ndarray | None = np.asarray(results.ties.sum(), dtype) if ties else None
        fields: tuple = Matrix.of(gaps, np.float32), games, lead, tied, gaps.shape[1]
        return cls(*fields)

    @property
    def n_items(self) -> int:
        return self.size

    @property
    def n_stages(self) -> int:
        return 2

    @property
    def cells(self) -> int:
        """Chains side by side share each look-up, which makes an entry cheaper than a cell."""
        entries, pairs = self.gaps.column.shape[-2:]
        return entries * pairs // 2 + self.size

    def _odds(self, reals: Float[Array, "real state"]) -> tuple[Array, Array, Array, Array]:
        """Each pair's gap and its sign, and the odds of a tie and an upset against its leader."""
        gap = self.gaps.times(reals[: self.size].astype(np.float32))
        sign = jnp.where(gap < 0, -1, 1).astype(gap.dtype)  # Never 0, or curvature would be lost.
        half = jnp.exp(-sign * gap / 2)
        tie = 0 if self.ties is None else jnp.exp(reals[-1]).astype(np.float32)
        return gap, sign, tie * half, half**2

    @for_one_state
    def _value(self, reals: Array, choice_order: Array) -> Array:
        gap, sign, tie, upset = self._odds(reals.T)
        games, lead = self.games[:, None], self.lead[:, None]
        terms = (lead - games * sign) * gap / 2 - games * jnp.log(1 + tie + upset)
        return _total(terms, reals.dtype) + (0 if self.ties is None else self.ties * reals[:, -1])

    @for_one_state
    def _gradient(self, reals: Array) -> Array:
        _, sign, tie, upset = self._odds(reals.T)
        each = self.games[:, None] / (1 + tie + upset)
        surprise = (self.lead[:, None] - sign * (1 - upset) * each) / 2
        gradient = self.gaps.transposed_times(surprise, self.size).astype(reals.dtype)
        if self.ties is None:
            return gradient.T
        return jnp.vstack([gradient, self.ties - _total(tie * each, reals.dtype)]).T

    def value_and_gradient(self, log_worth: Array, choice_order: Array) -> tuple[Array, Array]:
        """Apart, so that the compiler can drop the one that is not used."""
        return self._value(log_worth, choice_order), self._gradient(log_worth)

    def _information(self, reals: Array) -> tuple[Array, Array, Array]:
        """Minus the second derivatives: in each gap, in that and log ν, and in log ν."""
        _, sign, tie, upset = (x[:, 0] for x in self._odds(reals[:, None]))
        total = 1 + tie + upset
        tie, lean = tie / total, sign * (1 - upset) / total / 2
        of_gap = upset / total**2 + tie * (1 - tie) / 4
        found = of_gap * self.games, -tie * lean * self.games, tie * (1 - tie) @ self.games
        return jax.tree.map(lambda x: x.astype(reals.dtype), found)

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        (of_gap, of_both, of_tie), (column, value, _) = self._information(log_worth), self.gaps
        matrix = jnp.zeros((self.size + 1,) * 2, log_worth.dtype).at[-1, -1].set(of_tie)
        matrix = matrix.at[column[:, None], column].add(value[:, None] * value * of_gap)
        matrix = matrix.at[-1, column].add(value * of_both).at[column, -1].add(value * of_both)
        return matrix[: len(log_worth), : len(log_worth)]

    def curvature_diagonal(self, log_worth: Array, choice_order: Array) -> Array:
        (of_gap, _, of_tie), (column, value, _) = self._information(log_worth), self.gaps
        diagonal = jnp.zeros(self.size + 1, log_worth.dtype).at[column].add(value**2 * of_gap)
        return diagonal.at[-1].set(of_tie)[: len(log_worth)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ManyTiedGames(Games):
    """Games of items, laid out as `Pairs` are: each item sums over its own rivals.

    It works with the roots of the worths, which spares each game an exponential. Worths that lie
    too far apart for that are left to `Games`.
    """

    pair: Int[Array, "2 pair"]  # with the item that was picked more often first
    met: Float[Array, " pair"]
    rivals: Lists
    points: Float[Array, " K"]  # each item's wins, and half its ties
    upsets: Float[Array, " K"]  # its points, less its games as the first of a pair

    widest_block: ClassVar[int | None] = 16

    @property
    def cells(self) -> int:
        return self.met.shape[-1] // 2 + self.size

    def _in_single(self, quick: Any, safe: Any, reals: Array, *others: Array) -> Array:
        log_worth = reals[:, :-1] - reals[:, :-1].mean(axis=1, keepdims=True)
        root, tie = LINEAR.centred(log_worth.astype(np.float32) / 2).T, jnp.exp(reals[:, -1])
        return jax.lax.cond(
            jnp.ptp(log_worth, axis=1).max() < SINGLE_SPREAD,
            lambda: quick(log_worth, root, tie.astype(np.float32)),
            lambda: jax.vmap(lambda *state: safe(self, *state))(reals, *others),
        )

    @for_one_state
    def _value(self, reals: Array, choice_order: Array) -> Array:
        def value(log_worth: Array, root: Array, tie: Array) -> Array:
            odds = sum_over_pairs(
                lambda a, b: jnp.log(1 + b / a * (tie + b / a)), root, self.pair, self.met
            )
            of_worths = jnp.matmul(log_worth, self.upsets, precision="highest")
            return of_worths + self.ties * reals[:, -1] - odds

        return self._in_single(value, Games._value, reals, choice_order)

    @for_one_state
    def _gradient(self, reals: Array) -> Array:
        def gradient(log_worth: Array, root: Array, tie: Array) -> Array:
            def total(own: Array, rival: Array) -> Array:
                return own**2 + rival * (rival + tie * own)

            points = self.rivals.sums(lambda a, b: (a + tie / 2 * b) / total(a, b), root, root)
            ties = sum_over_pairs(lambda a, b: a * b / total(a, b), root, self.pair, self.met)
            return jnp.column_stack([self.points - (root * points).T, self.ties - tie * ties])

        return self._in_single(gradient, Games._gradient, reals)


def tied_games(table: Table, count: np.ndarray, order: np.ndarray, dtype: type) -> Games:
    """Davidson's likelihood of the items' log worths and log ν, for rows of two columns."""
    from scipy.sparse import csr_array

    size, items = table.n_items, np.broadcast_to(table.items, table.ranks.shape).astype(np.int64)
    code, of_row = np.unique(items[:, 0] * size + items[:, 1], return_inverse=True)
    results = Results.of(table, count, order, ties=True).merged(of_row)
    pair = np.array(np.divmod(code, size), np.int32)
    entries = np.tile([1.0, -1.0], len(code)), pair.T.ravel(), 2 * np.arange(len(code) + 1)
    games = Games.of(csr_array(entries, (len(code), size)), results, dtype, ties=True)
    if len(code) < FEWEST_ROWS:
        return games
    pair, met = np.where(results.lead < 0, pair[::-1], pair), results.games
    of_second = (met - abs(results.lead)) / 2
    upsets = np.bincount(pair[1], of_second, size) - np.bincount(pair[0], of_second, size)
    padding = 0, pair_padding(len(code))
    own: dict = {
        "pair": np.pad(pair, ((0, 0), padding), "edge"),
        "met": np.pad(met, padding).astype(dtype),
        "rivals": rivals_of(pair, met, size),
        "points": (upsets + np.bincount(pair[0], met, size)).astype(dtype),
        "upsets": upsets.astype(dtype),
    }
    return ManyTiedGames(**vars(games), **own)
