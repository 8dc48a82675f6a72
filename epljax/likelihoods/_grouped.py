"""What the likelihoods of incomplete rankings have in common."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.likelihoods._completions import EMPTY
from epljax.likelihoods._interface import ByRank, RowLikelihood
from epljax.maths._arithmetic import LINEAR, LOGARITHMIC, Arithmetic
from epljax.maths._permutations import compose, take


@dataclass(frozen=True)
class GroupedRows(RowLikelihood):
    """Rows as any one of their completions, and the groups of its ranks."""

    item: Int[Array, "rank row"]
    group: Int[Array, "rank row"]  # its number within the row, or KNOWN, or EMPTY
    count: Float[Array, " row"]
    size: int = field(metadata={"static": True})
    n_groups: int = field(metadata={"static": True})  # at least as many as any row has
    logarithmic: bool = field(metadata={"static": True})
    full: bool = field(metadata={"static": True})  # every row fills all M ranks

    @property
    def n_items(self) -> int:
        return self.size

    @property
    def n_stages(self) -> int:
        return self.item.shape[-2]

    @property
    def full_fields(self) -> bool:
        return self.full

    @property
    def sums_completions(self) -> bool:
        return self.n_groups > 0

    @property
    def _arithmetic(self) -> Arithmetic:
        return LOGARITHMIC if self.logarithmic else LINEAR

    def _of_fields(self, log_worth: Float[Array, "*state given K"]) -> Float[Array, "*state row K"]:
        """Log worths by row, padded, with an absent item's replaced by that of a present one."""
        log_worth = self._padded(log_worth)
        if self.full and self.n_stages == self.n_items:
            return log_worth
        row = jnp.arange(len(self.count))
        present = jnp.zeros(log_worth.shape[-2:], bool).at[row, self.item].set(self.group != EMPTY)
        return jnp.where(present, log_worth, log_worth[..., row, self.item[0]][..., None])

    def by_rank(self, log_worth: Array) -> ByRank:
        arithmetic = self._arithmetic

        def level(group: Array, worth: Array) -> Array:
            own = self.group == group
            size = own.sum(axis=0, dtype=worth.dtype)
            total = arithmetic.sum(jnp.where(own, worth, arithmetic.zero), axis=0)
            mean = arithmetic.divide(total, jnp.log(size) if self.logarithmic else size)
            return jnp.where(own, mean, worth)

        if log_worth.ndim == 1:
            worth = take(arithmetic.centred(log_worth), self.item)
        else:
            worth = compose(arithmetic.centred(self._of_fields(log_worth)), self.item.T).T
        worth = jnp.where(self.group == EMPTY, arithmetic.zero, worth)
        return ByRank(jax.lax.fori_loop(0, self.n_groups, level, worth), self.count, arithmetic)
