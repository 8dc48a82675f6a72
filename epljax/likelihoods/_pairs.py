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
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.likelihoods._interface import for_one_state
from epljax.likelihoods._plan import Table
from epljax.likelihoods._tallies import ListedSets, Tallies
from epljax.maths._arithmetic import LINEAR, varying_with
from epljax.maths._permutations import take

# With fewer different rows than this, the general likelihoods are as quick and share programs.
_FEWEST_ROWS = 512
# Single precision holds worths that lie this many nats apart.
_SINGLE_SPREAD = 150
# A CPU takes a block of so many lists at a time, and so many entries of each in one pass.
_LISTS_A_BLOCK, _ENTRIES_A_PASS = 512, 4
# Adding a list's sum to its item takes as long as about this many of its entries.
_ENTRIES_OF_A_SUM = 6
# So many sums of a pass are added up in single precision.
_TERMS_IN_SINGLE = 16


def _in_order(item: Int[np.ndarray, " entry"], n_items: int) -> Int[np.ndarray, " entry"]:
    """NumPy sorts short integers by radix, which is five times as fast."""
    return np.argsort(item.astype(np.min_scalar_type(n_items)), kind="stable")


class Rivals(NamedTuple):
    """Each item's rivals, cut into lists of one length. An item with many has several lists."""

    item: Int[Array, "block list"]  # ascending
    rival: Int[Array, "block pass entry list"]
    games: Float[Array, "block pass entry list"]  # 0 for padding

    @classmethod
    def of(cls, pair: Int[np.ndarray, "2 pair"], games: np.ndarray, n_items: int) -> "Rivals":
        """From the different pairs and how often each met. The leaves are NumPy's."""
        item, rival, games = pair.ravel(), pair[::-1].ravel(), np.tile(games, 2)
        by_item, own = _in_order(item, n_items), np.bincount(item, minlength=n_items)
        # This length balances the padding against the sums.
        passes = int(np.ceil(np.sqrt(2 * _ENTRIES_OF_A_SUM * own.mean()) / _ENTRIES_A_PASS))
        length = passes * _ENTRIES_A_PASS
        lists = -(-own // length)
        blocks = -(-lists.sum() // _LISTS_A_BLOCK)
        width = -(-lists.sum() // (32 * blocks)) * 32
        shift = (np.cumsum(lists) - lists) * length - (np.cumsum(own) - own)
        slot = np.arange(len(item)) + np.repeat(shift, own)

        def laid_out(values: np.ndarray, dtype: type) -> np.ndarray:
            flat: np.ndarray = np.zeros(blocks * width * length, dtype)
            flat[slot] = values[by_item]
            return np.moveaxis(flat.reshape(blocks, width, passes, -1), 1, 3).copy()

        owner = np.repeat(np.arange(n_items, dtype=np.int32), lists)
        owner = np.pad(owner, (0, blocks * width - len(owner)), "edge").reshape(blocks, width)
        return cls._make([owner, laid_out(rival, np.int32), laid_out(games, np.float32)])

    def sums(self, term: Callable[[Array, Array], Array], values: Array) -> Float[Array, "K state"]:
        """For each item, the sum over its games of `term(its values, its rival's values)`."""

        def of_entries(own: Array, rival: Array, games: Array) -> Any:
            each = zip(rival, games, strict=True)
            return sum(n[..., None] * term(own, take(values, other)) for other, n in each)

        def of_block(block: Rivals) -> Array:
            own = take(values, block.item)
            return jax.lax.scan(
                lambda total, entries: (total + of_entries(own, *entries), None),
                varying_with(jnp.zeros_like(own), block),
                (block.rival, block.games),
            )[0]

        def all_at_once() -> Array:
            terms = term(take(values, self.item)[:, None, None], take(values, self.rival))
            return jnp.sum(self.games[..., None] * terms, axis=(1, 2))

        by_list = jax.lax.platform_dependent(
            cpu=lambda: jax.lax.map(of_block, self), default=all_at_once
        )
        sums = jnp.zeros_like(values).at[self.item]
        return sums.add(by_list, mode="promise_in_bounds", indices_are_sorted=True)


def sum_over_pairs(
    term: Callable[[Array, Array], Array],
    values: Float[Array, "K state"],
    pair: Int[Array, "2 pair"],
    games: Float[Array, " pair"],
) -> Float[Array, " state"]:
    """The sum over all games of `term(one's values, the other's)`, in the precision of `games`."""
    shape = -1, _ENTRIES_A_PASS, min(_LISTS_A_BLOCK, len(games) // _ENTRIES_A_PASS)
    blocks = [each.reshape(shape) for each in (*pair, games.astype(values.dtype))]

    def of_block(block: list[Array]) -> Array:
        each = zip(*block, strict=True)
        terms: Any = sum(n[:, None] * term(take(values, i), take(values, j)) for i, j, n in each)
        ones = np.ones(_TERMS_IN_SINGLE, terms.dtype)
        return jnp.matmul(ones, terms.reshape(len(ones), -1), precision="highest")

    by_block = jax.lax.platform_dependent(
        cpu=lambda: jax.lax.map(of_block, blocks), default=lambda: jax.vmap(of_block)(blocks)
    )
    return by_block.astype(games.dtype).sum(axis=0).reshape(-1, values.shape[1]).sum(axis=0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pairs(Tallies):
    """Its sets are the different pairs, each with the item that was picked more often first.

    Worths that lie too far apart for single precision are left to `Tallies`.
    """

    rivals: Rivals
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
        share = np.bincount(of_row, count * (picked < other)) / games
        pair = np.array(np.divmod(code, size), np.int32)
        pair, share = np.where(share < 0.5, pair[::-1], pair), np.maximum(share, 1 - share)
        upsets = [np.bincount(each, games * (1 - share), size) for each in pair]
        step = np.clip(1 << len(games).bit_length() - 1, 64, _LISTS_A_BLOCK * _ENTRIES_A_PASS)
        padding = (0, 0), (0, -len(games) % step)
        shares = np.pad([share, 1 - share], padding).astype(dtype)
        fields: tuple = (
            order[None].astype(np.int32),
            ListedSets._make([np.pad(pair, padding, "edge"), shares]),
            np.pad(games[None], padding).astype(dtype),
            None,
            size,
            Rivals.of(pair, games, size),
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
            jnp.ptp(log_worth, axis=1).max() < _SINGLE_SPREAD,
            lambda: quick(log_worth, LINEAR.centred(log_worth.astype(np.float32)).T),
            lambda: jax.vmap(safe, (None, 0, 0))(self, log_worth, order),
        )

    @for_one_state
    def _value(self, log_worth: Array, choice_order: Array) -> Array:
        return self._in_single(self._total, Tallies._value, log_worth, choice_order)

    @for_one_state
    def value_and_gradient(self, log_worth: Array, choice_order: Array) -> tuple[Array, Array]:
        def gradient(log_worth: Array, worth: Array) -> Array:
            expected = worth * self.rivals.sums(lambda own, rival: 1 / (own + rival), worth)
            return self.wins - expected.T

        def safely(data: Tallies, *state: Array) -> Array:
            return Tallies.value_and_gradient(data, *state)[1]

        # Apart, so that the compiler can drop the one that is not used.
        value = self._in_single(self._total, Tallies._value, log_worth, choice_order)
        return value, self._in_single(gradient, safely, log_worth, choice_order)


def are_many_pairs(table: Table, orders: np.ndarray | None) -> bool:
    """Whether `Pairs` suits: many rows that each rank two items with no tie, under one order."""
    is_fixed = orders is not None and orders.shape == (1, 2)
    return is_fixed and len(table.ranks) >= _FEWEST_ROWS and table.fills_ranks(2)
