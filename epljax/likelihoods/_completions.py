"""The exact sum over the completions of rankings, under any choice order.

Every completion has the same numerator Πλ, so only Σ Π_j 1/S_j is needed. The unknown at stage j
is the set s of grouped items that are still unpicked, so this is a hidden Markov chain:

    f_j(s) = Σ_{i∈s} f_{j+1}(s∖i) / S_j(s)    if stage j fills a rank of a group, over its items
    f_j(s) = f_{j+1}(s) / S_j(s)              if it fills a rank whose item is known

The stage says how many of a group's items are left, so all but one of them, its *bits*, tell
whether that one, its *spare*, is left too. Groups of b items thus have Π 2^(b−1) sets in all.
Up to the first stage of any group, and after the last, there is one set and nothing to sum.

Each f_j is scaled to sum to 1. That loses nothing to underflow, because one completion, which
picks each group's items in descending worth, has the least S_j at every stage at once.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.maths._arithmetic import LINEAR, Arithmetic, running_sum, sums_of_members, varying_with
from epljax.maths._permutations import take

# What a rank holds, if not an item of the group with that number: a known item; an item whose
# group is accounted for elsewhere, so that its stage has no factor here; or nothing.
KNOWN, SETTLED, EMPTY = -1, -2, -3
# The group of a bit that is only padding.
NO_GROUP = -1
# In a block that fits the cache, a triangular product beats a loop up to this many stages.
_MOST_STAGES_BY_PRODUCT = 32
# XLA splits a longer sum into windows, which it does not vectorise.
_MOST_TERMS_IN_VECTORS = 32
# An accelerator launches fewer kernels for stages that are written out, so many at a time.
_UNROLLED = 16

_at = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_put = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


def _over_sets(arithmetic: Arithmetic, values: Float[Array, "set lane"]) -> Float[Array, " lane"]:
    if len(values) <= _MOST_TERMS_IN_VECTORS:
        return arithmetic.sum(values, axis=0)
    return sums_of_members(arithmetic, np.ones((1, len(values)), bool), values)[0]


def over_stages(arithmetic: Arithmetic, cells: Array, *, reverse: bool) -> Array:
    """Cumulative sums of a (stage, lane) array."""
    if arithmetic is not LINEAR or len(cells) > _MOST_STAGES_BY_PRODUCT:
        return running_sum(arithmetic, cells, reverse=reverse)
    triangle = np.tri(len(cells), dtype=bool)
    return sums_of_members(LINEAR, triangle.T if reverse else triangle, cells)


@jax.custom_batching.custom_vmap
def _for_all_lanes(grouped: Bool[Array, " stage"]) -> Bool[Array, " stage"]:
    """Under a wider `vmap`, every stage.

    A loop with bounds of its own would copy all its state. Bounds shared with the other data sets
    of a batch would let them change this one's rounding, and so its draws.
    """
    return grouped


@_for_all_lanes.def_vmap
def _(size: int, _mapped: list, grouped: Array) -> tuple[Array, bool]:
    return _for_all_lanes(grouped[0]) if size == 1 else jnp.ones(grouped.shape[1:], bool), False


def _loop(start: Array, stop: Array, every: range, step: Callable, carry: tuple) -> tuple:
    """From `start` to `stop` on a CPU. Elsewhere they must be the ends of `every`.

    An accelerator's host would wait at each step to learn whether to go on.
    """
    step = jax.jit(step, inline=True)  # Traced once for both loops.
    ends = np.int32(every.start), np.int32(every.stop)
    return jax.lax.platform_dependent(
        carry,
        cpu=partial(jax.lax.fori_loop, start, stop, step),
        default=partial(jax.lax.fori_loop, *ends, step, unroll=_UNROLLED),
    )


class Sets(NamedTuple):
    """The sets of many rankings side by side, each a *lane*."""

    arithmetic: Arithmetic
    first: Int[Array, ""]  # on a CPU, the first stage of any group; elsewhere, of all
    last: Int[Array, ""]
    role: Int[Array, "stage lane"]
    known: Float[Array, "stage lane"]  # the worth that is left outside the groups
    left: list[Float[Array, "stage lane"]]  # for each group, how many of its items are left
    held: list[Float[Array, "set lane"]]  # and how many of its bits a set holds
    owner: Int[Array, "bit lane"]
    spare: Float[Array, "group lane"]  # its worth
    worth: Float[Array, "set lane"]  # of a set's bits

    @classmethod
    def of(
        cls,
        arithmetic: Arithmetic,
        role: Int[Array, "stage lane"],
        picked: Float[Array, "stage lane"],
        owner: Int[Array, "bit lane"],
        members: Float[Array, "bit+group lane"],
    ) -> "Sets":
        bits, spare, holds = members[: len(owner)], members[len(owner) :], _holds(len(owner))
        stage = jnp.arange(len(role), dtype=jnp.int32)
        grouped = _for_all_lanes(role.max(axis=1) >= 0)
        minus_first, last = jax.lax.platform_dependent(
            cpu=lambda: jnp.where(grouped, jnp.stack([-stage, stage]), -len(role)).max(axis=1),
            default=lambda: varying_with(jnp.int32([0, len(role) - 1]), role),
        )
        known = over_stages(arithmetic, jnp.where(role < 0, picked, arithmetic.zero), reverse=True)
        left, held = [], []
        for group in range(len(spare)):
            left.append(over_stages(LINEAR, (role == group).astype(bits.dtype), reverse=True))
            # Padding counts for more than a group holds, which rules out the sets that have it.
            size = jnp.where(owner == NO_GROUP, len(bits) + 2, owner == group)
            held.append(sums_of_members(LINEAR, holds, size.astype(bits.dtype)))
        worth = sums_of_members(arithmetic, holds, bits)
        return cls(arithmetic, -minus_first, last, role, known, left, held, owner, spare, worth)

    def _step(self, source: Array, index: Array, role: Array, scale: Array, stage: Array) -> Array:
        """Take `source[index]` past a stage of this role, then multiply by `scale` / S."""
        arithmetic = self.arithmetic
        # A neighbour on the wrong side is no possible set, and so is 0: one sum serves both ways.
        near = [take(source, index ^ (1 << bit)) for bit in range(len(self.owner))]
        if len(self.spare) > 1:
            pairs = zip(self.owner, near, strict=True)
            near = [jnp.where(own == role, x, arithmetic.zero) for own, x in pairs]
        others = jnp.where(role >= 0, reduce(arithmetic.add, near), arithmetic.zero)
        moved = arithmetic.add(take(source, index), others)
        total, possible = arithmetic.add(self.worth, _at(self.known, stage)), jnp.array(True)
        for left, held, spare in zip(self.left, self.held, self.spare, strict=True):
            with_spare = _at(left, stage) == held + 1
            possible &= with_spare | (_at(left, stage) == held)
            total = arithmetic.add(total, jnp.where(with_spare, spare, arithmetic.zero))
        total = jnp.where(_at(self.role, stage) < KNOWN, arithmetic.one, total)
        after = arithmetic.divide(arithmetic.multiply(moved, scale), total)
        return jnp.where(possible, after, arithmetic.zero)

    def forward(self, remaining: Array) -> tuple[Array, Float[Array, "stage+1 set lane"]]:
        """The S_j of any one completion, changed so that it weighs as much as all; and each f_j."""
        arithmetic, (sets, lanes) = self.arithmetic, self.worth.shape
        index = jnp.arange(sets, dtype=jnp.int32)

        def step(done: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            (scale, remaining, f), stage = carry, self.last - done
            source, before = f.reshape(-1, lanes), (stage + 1) * sets + index
            new = self._step(source, before, _at(self.role, stage), scale, stage)
            scale = arithmetic.divide(arithmetic.one, _over_sets(arithmetic, new))
            return scale, _put(remaining, scale, stage), _put(f, new, stage)

        empty = jnp.where(index[:, None] == 0, arithmetic.one, arithmetic.zero)
        f = jnp.broadcast_to(empty.astype(remaining.dtype), (len(remaining) + 1, sets, lanes))
        start = jnp.full_like(remaining[0], arithmetic.one), remaining, varying_with(f, remaining)
        return _loop(jnp.int32(0), self.last - self.first, range(len(remaining) - 1), step, start)[
            1:
        ]

    def backward(
        self, remaining: Array, f: Array, inverse: Array
    ) -> tuple[Float[Array, "stage lane"], Float[Array, "bit+group-1 lane"]]:
        """1/S_j, as its mean over the completions; and its sum while a member waits after `first`.

        The last group's spare is left out: a gradient sums to 0, which gives it more cheaply.
        """
        arithmetic, index = self.arithmetic, jnp.arange(len(self.worth), dtype=jnp.int32)

        def step(stage: Array, carry: tuple) -> tuple:
            back, inverse, of_sets, of_spares = carry
            role = jnp.where(stage > self.first + 1, _at(self.role, stage - 1), KNOWN)
            back = self._step(back, index, role, _at(remaining, stage), stage)
            share = arithmetic.multiply(_at(f, stage), back)
            share = jnp.where(_at(self.role, stage) < KNOWN, arithmetic.zero, share)
            waits = (
                _at(left, stage) > held for left, held in zip(self.left, self.held, strict=True)
            )
            of_spares = [
                arithmetic.add(
                    total, _over_sets(arithmetic, jnp.where(own, share, arithmetic.zero))
                )
                for total, own in zip(of_spares, waits, strict=False)
            ]
            inverse = _put(inverse, _over_sets(arithmetic, share), stage)
            return back, inverse, arithmetic.add(of_sets, share), of_spares

        zero = jnp.full_like(self.worth, arithmetic.zero)
        start = jnp.full_like(zero, arithmetic.one), inverse, zero, [zero[0]] * len(self.left[1:])
        every = range(1, len(remaining))
        _, inverse, of_sets, of_spares = _loop(self.first + 1, self.last + 1, every, step, start)
        of_bits = sums_of_members(arithmetic, _holds(len(self.owner)).T, of_sets)
        return inverse, jnp.vstack([of_bits, *of_spares])

    def shared(self, exposure: Array) -> Array:
        """Σ 1/S_j up to each stage, but for a group's items only as far as all of them wait."""
        return jnp.where(self.role >= 0, _at(exposure, self.first), exposure)


def _holds(bits: int) -> np.ndarray:
    """Whether each set holds each bit."""
    return (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1).astype(bool)
