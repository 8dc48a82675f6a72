"""The picks of rankings that cost about the same, worked through in blocks that fit the cache."""

from functools import partial
from itertools import product
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.likelihoods._completions import EMPTY, KNOWN, Sets, over_stages
from epljax.likelihoods._curvature import coupling_by_differences
from epljax.maths._arithmetic import LOGARITHMIC, Arithmetic, running_sum, varying_with
from epljax.maths._permutations import take

# Numbers in one step of a block. On a CPU more would leave the cache, or be split between threads
# at a loss. An accelerator wants all that its memory allows.
_STEP_ON_CPU, _STEP_ON_OTHERS = 4096, 1 << 20
# Finding a set's neighbours takes as long as a vector of its sums, so it should serve several.
_VECTOR, _LEAST_LANES = 16, 48
# Adding each score to its item takes one at a time. With so few items, it is quicker for each to
# look through all the scores, a vector at a time.
_MOST_ITEMS_BY_COMPARISON = 16


class States(NamedTuple):
    worth: Float[Array, "state *column K"]  # as the arithmetic holds it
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
        self, arithmetic: Arithmetic, states: States, count: Float[Array, "#state column"] | None
    ) -> tuple[Float[Array, "state column"], Float[Array, "state *column K"] | None]:
        """Each column's log-probability; and the gradient of their total, if there are counts."""
        sizes = len(states.worth), len(self.row), self.n_sets
        on_cpu, on_others = (_block_shape(*sizes, step) for step in (_STEP_ON_CPU, _STEP_ON_OTHERS))
        if on_cpu == on_others:
            return self._in_blocks(arithmetic, *on_cpu, states, count)
        return jax.lax.platform_dependent(
            states,
            count,
            cpu=partial(self._in_blocks, arithmetic, *on_cpu),
            default=partial(self._in_blocks, arithmetic, *on_others),
        )

    def coupling(
        self,
        arithmetic: Arithmetic,
        log_worth: Float[Array, " K"],
        choice_order: Int[Array, " M"],
        count: Float[Array, " column"],
    ) -> Float[Array, "K K"]:
        """The Hessian of the columns' total, off its diagonal."""
        if not len(self.owner):
            return self._coupling_of_picks(log_worth, choice_order, count)

        def gradient(nudged: Array) -> Array:
            states = States(arithmetic.from_log(nudged)[None], choice_order[None])
            return cast(Array, self.evaluate(arithmetic, states, count[None])[1])[0]

        return coupling_by_differences(gradient, log_worth)

    def information(
        self, log_worth: Float[Array, " K"], choice_order: Int[Array, " M"], count: Array
    ) -> Float[Array, " K"]:
        """Σ p(1 − p) over each item's chances of being picked, in one completion of each row."""
        item, picked, (once, twice) = self._exposures(log_worth, choice_order)
        terms = jnp.maximum(jnp.exp(picked + once) - jnp.exp(2 * picked + twice), 0) * count
        return jnp.zeros(len(log_worth), terms.dtype).at[item].add(terms, mode="promise_in_bounds")

    def _exposures(self, log_worth: Array, choice_order: Array) -> tuple[Array, Array, list[Array]]:
        """By stage, the item and its log worth; and the logs of Σ 1/S_j and Σ 1/S_j² so far."""
        item, role = take(self.item, choice_order), take(self.role, choice_order)
        picked = jnp.where(role == EMPTY, -jnp.inf, take(log_worth, item))
        remaining = running_sum(LOGARITHMIC, picked, reverse=True)
        terms = (jnp.where(role >= KNOWN, -power * remaining, -jnp.inf) for power in (1, 2))
        return item, picked, [running_sum(LOGARITHMIC, each, reverse=False) for each in terms]

    def _coupling_of_picks(self, log_worth: Array, choice_order: Array, count: Array) -> Array:
        """Two items are coupled by λ_i·λ_m·Σ 1/S_j², over the stages at which both are left."""
        item, picked, (_, twice) = self._exposures(log_worth, choice_order)
        both_left = picked + twice
        stage = jnp.arange(len(item))[:, None]

        def add_stage(first: Array, half: Array) -> Array:
            weight = jnp.exp(jnp.where(stage > first, take(both_left, first) + picked, -jnp.inf))
            return half.at[take(item, first), item].add(weight * count, mode="promise_in_bounds")

        none = varying_with(jnp.zeros((len(log_worth),) * 2, count.dtype), picked, count)
        half = jax.lax.fori_loop(0, len(item) - 1, add_stage, none)
        return half + half.T

    def _in_blocks(
        self, arithmetic: Arithmetic, high: int, wide: int, states: States, count: Array | None
    ) -> tuple[Array, Array | None]:
        """`evaluate`, for `high` states and `wide` columns at a time."""
        n_states, columns, by_column = len(states.worth), len(self.row), states.worth.ndim == 3
        cut = partial(jax.lax.dynamic_slice_in_dim, allow_negative_indices=False)
        put = partial(jax.lax.dynamic_update_slice, allow_negative_indices=False)
        own = None if count is None else count.astype(states.worth.dtype)

        def block(index: Array, found: tuple) -> tuple:
            across, down = (
                jax.lax.div(index, n_states // high),
                jax.lax.rem(index, n_states // high),
            )
            top, left = down * high, across * wide
            part = jax.tree.map(lambda x: cut(x, left, wide, axis=x.ndim - 1), self)
            some = jax.tree.map(lambda x: cut(x, top, high), states)
            if by_column:
                some = some._replace(worth=cut(some.worth, left, wide, axis=1))
            weight = None if own is None else cut(own, left, wide, axis=1)
            if weight is not None and len(weight) > 1:
                weight = cut(weight, top, high)
            rows, gradient = _picks(arithmetic, part, some, weight)
            if gradient is not None and by_column:
                gradient = put(found[1], gradient.astype(found[1].dtype), (top, left, top * 0))
            elif gradient is not None:
                gradient = put(found[1], cut(found[1], top, high) + gradient, (top, top * 0))
            return put(found[0], rows, (top, left)), gradient

        rows = jnp.zeros((n_states, columns), states.worth.dtype)
        start = rows, None if count is None else jnp.zeros(states.worth.shape, count.dtype)
        start = varying_with(start, states.worth)
        return jax.lax.fori_loop(0, n_states // high * (columns // wide), block, start)


def _most_lanes(sets: int, step: int = _STEP_ON_CPU) -> int:
    return max(_LEAST_LANES, step // max(sets, 4))


def padded_columns(rows: int, sets: int) -> int:
    """Rounded up so that data of similar size share a program, and so that blocks divide it."""
    step = max(int(np.clip(2048 // sets, 2, 2 * _VECTOR)), 1 << max(0, rows.bit_length() - 4))
    columns, most = -(-rows // step) * step, _most_lanes(sets)
    if columns <= most or most == _LEAST_LANES:
        return columns
    # An odd number of vectors to a block. At a power of 2 its lines fight for one set of the cache.
    blocks = -(-columns // (most - _VECTOR))
    return blocks * _VECTOR * (-(-columns // (blocks * _VECTOR)) | 1)


def _block_shape(states: int, columns: int, sets: int, step: int) -> tuple[int, int]:
    """The states and columns of a block: whole vectors if possible, and as many as fit."""
    most = _most_lanes(sets, step)
    divisors = ([d for d in range(1, min(n, most) + 1) if n % d == 0] for n in (states, columns))
    shapes = [(high, wide) for high, wide in product(*divisors) if high * wide <= most]
    return max(shapes, key=lambda s: (s[0] * s[1] % _VECTOR == 0, s[0] * s[1], s[1]))


def _picks(
    arithmetic: Arithmetic, part: Bucket, states: States, count: Array | None
) -> tuple[Array, Array | None]:
    shape, worth = (len(states.worth), len(part.row)), states.worth.reshape(-1)
    # Where each state's worths start, or each column's if it has its own.
    offset = jnp.arange(0, len(worth), states.worth.shape[-1], jnp.int32).reshape(shape[0], -1)

    def lanes(cells: Array) -> Array:
        return jnp.broadcast_to(cells, (len(cells), *shape)).reshape(len(cells), -1)

    item = lanes(take(part.item, states.choice_order.T) + offset)
    role = lanes(take(part.role, states.choice_order.T))
    picked, has_factor = jnp.where(role == EMPTY, arithmetic.zero, take(worth, item)), role >= KNOWN
    remaining, sets = over_stages(arithmetic, picked, reverse=True), None
    if len(part.owner):
        member = lanes(part.member[:, None] + offset)
        members = take(worth, member)
        sets = Sets.of(arithmetic, role, picked, lanes(part.owner[:, None]), members)
        remaining, f = sets.forward(remaining)
    factors = (jnp.where(has_factor, each, arithmetic.one) for each in (picked, remaining))
    rows = arithmetic.log_ratios(*factors).reshape(shape)
    if count is None:
        return rows, None

    def expected(worth: Array, exposure: Array) -> Array:
        return arithmetic.to_linear(arithmetic.multiply(worth, exposure))

    def by_item(item: Array, score: Array) -> Array:
        size = states.worth.shape[-1]
        if size > _MOST_ITEMS_BY_COMPARISON or states.worth.ndim == 3:
            sums, weighted = jnp.zeros_like(worth).at[item], score * lanes(count[None])
            return sums.add(weighted, mode="promise_in_bounds", wrap_negative_indices=False)
        wanted = lanes(jnp.arange(size, dtype=jnp.int32)[:, None, None] + offset)
        own = jnp.where(item[:, None] == wanted, score[:, None], 0).sum(axis=0) * lanes(count[None])
        ones = np.ones(shape[1], own.dtype)
        return jnp.matmul(own.reshape(size, *shape), ones, precision="highest").T.reshape(-1)

    inverse = jnp.where(has_factor, arithmetic.divide(arithmetic.one, remaining), arithmetic.zero)
    if sets is not None:
        inverse, waits = sets.backward(remaining, f, inverse)
    exposure = over_stages(arithmetic, inverse, reverse=False)
    score = has_factor - expected(picked, exposure if sets is None else sets.shared(exposure))
    gradient = by_item(item, score)
    if sets is not None:
        own = expected(members[:-1], waits)
        gradient += by_item(member, jnp.vstack([-own, own.sum(axis=0) - score.sum(axis=0)]))
    return rows, gradient.reshape(states.worth.shape)
