"""The chance that all of a group of items is picked before any of the items left.

Give each item an exponential time with its worth as the rate: they are picked in order of time.
With Λ the worth that is picked after the group B, that chance is

    F = ∫₀^∞ Λe^{−Λt} Π_{i∈B} (1 − e^{−λ_i t}) dt.

In log t the integrand is analytic and log-concave, so the trapezoid rule converges geometrically.
Its derivatives are moments of the integrand, taken as a density. With s = Λt, p_j = λ_j / Λ for a
later item, and the *pull* a_i = λ_i t / (e^{λ_i t} − 1) of a member,

    ∂ log F / ∂θ_i = E a_i                  ∂ log F / ∂θ_j = −p_j Σ_i E a_i

On a CPU all groups share one grid, which makes the sum over a group's items a matrix product.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from epljax.maths._arithmetic import varying_with
from epljax.maths._logarithm import log

# Nodes at a time. Worths may lie far apart, so the shared grid skips what no group needs.
_WINDOW = 32
# On an accelerator, the nodes at a time times the items and groups, which bounds the memory.
_NUMBERS_AT_ONCE = 2**20
# Beyond this size of log λt, each function of it has reached its limit in double precision.
_SATURATED = 40.0
# The time of one node of one integral, in cells; and the range of log t that is usually needed.
_CELLS_OF_A_NODE, _USUAL_RANGE = 0.5, 8


class Grid(NamedTuple):
    """The spacing in log Λt, and the range outside which the integrand is negligible."""

    step: float
    high: float
    nats: float  # how far below its peak is negligible; and so minus the range's low end

    @classmethod
    def of(cls, size: int, dtype: type[np.floating]) -> "Grid":
        """Good to rounding error for groups of up to `size` items."""
        # A multiple of 8, so that data sets alike have the same grid.
        size, nats = size + -size % 8, -math.log(8 * np.finfo(dtype).eps)
        # Small worths give the narrow peak of a Gamma(size + 1) density, and large ones a cliff
        # that steepens with log(size). The grid must resolve both.
        peak, cliff = math.sqrt(2 * nats * (size + 1)), nats * (2 + math.log(size)) / math.pi
        return cls(2 * math.pi / (peak + cliff), math.log(size + 1 + peak + nats), nats)

    @property
    def cells(self) -> int:
        """The usual work of one integral."""
        return int(_CELLS_OF_A_NODE * _USUAL_RANGE / self.step)


class Groups(NamedTuple):
    """The integrals that some states need. Each group is a column."""

    log_worth: Float[Array, "state K"]
    member: Bool[Array, "K group"]
    log_later: Float[Array, "state group"]  # log Λ, which is −∞ if nothing follows: then F = 1
    chance: Float[Array, "state K group"]  # p, which is 0 for all but the later items

    def log_factors(self, grid: Grid) -> Float[Array, "state group"]:
        """log F."""
        return _integrate(self, grid, derivatives=0)[0]

    def with_gradient(
        self, grid: Grid, count: Float[Array, "#state group"]
    ) -> tuple[Float[Array, "state group"], Float[Array, "state K"]]:
        """log F, and the gradient of Σ count·log F in the log worths."""
        log_factor, (pull,) = _integrate(self, grid, derivatives=1)
        pull = jnp.where(self.member, pull, 0)
        score = pull - pull.sum(axis=1, keepdims=True) * self.chance
        return log_factor, jnp.einsum("skg,sg->sk", score, count, precision="highest")

    def coupling(self, grid: Grid, count: Float[Array, "#state group"]) -> Array:
        """For each state, the Hessian of Σ count·log F off its diagonal, from one pass.

        It is −p_j Cov(a_i, s) between a member and a later item, and p_j p_l (Var s − 1) between
        later items. Between members it is Cov(a_i, a_m), for which the product of the standard
        deviations stands in: both fall with t, so they are all but perfectly correlated.
        """
        _, (pull, pull_squared, pull_by_s, s, s_squared) = _integrate(self, grid, derivatives=2)
        deviation = jnp.where(self.member, jnp.sqrt(jnp.maximum(pull_squared - pull**2, 0)), 0)
        with_later = jnp.where(self.member, pull * s - pull_by_s, 0)

        def products(left: Array, right: Array) -> Array:
            return jnp.einsum("sig,sjg->sij", left * count[:, None], right, precision="highest")

        across = products(with_later, self.chance)
        later = products(self.chance * (s_squared - s**2 - 1), self.chance)
        return products(deviation, deviation) + across + across.swapaxes(1, 2) + later


class _Sums(NamedTuple):
    """Sums over the nodes so far, in units of the integrand's peak among them."""

    log_peak: Float[Array, "state 1 group"]
    total: Float[Array, "state 1 group"]
    moments: tuple[Float[Array, "state #K group"], ...]

    @classmethod
    def of_no_nodes(cls, member: Array, log_later: Array, derivatives: int) -> "_Sums":
        of_groups = jnp.zeros_like(log_later)[:, None]
        of_items = jnp.zeros((len(log_later), *member.shape), log_later.dtype)
        moments = [(), (of_items,), (of_items,) * 3 + (of_groups,) * 2][derivatives]
        return cls(of_groups - jnp.inf, of_groups, moments)

    def joined(self, other: "_Sums") -> "_Sums":
        """With further nodes, whose peak is at least as high."""
        shrink = jnp.exp(self.log_peak - other.log_peak)
        sums = jax.tree.map(lambda old, new: old * shrink + new, self[1:], other[1:])
        return _Sums(other.log_peak, *sums)


def _integrate(groups: Groups, grid: Grid, derivatives: int) -> tuple[Array, list[Array]]:
    """log F, and the moments that its first or second derivatives need."""
    followed = groups.log_later > -jnp.inf
    member = jnp.asarray(groups.member, groups.log_worth.dtype)
    # Any Λ will do where nothing follows, and this one seldom lengthens the grid.
    log_later = jnp.where(followed, groups.log_later, groups.log_worth.max(axis=1, keepdims=True))
    sums = jax.lax.platform_dependent(
        groups.log_worth,
        member,
        log_later,
        followed,
        cpu=partial(_on_a_shared_grid, grid, derivatives),
        default=partial(_on_their_own_grids, grid, derivatives),
    )
    log_factor = (sums.log_peak + log(sums.total * grid.step))[:, 0]
    moments = [jnp.where(followed[:, None], each / sums.total, 0) for each in sums.moments]
    return jnp.where(followed, log_factor, 0), moments


def _window(
    log_worth: Float[Array, "state K"],
    member: Float[Array, "K group"],
    log_later: Float[Array, "state group"],
    start: Float[Array, " state"],
    below: Float[np.ndarray, " node"],
    log_peak: Array | float,
    derivatives: int,
) -> tuple[_Sums, Float[Array, "state group"]]:
    """The sums over the nodes at log t = `start` − `below`; and the log integrand at the last."""
    below = below.astype(log_worth.dtype)[:, None]
    log_rate = (start[:, None] + log_worth)[:, None] - below
    rate = jnp.exp(jnp.clip(log_rate, -_SATURATED, _SATURATED))
    done = -jnp.expm1(-rate)
    log_done = log(done) + jnp.minimum(log_rate + _SATURATED, 0)
    # s is a product, which spares an exponential for each node of each group.
    log_first = jnp.minimum(start[:, None] + log_later, _SATURATED)[:, None]
    s = jnp.exp(log_first) * np.exp(-below)
    height = jnp.matmul(log_done, member, precision="highest") + (log_first - below) - s
    log_peak = jnp.maximum(log_peak, height.max(axis=1, keepdims=True))
    weight, pull = jnp.exp(height - log_peak), rate * jnp.exp(-rate) / done

    def summed(of_items: Array, weight: Array) -> Array:
        return jnp.matmul(of_items.swapaxes(1, 2), weight, precision="highest")

    moments = [summed(pull, weight)] if derivatives else []
    if derivatives == 2:
        moments += [summed(pull**2, weight), summed(pull, weight * s)]
        moments += [jnp.sum(x, axis=1, keepdims=True) for x in (weight * s, weight * s * s)]
    return _Sums(log_peak, weight.sum(axis=1, keepdims=True), tuple(moments)), height[:, -1]


def _on_a_shared_grid(
    grid: Grid, derivatives: int, log_worth: Array, member: Array, log_later: Array, followed: Array
) -> _Sums:
    """From the latest time that any group needs, back to where every integrand is negligible."""
    below = grid.step * np.arange(_WINDOW)
    latest = jax.lax.stop_gradient(grid.high - log_later)

    def add_window(carry: tuple[Array, Array, _Sums]) -> tuple[Array, Array, _Sums]:
        end, unfinished, sums = carry
        needed = jnp.minimum(end, jnp.where(unfinished, latest, -jnp.inf).max(axis=1))
        start = jnp.where(unfinished.any(axis=1), needed, end)
        new, last = _window(log_worth, member, log_later, start, below, sums.log_peak, derivatives)
        end = start - grid.step * _WINDOW
        # The peak is at s ≥ 1, and a log-concave integrand only falls further below it.
        is_early = end[:, None] + grid.step + log_later < 0
        unfinished &= ~is_early | (last > new.log_peak[:, 0] - grid.nats)
        # Worths that have overflowed or are not numbers end the loop too.
        unfinished &= (end < start)[:, None] & jnp.isfinite(last)
        return end, unfinished, sums.joined(new)

    start = latest.max(axis=1)
    none = _Sums.of_no_nodes(member, log_later, derivatives)
    carry = varying_with((start, followed, none), log_worth, member, log_later, followed)
    return jax.lax.while_loop(lambda carry: carry[1].any(), add_window, carry)[2]


def _on_their_own_grids(
    grid: Grid, derivatives: int, log_worth: Array, member: Array, log_later: Array, _: Array
) -> _Sums:
    """More arithmetic than a shared grid takes, but no loop whose end the host must wait for."""
    nodes = math.ceil((grid.high + grid.nats) / grid.step)
    windows = math.ceil(nodes / max(_WINDOW, _NUMBERS_AT_ONCE // member.size))
    below = grid.step * np.arange(math.ceil(nodes / windows))

    def of_one(member: Array, log_later: Array) -> _Sums:
        alone = log_worth, member[:, None], log_later[:, None]
        latest = jax.lax.stop_gradient(grid.high - log_later)

        def add_window(sums: _Sums, earlier: Array) -> tuple[_Sums, None]:
            new, _ = _window(*alone, latest - earlier, below, sums.log_peak, derivatives)
            return sums.joined(new), None

        none = varying_with(_Sums.of_no_nodes(*alone[1:], derivatives), alone)
        earlier = jnp.asarray(grid.step * len(below) * np.arange(windows), log_worth.dtype)
        return jax.tree.map(lambda x: x[..., 0], jax.lax.scan(add_window, none, earlier)[0])

    return jax.vmap(of_one, in_axes=1, out_axes=2)(member, log_later)
