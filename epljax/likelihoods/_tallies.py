"""The likelihood of ballots and small fields under a few known choice orders, from tallies.

Under a known order, a ranking is a sequence of picks, each of one item or of a whole group from a
known set. Rankings that pick from the same set A share its worth λ(A), and those that pick the same
group B ahead of the same set share that integral F:

    log L = Σ_A N(A) · (mean θ of the items picked from A − log λ(A)) + Σ_{B,A} N(B, A) · log F

So the cost follows the distinct sets, and not the rankings: 9 candidates have at most 502, and
games between pairs have one for each two players who met.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.likelihoods._curvature import laplacian
from epljax.likelihoods._integral import Grid, Groups
from epljax.likelihoods._interface import Likelihood, state_by_state
from epljax.likelihoods._plan import Plan
from epljax.maths._arithmetic import LINEAR, LOGARITHMIC, Precision, varying_with
from epljax.maths._logarithm import log
from epljax.maths._permutations import take

# A matrix product passes over this many items in the time of one cell.
_ITEMS_A_CELL = 16
# The time of one item of a listed set, in cells.
_CELLS_OF_AN_ENTRY = 1.5
# No table may have more numbers than this, even while it is being made.
_MOST_NUMBERS = 2**25
# Past this many, a CPU takes the listed sets in blocks that stay in its cache.
_SETS_IN_CACHE, _SETS_A_BLOCK = 2**15, 2**12


class MarkedSets(NamedTuple):
    """Sets as columns of a table over all the items. For worths that suit plain arithmetic."""

    member: Float[Array, "K set"]  # 0 or 1
    picked: Float[Array, "K set"]  # each item's share of the picks from the set

    @property
    def cells(self) -> int:
        size, sets = self.member.shape[-2:]
        return sets * (1 + size // _ITEMS_A_CELL)

    def evaluate(self, log_worth: Array, count: Array) -> tuple[Float[Array, ""], Array]:
        """The log-probability of all the picks, and its gradient."""
        worth = LINEAR.from_log(log_worth)
        sums = _product(worth, self.member)
        exposure = _product(self.member, count / sums)
        gradient = _product(self.picked, count) - worth * exposure
        return _product(_product(log_worth, self.picked) - log(sums), count), gradient

    def coupling(self, log_worth: Array, count: Array) -> Float[Array, "K K"]:
        """Σ N·ppᵀ, for the chances p of a pick from each set."""
        left = self.member * LINEAR.from_log(log_worth)[:, None]
        chance = left / left.sum(axis=0)
        return _product(chance * count, chance.T)


class ListedSets(NamedTuple):
    """Small sets as lists of their items. Each is scaled by itself, so any worths are safe.

    Work and memory follow the entries, however many items there are.
    """

    item: Int[Array, "place set"]  # K where a set has no more
    picked: Float[Array, "place set"]

    @property
    def cells(self) -> int:
        return int(_CELLS_OF_AN_ENTRY * math.prod(self.item.shape[-2:]))

    def _chances(self, log_worth: Array) -> tuple[Array, Array, Array]:
        """Each entry's log worth and each set's, less its largest item's; and each's chance."""
        own = take(jnp.append(log_worth, -jnp.inf), self.item)
        own -= own.max(axis=0)
        worth = jnp.exp(own)
        total = worth.sum(axis=0)
        return jnp.where(self.item < len(log_worth), own, 0), log(total), worth / total

    def _added(self, sums: Float[Array, " K+1"], terms: Float[Array, "place set"]) -> Array:
        return sums.at[self.item].add(terms, mode="promise_in_bounds", wrap_negative_indices=False)

    def evaluate(self, log_worth: Array, count: Array) -> tuple[Float[Array, ""], Array]:
        """The log-probability of all the picks, and its gradient."""
        whole = partial(self._in_blocks, len(count), log_worth, count)
        if len(count) <= _SETS_IN_CACHE or len(count) % _SETS_A_BLOCK:
            return whole()
        blocks = partial(self._in_blocks, _SETS_A_BLOCK, log_worth, count)
        return jax.lax.platform_dependent(cpu=blocks, default=whole)

    def _in_blocks(self, width: int, log_worth: Array, count: Array) -> tuple[Array, Array]:
        def add_block(block: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            sets, weight = jax.tree.map(
                lambda x: jax.lax.dynamic_slice_in_dim(x, block * width, width, -1), (self, count)
            )
            own, log_total, chance = sets._chances(log_worth)
            value = _product(jnp.sum(sets.picked * own, axis=0) - log_total, weight)
            return sums[0] + value, sets._added(sums[1], weight * (sets.picked - chance))

        none = jnp.zeros((), log_worth.dtype), jnp.zeros(len(log_worth) + 1, log_worth.dtype)
        none = varying_with(none, self, log_worth, count)
        value, gradient = jax.lax.fori_loop(0, len(count) // width, add_block, none)
        return value, gradient[:-1]

    def coupling(self, log_worth: Array, count: Array) -> Float[Array, "K K"]:
        """Σ N·ppᵀ off its diagonal, for the chances p of a pick from each set."""
        chance, (one, other) = self._chances(log_worth)[2], np.triu_indices(len(self.item), 1)
        none = jnp.zeros((len(log_worth),) * 2, chance.dtype)
        half = none.at[self.item[one], self.item[other]].add(
            count * chance[one] * chance[other], mode="drop"
        )
        return half + half.T

    def information(self, log_worth: Array, count: Array) -> Float[Array, " K"]:
        """Σ N·p(1 − p), which is the diagonal of the curvature."""
        chance = self._chances(log_worth)[2]
        none = jnp.zeros(len(log_worth) + 1, chance.dtype)
        return self._added(none, count * chance * (1 - chance))[:-1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GroupPicks:
    """The distinct picks of a whole group, one to a column."""

    member: Bool[Array, "K group"]
    later: Bool[Array, "K group"]
    count: Float[Array, "order group"]
    grid: Grid = field(metadata={"static": True})

    @property
    def cells(self) -> int:
        size, groups = self.member.shape[-2:]
        return groups * (size + self.grid.cells)

    def under(self, log_worth: Float[Array, " K"], count: Float[Array, " group"]) -> Groups:
        """The integrals of one state. Those that its order does not count need no nodes."""
        later = jnp.where(self.later, LINEAR.from_log(log_worth)[:, None], 0)
        total = later.sum(axis=0)
        log_later = jnp.where(count > 0, log(total), -jnp.inf)
        return Groups(log_worth[None], self.member, log_later[None], (later / total)[None])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tallies(Likelihood):
    """Made by `tallied`. It must be given no choice order but its own `orders`."""

    orders: Int[Array, "order M"]
    sets: MarkedSets | ListedSets
    count: Float[Array, "order set"]
    groups: GroupPicks | None
    size: int = field(metadata={"static": True})

    @property
    def n_items(self) -> int:
        return self.size

    @property
    def n_stages(self) -> int:
        return self.orders.shape[-1]

    @property
    def cells(self) -> int:
        return self.sets.cells + (0 if self.groups is None else self.groups.cells)

    def _under(self, choice_order: Array, counts: Float[Array, "order any"]) -> Array:
        if len(counts) == 1:
            return jnp.asarray(counts[0])
        return take(counts, jnp.all(self.orders == choice_order, axis=1).argmax())

    @state_by_state
    def value_and_gradient(self, log_worth: Array, choice_order: Array) -> tuple[Array, Array]:
        log_worth, count = LOGARITHMIC.centred(log_worth), self._under(choice_order, self.count)
        value, gradient = self.sets.evaluate(log_worth, count)
        if self.groups is None:
            return value, gradient
        own = self._under(choice_order, self.groups.count)
        factors, pull = self.groups.under(log_worth, own).with_gradient(self.groups.grid, own[None])
        return value + _product(factors[0], own), gradient + pull[0]

    @state_by_state
    def _value(self, log_worth: Array, choice_order: Array) -> Array:
        log_worth, count = LOGARITHMIC.centred(log_worth), self._under(choice_order, self.count)
        value, _ = self.sets.evaluate(log_worth, count)
        if self.groups is None:
            return value
        own = self._under(choice_order, self.groups.count)
        factors = self.groups.under(log_worth, own).log_factors(self.groups.grid)
        return value + _product(factors[0], own)

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        log_worth = LOGARITHMIC.centred(log_worth)
        coupling = self.sets.coupling(log_worth, self._under(choice_order, self.count))
        if self.groups is not None:
            own = self._under(choice_order, self.groups.count)
            coupling += self.groups.under(log_worth, own).coupling(self.groups.grid, own[None])[0]
        return laplacian(jnp.maximum(coupling, 0))

    def curvature_diagonal(self, log_worth: Array, choice_order: Array) -> Array:
        if isinstance(self.sets, MarkedSets) or self.groups is not None:
            return super().curvature_diagonal(log_worth, choice_order)
        return self.sets.information(log_worth, self._under(choice_order, self.count))


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def tallied(
    plan: Plan,
    n_items: int,
    count: Float[np.ndarray, " row"],
    precision: Precision,
    orders: Int[np.ndarray, "order M"],
) -> Tallies | None:
    """The rows' tallies under these choice orders, with NumPy leaves.

    Returns:
        None if some order interrupts a group, if groups need an arithmetic of logarithms, or if
        the tables would be too large.
    """
    stages = np.argsort(orders, axis=1)
    n_picks = len(orders) * int((plan.head == np.arange(orders.shape[1])).sum())
    if n_picks * orders.shape[1] > _MOST_NUMBERS or not plan.unbroken(orders).all():
        return None
    picks = _Picks(*map(np.concatenate, zip(*_picks(plan, n_items, count, stages), strict=True)))
    is_single = (picks.taken < n_items).sum(axis=1) == 1
    singles, groups = (_Picks(*(x[mask] for x in picks)) for mask in (is_single, ~is_single))
    if not is_single.any() or (precision.logarithmic and not is_single.all()):
        return None
    sets, set_count = _sets(singles, n_items, len(orders), precision)
    has_groups = not is_single.all()
    group_picks = (
        _group_picks(groups, n_items, len(orders), precision.dtype) if has_groups else None
    )
    if has_groups and group_picks is None:
        return None
    fields: tuple = orders.astype(np.int32), sets, set_count, group_picks, n_items
    return Tallies(*fields)


class _Picks(NamedTuple):
    """Sets of items are in ascending order, and filled out with K."""

    order: Int[np.ndarray, " pick"]
    taken: Int[np.ndarray, "pick M"]
    later: Int[np.ndarray, "pick M"]
    weight: Float[np.ndarray, " pick"]


def _picks(plan: Plan, n_items: int, count: np.ndarray, stages: np.ndarray) -> list[_Picks]:
    """For each order, the pick of each group or single item that leaves some others behind."""
    row, rank = np.nonzero(plan.head == np.arange(stages.shape[1]))
    item, head = plan.item.astype(np.int16)[row], plan.head.astype(np.int16)[row]
    is_taken, found = head == rank[:, None], []
    for number, stage in enumerate(stages):
        is_later = (head >= 0) & ~is_taken & (stage > stage[rank, None])
        kept = is_later.any(axis=1)
        taken, later = (
            np.sort(np.where(x[kept], item[kept], n_items)) for x in (is_taken, is_later)
        )
        found.append(_Picks(np.full(len(taken), number), taken, later, count[row[kept]]))
    return found


def _tally(picks: _Picks, key: np.ndarray, n_orders: int) -> tuple[np.ndarray, ...]:
    """Columns for the picks with equal keys, then padding.

    Returns:
        A pick that stands for each column; each pick's column; and the counts by (order, column).
    """
    whole = np.ascontiguousarray(key, np.int16).view(f"V{2 * key.shape[1]}").ravel()
    _, first, column = np.unique(whole, return_index=True, return_inverse=True)
    # Rounded up by an eighth at most, so that data of similar size share a program.
    step = max(32, 1 << max(0, len(first).bit_length() - 4))
    first = np.pad(first, (0, step - len(first) % step), "edge")
    count = np.bincount(picks.order * len(first) + column, picks.weight, n_orders * len(first))
    return first, column, count.reshape(n_orders, -1)


def _sets(
    picks: _Picks, n_items: int, n_orders: int, precision: Precision
) -> tuple[MarkedSets | ListedSets, np.ndarray]:
    """The distinct sets that single items are picked from, stored in the cheaper way."""
    winner = picks.taken[:, :1]
    item = np.sort(np.hstack([winner, picks.later]))
    item = item[:, : (item < n_items).sum(axis=1).max()]
    first, column, count = _tally(picks, np.hstack([picks.order[:, None], item]), n_orders)
    entry = (item == winner).argmax(axis=1) * len(first) + column
    wins = np.bincount(entry, picks.weight, item.shape[1] * len(first)).reshape(-1, len(first))
    picked = wins / np.maximum(wins.sum(axis=0), np.finfo(float).tiny)
    item, dtype = item[first].T.astype(np.int32, "C"), precision.dtype
    is_small = _CELLS_OF_AN_ENTRY * len(item) < 1 + n_items / _ITEMS_A_CELL
    if is_small or precision.logarithmic or n_items * len(first) > _MOST_NUMBERS:
        return ListedSets._make([item, picked.astype(dtype)]), count.astype(dtype)
    tables = (_marked(item, values, n_items).astype(dtype) for values in (1.0, picked))
    return MarkedSets._make(tables), count.astype(dtype)


def _group_picks(
    picks: _Picks, n_items: int, n_orders: int, dtype: type[np.floating]
) -> GroupPicks | None:
    first, _, count = _tally(picks, np.hstack([picks.taken, picks.later]), n_orders)
    if n_items * len(first) > _MOST_NUMBERS:
        return None
    member, later = (_marked(x[first].T, True, n_items) for x in (picks.taken, picks.later))
    fields: tuple = member, later, count.astype(dtype), Grid.of(int(member.sum(0).max()), dtype)
    return GroupPicks(*fields)


def _marked(item: Int[np.ndarray, "place set"], values: object, n_items: int) -> np.ndarray:
    """A table by (item, set) that holds these values for the sets' items, and 0 elsewhere."""
    table = np.zeros((n_items + 1, item.shape[1]), np.asarray(values).dtype)
    table[item, np.arange(item.shape[1])] = values
    return table[:-1]
