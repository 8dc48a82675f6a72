"""How each group of each ranking is summed over, and the arrays that say so. All in NumPy."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from epljax.likelihoods._bucket import Bucket, padded_columns
from epljax.likelihoods._complete import padded_rows
from epljax.likelihoods._completions import EMPTY, KNOWN, NO_GROUP, SETTLED
from epljax.likelihoods._integral import Grid
from epljax.likelihoods._runs import Runs
from epljax.maths._groups import ABSENT, REST, grouped

# The most items in a ranking's summed groups, less one for each group: the top 3 of 17, or 13 tied
# pairs. One such ranking can cost as much as 2,000 complete ones.
MOST_BITS = 13
# The work of one group's integral, in cells.
_CELLS_OF_AN_INTEGRAL = 100
# Each bucket is compiled by itself. In a typical fit that takes as long as this many more cells.
_CELLS_OF_A_BUCKET = 25_000
# The time of one set at one stage, and what each further group adds to it, in cells.
_CELLS_OF_A_SET, _CELLS_OF_A_GROUP = 0.3, 0.15
# Data with fewer rows than this take longer to compile for than to sample. They are padded further,
# so that data sets alike share a program; and with so few stages, to the most that any can need.
FEW_ROWS, _FEW_STAGES = 128, 6


class Table(NamedTuple):
    """Rankings with a column for each item, or only for those that `items` gives each row."""

    items: Int[np.ndarray, "#row column"]  # which differ within a row
    ranks: Int[np.ndarray, "row column"]  # from 0, or −1 if the item is unranked or absent
    present: Bool[np.ndarray, "row column"]
    n_items: int

    @classmethod
    def of(cls, ranks: Int[np.ndarray, "row K"], present: Bool[np.ndarray, "row K"]) -> "Table":
        """From `Rankings.ranks` and `Rankings.present`."""
        return cls(np.arange(ranks.shape[1])[None], ranks, present, ranks.shape[1])

    @property
    def is_complete(self) -> bool:
        return self.fills_ranks(self.n_items)

    def fills_ranks(self, size: int) -> bool:
        """Whether every row ranks so many items, with no tie or gap. No field may be larger."""
        # Ties share their first rank and gaps are −1, so either lowers the sum.
        rows, columns = self.ranks.shape
        return size <= columns and int(self.ranks.sum()) == rows * (
            math.comb(size + 1, 2) - columns
        )


class Plan(NamedTuple):
    """The ranks of groups that are in neither mask come last, and so have the factor 1."""

    item: Int[np.ndarray, "row M"]
    head: Int[np.ndarray, "row M"]  # the first rank of each rank's group; −1 beyond the field
    shared: Bool[np.ndarray, "row M"]  # the rank's group has others
    summed: Bool[np.ndarray, "row M"]
    integrated: Bool[np.ndarray, "row M"]

    @classmethod
    def of(cls, table: Table, n_stages: int | None, orders: np.ndarray | None) -> "Plan":
        """For any choice order or only `orders`. By default M is the largest field."""
        n_stages = n_stages or int(table.present.sum(axis=1).max())
        column, pattern = (each[:, :n_stages] for each in grouped(table.ranks, table.present))
        item = np.take_along_axis(table.items, column, axis=1)
        rest = pattern == REST
        head = np.where(
            rest, rest.argmax(axis=1)[:, None], np.where(pattern == ABSENT, -1, pattern)
        )
        follows = (head >= 0) & (head != np.arange(n_stages))
        shared = follows.copy()
        shared[np.nonzero(follows)[0], head[follows]] = True
        # A group that is the whole field comes last under any order.
        summed = shared & (head.max(axis=1, keepdims=True) > 0)
        plan = cls(item.astype(np.int32), head.astype(np.int32), shared, summed, shared & False)
        if orders is None:
            return plan
        last, unbroken = np.ones_like(shared), plan.unbroken(orders)
        for order in orders:
            run, runs = _runs_of_stages(head[:, order])
            last[:, order] &= run == runs[:, None]
        # A group comes last only if all its ranks do.
        row, rank = np.nonzero(shared & ~last)
        last[row, head[row, rank]] = False
        plan = plan._replace(summed=shared & ~np.take_along_axis(last, head, axis=1))
        bits, groups = plan.bits[unbroken], plan.groups[unbroken]
        by_sets = _CELLS_OF_A_SET * n_stages * np.sum(2.0 ** bits[bits > 0])
        if bits.max(initial=0) <= MOST_BITS and by_sets <= _CELLS_OF_AN_INTEGRAL * groups.sum():
            return plan
        integrated = plan.summed & unbroken[:, None]
        return plan._replace(summed=plan.summed & ~integrated, integrated=integrated)

    def unbroken(self, orders: Int[np.ndarray, "order M"]) -> Bool[np.ndarray, " row"]:
        """Whether each of these orders fills each of a row's groups without interruption."""
        runs = [_runs_of_stages(self.head[:, order])[1] for order in orders]
        return np.all(runs == self._heads.sum(axis=1), axis=0)

    @property
    def _heads(self) -> Bool[np.ndarray, "row M"]:
        return self.head == np.arange(self.head.shape[1])

    @property
    def bits(self) -> Int[np.ndarray, " row"]:
        """The items of a row's summed groups, less one for each group. Each doubles the work."""
        return (self.summed & ~self._heads).sum(axis=1)

    @property
    def groups(self) -> Int[np.ndarray, " row"]:
        return (self.summed & self._heads).sum(axis=1)

    @property
    def has_few_rows(self) -> bool:
        """Whether compiling a program is likely to take longer than sampling with it."""
        return len(self.item) < FEW_ROWS

    @property
    def has_one_pattern(self) -> bool:
        """As top-k ballots have. Their replicates have it too, where those of ties differ."""
        return bool((self.head == self.head[0]).all())

    @property
    def log_completions(self) -> Float[np.ndarray, " row"]:
        """Σ log b! over each row's groups."""
        head, rank = np.sort(self.head, axis=1), np.arange(self.head.shape[1])
        start = np.maximum.accumulate((np.diff(head, prepend=-1) > 0) * rank, axis=1)
        return np.log(1 + rank - start, where=head >= 0, out=np.zeros(head.shape)).sum(axis=1)

    def _room_for(self, groups: int) -> int:
        """A bound on the groups of a row, which other data sets like this one are likely to get."""
        stages = self.item.shape[1]
        if not groups or not self.has_few_rows or self.has_one_pattern:
            return groups
        if groups == 1 and stages > _FEW_STAGES:  # Ballots of several lengths.
            return groups
        return min(stages // 2, groups + -groups % 4)

    def numbered(self) -> tuple[Int[np.ndarray, "row M"], int]:
        """Each rank's group among all those of its row; and a bound on how many a row has."""
        so_far = (self.shared & self._heads).cumsum(axis=1)
        number = np.take_along_axis(so_far - 1, self.head, axis=1)
        group = np.where(self.shared, number, np.where(self.head < 0, EMPTY, KNOWN))
        return group.astype(np.int32), self._room_for(int(so_far.max()))

    def buckets(self, columns: int) -> list[Bucket]:
        """The rows, split by their bits in the cheapest way. Few stay together, in `columns`."""
        bits, groups, stages = self.bits, self.groups, self.item.shape[1]
        least_cost, splits = self._splits()
        most_bits, most_groups = int(bits.max()), self._room_for(int(groups.max()))
        if most_bits and stages <= _FEW_STAGES and not self.has_one_pattern:
            most_bits = stages - 2
        together = most_bits, most_groups, columns
        # This shape varies less between data sets, so it is likely to be compiled already.
        if (self.has_few_rows or self.has_one_pattern) and _cells(stages, *together) <= least_cost:
            return [self._bucket(np.arange(len(bits)), *together)]
        return [self._bucket(*each) for each in splits]

    def _splits(self) -> tuple[float, list]:
        """The least cost of any buckets, and the rows, bits, groups and columns of each."""
        bits, groups, stages = self.bits, self.groups, self.item.shape[1]
        levels = np.unique(bits)
        best: list[tuple[float, list]] = [(0.0, [])]
        for end, most in enumerate(levels):
            options = []
            for (cost, before), least in zip(best, levels[: end + 1], strict=True):
                rows = np.flatnonzero((bits >= least) & (bits <= most))
                sizes = most, groups[rows].max(), padded_columns(len(rows), 1 << most)
                cost += _CELLS_OF_A_BUCKET + _cells(stages, *sizes)
                options.append((cost, [*before, (rows, *sizes)]))
            best.append(min(options, key=lambda option: option[0]))
        return best[-1]

    def _bucket(self, rows: np.ndarray, bits: int, groups: int, columns: int) -> Bucket:
        plan = Plan(*(each[np.pad(rows, (0, columns - len(rows)), "edge")] for each in self))
        spares, plain = plan.summed & plan._heads, np.where(plan.shared, SETTLED, KNOWN)
        # Numbered from the end, so that the last group, which takes the gradient's remainder, is
        # never padding unless all are.
        group = np.take_along_axis(groups - spares.cumsum(axis=1), plan.head, axis=1)
        role = np.where(plan.summed, group, np.where(plan.head < 0, EMPTY, plain))
        member = np.tile(plan.item[:, 0], (bits + groups, 1))
        owner = np.full((bits, columns), NO_GROUP)
        column, rank = np.nonzero(plan.summed)
        bit = (plan.summed & ~spares).cumsum(axis=1)[column, rank] - 1
        own, spare = group[column, rank], spares[column, rank]
        member[np.where(spare, bits + own, bit), column] = plan.item[column, rank]
        owner[bit[~spare], column[~spare]] = own[~spare]
        row = np.pad(rows, (0, columns - len(rows)), constant_values=len(self.item))
        arrays = plan.item.T, role.T, member, owner, row
        return Bucket(*(each.astype(np.int32, "C") for each in arrays))  # type: ignore[arg-type]

    def runs(self, n_items: int, dtype: type[np.floating]) -> Runs | None:
        """The groups that are integrated, if there are any."""
        row, first = np.nonzero(self.integrated & self._heads)
        if not len(row):
            return None
        columns = padded_rows(len(row))
        member, other = np.zeros((n_items, columns), bool), np.zeros((n_items, columns), np.int32)
        other[:, : len(row)] = first
        group, rank = np.nonzero(self.head[row] >= 0)
        item, inside = self.item[row[group], rank], self.head[row[group], rank] == first[group]
        member[item, group], other[item, group] = inside, np.where(inside, first[group], rank)
        first = np.pad(first.astype(np.int32), (0, columns - len(row)))
        row = np.pad(row.astype(np.int32), (0, columns - len(row)), constant_values=len(self.item))
        grid = Grid.of(int(member.sum(axis=0).max()), dtype)
        return Runs(member, other, first, row, grid)  # type: ignore[arg-type]


def _runs_of_stages(head: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which run of one group each stage is in, from 1, and how many runs each row has."""
    latest = np.maximum.accumulate(np.where(head >= 0, np.arange(head.shape[1]), 0), axis=1)
    filled = np.take_along_axis(head, latest, axis=1)
    run = (np.diff(filled, prepend=-1) != 0).cumsum(axis=1)
    return run, run[:, -1]


def _cells(stages: int, bits: int, groups: int, columns: int) -> int:
    sets = (_CELLS_OF_A_SET + _CELLS_OF_A_GROUP * (groups - 1)) * 2**bits if bits else 0
    return int(stages * columns * (1 + sets))


def cells(buckets: list[Bucket], runs: Runs | None) -> int:
    """The work of one value, in the cells of complete rankings."""
    total = sum(
        _cells(len(each.item), len(each.owner), len(each.member) - len(each.owner), len(each.row))
        for each in buckets
    )
    if runs is None:
        return total
    return total + runs.member.size + runs.grid.cells * len(runs.row)
