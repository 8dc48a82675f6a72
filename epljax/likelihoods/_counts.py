"""The likelihood of complete rankings from their subset counts, at a cost that ignores n.

Let N[R, A] count the rankings whose ranks R hold the items A. With R_j the ranks free at stage j,

    log L = n·Σθ − Σ_j Σ_A N[R_j, A] · log λ(A)

That is 2^K terms: one row of N for each stage, and one matrix product for all the λ(A).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.likelihoods._interface import Likelihood, UnderOrders
from epljax.maths._arithmetic import LINEAR, varying_with
from epljax.maths._logarithm import by_series
from epljax.maths._permutations import descending_order, take
from epljax.maths._subsets import subsets
from epljax.maths._vectors import columns, total

# N has C(2K, K) entries: 2.7 million here, and four times as many for each further item.
MOST_ITEMS = 12
# Rankings are counted in blocks of about this many sets, which stay in the processor's cache.
_SETS_AT_ONCE = 2**18


def counted(ranks: Int[np.ndarray, "row K"], count: Float[np.ndarray, " row"]) -> np.ndarray:
    """N, in double precision, in the lines of `subsets`."""
    size = ranks.shape[1]
    sets, whole = subsets(size), 2**size - 1
    bits = (1 << np.argsort(ranks, axis=1)).T.astype(np.int16)
    table = np.zeros((sets.pair_lines, width := sets.member.shape[1]))
    # The sets of the first ranks are handled together, and those of the others one by one.
    # Those that hold the last rank are the complements of the rest.
    together = int(np.clip((_SETS_AT_ONCE // len(ranks)).bit_length() - 1, 0, size - 1))
    held = np.zeros((1, len(ranks)), np.int16)
    for bit in bits[:together]:
        held = np.concatenate([held, held | bit])
    offset = np.arange(len(held))[:, None] << size
    weight, others = np.tile(count, len(held)), 0
    for step in range(2 ** (size - 1 - together)):
        if step:  # In a Gray code, one rank comes or goes at a time.
            rank = together + (step & -step).bit_length() - 1
            held, others = held ^ bits[rank], others ^ 1 << rank
        found = np.bincount((offset + held).ravel(), weight, len(held) << size)
        low, items = np.divmod(seen := np.flatnonzero(found), 2**size)
        for these, those in (low | others, items), (whole ^ (low | others), whole ^ items):
            entry = sets.start[these] * width + sets.place[those]
            table.reshape(-1)[entry[these > 0]] = found[seen][these > 0]
    return table


def counted_in_jax(orderings: Int[Array, "row K"], count: Float[Array, " row"]) -> Array:
    """N, as `counted` gives it, from orderings that may be traced."""
    n, size = orderings.shape
    sets = subsets(size)
    width, ranks = sets.member.shape[1], np.arange(1, 2**size, dtype=np.int32)
    holds = (ranks >> np.arange(size)[:, None] & 1).astype(bool)
    blocks = -(-n * 2**size // _SETS_AT_ONCE)
    padding = -n % blocks
    bits = jnp.pad(1 << orderings, ((0, padding), (0, 0)), "edge").reshape(blocks, -1, size)
    count = jnp.pad(count, (0, padding)).reshape(blocks, -1, 1)

    def add_block(table: Array, block: tuple) -> tuple[Array, None]:
        items = jnp.sum(jnp.where(holds, block[0][:, :, None], 0), axis=1, dtype=jnp.int32)
        entry = sets.start[ranks] * width + take(jnp.asarray(sets.place), items)
        return table.at[entry].add(block[1]), None

    # Whole counts add up to the same total in any order, as a GPU may take them.
    empty = varying_with(jnp.zeros(sets.pair_lines * width, count.dtype), orderings, count)
    return jax.lax.scan(add_block, empty, (bits, count))[0].reshape(-1, width)


def _totals(terms: Float[Array, "line width"]) -> Float[Array, " line"]:
    """As a product, since XLA's sums along the last axis take one number at a time."""
    return jnp.matmul(terms, np.ones(terms.shape[1], terms.dtype), precision="highest")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SubsetCounts(Likelihood):
    """For worths whose range suits plain arithmetic."""

    table: Float[Array, "line width"]
    size: int = field(metadata={"static": True})

    shortcuts = frozenset({"stage_costs"})
    full_fields = True

    @classmethod
    def of(
        cls, ranks: Int[np.ndarray, "row K"], count: Float[np.ndarray, " row"], dtype: type
    ) -> "SubsetCounts":
        """From each item's rank in each row, and each row's count. The table is NumPy's."""
        fields: tuple = counted(ranks, count).astype(dtype), ranks.shape[1]
        return cls(*fields)

    @property
    def n_items(self) -> int:
        return self.size

    n_stages = n_items

    @property
    def cells(self) -> int:
        return 2**self.size

    @property
    def _member(self) -> Float[np.ndarray, "subset K"]:
        return subsets(self.size).member.reshape(-1, self.size).astype(self.table.dtype)

    def _counts(self, choice_order: Int[Array, " K"]) -> Float[Array, "line width"]:
        sets = subsets(self.size)
        last = np.tri(self.size, dtype=bool)[:, ::-1]
        free = jnp.sum(jnp.where(last, 1 << choice_order, 0), axis=1, dtype=jnp.int32)
        start = take(take(jnp.asarray(sets.start), free), jnp.asarray(sets.length - 1))
        return take(self.table, start + sets.offset)

    def _sums(self, log_worth: Float[Array, " K"]) -> tuple[Array, Float[Array, "line width"]]:
        worth = LINEAR.centred(log_worth)
        sums = jnp.matmul(worth, self._member.T, precision="highest")
        return worth, sums.reshape(-1, self.table.shape[1])

    def _surprises(self, worth: Array, sums: Array) -> Float[Array, "line width"]:
        """log λ(A) less the |A|-th least log worth. None is negative, so none cancel."""
        least_first = take(by_series(worth), descending_order(-worth))
        return (
            by_series(sums) - take(least_first, jnp.asarray(subsets(self.size).length - 1))[:, None]
        )

    def stage_costs(self, log_worth: Array) -> Callable[[Array], Float[Array, " stage"]]:
        """For any order, minus the log-likelihood in terms that each see only one set of ranks."""
        surprises = self._surprises(*self._sums(log_worth))
        of_stage = subsets(self.size).length[:, None] == np.arange(self.size, 0, -1)

        def costs(choice_order: Array) -> Array:
            lines = _totals(self._counts(choice_order) * surprises)
            return jnp.matmul(lines, of_stage.astype(lines.dtype), precision="highest")

        return costs

    def value_and_gradient(self, log_worth: Array, choice_order: Array) -> tuple[Array, Array]:
        counts, (worth, sums) = self._counts(choice_order), self._sums(log_worth)
        # The product is twice as fast if its columns fill whole vector registers.
        member = np.pad(self._member, ((0, 0), (0, -self.size % 8)))
        exposure = jnp.matmul((counts / sums).reshape(-1), member, precision="highest")[: self.size]
        value = -_totals(counts * self._surprises(worth, sums)).sum()
        return value, self.table[-1, 0] - worth * exposure

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        return self.under(choice_order[None]).curvatures(log_worth[:, None], dense=True)[..., 0]

    def under(self, orders: Int[Array, "state K"]) -> "_CountsUnderOrders":
        sets, (bits, length) = subsets(self.size), _every_set(self.size)
        last = np.tri(self.size, dtype=np.int32)[:, ::-1, None]
        free = jnp.sum(last << orders.T, axis=1, dtype=jnp.int32)
        start = take(jnp.asarray(sets.start), free) * self.table.shape[1]
        counts = take(self.table.reshape(-1), start[length - 1] + sets.place[bits, None])
        return _CountsUnderOrders(self, orders, counts)


@cache
def _every_set(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The bits of each set of items, from the single ones to the whole; and its length."""
    bits = np.argsort(np.bitwise_count(np.arange(2**size)), kind="stable")[1:]
    return bits, np.bitwise_count(bits).astype(np.int32)


@dataclass(frozen=True)
class _CountsUnderOrders(UnderOrders):
    """Every sum over the sets is a product with a constant, which all the states share."""

    counts: Float[Array, "set state"]  # how many rankings pick from each set

    @property
    def _member(self) -> Float[np.ndarray, "set K"]:
        size = self.orders.shape[1]
        return (_every_set(size)[0][:, None] >> np.arange(size) & 1).astype(self.counts.dtype)

    def at(self, index: Int[Array, " chosen"]) -> "_CountsUnderOrders":
        return replace(self, orders=take(self.orders, index), counts=columns(self.counts, index))

    def _sums(self, log_worth: Array) -> tuple[Float[Array, "K state"], Float[Array, "set state"]]:
        worth = jnp.exp(log_worth - (log_worth.max(axis=0) + log_worth.min(axis=0)) / 2)
        return worth, jnp.matmul(self._member, worth, precision="highest")

    def values(self, log_worth: Array) -> Array:
        """Each λ(A) is over the |A|-th least worth. No logarithm is negative, so none cancel."""
        (worth, sums), size = self._sums(log_worth), len(log_worth)
        item = np.arange(size)[:, None, None]
        is_less = (worth[:, None] < worth) | ((worth[:, None] == worth) & (item < item[:, 0]))
        least_first = jnp.where(is_less.sum(axis=0) == item, worth, 0).sum(axis=1)
        by_set = np.eye(size, dtype=sums.dtype)[_every_set(size)[1] - 1]
        unit = jnp.matmul(by_set, least_first, precision="highest")
        return -total(self.counts * by_series(sums / unit))

    def slopes(self, log_worth: Array) -> tuple[Array, Array]:
        worth, sums = self._sums(log_worth)
        exposure = jnp.matmul(self._member.T, self.counts / sums, precision="highest")
        return self.values(log_worth), self.counts[-1] - worth * exposure

    def curvatures(self, log_worth: Array, *, dense: bool) -> Array:
        """The Laplacian of Σ N·ppᵀ over the sets."""
        size, member = len(log_worth), self._member
        widest = 0.6 * np.finfo(log_worth.dtype).maxexp  # in nats, so that the squares are finite
        worth, sums = self._sums(jnp.maximum(log_worth, log_worth.max(axis=0) - widest))
        pairs = (member.T[:, None] * member.T * (1 - np.eye(size)[..., None])).astype(sums.dtype)
        cross = jnp.matmul(pairs.reshape(size**2, -1), self.counts / sums**2, precision="highest")
        coupling = cross.reshape(size, size, -1) * worth[:, None] * worth
        return jnp.where(np.eye(size, dtype=bool)[..., None], coupling.sum(axis=0), -coupling)
