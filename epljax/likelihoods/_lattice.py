"""Rankings of a few items with any ties and gaps, as paths through all the sets of items.

A completion is a path from the whole set down to a single item, and has the probability
Πλ / Π λ(A) over the sets A on it. A ranking *allows* a set if it holds as many items of each group
as that group has ranks still free. With w(A) = 1 / λ(A) for those sets and 0 for the rest,

    f(A) = w(A) · Σ_{i∈A} f(A∖i)

sums over the completions. The steps between sets are the same for every ranking, so each is one
matrix product, and no shape depends on the ties or gaps. Data sets of one size share a program.

The f of each size of set are scaled to sum to 1. That loses nothing to underflow, because one
completion, which picks each group's items in descending worth, has the largest w of every size.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.likelihoods._curvature import coupling_by_differences, laplacian
from epljax.likelihoods._grouped import GroupedRows
from epljax.likelihoods._interface import for_one_state
from epljax.likelihoods._plan import FEW_ROWS
from epljax.maths._arithmetic import sums_of_members
from epljax.maths._logarithm import log
from epljax.maths._permutations import Values, library, take

# The time of one set of one row, in cells.
_CELLS_OF_A_SET = 0.4


class _Lattice(NamedTuple):
    """The sets of items, from the single ones to the whole."""

    member: Bool[np.ndarray, "set K"]
    levels: list[slice]  # the sets of each size


@cache
def _lattice(size: int) -> _Lattice:
    items = np.arange(size)
    levels = [
        np.array([np.isin(items, each) for each in combinations(items, length)])
        for length in range(1, size + 1)
    ]
    ends = np.cumsum([0, *map(len, levels)])
    return _Lattice(
        member=np.concatenate(levels),
        levels=[slice(*each) for each in pairwise(ends.tolist())],
    )


class Steps(NamedTuple):
    """Between the sets of each size and those with one more item: 1 where one holds the other."""

    up: tuple[Float[np.ndarray, "larger+1 smaller"], ...]  # The last row sums over all the sets.
    down: tuple[Float[np.ndarray, "smaller larger"], ...]


@cache
def steps_between_levels(size: int, dtype: np.dtype) -> Steps:
    """The steps through the sets of `size` items, as matrices of this type."""
    member, levels = _lattice(size)
    holds = [np.min(member[up, None] >= member[own], axis=2) for own, up in pairwise(levels)]
    return Steps(
        up=tuple(np.pad(x, ((0, 1), (0, 0)), constant_values=1).astype(dtype) for x in holds),
        down=tuple(x.T.astype(dtype, "C") for x in holds[:-1]),
    )


def codes(head: Int[np.ndarray, "K row"]) -> Int[np.ndarray, "K row"]:
    """A number for each rank's group, such that a sum of them tells how many are of each group.

    `head` names each rank's group. A group of b ranks gets b bits of its own.

    >>> codes(np.array([[0], [1], [1], [3]])).ravel().tolist()
    [1, 2, 2, 8]
    """
    return (1 << (head[:, None] > head).sum(axis=1)).astype(np.int32)


def signatures(item: Values, code: Values) -> Values:
    """By (set, row), the sum of the codes of a set's items. Both arguments are by (rank, row)."""
    xp = library(item, code)
    holds = xp.asarray(_lattice(len(item)).member)[:, item]
    return xp.where(holds, code, 0).sum(axis=1, dtype=np.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LatticeRows(GroupedRows):
    """Made by `of_rows`, where every row's field is all the items."""

    code: Int[Array, "rank row"]
    signature: Int[Array, "set row"]
    steps: Steps  # As constants, these would make a batch transpose the operands of every product.

    @property
    def cells(self) -> int:
        return int(_CELLS_OF_A_SET * 2**self.size * self.count.shape[-1])

    def _worths(self, log_worth: Float[Array, "state *given K"]) -> tuple[Array, Array]:
        """Each item's worth and each set's, by (item or set, state, row or 1)."""
        by_row = self._padded(log_worth) if log_worth.ndim == 3 else log_worth[:, None]
        worth = jnp.moveaxis(self._arithmetic.centred(by_row), 2, 0)
        return worth, sums_of_members(self._arithmetic, _lattice(self.size).member, worth)

    def _inverses(self, sums: Array, is_allowed: Array) -> tuple[Array, Array | float]:
        """w as plain numbers, times a unit that keeps them in range; and that unit's logarithm."""
        if not self.logarithmic:
            return jnp.where(is_allowed, 1 / sums, 0), 0.0
        sums = jnp.where(is_allowed, sums, jnp.inf)
        least = sums.min(axis=0)
        return jnp.exp(least - sums), least

    def _forward(
        self, worth: Array, sums: Array, choice_order: Array
    ) -> tuple[Float[Array, "state row"], list[Array], list[Array]]:
        """The log-probabilities; and w and f at each level, scaled alike, by (set, state, row)."""
        last_first = take(self.code, choice_order.T[::-1])
        free, below = jnp.zeros_like(last_first[0]), jnp.ones((), worth.dtype)
        weights, paths, divisors = [], [], []
        for length, level in enumerate(_lattice(self.size).levels[:-1]):
            free += last_first[length]
            weight, log_unit = self._inverses(sums[level], self.signature[level, None] == free)
            path = weight * below
            stepped = _step(self.steps.up[length], path)
            scale = 1 / stepped[-1]
            below = stepped[:-1] * scale
            weights.append(weight * scale)
            paths.append(path * scale)
            divisors.append(log(scale) + log_unit if self.logarithmic else scale)
        divisors.append(jnp.broadcast_to(sums[-1], free.shape))
        return self._arithmetic.log_ratios(worth, jnp.stack(divisors)), weights, paths

    @for_one_state
    @jax.jit
    def _rows(self, log_worth: Array, choice_order: Array) -> Array:
        return self._forward(*self._worths(log_worth), choice_order)[0]

    def _visits(self, weights: list[Array], paths: list[Array], count: Array) -> list[Array]:
        """At each level, how many rankings are expected to pass each (set, state, row)."""
        above = jnp.broadcast_to(count, paths[-1].shape)
        visits = [jnp.broadcast_to(count, (1, *above.shape[1:])), paths[-1] * above]
        for length in reversed(range(self.size - 2)):
            above = _step(self.steps.down[length], weights[length + 1] * above)
            visits.append(paths[length] * above)
        return visits[::-1]

    def _chances(self, worth: Array, sums: Array) -> Float[Array, "set K state #row"]:
        """Of each item's being picked from each set."""
        arithmetic, member = self._arithmetic, _lattice(self.size).member[..., None, None]
        chance = arithmetic.divide(worth, sums[:, None])
        return arithmetic.to_linear(jnp.where(member, chance, arithmetic.zero))

    @for_one_state
    @jax.jit
    def value_and_gradient(
        self, log_worth: Array, choice_order: Array, count: Array | None = None
    ) -> tuple[Array, Array]:
        """The gradient is that of complete rankings that pass through each set as often."""
        count = self.count if count is None else count
        worth, sums = self._worths(log_worth)
        rows, weights, paths = self._forward(worth, sums, choice_order)
        visits = self._visits(weights, paths, count)
        if log_worth.ndim == 2:
            visits = [_over_rows(each)[..., None] for each in visits]
        expected = jnp.sum(self._chances(worth, sums) * jnp.concatenate(visits)[:, None], axis=0)
        gradient = jnp.moveaxis(visits[-1] - expected, 0, 2)
        gradient = gradient[:, : log_worth.shape[1]] if log_worth.ndim == 3 else gradient[:, 0]
        return jnp.sum(rows * count, axis=1), gradient

    def relabelled(self, item_of: Int[Array, "row K"]) -> "LatticeRows":
        """The same pattern of ties and gaps, with `item_of[i, k]` where row i has item k."""
        item = item_of[jnp.arange(len(item_of)), self.item]
        return replace(self, item=item, signature=signatures(item, self.code))

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        """The observed information, or for few rows an estimate at a fraction of its cost."""
        if len(self.count) <= FEW_ROWS:
            return self._curvature_of_visits(log_worth, choice_order)
        coupling = coupling_by_differences(
            lambda nudged: self.value_and_gradient(nudged, choice_order)[1], log_worth
        )
        return laplacian(jnp.maximum(coupling, 0))

    @for_one_state
    @jax.jit
    def _curvature_of_visits(self, log_worth: Array, choice_order: Array) -> Array:
        """That of the completions, with each pick weighted by the share of it that was told.

        A pick from m items that is known only to be one of r tells 1 − log r / log m of the whole.
        """
        worth, sums = self._worths(log_worth)
        visits = self._visits(*self._forward(worth, sums, choice_order)[1:], self.count)
        last_first, picks = take(self.code, choice_order.T[::-1]), []
        for m, own in enumerate(visits, start=1):
            r = (last_first[:m] == last_first[m - 1]).sum(axis=0, dtype=own.dtype)
            picks.append(_over_rows(own * (1 - jnp.log(r) / math.log(max(m, 2)))))
        chance = self._chances(worth, sums)[..., 0]
        weighted = chance * jnp.maximum(jnp.concatenate(picks), 0)[:, None]
        coupling = jnp.einsum("ais,ajs->sij", weighted, chance, precision="highest")
        return jax.vmap(laplacian)(coupling)


def _over_rows(terms: Float[Array, "set state row"]) -> Float[Array, "set state"]:
    """As a product, since XLA's sums along the last axis take one number at a time."""
    return jnp.matmul(terms, np.ones(terms.shape[2], terms.dtype), precision="highest")


def _step(holds: Float[np.ndarray, "to from"], paths: Float[Array, "from state row"]) -> Array:
    return jnp.tensordot(holds.astype(paths.dtype), paths, axes=1, precision="highest")
