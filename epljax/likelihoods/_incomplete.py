"""The likelihood of rankings of any kind: each is the sum over the orderings that agree with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.likelihoods._bucket import Bucket, States
from epljax.likelihoods._curvature import laplacian
from epljax.likelihoods._grouped import GroupedRows
from epljax.likelihoods._interface import for_one_state
from epljax.likelihoods._runs import Runs
from epljax.maths._arithmetic import LOGARITHMIC, varying_with
from epljax.maths._permutations import take


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IncompleteRows(GroupedRows):
    """Made by `of_rows`. Each row is a column of one bucket, times the factors of its runs."""

    buckets: tuple[Bucket, ...]
    runs: Runs | None
    column: Int[Array, " row"]  # in the buckets, side by side
    work: int = field(metadata={"static": True})
    single: bool = field(metadata={"static": True})  # rows are in float32, whatever their total

    @property
    def cells(self) -> int:
        return self.work

    def _centred(self, log_worth: Array) -> Array:
        dtype = jnp.float32 if self.single else self.count.dtype
        return LOGARITHMIC.centred(log_worth).astype(dtype)

    def _parts(
        self, log_worth: Array, choice_order: Array, counts: Sequence[Array | None]
    ) -> list[tuple[Array, Array | None]]:
        """The buckets' and then the runs' log factors, with gradients where they have counts."""
        by_row = log_worth.ndim == 3
        log_worth = self._centred(self._of_fields(log_worth) if by_row else log_worth)
        worth = self._arithmetic.from_log(log_worth)
        found = []
        for bucket, count in zip(self.buckets, counts, strict=False):
            states = States(worth[:, bucket.row] if by_row else worth, choice_order)
            found.append(bucket.evaluate(self._arithmetic, states, count))
        if self.runs is not None:
            own = log_worth[:, self.runs.row] if by_row else log_worth
            found.append(self.runs.evaluate(own, choice_order, counts[-1]))
        return found

    def _gathered(self, parts: list[Array]) -> Float[Array, "state row ..."]:
        """For each row, what its column holds, plus what its runs do."""
        columns = jnp.concatenate(parts[: len(self.buckets)], axis=1)
        rows = take(columns.swapaxes(0, 1), self.column).swapaxes(0, 1).astype(self.count.dtype)
        return rows if self.runs is None else rows.at[:, self.runs.row].add(parts[-1])

    def _counts(self, count: Float[Array, "#state row"]) -> list[Array]:
        parts: list[Bucket | Runs] = [*self.buckets, *([self.runs] if self.runs else [])]
        return [take(count.T, part.row).T for part in parts]

    @for_one_state
    @jax.jit
    def _rows(self, log_worth: Array, choice_order: Array) -> Array:
        found = self._parts(log_worth, choice_order, [None] * (len(self.buckets) + 1))
        return self._gathered([own for own, _ in found])

    @for_one_state
    @jax.jit
    def _value(self, log_worth: Array, choice_order: Array) -> Array:
        counts = self._counts(self.count[None])
        return _total(self._parts(log_worth, choice_order, [None] * len(counts)), counts)

    @for_one_state
    @jax.jit
    def value_and_gradient(
        self, log_worth: Array, choice_order: Array, count: Array | None = None
    ) -> tuple[Array, Array]:
        counts = self._counts(self.count[None] if count is None else count)
        found = self._parts(log_worth, choice_order, counts)
        gradients = [own for _, own in found if own is not None]
        if log_worth.ndim == 3:
            return _total(found, counts), self._gathered(gradients)[:, : log_worth.shape[1]]
        return _total(found, counts), reduce(jnp.add, gradients)

    def relabelled(self, item_of: Int[Array, "row K"]) -> "IncompleteRows":
        """The same pattern of ties and gaps, with `item_of[i, k]` where row i has item k."""

        def relabel(item: Int[Array, "any column"], row: Int[Array, " column"]) -> Array:
            return item_of[row, item]

        buckets = tuple(
            each._replace(item=relabel(each.item, each.row), member=relabel(each.member, each.row))
            for each in self.buckets
        )
        runs = None if self.runs is None else self.runs.relabelled(item_of)
        item = relabel(self.item, jnp.arange(len(self.count)))
        return replace(self, item=item, buckets=buckets, runs=runs)

    def curvature(self, log_worth: Array, choice_order: Array) -> Array:
        """The observed information. That of completed rankings overstates what a ballot tells."""
        log_worth = varying_with(self._centred(log_worth), self, choice_order)
        counts = self._counts(self.count[None])
        coupling = sum(
            bucket.coupling(self._arithmetic, log_worth, choice_order, count[0])
            for bucket, count in zip(self.buckets, counts, strict=False)
        )
        if self.runs is not None:
            groups = self.runs.under(log_worth[None], choice_order[None])
            coupling += groups.coupling(self.runs.grid, counts[-1])[0]
        return laplacian(jnp.maximum(coupling, 0))

    def curvature_diagonal(self, log_worth: Array, choice_order: Array) -> Array:
        """That of completed rankings, which is fair for small fields with few ties."""
        if self.runs is not None or self.n_stages == self.n_items:
            return super().curvature_diagonal(log_worth, choice_order)
        state, counts = (self._centred(log_worth), choice_order), self._counts(self.count[None])
        pairs = zip(self.buckets, counts, strict=True)
        return reduce(jnp.add, [bucket.information(*state, count[0]) for bucket, count in pairs])


def _total(found: list[tuple[Array, Array | None]], counts: list[Array]) -> Float[Array, " state"]:
    pairs = zip(found, counts, strict=True)
    return reduce(jnp.add, [jnp.sum(own * count, axis=1) for (own, _), count in pairs])
