"""Rankings of all the items with so few ties that their completions are best listed."""

import math
from dataclasses import dataclass
from itertools import permutations, product

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.likelihoods._complete import CompleteRows, padded_rows
from epljax.likelihoods._grouped import GroupedRows
from epljax.likelihoods._plan import Plan
from epljax.maths._arithmetic import Precision
from epljax.maths._permutations import take

# A sum over sets costs about this many complete rankings, and takes far longer to compile.
_MOST_GROWTH = 3
# The completions' curvature stands for the data's, which is fair while little is left unsaid.
_MOST_UNSAID = 0.1
# A term this many nats below the others adds nothing.
_NEGLIGIBLE = 100


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ListedRows(GroupedRows):
    """Made by `of_rows`."""

    completions: CompleteRows  # which share their row's count equally
    own: Int[Array, "most row"]  # each row's completions, then −1
    row: Int[Array, " completion"]  # padding belongs to the rows' padding

    @property
    def cells(self) -> int:
        return self.completions.cells + math.prod(self.own.shape[-2:])

    def _summed(self, each: Float[Array, " completion"]) -> Float[Array, " row"]:
        # This further use of `each` stops XLA from working it out anew inside the gather.
        none = each.min() - _NEGLIGIBLE
        terms = jnp.where(self.own < 0, none, take(each, jnp.maximum(self.own, 0)))
        top = terms.max(axis=0)
        return top + jnp.log(jnp.exp(terms - top).sum(axis=0))

    def _of_completions(self, log_worth: Array) -> Array:
        """Log worths by item as they are; those by row repeated for each of its completions."""
        return log_worth if log_worth.ndim == 1 else take(self._padded(log_worth), self.row)

    def _rows(self, log_worth: Array, choice_order: Array) -> Array:
        return self._summed(self.completions._rows(self._of_completions(log_worth), choice_order))

    def value_and_gradient(
        self, log_worth: Array, choice_order: Array, count: Array | None = None
    ) -> tuple[Array, Array]:
        """The gradient is that of the completions, each counted by its share of its row."""
        count = jnp.asarray(self.count if count is None else count)
        state = self._of_completions(log_worth), choice_order
        each = self.completions._rows(*state)
        rows = self._summed(each)
        log_share = each - take(rows, self.row)
        # Only padding can be above 0, and it must not overflow.
        log_share = jnp.where(log_share > 1, 0, log_share)
        # A very small probability is rounded coarsely, so the shares are made to sum to 1 again.
        share = jnp.exp(log_share - take(self._summed(log_share), self.row)) * take(count, self.row)
        _, gradient = self.completions.value_and_gradient(*state, share)
        if log_worth.ndim == 2:
            own = self.own[:, : len(log_worth)]
            gradient = jnp.where(own[..., None] < 0, 0, take(gradient, jnp.maximum(own, 0))).sum(0)
        return jnp.sum(rows * count), gradient

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        return self.completions.curvature(log_worth, choice_order)


def are_few(plan: Plan, n_items: int, count: Float[np.ndarray, " row"]) -> bool:
    """Whether to list the completions."""
    full = plan.head.shape[1] == n_items and (plan.head >= 0).all()
    if not full or not (plan.summed | plan.integrated).any():
        return False
    unsaid = plan.log_completions
    if unsaid.max() > math.log(_MOST_GROWTH * n_items):
        return False
    few = padded_rows(round(np.exp(unsaid).sum())) <= _MOST_GROWTH * padded_rows(len(count))
    return few and bool(count @ unsaid <= _MOST_UNSAID * count.sum() * math.lgamma(n_items + 1))


def listed(
    plan: Plan, count: Float[np.ndarray, " row"], precision: Precision, same: np.ndarray
) -> dict:
    """The fields that `ListedRows` adds. `same` is the row that each row or padding repeats."""
    sizes = np.exp(plan.log_completions).round().astype(int)
    first, row = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    orderings, tied = plan.item[row], np.flatnonzero(sizes > 1)
    patterns, which = np.unique(plan.head[tied], axis=0, return_inverse=True)
    by_pattern = np.split(tied[np.argsort(which, kind="stable")], np.bincount(which).cumsum()[:-1])
    for head, rows in zip(patterns, by_pattern, strict=True):
        moves = _rearrangements(head)
        orderings[first[rows, None] + np.arange(len(moves))] = plan.item[rows][:, moves]
    completions = CompleteRows.of(np.argsort(orderings), (count / sizes)[row], precision)
    place = np.arange(1 << int(sizes.max() - 1).bit_length())[:, None]
    padding = len(completions.count) - len(row)
    return {
        "completions": completions,
        "own": np.where(place < sizes, first + place, -1)[:, same].astype(np.int32, "C"),
        "row": np.pad(row, (0, padding), constant_values=len(sizes)).astype(np.int32),
    }


def _rearrangements(head: Int[np.ndarray, " K"]) -> Int[np.ndarray, "completion K"]:
    """Every permutation of the ranks that keeps each within its group."""
    groups = [np.flatnonzero(head == own) for own in np.flatnonzero(np.bincount(head) > 1)]
    arranged = [np.concatenate(each) for each in product(*map(permutations, groups))]
    moves = np.tile(np.arange(len(head)), (len(arranged), 1))
    moves[:, np.concatenate(groups)] = arranged
    return moves
