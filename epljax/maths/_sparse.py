"""Sparse tables, laid out so that many states share each look-up.

The states lie along the last axis, so one look-up fetches a whole vector, and the table is read
once for them all. Each row sums over its own entries, so next to nothing is scattered.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.maths._arithmetic import varying_with
from epljax.maths._permutations import take

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A CPU takes a block of so many lists at a time, and so many entries of each in one pass.
LISTS_A_BLOCK, ENTRIES_A_PASS = 512, 4
# Adding a list's sum to its row takes as long as about this many of its entries.
_ENTRIES_OF_A_SUM = 6


class Lists(NamedTuple):
    """Each row's entries, cut into lists of one length. A row with many has several lists."""

    row: Int[Array, "block list"]  # ascending
    column: Int[Array, "block pass entry list"]
    weight: Float[Array, "block pass entry list"]  # 0 for padding

    @classmethod
    def of(cls, row: np.ndarray, column: np.ndarray, weight: np.ndarray, n_rows: int) -> "Lists":
        """From the entries, in any order. The leaves are NumPy's."""
        # NumPy sorts short integers by radix, which is five times as fast.
        by_row = np.argsort(row.astype(np.min_scalar_type(n_rows)), kind="stable")
        own = np.bincount(row, minlength=n_rows)
        # This length balances the padding against the sums.
        passes = int(np.ceil(np.sqrt(2 * _ENTRIES_OF_A_SUM * own.mean()) / ENTRIES_A_PASS))
        length = passes * ENTRIES_A_PASS
        lists = -(-own // length)
        blocks = -(-lists.sum() // LISTS_A_BLOCK)
        width = -(-lists.sum() // (32 * blocks)) * 32
        shift = (np.cumsum(lists) - lists) * length - (np.cumsum(own) - own)
        slot = np.arange(len(row)) + np.repeat(shift, own)

        def laid_out(values: np.ndarray, dtype: Any) -> np.ndarray:
            flat: np.ndarray = np.zeros(blocks * width * length, dtype)
            flat[slot] = values[by_row]
            return np.moveaxis(flat.reshape(blocks, width, passes, -1), 1, 3).copy()

        rows = np.repeat(np.arange(n_rows, dtype=np.int32), lists)
        owner = np.pad(rows, (0, blocks * width - len(rows)), "edge").reshape(blocks, width)
        return cls._make([owner, laid_out(column, np.int32), laid_out(weight, weight.dtype)])

    def sums(
        self,
        term: Callable[[Array, Array], Array],
        of_rows: Float[Array, "row state"],
        of_columns: Float[Array, "column state"],
    ) -> Float[Array, "row state"]:
        """For each row, the weighted sum of `term(its value, a column's)` over its entries."""

        def of_entries(own: Array, column: Array, weight: Array) -> Any:
            each = zip(column, weight, strict=True)
            return sum(n[..., None] * term(own, take(of_columns, other)) for other, n in each)

        def of_block(block: Lists) -> Array:
            own = take(of_rows, block.row)
            return jax.lax.scan(
                lambda total, entries: (total + of_entries(own, *entries), None),
                varying_with(jnp.zeros_like(own), block),
                (block.column, block.weight),
            )[0]

        def all_at_once() -> Array:
            terms = term(take(of_rows, self.row)[:, None, None], take(of_columns, self.column))
            return jnp.sum(self.weight[..., None] * terms, axis=(1, 2))

        by_list = jax.lax.platform_dependent(
            cpu=lambda: jax.lax.map(of_block, self), default=all_at_once
        )
        sums = jnp.zeros_like(of_rows).at[self.row]
        return sums.add(by_list, mode="promise_in_bounds", indices_are_sorted=True)


class Matrix(NamedTuple):
    """A matrix with few entries in each row, though a column may have many."""

    column: Int[Array, "entry row"]
    value: Float[Array, "entry row"]  # 0 where a row has no more
    by_column: Lists

    @classmethod
    def of(cls, matrix: "csr_array", dtype: type) -> "Matrix":
        """The leaves are NumPy's. Their shapes follow the entries stored, even those that are 0."""
        (n_rows, n_columns), own = matrix.shape, np.diff(matrix.indptr)
        row, data = np.repeat(np.arange(n_rows), own), matrix.data.astype(dtype)
        place = np.arange(len(row)) - matrix.indptr[row]
        column, value = (np.zeros((own.max(), n_rows), each) for each in (np.int32, dtype))
        column[place, row], value[place, row] = matrix.indices, data
        return cls._make([column, value, Lists.of(matrix.indices, row, data, n_columns)])

    def times(self, values: Float[Any, "column state"]) -> Float[Any, "row state"]:
        """Its product with a vector for each state, in NumPy or in JAX."""
        pick = (lambda x, index: x[index]) if isinstance(values, np.ndarray) else take
        each = zip(self.column, self.value, strict=True)
        return sum(weight[:, None] * pick(values, column) for column, weight in each)

    def transposed_times(self, values: Float[Array, "row state"], n_columns: int) -> Array:
        """The same for its transpose."""
        none = jnp.zeros((n_columns, values.shape[1]), values.dtype)
        return self.by_column.sums(lambda _, other: other, none, values)
