"""The likelihood that suits a data set."""

import math

import numpy as np
from jaxtyping import Bool, Float, Int

from epljax.model._arithmetic import Precision
from epljax.model.likelihoods._complete import CompleteRows, padded_rows
from epljax.model.likelihoods._incomplete import IncompleteRows
from epljax.model.likelihoods._interface import RowLikelihood
from epljax.model.likelihoods._listed import ListedRows, are_few, listed
from epljax.model.likelihoods._plan import MOST_BITS, Plan, cells

# Float32 holds worths this many nats apart. With up to this many picks in all, its rounding errors
# in the rows add up to less than a hundredth.
_SINGLE_SPREAD, _SINGLE_PICKS = 150, 500_000


def past_limit(
    ranks: Int[np.ndarray, "row K"],
    present: Bool[np.ndarray, "row K"],
    *,
    n_stages: int | None = None,
    orders: Int[np.ndarray, "order M"] | None = None,
) -> Int[np.ndarray, " found"]:
    """The rows that have too many completions to sum. `of_rows` must not be given any."""
    if ranks.shape[1] <= MOST_BITS + 1 or _complete(ranks):
        return np.zeros(0, int)
    plan = Plan.of(ranks, present, n_stages or int(present.sum(axis=1).max()), orders)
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
    """The likelihood of rows given as `Rankings.ranks` and `Rankings.present`, with NumPy leaves.

    Args:
        ranks: Each item's rank in each row.
        present: Whether it was in the row's field.
        count: How many times each row counts.
        precision: Of the counts, the states and the results.
        n_stages: M, if that is more than these rows' largest field.
        orders: All the choice orders that will ever be passed, if they are few. A group whose
            stages follow one another in each of them may then be of any size.
        spread: A bound on the range of the log worths. A low one lets each row be worked out in
            single precision, though the total is not.
    """
    if _complete(ranks):
        return CompleteRows.of(ranks, count, precision)
    plan = Plan.of(ranks, present, n_stages or int(present.sum(axis=1).max()), orders)
    if plan.bits.max() > MOST_BITS:
        raise ValueError(f"Row {plan.bits.argmax() + 1} has too many completions to sum.")
    padding = padded_rows(len(ranks)) - len(ranks)
    same = np.pad(np.arange(len(ranks)), (0, padding), constant_values=count.argmax())
    group, n_groups = plan.numbered()
    common: dict = {
        "item": plan.item[same].T.copy(),
        "group": group[same].T.copy(),
        "count": np.pad(count, (0, padding)).astype(precision.dtype),
        "size": ranks.shape[1],
        "n_groups": n_groups,
        "logarithmic": precision.logarithmic,
    }
    if are_few(plan, ranks.shape[1], count):
        return ListedRows(**common, **listed(plan, count, precision, same))

    single = bool(spread < _SINGLE_SPREAD and count @ present.sum(axis=1) < _SINGLE_PICKS)
    buckets = plan.buckets(len(ranks))
    runs = plan.runs(ranks.shape[1], len(ranks), np.float32 if single else precision.dtype)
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


def _complete(ranks: np.ndarray) -> bool:
    # Ties share their first rank and gaps are −1, so either lowers the sum.
    return bool(ranks.sum() == ranks.size * (ranks.shape[1] - 1) // 2)
