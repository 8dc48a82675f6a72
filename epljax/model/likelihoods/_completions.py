"""The exact sum over the completions of rankings, under any choice order.

Every completion has the same numerator Πλ, so only Σ Π_j 1/S_j is needed. The unknown at stage j
is the set s of grouped items that are still unpicked, so this is a hidden Markov chain:

    f_j(s) = Σ_{i∈s} f_{j+1}(s∖i) / S_j(s)    if stage j fills a rank of a group, over its items
    f_j(s) = f_{j+1}(s) / S_j(s)              if it fills a rank whose item is known

The stage says how many of a group's items are left, so all but one of them, its *bits*, tell
whether that one, its *spare*, is left too. Groups of b items thus have Π 2^(b−1) sets in all.

Each f_j is scaled to sum to 1. That loses nothing to underflow, because one completion, which
picks each group's items in descending worth, has the least S_j at every stage at once.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.model._arithmetic import LINEAR, Arithmetic, running_sum
from epljax.model._permutations import take

# What a rank holds, if not an item of the group with that number: a known item; an item whose
# group is accounted for elsewhere, so that its stage has no factor here; or nothing.
KNOWN, SETTLED, EMPTY = -1, -2, -3
# The group of a bit that is only padding.
NO_GROUP = -1


def sums_of_members(arithmetic: Arithmetic, member: np.ndarray, values: Array) -> Array:
    """The product of a 0/1 matrix and a matrix of positive numbers."""
    if arithmetic is LINEAR:
        return jnp.matmul(member.astype(values.dtype), values, precision="highest")
    return arithmetic.sum(jnp.where(member[:, :, None], values, arithmetic.zero), axis=1)


class Sets(NamedTuple):
    """The sets of many rankings side by side, each a *lane*."""

    arithmetic: Arithmetic
    role: Int[Array, "stage lane"]
    known: Float[Array, "stage lane"]  # the worth that is left outside the groups
    left: Float[Array, "stage group lane"]  # how many of each group's items are left
    owner: Int[Array, "bit lane"]
    spare: Float[Array, "group lane"]  # its worth
    held: Float[Array, "group set lane"]  # how many of each group's bits a set holds
    worth: Float[Array, "set lane"]  # of those bits

    @classmethod
    def of(
        cls,
        arithmetic: Arithmetic,
        role: Array,
        known: Array,
        owner: Array,
        members: Float[Array, "bit+group lane"],
    ) -> "Sets":
        bits, spare = members[: len(owner)], members[len(owner) :]
        group, holds = jnp.arange(len(spare))[:, None], _holds(len(bits))
        left = running_sum(LINEAR, (role[:, None] == group).astype(known.dtype), reverse=True)
        # Padding counts for more than a group can hold, which rules out the sets that have it.
        size = jnp.where(owner == NO_GROUP, len(bits) + 2, owner == group[:, None])
        held = jnp.stack([sums_of_members(LINEAR, holds, each) for each in size.astype(left.dtype)])
        worth = sums_of_members(arithmetic, holds, bits)
        return cls(arithmetic, role, known, left, owner, spare, held, worth)

    def _step(self, before: Array, role: Array, scale: Array, stage: Array) -> Array:
        """Pass a stage that has this role, then multiply by `scale` / S at `stage`."""
        arithmetic, index = self.arithmetic, jnp.arange(len(before))
        # A neighbour on the wrong side is no possible set, and so is 0: one sum serves both ways.
        near = [take(before, index ^ (1 << bit)) for bit in range(len(self.owner))]
        if len(self.spare) > 1:
            near = [
                jnp.where(own == role, x, arithmetic.zero)
                for own, x in zip(self.owner, near, strict=True)
            ]
        moved = jnp.where(role >= 0, reduce(arithmetic.add, near, before), before)
        total, possible = arithmetic.add(self.worth, _at(self.known, stage)), jnp.array(True)
        for left, held, spare in zip(_at(self.left, stage), self.held, self.spare, strict=True):
            with_spare = left == held + 1
            possible &= with_spare | (left == held)
            total = arithmetic.add(total, jnp.where(with_spare, spare, arithmetic.zero))
        total = jnp.where(_at(self.role, stage) < KNOWN, arithmetic.one, total)
        after = arithmetic.divide(arithmetic.multiply(moved, scale), total)
        return jnp.where(possible, after, arithmetic.zero)

    def forward(self) -> tuple[Float[Array, "stage lane"], Float[Array, "stage set lane"]]:
        """The S_j that one completion would need to weigh as much as all; and f, unscaled."""
        arithmetic = self.arithmetic

        def step(carry: tuple[Array, Array], stage: Array) -> tuple[tuple, tuple]:
            scale, f = carry
            f = self._step(f, _at(self.role, stage), scale, stage)
            found = arithmetic.divide(arithmetic.one, arithmetic.sum(f, axis=0)), f
            return found, found

        empty = jnp.full_like(self.worth, arithmetic.zero).at[0].set(arithmetic.one)
        start = jnp.full_like(self.worth[0], arithmetic.one), empty
        return jax.lax.scan(step, start, jnp.arange(len(self.role)), reverse=True)[1]

    def backward(
        self, scale: Array, f: Array
    ) -> tuple[Float[Array, "stage lane"], Float[Array, "bit+group-1 lane"]]:
        """The mean of 1/S_j over the completions; and its sum over the stages that an item waits.

        The last group's spare is left out: a gradient sums to 0, which gives it more cheaply.
        """
        arithmetic = self.arithmetic
        role = jnp.concatenate([jnp.full_like(self.role[:1], KNOWN), self.role[:-1]])

        def step(carry: tuple[Array, Array, Array], stage: Array) -> tuple[tuple, Array]:
            back, of_sets, of_spares = carry
            back = self._step(back, _at(role, stage), _at(scale, stage), stage)
            share = arithmetic.multiply(_at(f, stage), back)
            share = jnp.where(_at(self.role, stage) < KNOWN, arithmetic.zero, share)
            waits = _at(self.left, stage)[:-1, None] > self.held[:-1]
            spares = arithmetic.sum(jnp.where(waits, share, arithmetic.zero), axis=1)
            carry = back, arithmetic.add(of_sets, share), arithmetic.add(of_spares, spares)
            return carry, arithmetic.sum(share, axis=0)

        zeros = (jnp.full_like(like, arithmetic.zero) for like in (self.worth, self.spare[:-1]))
        start = jnp.full_like(self.worth, arithmetic.one), *zeros
        (_, of_sets, of_spares), inverse = jax.lax.scan(step, start, jnp.arange(len(role)))
        of_bits = sums_of_members(arithmetic, _holds(len(self.owner)).T, of_sets)
        return inverse, jnp.concatenate([of_bits, of_spares])


def _holds(bits: int) -> np.ndarray:
    """Whether each set holds each bit."""
    return (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1).astype(bool)


def _at(values: Array, stage: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(values, stage, keepdims=False, allow_negative_indices=False)
