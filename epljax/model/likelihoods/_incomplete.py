"""The likelihood of rankings of any kind: each is the sum over the orderings that agree with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.model._arithmetic import LINEAR, LOGARITHMIC, Arithmetic
from epljax.model._permutations import take
from epljax.model.likelihoods._bucket import Bucket, States
from epljax.model.likelihoods._completions import EMPTY
from epljax.model.likelihoods._curvature import laplacian
from epljax.model.likelihoods._interface import ByRank, RowLikelihood, for_one_state
from epljax.model.likelihoods._runs import Runs

# The step in a log worth by which the curvature is found: far above the rounding error of single
# precision, and small beside the scale, about 1, on which the curvature changes.
_NUDGE = 1 / 32
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IncompleteRows(RowLikelihood):
    """Made by `of_rows`. Each row is a column of one bucket, times the factors of its runs."""

    buckets: tuple[Bucket, ...]
    runs: Runs | None
    column: Int[Array, " row"]  # in the buckets, side by side
    item: Int[Array, "rank row"]
    group: Int[Array, "rank row"]  # its number within the row, or KNOWN, or EMPTY
    count: Float[Array, " row"]
    size: int = field(metadata=_STATIC)
    work: int = field(metadata=_STATIC)
    n_groups: int = field(metadata=_STATIC)  # at least as many as any row has
    logarithmic: bool = field(metadata=_STATIC)
    single: bool = field(metadata=_STATIC)  # rows are in float32, whatever their total is in

    @property
    def n_items(self) -> int:
        return self.size

    @property
    def n_stages(self) -> int:
        return self.item.shape[-2]

    @property
    def cells(self) -> int:
        return self.work

    @property
    def sums_completions(self) -> bool:
        return self.n_groups > 0

    @property
    def _arithmetic(self) -> Arithmetic:
        return LOGARITHMIC if self.logarithmic else LINEAR

    def _parts(
        self, log_worth: Array, choice_order: Array, counts: Sequence[Array | None]
    ) -> list[tuple[Array, Array | None]]:
        """The buckets' and then the runs' log factors, with gradients where they have counts."""
        log_worth = LOGARITHMIC.centred(log_worth)
        log_worth = log_worth.astype(jnp.float32 if self.single else self.count.dtype)
        states = States(self._arithmetic.from_log(log_worth), choice_order)
        pairs = zip(self.buckets, counts, strict=False)
        found = [bucket.evaluate(self._arithmetic, states, count) for bucket, count in pairs]
        if self.runs is not None:
            found.append(self.runs.evaluate(log_worth, choice_order, counts[-1]))
        return found

    def _counts(self, count: Float[Array, "#state row"]) -> list[Array]:
        parts: list[Bucket | Runs] = [*self.buckets, *([self.runs] if self.runs else [])]
        return [take(count.T, part.row).T for part in parts]

    @for_one_state
    @jax.jit
    def rows(self, log_worth: Array, choice_order: Array) -> Array:
        found = self._parts(log_worth, choice_order, [None] * (len(self.buckets) + 1))
        columns = jnp.concatenate([own for own, _ in found[: len(self.buckets)]], axis=1)
        rows = take(columns.T, self.column).T.astype(self.count.dtype)
        return rows if self.runs is None else rows.at[:, self.runs.row].add(found[-1][0])

    @for_one_state
    @jax.jit
    def value(self, log_worth: Array, choice_order: Array) -> Array:
        counts = self._counts(self.count[None])
        return _total(self._parts(log_worth, choice_order, [None] * len(counts)), counts)

    @for_one_state
    @jax.jit
    def value_and_gradient(
        self, log_worth: Array, choice_order: Array, count: Array | None = None
    ) -> tuple[Array, Array]:
        counts = self._counts(self.count[None] if count is None else count)
        found = self._parts(log_worth, choice_order, counts)
        return _total(found, counts), reduce(jnp.add, [own for _, own in found if own is not None])

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        """The observed information, by differences of K + 1 gradients.

        That of completed rankings would be cheaper, but overstates what a short ballot tells.
        """

        def gradient(item: Array) -> Array:
            nudged = jnp.where(jnp.arange(self.size) == item, log_worth + _NUDGE, log_worth)
            return self.value_and_gradient(nudged, choice_order)[1]

        gradients = jax.lax.map(gradient, jnp.arange(self.size + 1))
        hessian = (gradients[:-1] - gradients[-1]) / _NUDGE
        # A sum need not be log-concave. A graph with no negative edge has no negative curvature.
        return laplacian(jnp.maximum((hessian + hessian.T) / 2, 0))

    def by_rank(self, log_worth: Array) -> ByRank:
        arithmetic = self._arithmetic

        def level(group: Array, worth: Array) -> Array:
            own = self.group == group
            size = own.sum(axis=0, dtype=worth.dtype)
            total = arithmetic.sum(jnp.where(own, worth, arithmetic.zero), axis=0)
            mean = arithmetic.divide(total, jnp.log(size) if self.logarithmic else size)
            return jnp.where(own, mean, worth)

        worth = jnp.where(
            self.group == EMPTY, arithmetic.zero, take(arithmetic.centred(log_worth), self.item)
        )
        return ByRank(jax.lax.fori_loop(0, self.n_groups, level, worth), self.count, arithmetic)


def _total(found: list[tuple[Array, Array | None]], counts: list[Array]) -> Float[Array, " state"]:
    pairs = zip(found, counts, strict=True)
    return reduce(jnp.add, [jnp.sum(own * count, axis=1) for (own, _), count in pairs])
