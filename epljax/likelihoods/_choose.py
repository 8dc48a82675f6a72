"""The likelihood that suits a data set."""

import math
from dataclasses import replace
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.common._errors import InputError
from epljax.likelihoods._complete import CompleteRows, padded_rows
from epljax.likelihoods._counts import MOST_ITEMS, SubsetCounts, counted_in_jax
from epljax.likelihoods._incomplete import IncompleteRows
from epljax.likelihoods._interface import Likelihood, RowLikelihood
from epljax.likelihoods._lattice import LatticeRows, codes, signatures, steps_between_levels
from epljax.likelihoods._listed import ListedRows, are_few, listed
from epljax.likelihoods._pairs import Pairs, are_many_pairs
from epljax.likelihoods._plan import FEW_ROWS, MOST_BITS, Plan, Table, cells
from epljax.likelihoods._tallies import tallied
from epljax.maths._arithmetic import Precision
from epljax.maths._groups import REST, cut
from epljax.maths._permutations import invert

# Float32 holds worths this many nats apart. With up to this many picks in all, its rounding errors
# in the rows add up to less than a hundredth.
_SINGLE_SPREAD, _SINGLE_PICKS = 150, 500_000
# For rows of several patterns, the lattice of all sets is the faster sum up to this many items. For
# few rows it takes more items, since sharing a compiled program is then worth more than speed.
_LATTICE_ITEMS, _LATTICE_ITEMS_IF_FEW_ROWS = 6, 8
# A cell of the rows takes about as long as this many of the tallies.
_CELLS_OF_A_ROW_CELL = 2


class TooManyCompletions(InputError):
    """The rankings in `rows`, counted from 0, are past the limit of the exact sum."""

    rows: Int[np.ndarray, " found"]

    @classmethod
    def of(cls, rows: np.ndarray, in_words: str = "") -> "TooManyCompletions":
        """The error names the first of the rows, which `in_words` may spell out."""
        ranking = f"Ranking {rows[0] + 1:,}" + (f", {in_words}," if in_words else "")
        error = cls(
            f"{ranking} has more than {MOST_BITS + 1} unranked or tied items, which are too many "
            "to sum over. There is no limit if choice_order is not traced and fills each group's "
            "ranks one after another, as the standard and reverse orders do."
        )
        error.rows = rows
        return error


def cheapest(
    table: Table,
    count: Float[np.ndarray, " row"],
    precision: Precision,
    *,
    rows: bool = False,
    n_stages: int | None = None,
    orders: Int[np.ndarray, "order M"] | None = None,
    spread: float = math.inf,
) -> Likelihood:
    """The likelihood that is quickest to evaluate, with NumPy leaves.

    Args:
        table: The rankings. Work and memory follow its size, so small fields need few columns.
        count: How many times each row counts.
        precision: Of the counts, the states and the results.
        rows: Whether the result must be a `RowLikelihood`.
        n_stages: M, if that is more than the largest field. The table must have as many columns.
        orders: All the choice orders that will ever be passed, if they are few. A group whose
            stages follow one another in each of them may then be of any size.
        spread: A bound on the range of the log worths. A low one lets each row be worked out in
            single precision, though the total is not. For pairs, any finite one does.

    Raises:
        TooManyCompletions: If some rows are `past_limit`.
    """
    size = table.n_items
    if table.is_complete:
        room = 0 if rows else _room(count, math.lgamma(size + 1))
        if not rows and counts_pay(room, size, precision):
            return SubsetCounts.of(table.ranks, count, precision.dtype)
        # Few rows for many rankings are nearly unanimous, and their long search pays for each row.
        return CompleteRows.of(table.ranks, count, precision, room if count.sum() < FEW_ROWS else 0)
    may_round = spread < math.inf or precision.dtype == np.float32
    if not rows and may_round and are_many_pairs(table, orders):
        return Pairs.of(table, count, np.asarray(orders)[0], precision.dtype)
    plan = _checked_plan(table, n_stages, orders)
    by_row = _of_plan(plan, size, count, precision, spread)
    # The shape of tallies varies from one data set to the next, which a small one does not repay.
    if rows or orders is None or plan.has_few_rows:
        return by_row
    tallies = tallied(plan, size, count, precision, orders)
    if tallies is None or tallies.cells > _CELLS_OF_A_ROW_CELL * by_row.cells:
        return by_row
    return tallies


def counts_pay(rows: int, size: int, precision: Precision) -> bool:
    """Whether `SubsetCounts` beats `CompleteRows` for so many complete rankings of `size` items.

    A subset's term costs about as much as a cell of a row.
    """
    return size <= MOST_ITEMS and not precision.logarithmic and 2**size <= size * padded_rows(rows)


def past_limit(
    ranks: Int[np.ndarray, "row K"],
    present: Bool[np.ndarray, "row K"],
    *,
    n_stages: int | None = None,
    orders: Int[np.ndarray, "order M"] | None = None,
) -> Int[np.ndarray, " found"]:
    """The rows that have too many completions to sum. `of_rows` must not be given any."""
    table = Table.of(ranks, present)
    if table.n_items <= MOST_BITS + 1 or table.is_complete:
        return np.zeros(0, int)
    plan = Plan.of(table, n_stages, orders)
    return np.flatnonzero(plan.bits > MOST_BITS)


def of_rows(
    ranks: Int[np.ndarray, "row K"],
    present: Bool[np.ndarray, "row K"],
    count: Float[np.ndarray, " row"],
    precision: Precision,
    *,
    n_stages: int | None = None,
    orders: Int[np.ndarray, "order M"] | None = None,
    spread: float = math.inf,
) -> RowLikelihood:
    """`cheapest` with `rows`, for rows given as `Rankings.ranks` and `Rankings.present`."""
    known: dict = {"n_stages": n_stages, "orders": orders, "spread": spread}
    found = cheapest(Table.of(ranks, present), count, precision, rows=True, **known)
    return cast(RowLikelihood, found)


def of_orderings(
    orderings: Int[Array, "n k"],
    n_items: int,
    precision: Precision,
    *,
    rows: bool = False,
    orders: Int[np.ndarray, "order K"] | None = None,
    count: Float[Array, " n"] | None = None,
) -> Likelihood:
    """The likelihood of orderings that may be traced, chosen from their shape alone.

    Args:
        orderings: Each row's items, best first. With k < K they are top-k lists, whose other
            items are ranked below them in an unknown order.
        n_items: K.
        precision: Of the counts, the states and the results.
        rows: Whether the result must be a `RowLikelihood`.
        orders: As for `of_rows`.
        count: How many times each row counts; by default once.
    """
    n, top = orderings.shape
    orderings = completed(jnp.asarray(orderings, jnp.int32), n_items)
    count = jnp.ones(n, precision.dtype) if count is None else count.astype(precision.dtype)
    if top < n_items - 1:
        pattern = np.tile(np.where(np.arange(n_items) < top, np.arange(n_items), REST), (n, 1))
        return of_pattern(orderings, pattern, count, precision, orders=orders)
    if not rows and counts_pay(n, n_items, precision):
        return SubsetCounts(counted_in_jax(orderings, count), n_items)
    orderings, count = _padded(orderings, count)
    return CompleteRows(orderings.T, invert(orderings).T, count, precision.logarithmic)


def of_pattern(
    orderings: Int[Array, "row K"],
    pattern: Int[np.ndarray, "row K"],
    count: Float[Array, " row"],
    precision: Precision,
    *,
    n_stages: int | None = None,
    orders: Int[np.ndarray, "order M"] | None = None,
) -> RowLikelihood:
    """The likelihood of incomplete rows whose pattern is known, though their items may be traced.

    `orderings` and `pattern` are as `grouped` gives them, and the rest as for `of_rows`. The sums
    are planned for rows that all list the items in order, and each row's own then take their place.
    """
    in_order = np.broadcast_to(np.arange(pattern.shape[1]), pattern.shape)
    plan = _checked_plan(Table.of(*cut(in_order, pattern)), n_stages, orders)
    make = _lattice_rows if _lattice_pays(plan, pattern.shape[1]) else _summed_rows
    planned = make(plan, pattern.shape[1], np.ones(len(pattern)), precision)
    orderings, count = _padded(jnp.asarray(orderings, jnp.int32), count)
    return replace(planned.relabelled(orderings), count=count)


def _padded(orderings: Array, count: Array) -> tuple[Array, Array]:
    padding = padded_rows(len(count)) - len(count)
    return jnp.pad(orderings, ((0, padding), (0, 0)), "edge"), jnp.pad(count, (0, padding))


def _checked_plan(table: Table, n_stages: int | None, orders: np.ndarray | None) -> Plan:
    plan = Plan.of(table, n_stages, orders)
    if plan.bits.max() > MOST_BITS:
        raise TooManyCompletions.of(np.flatnonzero(plan.bits > MOST_BITS))
    return plan


def completed(lists: Int[Array, "*row k"], n_items: int) -> Int[Array, "*row K"]:
    """Top-k lists, each followed by the items that it leaves out, in ascending order."""
    if lists.shape[-1] == n_items:
        return lists
    is_listed = (lists[..., None] == jnp.arange(n_items)).any(axis=-2)
    others = jnp.argsort(is_listed, axis=-1, stable=True)[..., : n_items - lists.shape[-1]]
    return jnp.concatenate([lists, others.astype(lists.dtype)], axis=-1)


def _of_plan(
    plan: Plan, n_items: int, count: Float[np.ndarray, " row"], precision: Precision, spread: float
) -> RowLikelihood:
    if _lattice_pays(plan, n_items):
        return _lattice_rows(plan, n_items, count, precision)
    if are_few(plan, n_items, count):
        common, same = _common_fields(plan, n_items, count, precision)
        return ListedRows(**common, **listed(plan, count, precision, same))
    picks = count @ (plan.head >= 0).sum(axis=1)
    single = bool(spread < _SINGLE_SPREAD and picks < _SINGLE_PICKS)
    return _summed_rows(plan, n_items, count, precision, single=single)


def _room(count: Float[np.ndarray, " row"], log_possible: float) -> int:
    """How many rows to make room for, where only so many different ones are possible.

    Replicates differ in how many of their rankings are distinct, but not in how many there are.
    """
    most = round(math.exp(min(log_possible, math.log(FEW_ROWS - 1))))
    return max(len(count), min(round(count.sum()), most))


def _lattice_pays(plan: Plan, n_items: int) -> bool:
    full = plan.head.shape[1] == n_items and (plan.head >= 0).all()
    most = _LATTICE_ITEMS_IF_FEW_ROWS if plan.has_few_rows else _LATTICE_ITEMS
    has_sums = (plan.summed | plan.integrated).any()
    return bool(full and n_items <= most and has_sums and not plan.has_one_pattern)


def _lattice_rows(
    plan: Plan, n_items: int, count: Float[np.ndarray, " row"], precision: Precision
) -> LatticeRows:
    common, same = _common_fields(plan, n_items, count, precision)
    code = codes(plan.head[same].T)
    common["n_groups"] = n_items // 2
    common["steps"] = steps_between_levels(n_items, np.dtype(precision.dtype))
    return LatticeRows(**common, code=code, signature=signatures(common["item"], code))  # type: ignore[arg-type]


def _common_fields(
    plan: Plan, n_items: int, count: Float[np.ndarray, " row"], precision: Precision
) -> tuple[dict, np.ndarray]:
    """The fields of `GroupedRows`; and the row that each row, or each of the padding, repeats."""
    log_possible = math.inf
    if plan.has_few_rows and plan.has_one_pattern:
        field = int((plan.head[0] >= 0).sum())
        log_possible = math.log(math.perm(n_items, field)) - plan.log_completions[0]
    padding = padded_rows(_room(count, log_possible)) - len(count)
    same = np.pad(np.arange(len(count)), (0, padding), constant_values=count.argmax())
    group, n_groups = plan.numbered()
    common = {
        "item": plan.item[same].T.copy(),
        "group": group[same].T.copy(),
        "count": np.pad(count, (0, padding)).astype(precision.dtype),
        "size": n_items,
        "n_groups": n_groups,
        "logarithmic": precision.logarithmic,
        "full": bool((plan.head >= 0).all()),
    }
    return common, same


def _summed_rows(
    plan: Plan,
    n_items: int,
    count: Float[np.ndarray, " row"],
    precision: Precision,
    *,
    single: bool = False,
) -> IncompleteRows:
    common, same = _common_fields(plan, n_items, count, precision)
    buckets = plan.buckets(len(same))
    runs = plan.runs(n_items, np.float32 if single else precision.dtype)
    row, column = np.concatenate([each.row for each in buckets]), np.zeros(len(same), np.int32)
    column[row] = np.arange(len(row))
    return IncompleteRows(
        **common,
        column=column[same],  # type: ignore[arg-type]
        buckets=tuple(buckets),
        runs=runs,
        work=cells(buckets, runs),
        single=single or precision.dtype == np.float32,
    )
