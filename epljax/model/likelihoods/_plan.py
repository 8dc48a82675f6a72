"""How each group of each ranking is summed over, and the arrays that say so. All in NumPy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from epljax.model._groups import ABSENT, REST, grouped
from epljax.model.likelihoods._bucket import Bucket, padded_columns
from epljax.model.likelihoods._complete import padded_rows
from epljax.model.likelihoods._completions import EMPTY, KNOWN, NO_GROUP, SETTLED
from epljax.model.likelihoods._runs import Grid, Runs

# The most items in a ranking's summed groups, less one for each group: the top 3 of 17, or 13 tied
# pairs. One such ranking can cost as much as 2,000 complete ones.
MOST_BITS = 13
# The work of one group's integral, in cells.
_CELLS_OF_AN_INTEGRAL = 100
# Each bucket is compiled by itself. In a typical fit that takes as long as this many more cells.
_CELLS_OF_A_BUCKET = 25_000
# The time of one set at one stage, and what each further group adds to it, in cells. And of one
# node of an integral.
_CELLS_OF_A_SET, _CELLS_OF_A_GROUP, _CELLS_OF_A_NODE = 0.3, 0.15, 0.4
# Data of up to this many rows and stages are padded further, so that many data sets share a shape.
_FEW_ROWS, _FEW_STAGES = 128, 5


class Plan(NamedTuple):
    """The ranks of groups that are in neither mask come last, and so have the factor 1."""

    item: Int[np.ndarray, "row M"]
    head: Int[np.ndarray, "row M"]  # the first rank of each rank's group; −1 beyond the field
    shared: Bool[np.ndarray, "row M"]  # the rank's group has others
    summed: Bool[np.ndarray, "row M"]
    integrated: Bool[np.ndarray, "row M"]

    @classmethod
    def of(
        cls, ranks: np.ndarray, present: np.ndarray, n_stages: int, orders: np.ndarray | None
    ) -> "Plan":
        item, pattern = (each[:, :n_stages] for each in grouped(ranks, present))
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
        last, unbroken = np.ones_like(shared), np.ones(len(head), bool)
        for order in orders:
            run, runs = _runs_of_stages(head[:, order])
            unbroken &= runs == (head == np.arange(n_stages)).sum(axis=1)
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
    def small(self) -> bool:
        """Whether sharing a program with other data sets matters more than its speed."""
        return len(self.item) < _FEW_ROWS and self.item.shape[1] <= _FEW_STAGES

    def numbered(self) -> tuple[Int[np.ndarray, "row M"], int]:
        """Each rank's group among all those of its row; and a bound on how many a row has."""
        so_far = (self.shared & self._heads).cumsum(axis=1)
        number = np.take_along_axis(so_far - 1, self.head, axis=1)
        group = np.where(self.shared, number, np.where(self.head < 0, EMPTY, KNOWN))
        most = int(so_far.max())
        return group.astype(np.int32), most and (self.item.shape[1] // 2 if self.small else most)

    def buckets(self, padding: int) -> list[Bucket]:
        """The rows, split by their bits in the cheapest way. `padding` is a row with count 0."""
        bits, groups, stages = self.bits, self.groups, self.item.shape[1]
        if self.small:
            shape = bits.max(), groups.max()
            # Ties differ from one data set to the next, where the length of a ballot does not.
            if bits.min() < bits.max():
                shape = stages - 2, stages // 2
            return [self._bucket(np.arange(len(bits)), *shape, padded_rows(len(bits)), padding)]
        levels = np.unique(bits)
        best: list[tuple[float, list]] = [(0.0, [])]
        for end, most in enumerate(levels):
            options = []
            for (cost, before), least in zip(best, levels[: end + 1], strict=True):
                rows = np.flatnonzero((bits >= least) & (bits <= most))
                sizes = most, groups[rows].max(), padded_columns(len(rows), 1 << most)
                cost += _CELLS_OF_A_BUCKET + _cells(stages, *sizes)
                options.append((cost, [*before, (rows, *sizes, padding)]))
            best.append(min(options, key=lambda option: option[0]))
        return [self._bucket(*each) for each in best[-1][1]]

    def _bucket(
        self, rows: np.ndarray, bits: int, groups: int, columns: int, padding: int
    ) -> Bucket:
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
        row = np.pad(rows, (0, columns - len(rows)), constant_values=padding)
        arrays = plan.item.T, role.T, member, owner, row
        return Bucket(*(each.astype(np.int32, "C") for each in arrays))  # type: ignore[arg-type]

    def runs(self, n_items: int, padding: int, dtype: type[np.floating]) -> Runs | None:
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
        row = np.pad(row.astype(np.int32), (0, columns - len(row)), constant_values=padding)
        # A power of 2, so that data sets alike have the same `cells`.
        grid = Grid.of(1 << int(member.sum(axis=0).max() - 1).bit_length(), dtype)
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
    return total + runs.member.size + int(_CELLS_OF_A_NODE * runs.grid.nodes * len(runs.row))
