"""Few choice orders: list them all, and jump among them independently.

Each order has a Laplace approximation. A proposal is an order, drawn by its approximate mass, with
log worths from a t distribution at that order's mode. It ignores where the chain is, so there is
nothing to tune, and all of a leg's proposals are evaluated side by side, along the last axis. The
Metropolis step then makes the draws exact. It needs one value of the density, and no gradient.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from epljax.engine._iteration import Counts, Trace, no_counts
from epljax.engine._state import Kernel, Layout, Phase, Run, Step
from epljax.maths._permutations import take
from epljax.maths._random import subkey, typed, uniforms
from epljax.maths._trees import select
from epljax.maths._vectors import columns, total
from epljax.models.plain._newton import prior_values
from epljax.models.plain._student import (
    Students,
    count_variates,
    draw_worths,
    fit_students,
    posterior_means,
)
from epljax.moves._replica import MoveInfo
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import item_shapes, listed_orders, order_count

# This share of the proposals goes to all the orders alike, in case one is underrated.
_FOR_ALL_ORDERS = 0.01
# The proposals for so many of the best orders are moved from their modes to their means.
_CENTRED = 32
# A leg is half of the shortest run, unless that has more cell updates than this.
_LEG, _CELLS_IN_A_LEG = 144, 2**26
# An accelerator launches each trip of a loop by itself, so a trip takes many decisions.
_STEPS_IN_A_LAUNCH = 16


class Listing(NamedTuple):
    """The distribution of the proposals."""

    students: Students  # by order
    log_chance: Float[Array, " order"]


def list_orders(model: Any) -> Listing:
    """Weigh every choice order that the prior allows."""
    starts = model.starts_at(listed_orders(model.prior))
    students = fit_students(model, starts, all_matter=False)
    best = jax.lax.top_k(students.log_mass, min(_CENTRED, len(students.log_mass)))[1]
    centres = posterior_means(model, select(starts, best), students.at(best))
    students = students._replace(mean=students.mean.at[:, best].set(centres))
    is_allowed = jnp.isfinite(students.log_mass)
    by_mass = jax.nn.softmax(students.log_mass)
    chance = (1 - _FOR_ALL_ORDERS) * by_mass + _FOR_ALL_ORDERS * is_allowed / is_allowed.sum()
    return Listing(students, jnp.log(chance))


def draw_listed(listing: Listing, uniform: Float[Array, " draw"]) -> Int[Array, " draw"]:
    """The number of an order for each variate: first its line of a square table, then its place."""
    cumulative, count = jnp.cumsum(jnp.exp(listing.log_chance)), len(listing.log_chance)
    width, uniform = math.isqrt(count - 1) + 1, uniform * cumulative[-1]
    ends = jnp.pad(cumulative[:-1], (0, width**2 - count + 1), constant_values=2)
    ends = ends.reshape(width, width).T
    line = total((ends[-1, :, None] < uniform).astype(uniform.dtype)).astype(np.int32)
    place = total((columns(ends, line) < uniform).astype(uniform.dtype))
    return line * width + place.astype(np.int32)


class _Chains(NamedTuple):
    """Each chain's last draw, which a proposal must outweigh."""

    log_worth: Float[Array, "chain K"]
    order: Int[Array, " chain"]  # its number in the list
    log_likelihood: Float[Array, " chain"]
    log_weight: Float[Array, " chain"]  # the posterior's log density less the proposal's
    key: UInt32[Array, "chain 2"]
    iteration: Int[Array, " chain"]


def _search(model: Any) -> dict:
    return {"tuning": list_orders(model), "phase": jnp.int32(Phase.SAMPLE)}


def _accept_or_reject(
    log_weight: Array, threshold: Array, first: Array
) -> Int[Array, "draw chain"]:
    """Which proposal each chain holds after each step, or −1 while it has taken none."""

    def decide(held: tuple[Array, Array], step: tuple) -> tuple[tuple, Array]:
        number, weight, least = step
        moves = weight - least > held[1]
        held = jnp.where(moves, number, held[0]), jnp.where(moves, weight, held[1])
        return held, held[0]

    steps = np.arange(len(log_weight), dtype=np.int32), log_weight, threshold
    start = jnp.full(len(first), -1, np.int32), first
    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.scan(decide, start, steps)[1],
        default=lambda: jax.lax.scan(decide, start, steps, unroll=_STEPS_IN_A_LAUNCH)[1],
    )


@dataclass(frozen=True)
class ListingKernel(Kernel):
    """The sampler by independent jumps, for a plain model whose prior mode is known."""

    is_listed: ClassVar[bool] = True

    def move_names(self, model: Any) -> tuple[str, ...]:
        return ("jump",)

    def leg(self, model: Any, chains: int) -> int:
        return int(np.clip(_CELLS_IN_A_LEG // (chains * model.likelihood.cells), 4, _LEG))

    def prepare(self, layout: Layout, model: Any, run: Run) -> Run:
        """A chain starts with no weight, so it takes its first proposal."""
        count, size, dtype = order_count(model.prior), model.n_items - 1, model.dtype
        by_order, by_chain = jnp.zeros(count, dtype), jnp.zeros(layout.chains, dtype)
        mean, root = jnp.zeros((size, count), dtype), jnp.zeros((size, size, count), dtype)
        none = jnp.zeros(layout.chains, np.int32)
        keys = jax.random.bits(typed(run.key), (layout.chains, 2), jnp.uint32)
        log_worth = jnp.zeros((layout.chains, size + 1), dtype)
        return run._replace(
            tuning=Listing(Students(mean, root, *[by_order] * 3), by_order),
            chains=_Chains(log_worth, none, by_chain, by_chain - jnp.inf, keys, none),
        )

    def steps(self, layout: Layout, model: Any) -> dict[Phase, Step]:
        return {Phase.SEARCH: Step(_search)}

    def iterate(
        self, length: int, model: Any, tuning: Listing, chains: _Chains
    ) -> tuple[_Chains, Trace, Counts]:
        count, orders = len(chains.order), jnp.asarray(listed_orders(model.prior))
        shape = 2 + count_variates(model.n_items), length * count
        uniform = uniforms(subkey(chains.key[0], chains.iteration[0]), shape, model.dtype)
        order = draw_listed(tuning, uniform[0])
        students = tuning.students.at(order)
        log_worth, log_proposal = draw_worths(students, uniform[2:])

        log_likelihood = model.likelihood.under(orders).at(order).values(log_worth)
        shapes = item_shapes(model.prior, model.starts_at(take(orders, order))).T
        log_prior = prior_values(model.prior, shapes, log_worth) + students.of_order
        log_weight = log_likelihood + log_prior - log_proposal - take(tuning.log_chance, order)
        log_weight = jnp.where(jnp.isfinite(log_weight), log_weight, -math.inf)

        threshold = jnp.log(uniform[1]).reshape(length, count)
        held = _accept_or_reject(log_weight.reshape(length, count), threshold, chains.log_weight).T
        source = (held + 1) * count + np.arange(count, dtype=np.int32)[:, None]
        proposals = jax.nn.log_softmax(log_worth, axis=0).T, order, log_likelihood, log_weight
        drawn = [
            take(jnp.concatenate(both), source) for both in zip(chains, proposals, strict=False)
        ]

        position = Parameters[Any](drawn[0], take(orders.astype(np.int16), drawn[1]), None)
        accepted = (held == np.arange(length)).sum(axis=1).astype(np.float32)[:, None, None]
        moves = MoveInfo(accepted, jnp.full_like(accepted, length), jnp.zeros_like(accepted))
        chains = _Chains(*(x[:, -1] for x in drawn), chains.key, chains.iteration + length)  # type: ignore[call-arg]
        return chains, Trace(position, drawn[2]), no_counts(count, 1, 1)._replace(moves=moves)
