"""The likelihood of complete rankings from their subset counts, at a cost that ignores n.

Let N[R, A] count the rankings whose ranks R hold the items A. With R_j the ranks free at stage j,

    log L = n·Σθ − Σ_j Σ_A N[R_j, A] · log λ(A)

That is 2^K terms: one row of N for each stage, and one matrix product for all the λ(A).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import comb

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.model._arithmetic import LINEAR
from epljax.model._permutations import compose, descending_order, take
from epljax.model._subsets import subsets
from epljax.model.likelihoods._curvature import laplacian
from epljax.model.likelihoods._interface import Likelihood, for_one_state

# N has C(2K, K) entries: 2.7 million here, and four times as many for each further item.
MOST_ITEMS = 12
# Rankings are counted in blocks of about this many sets, which stay in the processor's cache.
_SETS_AT_ONCE = 2**18


def counted(ranks: Int[np.ndarray, "row K"], count: Float[np.ndarray, " row"]) -> np.ndarray:
    """N, in double precision, with the rows in the order of `subsets`."""
    size = ranks.shape[1]
    sets, whole = subsets(size), 2**size - 1
    bits = (1 << np.argsort(ranks, axis=1)).T.astype(np.int16)
    table = np.zeros(comb(2 * size, size) - 1)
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
            table[(sets.row[these] + sets.place[those])[these > 0]] = found[seen][these > 0]
    return table


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SubsetCounts(Likelihood):
    """For worths whose range suits plain arithmetic."""

    table: Float[Array, " pair"]
    size: int = field(metadata={"static": True})

    @classmethod
    def of(
        cls, ranks: Int[np.ndarray, "row K"], count: Float[np.ndarray, " row"], dtype: type
    ) -> "SubsetCounts":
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
        return subsets(self.size).member.astype(self.table.dtype)

    @property
    def _of_length(self) -> Float[np.ndarray, "subset K"]:
        """Whether each listed subset has 1, 2, ... items."""
        length = subsets(self.size).member.sum(axis=1, keepdims=True)
        return (length == np.arange(1, self.size + 1)).astype(self.table.dtype)

    def _counts(self, choice_order: Int[Array, "state K"]) -> Float[Array, "state subset"]:
        sets = subsets(self.size)
        last = np.tri(self.size, dtype=bool)[:, ::-1]
        free = jnp.sum(jnp.where(last, 1 << choice_order[:, None], 0), axis=2, dtype=jnp.int32)
        row = take(jnp.asarray(sets.row), free)
        cut = jax.vmap(
            partial(jax.lax.dynamic_slice, allow_negative_indices=False), (None, 0, None)
        )
        widths = enumerate(np.diff(sets.bounds).tolist())
        return jnp.concatenate([cut(self.table, (row[:, j],), (n,)) for j, n in widths], axis=1)

    def _sums(self, log_worth: Float[Array, "*state K"]) -> tuple[Array, Array]:
        worth = LINEAR.centred(log_worth)
        return worth, jnp.matmul(worth, self._member.T, precision="highest")

    def _surprises(self, worth: Array, sums: Array) -> Float[Array, "*state subset"]:
        """log λ(A) less the |A|-th least log worth. None is negative, so none cancel."""
        least_first = compose(LINEAR.to_log(worth), descending_order(-worth))
        return LINEAR.to_log(sums) - jnp.matmul(least_first, self._of_length.T, precision="highest")

    def stage_costs(self, log_worth: Array) -> Callable[[Array], Float[Array, " stage"]]:
        """For any order, minus the log-likelihood in terms that each see only one set of ranks."""
        surprises = self._surprises(*self._sums(log_worth))

        def costs(choice_order: Array) -> Array:
            terms = for_one_state(SubsetCounts._counts)(self, choice_order) * surprises
            return jnp.matmul(terms, self._of_length[:, ::-1], precision="highest")

        return costs

    @for_one_state
    def value(self, log_worth: Array, choice_order: Array) -> Array:
        return -jnp.sum(
            self._counts(choice_order) * self._surprises(*self._sums(log_worth)), axis=1
        )

    @for_one_state
    def value_and_gradient(self, log_worth: Array, choice_order: Array) -> tuple[Array, Array]:
        counts, (worth, sums) = self._counts(choice_order), self._sums(log_worth)
        exposure = jnp.matmul(counts / sums, self._member, precision="highest")
        value = -jnp.sum(counts * self._surprises(worth, sums), axis=1)
        return value, self.table[-1] - worth * exposure

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        worth, sums = self._sums(log_worth)
        chance = self._member * (worth / sums[:, None]).clip(max=1)
        counts = for_one_state(SubsetCounts._counts)(self, choice_order)
        return laplacian(jnp.matmul(chance.T * counts, chance, precision="highest"))
