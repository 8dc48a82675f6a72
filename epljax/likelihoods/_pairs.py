"""The likelihood of many games between pairs, under a fixed choice order.

If item i is picked first in w_i games, and meets j in n_ij of them,

    log L = Σ_i w_i·θ_i − Σ_{i<j} n_ij · log(λ_i + λ_j)
    ∂ log L / ∂θ_i = w_i − λ_i Σ_j n_ij / (λ_i + λ_j)

The states lie along the last axis, so one look-up fetches an item's worth in all the chains, and
the data are read once for them all. Each item sums over its own rivals. The terms are in single
precision, and their totals in that of the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.likelihoods._interface import for_one_state
from epljax.likelihoods._plan import Table
from epljax.likelihoods._tallies import ListedSets, Tallies
from epljax.maths._arithmetic import LINEAR, varying_with
from epljax.maths._permutations import take
from epljax.maths._sparse import ENTRIES_A_PASS, LISTS_A_BLOCK, Lists

# With fewer different rows than this, the general likelihoods are as quick and share programs.
FEWEST_ROWS = 512
# Single precision holds worths that lie this many nats apart.
SINGLE_SPREAD = 150


def rivals_of(pair: Int[np.ndarray, "2 pair"], games: np.ndarray, n_items: int) -> Lists:
    """Each item's rivals, from the different pairs and how often each met."""
    return Lists.of(pair.ravel(), pair[::-1].ravel(), np.tile(games, 2).astype(np.float32), n_items)


def pair_padding(pairs: int) -> int:
    """How many more make a number that `sum_over_pairs` can take."""
    return -pairs % int(np.clip(1 << pairs.bit_length() - 1, 64, LISTS_A_BLOCK * ENTRIES_A_PASS))


def sum_over_pairs(
    term: Callable[[Array, Array], Array],
    values: Float[Array, "K state"],
    pair: Int[Array, "2 pair"],
    games: Float[Array, " pair"],
) -> Float[Array, " state"]:
    """The sum over all games of `term(one's values, the other's)`, in the precision of `games`."""
    shape = -1, ENTRIES_A_PASS, min(LISTS_A_BLOCK, len(games) // ENTRIES_A_PASS)
    blocks = [each.reshape(shape) for each in (*pair, games.astype(values.dtype))]

    def of_block(block: list[Array]) -> Array:
        each = zip(*block, strict=True)
        terms: Any = sum(n[:, None] * term(take(values, a), take(values, b)) for a, b, n in each)
        return terms.astype(games.dtype)

    def in_turn() -> Array:
        zero = varying_with(jnp.zeros((shape[-1], values.shape[1]), games.dtype), (values, games))
        return jax.lax.scan(lambda total, block: (total + of_block(block), None), zero, blocks)[0]

    sums = jax.lax.platform_dependent(
        cpu=in_turn, default=lambda: jax.vmap(of_block)(blocks).sum(axis=0)
    )
    return sums.sum(axis=0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pairs(Tallies):
    """Its sets are the different pairs, each with the item that was picked more often first.

    Worths that lie too far apart for single precision are left to `Tallies`.
    """

    rivals: Lists
    wins: Float[Array, " K"]
    upsets: Float[Array, " K"]  # its wins as the second of a pair, less its losses as the first

    widest_block: ClassVar[int | None] = 16

    @classmethod
    def of(
        cls, table: Table, count: np.ndarray, order: Int[np.ndarray, " 2"], dtype: type
    ) -> "Pairs":
        """From rows that each rank two items with no tie. The leaves are NumPy's."""
        size, items = table.n_items, np.broadcast_to(table.items, table.ranks.shape)
        picked, other = (items[table.ranks == rank].astype(np.int64) for rank in order)
        code, of_row = np.unique(
            np.minimum(picked, other) * size + np.maximum(picked, other), return_inverse=True
        )
        games = np.bincount(of_row, count)
        share = np.bincount(of_row, count * (picked < other)) / np.where(games, games, 1)
        pair = np.array(np.divmod(code, size), np.int32)
        pair, share = np.where(share < 0.5, pair[::-1], pair), np.maximum(share, 1 - share)
        upsets = [np.bincount(each, games * (1 - share), size) for each in pair]
        padding = (0, 0), (0, pair_padding(len(games)))
        shares: np.ndarray = np.pad([share, 1 - share], padding).astype(dtype)
        fields: tuple = (
            order[None].astype(np.int32),
            ListedSets._make([np.pad(pair, padding, "edge"), shares]),
            np.pad(games[None], padding).astype(dtype),
            None,
            size,
            rivals_of(pair, games, size),
            np.bincount(picked, count, size).astype(dtype),
            (upsets[1] - upsets[0]).astype(dtype),
        )
        return cls(*fields)

    @property
    def cells(self) -> int:
        """Chains side by side share each look-up, which makes a pair cheaper than a cell."""
        return self.count.shape[-1] // 2 + self.size

    def _total(self, log_worth: Array, worth: Float[Array, "K state"]) -> Float[Array, " state"]:
        """Each pair's term is relative to its likelier winner, which keeps it small."""
        odds = sum_over_pairs(lambda a, b: jnp.log(1 + b / a), worth, self.sets[0], self.count[0])
        return jnp.matmul(log_worth, self.upsets, precision="highest") - odds

    def _in_single(self, quick: Callable, safe: Callable, log_worth: Array, order: Array) -> Any:
        log_worth -= log_worth.mean(axis=1, keepdims=True)
        return jax.lax.cond(
            jnp.ptp(log_worth, axis=1).max() < SINGLE_SPREAD,
            lambda: quick(log_worth, LINEAR.centred(log_worth.astype(np.float32)).T),
            lambda: jax.vmap(safe, (None, 0, 0))(self, log_worth, order),
        )

    @for_one_state
    def _value(self, log_worth: Array, choice_order: Array) -> Array:
        return self._in_single(self._total, Tallies._value, log_worth, choice_order)

    @for_one_state
    def value_and_gradient(self, log_worth: Array, choice_order: Array) -> tuple[Array, Array]:
        def gradient(log_worth: Array, worth: Array) -> Array:
            expected = worth * self.rivals.sums(lambda own, rival: 1 / (own + rival), worth, worth)
            return self.wins - expected.T

        def safely(data: Tallies, *state: Array) -> Array:
            return Tallies.value_and_gradient(data, *state)[1]

        # Apart, so that the compiler can drop the one that is not used.
        value = self._in_single(self._total, Tallies._value, log_worth, choice_order)
        return value, self._in_single(gradient, safely, log_worth, choice_order)


def are_many_pairs(table: Table, orders: np.ndarray | None) -> bool:
    """Whether `Pairs` suits: many rows that each rank two items with no tie, under one order."""
    is_fixed = orders is not None and orders.shape == (1, 2)
    return is_fixed and len(table.ranks) >= FEWEST_ROWS and table.fills_ranks(2)
