"""The likelihood of complete rankings, row by row.

With W[j, i] the worth that ranking i picks at stage j, and S[j, i] = Σ_{m≥j} W[m, i],

    log L = Σ_i w_i Σ_j log(W[j, i] / S[j, i])
    ∂ log L / ∂θ_k = n − λ_k Σ_i w_i Σ_{j ≤ stage of k in i} 1 / S[j, i]

All cells lie in one (stage, state, row) array, whose running sums add long contiguous vectors.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.likelihoods._curvature import curvature_of_picks
from epljax.likelihoods._interface import ByRank, RowLikelihood, for_one_state
from epljax.maths._arithmetic import (
    LINEAR,
    LOGARITHMIC,
    Arithmetic,
    Precision,
    running_sum,
    varying_with,
)
from epljax.maths._permutations import invert, take

# Loops over fewer rows than this are not vectorised, and run slower than loops over this many.
_LEAST_ROWS = 32
# From this many, padding would cost more than another compilation, so the buckets are finer.
_MANY_ROWS = 2_048


def padded_rows(rows: int) -> int:
    """The next bucket size above `rows`, so that data of similar size share a compiled program."""
    finest = 2 if rows < _MANY_ROWS else 5
    step = max(_LEAST_ROWS, 1 << max(0, rows.bit_length() - finest))
    return (rows // step + 1) * step


def log_probabilities(
    orderings: Int[Array, "*#row K"],
    log_worth: Float[Array, "*#row K"],
    choice_order: Int[Array, "*#row K"],
) -> Float[Array, " *row"]:
    """The definition, on the log scale: safe for any worths, and open to any derivative."""
    log_worth = log_worth - jax.lax.stop_gradient(log_worth.max(axis=-1, keepdims=True))
    arrays = orderings, log_worth, choice_order
    orderings, log_worth, choice_order = jnp.broadcast_arrays(*arrays)
    picks = jnp.take_along_axis(orderings, choice_order, axis=-1)
    picked = jnp.take_along_axis(log_worth, picks, axis=-1)
    remaining = jax.lax.cumlogsumexp(picked, axis=picked.ndim - 1, reverse=True)
    return jnp.sum(picked - remaining, axis=-1)


def _starts(worth: Float[Array, "state #row K"]) -> Int[Array, "state #row"]:
    """Where each state's worths, or each row's, start once they are flat.

    XLA looks up faster in one axis than in two.
    """
    states, rows, size = worth.shape
    return size * jnp.arange(states * rows, dtype=jnp.int32).reshape(states, rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CompleteRows(RowLikelihood):
    """One column a ranking. The last is padding: the commonest, with count 0."""

    item: Int[Array, "rank row"]
    rank: Int[Array, "item row"]
    count: Float[Array, " row"]
    logarithmic: bool = field(metadata={"static": True})

    shortcuts = frozenset({"by_rank", "set_costs", "item_by_item"})
    full_fields = True
    sums_completions = False

    @classmethod
    def of(
        cls,
        ranks: Int[np.ndarray, "row K"],
        count: Float[np.ndarray, " row"],
        precision: Precision,
        room: int = 0,
    ) -> "CompleteRows":
        """From each item's rank in each row, and each row's count. The leaves are NumPy's.

        They are padded as if there were `room` rows, if that is more.
        """
        padding = padded_rows(max(room, len(ranks))) - len(ranks)
        rank = np.concatenate([ranks, ranks[[count.argmax()] * padding]]).T.astype(np.int32, "C")
        columns: dict = {
            "item": np.argsort(rank, axis=0).astype(np.int32),
            "rank": rank,
            "count": np.pad(count, (0, padding)).astype(precision.dtype),
        }
        return cls(**columns, logarithmic=precision.logarithmic)

    @property
    def n_items(self) -> int:
        return self.item.shape[-2]

    n_stages = n_items

    @property
    def cells(self) -> int:
        return self.n_items * self.item.shape[-1]

    @property
    def _arithmetic(self) -> Arithmetic:
        return LOGARITHMIC if self.logarithmic else LINEAR

    def _worth(self, log_worth: Float[Array, "state *given K"]) -> Float[Array, "state #row K"]:
        """As the arithmetic holds them, with one row that serves for all if they are by item."""
        by_row = self._padded(log_worth) if log_worth.ndim == 3 else log_worth[:, None]
        return self._arithmetic.centred(by_row)

    def _picked(self, worth: Array, choice_order: Array) -> Float[Array, "stage state row"]:
        return take(worth.reshape(-1), take(self.item, choice_order.T) + _starts(worth))

    def _remaining(self, worth: Array, choice_order: Array) -> Float[Array, "stage state row"]:
        return running_sum(self._arithmetic, self._picked(worth, choice_order), reverse=True)

    def _log_probabilities(
        self, worth: Array, choice_order: Array, remaining: Array
    ) -> Float[Array, "state row"]:
        arithmetic, log = self._arithmetic, self._arithmetic.to_log
        if worth.shape[1] > 1:
            return arithmetic.log_ratios(self._picked(worth, choice_order), remaining)
        # Every ranking picks each item once, so any one's W will do for all. The commonest one's
        # keeps the terms small, and so the rounding error.
        picks = take(self.item[:, -1], choice_order)
        typical = jax.vmap(take)(worth[:, 0], picks).T
        later = arithmetic.log_ratios(typical[1:, :, None], remaining[1:])
        # S[0] is the same in every row. This further use of `worth` also stops XLA from fusing
        # its exponential into the gather, where it would be taken once for every cell.
        first = log(typical[0]) - log(arithmetic.sum(worth[:, 0], axis=1))
        return first[:, None] + later

    @for_one_state
    def _rows(self, log_worth: Array, choice_order: Array) -> Array:
        worth = self._worth(log_worth)
        return self._log_probabilities(worth, choice_order, self._remaining(worth, choice_order))

    @for_one_state
    def value_and_gradient(
        self, log_worth: Array, choice_order: Array, count: Array | None = None
    ) -> tuple[Array, Array]:
        """The gradient takes no logarithm, and the compiler drops the value where it is unused."""
        arithmetic, count = self._arithmetic, self.count if count is None else count
        states, rows = len(log_worth), len(self.count)
        worth = self._worth(log_worth)
        remaining = self._remaining(worth, choice_order)
        inverse = arithmetic.divide(arithmetic.one, remaining)
        exposure = running_sum(arithmetic, inverse, reverse=False)

        # Look up the exposure at the stage where each row picks each item.
        state = jnp.arange(states, dtype=jnp.int32)[:, None]
        line = invert(choice_order) * states + state
        start = take((line * rows).reshape(-1), self.rank + self.n_items * state[:, None])
        own = take(exposure.reshape(-1), start + jnp.arange(rows, dtype=jnp.int32))
        scores = 1 - arithmetic.to_linear(arithmetic.multiply(worth.swapaxes(1, 2), own))
        if log_worth.ndim == 3:
            gradient = (scores * count[..., None, :]).swapaxes(1, 2)[:, : log_worth.shape[1]]
        else:
            weighted = "ski,i->sk" if count.ndim == 1 else "ski,si->sk"
            gradient = jnp.einsum(weighted, scores, count, precision="highest")
        each = self._log_probabilities(worth, choice_order, remaining)
        return jnp.sum(each * count, axis=-1), gradient

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        stage = take(invert(choice_order), self.rank)
        return curvature_of_picks(self._arithmetic, log_worth, stage, self.count)

    @for_one_state
    def _by_rank(self, log_worth: Array) -> Float[Array, "rank row"]:
        worth = self._worth(log_worth)
        return take(worth.reshape(-1), self.item + _starts(worth)[:, None])

    def by_rank(self, log_worth: Array) -> ByRank:
        return ByRank(self._by_rank(log_worth), self.count, self._arithmetic)

    def set_costs(self, log_worth: Array) -> Float[Array, " set"]:
        """Σ_i w_i log S_i for each set of ranks still free, numbered by its bits.

        Up to a constant, the log-likelihood is minus the sum of these over an order's stages.
        """
        by_rank = take(log_worth - log_worth.max(), self.item)
        sums = jnp.full_like(by_rank[:1], -jnp.inf)
        for rank in by_rank:
            sums = jnp.concatenate([sums, jnp.logaddexp(sums, rank)])
        return jnp.sum(sums * self.count, axis=1)

    def item_by_item(
        self, log_worth: Array, choice_order: Array, jumps: Array, beta: Array | float, least: Array
    ) -> Bool[Array, " K"]:
        """Take each item's jump in turn if β times its gain is over `least`. Say which were."""
        arithmetic, worth = self._arithmetic, self._arithmetic.centred(log_worth)
        picks = take(self.item, choice_order)
        start = take(worth, picks)
        scale = arithmetic.divide(arithmetic.one, running_sum(arithmetic, start, reverse=True))

        def update(carry: tuple, inputs: tuple) -> tuple[tuple, Array]:
            picked, settled, level = carry
            item, current, proposed, threshold = inputs
            # The last item's verdict is applied only now, which saves a pass over the cells.
            picked = jnp.where(picks == item - 1, settled, picked)
            picked = jnp.where(picks == item, proposed, picked)
            growth = arithmetic.multiply(running_sum(arithmetic, picked, reverse=True), scale)
            new = -beta * jnp.sum(arithmetic.to_log(growth).sum(axis=0) * self.count)
            take_it = (threshold < new - level) & jnp.isfinite(new)
            settled, level = jnp.where(take_it, proposed, current), jnp.where(take_it, new, level)
            return (picked, settled, level), take_it

        items = jnp.arange(len(worth), dtype=jnp.int32)
        proposed = arithmetic.multiply(worth, arithmetic.from_log(jumps))
        inputs = items, worth, proposed, least - beta * self.count.sum() * jumps
        carry = varying_with((start, worth[0], jnp.zeros_like(worth[0])), start, self, inputs)
        return jax.lax.scan(update, carry, inputs)[1]
