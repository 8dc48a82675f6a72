"""Groups of any size whose stages follow one another, by an integral.

Give each item an exponential time with its worth as the rate: they are picked in order of time.
With Λ the worth that is picked after the group B, the chance that all of B comes first is

    ∫₀^∞ Λe^{−Λt} Π_{i∈B} (1 − e^{−λ_i t}) dt.

In log t the integrand is analytic with one peak, so the trapezoid rule converges geometrically.
All groups share one grid, which makes the sum over a group's items a matrix product.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.model._arithmetic import LOGARITHMIC, varying_with
from epljax.model._permutations import invert, take

# Nodes at a time. Worths may lie far apart, so the grid skips what no group needs.
_NODES = 32
# Beyond this size of log λt, each function of it has reached its limit in double precision.
_SATURATED = 40.0


class Grid(NamedTuple):
    """The spacing in log Λt, and the range outside which the integrand is negligible."""

    step: Float[Array, ""]
    low: Float[Array, ""]
    high: Float[Array, ""]

    @classmethod
    def of(cls, size: int, dtype: type[np.floating]) -> "Grid":
        """Good to rounding error for groups of up to `size` items."""
        nats = -math.log(8 * np.finfo(dtype).eps)
        # Small worths give the narrow peak of a Gamma(size + 1) density, and large ones a cliff
        # that steepens with log(size). The grid must resolve both.
        peak, cliff = math.sqrt(2 * nats * (size + 1)), nats * (2 + math.log(size)) / math.pi
        numbers = 2 * math.pi / (peak + cliff), -nats, math.log(size + 1 + peak + nats)
        return cls(*(np.array(number, dtype) for number in numbers))  # type: ignore[arg-type]

    @property
    def nodes(self) -> int:
        """About how many nodes one integral takes."""
        return int(np.max((self.high - self.low) / self.step)) + _NODES


class Runs(NamedTuple):
    """One column a group. Padding has no members."""

    member: Bool[Array, "item group"]
    other: Int[Array, "item group"]  # the rank of each other item in the field, or else `first`
    first: Int[Array, " group"]  # one of the group's ranks
    row: Int[Array, " group"]
    grid: Grid

    def evaluate(
        self,
        log_worth: Float[Array, "state K"],
        choice_order: Int[Array, "state M"],
        count: Float[Array, "#state group"] | None,
    ) -> tuple[Float[Array, "state group"], Float[Array, "state K"] | None]:
        """The log of each group's factor; and the gradient of their total, if there are counts."""
        stage = invert(choice_order)
        of_others, own = (jax.vmap(take, (0, None))(stage, x) for x in (self.other, self.first))
        later = jnp.where(of_others > own[:, None], log_worth[:, :, None], -jnp.inf)
        after = LOGARITHMIC.sum(later, axis=1)
        # The factor is 1 if nothing follows.
        followed = after > -jnp.inf
        after = jnp.where(followed, after, 0)
        value, pull = self._integrate(log_worth, after, followed, gradient=count is not None)
        value = jnp.where(followed, value, 0)
        if count is None:
            return value, None
        pull = jnp.where(self.member & followed[:, None], pull, 0)
        # The factor depends only on λ/Λ.
        score = pull - pull.sum(axis=1, keepdims=True) * jnp.exp(later - after[:, None])
        return value, jnp.sum(score * count[:, None], axis=2)

    def evaluate_apart(
        self,
        log_worth: Float[Array, "state group K"],
        choice_order: Int[Array, "state M"],
        count: Float[Array, "#state group"] | None,
    ) -> tuple[Float[Array, "state group"], Float[Array, "state group K"] | None]:
        """As `evaluate`, where each group has log worths of its own, and so a grid of its own."""

        def one(group: Array) -> tuple[Array, Array | None]:
            alone = Runs._make([*(jnp.asarray(x)[..., group, None] for x in self[:-1]), self.grid])
            own_count = None if count is None else count[:, group, None]
            value, gradient = alone.evaluate(log_worth[:, group], choice_order, own_count)
            return value[:, 0], gradient

        return jax.vmap(one, out_axes=1)(jnp.arange(len(self.row)))

    def _integrate(
        self, log_worth: Array, after: Array, followed: Array, *, gradient: bool
    ) -> tuple[Array, Array]:
        """The log integral, and its derivative in each item's log worth, were it a member."""
        dtype = log_worth.dtype
        step, low, high = (each.astype(dtype) for each in self.grid)
        member, nodes = self.member.astype(dtype), step * jnp.arange(_NODES, dtype=dtype)

        def next_needed(start: Array) -> Array:
            unfinished = followed & (high - after > start[:, None])
            needed = jnp.where(unfinished, low - after, jnp.inf).min(axis=1)
            return jnp.maximum(start, needed)

        def window(carry: tuple) -> tuple:
            start, going, peak, total, pull = carry
            time = (start[:, None] + nodes)[:, :, None]
            log_rate = time + log_worth[:, None]
            rate = jnp.exp(jnp.clip(log_rate, -_SATURATED, _SATURATED))
            log_done = jnp.log(-jnp.expm1(-rate)) + jnp.minimum(log_rate + _SATURATED, 0)
            scaled = jnp.minimum(time + after[:, None], _SATURATED)
            height = jnp.matmul(log_done, member, precision="highest") + scaled - jnp.exp(scaled)
            top = jnp.maximum(peak, height.max(axis=1))
            weight, shrink = jnp.exp(height - top[:, None]), jnp.exp(peak - top)
            total = total * shrink + weight.sum(axis=1)
            if gradient:
                new = jnp.einsum(
                    "snk,sng->skg",
                    rate * jnp.exp(-rate) / -jnp.expm1(-rate),
                    weight,
                    precision="highest",
                )
                pull = pull * shrink[:, None] + new
            end = start + step * _NODES
            needed = next_needed(end)
            # Worths that have overflowed or are not numbers end the loop too.
            going = (needed < jnp.inf) & (needed > start)
            return jnp.where(going, needed, end), going, top, total, pull

        start = next_needed(jnp.full(len(after), -jnp.inf, dtype))
        going = start < jnp.inf
        pull = jnp.zeros((len(after), *member.shape) if gradient else (), dtype)
        sums = jnp.full_like(after, -jnp.inf), jnp.zeros_like(after), varying_with(pull, after)
        *_, peak, total, pull = jax.lax.while_loop(
            lambda carry: carry[1].any(), window, (jnp.where(going, start, 0), going, *sums)
        )
        return peak + jnp.log(total * step), pull / total[:, None]
