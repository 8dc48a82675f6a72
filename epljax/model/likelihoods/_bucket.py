"""The picks of rankings that cost about the same, worked through in blocks that fit the cache."""

from functools import partial
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.model._arithmetic import Arithmetic, running_sum
from epljax.model._permutations import take
from epljax.model.likelihoods._completions import KNOWN, SETTLED, Sets

# Numbers in one step of a block. On a CPU more would leave the cache, or be split between threads
# at a loss. An accelerator wants all that its memory allows.
_STEP_ON_CPU, _STEP_ON_ACCELERATOR = 4096, 1 << 20
_VECTOR = 16


class States(NamedTuple):
    worth: Float[Array, "state K"]  # as the arithmetic holds it
    choice_order: Int[Array, "state M"]


class Bucket(NamedTuple):
    """One column a ranking. With no members, no completions are summed."""

    item: Int[Array, "rank column"]  # in any completion
    role: Int[Array, "rank column"]
    member: Int[Array, "bit+group column"]  # the bits, then the spares; padding is any item
    owner: Int[Array, "bit column"]
    row: Int[Array, " column"]  # in the whole likelihood; padding belongs to its padding

    @property
    def n_sets(self) -> int:
        return 1 << self.owner.shape[-2]

    def evaluate(
        self, arithmetic: Arithmetic, states: States, count: Float[Array, "state row"] | None
    ) -> tuple[Float[Array, "state column"], Float[Array, "state K"] | None]:
        """Each column's log-probability; and the gradient of their total, if there are counts."""
        n_states, columns = len(states.worth), len(self.row)
        high, wide = _block_shape(n_states, columns, self.n_sets)
        cut = partial(jax.lax.dynamic_slice_in_dim, allow_negative_indices=False)
        put = partial(jax.lax.dynamic_update_slice, allow_negative_indices=False)
        own = None if count is None else take(count.T, self.row).T.astype(states.worth.dtype)

        def block(index: Array, found: tuple) -> tuple:
            down, across = jax.lax.div(index, columns // wide), jax.lax.rem(index, columns // wide)
            top, left = down * high, across * wide
            part = jax.tree.map(lambda x: cut(x, left, wide, axis=x.ndim - 1), self)
            some = jax.tree.map(lambda x: cut(x, top, high), states)
            weight = None if own is None else cut(cut(own, top, high), left, wide, axis=1)
            rows, gradient = _picks(arithmetic, part, some, weight)
            if gradient is not None:
                gradient = put(found[1], cut(found[1], top, high) + gradient, (top, top * 0))
            return put(found[0], rows, (top, left)), gradient

        rows = jnp.zeros((n_states, columns), states.worth.dtype)
        start = rows, None if count is None else jnp.zeros(states.worth.shape, count.dtype)
        return jax.lax.fori_loop(0, n_states // high * (columns // wide), block, start)


def _block_shape(states: int, columns: int, sets: int) -> tuple[int, int]:
    """The states and columns of a block: whole vectors if possible, and as many as fit."""
    step = _STEP_ON_CPU if jax.default_backend() == "cpu" else _STEP_ON_ACCELERATOR
    most = max(_VECTOR, step // max(sets, 4))
    divisors = ([d for d in range(1, min(n, most) + 1) if n % d == 0] for n in (states, columns))
    shapes = [(high, wide) for high, wide in product(*divisors) if high * wide <= most]
    return max(shapes, key=lambda s: (s[0] * s[1] % _VECTOR == 0, s[0] * s[1], s[1]))


def _picks(
    arithmetic: Arithmetic, part: Bucket, states: States, count: Array | None
) -> tuple[Array, Array | None]:
    shape, worth = (len(states.worth), len(part.row)), states.worth.reshape(-1)
    offset = states.worth.shape[1] * jnp.arange(shape[0], dtype=jnp.int32)[:, None]

    def lanes(cells: Array) -> Array:
        return jnp.broadcast_to(cells, (len(cells), *shape)).reshape(len(cells), -1)

    item = lanes(take(part.item, states.choice_order.T) + offset)
    role = lanes(take(part.role, states.choice_order.T))
    picked, has_factor = take(worth, item), role >= KNOWN
    known = jnp.where((role == KNOWN) | (role == SETTLED), picked, arithmetic.zero)
    remaining = running_sum(arithmetic, known, reverse=True)
    if summed := len(part.owner) > 0:
        member, owner = lanes(part.member[:, None] + offset), lanes(part.owner[:, None])
        members = take(worth, member)
        sets = Sets.of(arithmetic, role, remaining, owner, members)
        remaining, f = sets.forward()
    terms = arithmetic.to_log(picked) - arithmetic.to_log(remaining)
    rows = jnp.sum(jnp.where(has_factor, terms, 0), axis=0).reshape(shape)
    if count is None:
        return rows, None

    def expected(worth: Array, exposure: Array) -> Array:
        return arithmetic.to_linear(arithmetic.multiply(worth, exposure))

    if summed:
        inverse, waits = sets.backward(remaining, f)
    else:
        inverse = arithmetic.divide(arithmetic.one, remaining)
        inverse = jnp.where(has_factor, inverse, arithmetic.zero)
    score = has_factor - expected(known, running_sum(arithmetic, inverse, reverse=False))
    if summed:
        score = jnp.concatenate([score, -expected(members[:-1], waits)])
        score = jnp.concatenate([score, -score.sum(axis=0, keepdims=True)])
        item = jnp.concatenate([item, member])
    total = jnp.zeros_like(worth).at[item]
    gradient = total.add(
        score * count.reshape(-1), mode="promise_in_bounds", wrap_negative_indices=False
    )
    return rows, gradient.reshape(states.worth.shape)
