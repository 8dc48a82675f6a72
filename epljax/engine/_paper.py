"""The sampler of the paper's section 3.4. Its chains start from the prior, and adapt nothing."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epljax.engine._buffer import Buffer
from epljax.engine._iteration import Chains, Counts, Ladder, Trace, iterate, start_chains
from epljax.engine._run import first_check
from epljax.engine._state import Goal, Kernel, Layout, Phase, Run, Step
from epljax.maths._random import Key, subkey, typed, uniforms
from epljax.maths._trees import cast
from epljax.moves import _gibbs, _proposals, _swap, _ties, _walk
from epljax.moves._move import Move, names_of
from epljax.moves._tuning import PaperTuning
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import draw_choice_order, draw_prior_mode, item_shapes

# The walk's best step in one dimension, in standard deviations (Gelman, Roberts and Gilks 1996).
_WALK_STEP = 2.4


def poisson_offsets(mean: float, size: int) -> np.ndarray:
    """The distribution of ±Poisson(mean) modulo `size`."""
    reach = 10 * np.sqrt(mean) + 20
    distance = np.arange(max(0, int(mean - reach)), int(mean + reach))
    chance = np.exp(distance * np.log(mean) - mean - [math.lgamma(d + 1) for d in distance])
    return np.mean([np.bincount(sign * distance % size, chance, size) for sign in (1, -1)], axis=0)


def _end_burn_in(layout: Layout, model: Any, *, goal: Goal, buffer: Buffer) -> dict:
    return {
        "phase": jnp.int32(Phase.SAMPLE),
        "window": jnp.int32(0),
        "next_check": first_check(layout, goal),
        "buffer": buffer.emptied(goal.thin),
    }


@dataclass(frozen=True)
class PaperKernel(Kernel):
    """The algorithm with the `settings` of a `PaperSampler`."""

    settings: Any

    @property
    def temperatures(self) -> int:  # type: ignore[override]
        given = self.settings.temperatures
        return given if isinstance(given, int) else len(given)

    def moves(self, model: Any) -> list[Move]:
        """The moves that it makes on this model, in order."""
        of_order = _proposals.five_proposals(int(np.max(self.settings.repeats)))
        moves = _walk.WALK, _gibbs.GIBBS if self.settings.gibbs else of_order, _ties.PAIR_OFF
        return [move for move in (*moves, _walk.RESCALE) if move.applies(model)]

    def move_names(self, model: Any) -> tuple[str, ...]:
        return names_of(self.moves(model))

    def ladder(self, model: Any) -> Ladder:
        """The temperatures and their settings, with the defaults that suit this model."""
        settings, size, count = self.settings, model.n_items, self.temperatures
        beta, step = settings._ladder(model.n), settings.worth_step
        if step is None:
            step = _WALK_STEP / jnp.sqrt(jnp.median(model.prior.shape) + beta * model.n)
        means = np.broadcast_to(settings.poisson_mean, count)
        tuning = PaperTuning(
            worth_step=jnp.broadcast_to(jnp.atleast_2d(jnp.asarray(step).T).T, (count, size)),
            probabilities=np.broadcast_to(
                np.cumsum(settings.proposal_probabilities, -1), (count, 5)
            ),
            repeats=np.broadcast_to(settings.repeats, count),
            offsets=np.cumsum([poisson_offsets(mean, size) for mean in means], axis=1),
        )
        return jax.tree.map(jnp.asarray, cast(Ladder(beta, tuning, None), model.dtype))

    def _draw_start(self, model: Any, key: Key) -> Parameters:
        settings, prior = self.settings, model.prior
        for_order, for_mode = uniforms(key, (2, model.n_items), model.dtype)
        order = draw_choice_order(for_order, prior)
        if settings.initial_choice_order is not None:
            order = jnp.asarray(settings.initial_choice_order, np.int32)
        start = Parameters(for_mode, order, draw_prior_mode(for_mode, prior))
        if settings.initial_worth is not None:
            return start.with_reals(jnp.log(jnp.asarray(settings.initial_worth, model.dtype)))
        shapes = item_shapes(prior, start)
        return start.with_reals(jax.random.loggamma(typed(~key), shapes, dtype=model.dtype))

    def prepare(self, layout: Layout, model: Any, run: Run) -> Run:
        replicas = np.arange(layout.chains * self.temperatures, dtype=np.int32)
        starts = jax.vmap(lambda x: self._draw_start(model, subkey(run.key, x)))(replicas)
        starts = jax.tree.map(lambda x: x.reshape(layout.chains, self.temperatures, -1), starts)
        return run._replace(
            phase=jnp.int32(Phase.SAMPLE if self.settings.burn_in else Phase.TUNE),
            tuning=self.ladder(model),
            chains=start_chains(starts, ~run.key, jnp.zeros((), model.dtype)),
            window=jnp.int32(1),
            next_check=jnp.int32(self.settings.burn_in),
        )

    def steps(self, layout: Layout, model: Any) -> dict[Phase, Step]:
        return {Phase.TUNE: Step(_end_burn_in, (layout,))}

    def iterate(
        self, length: int, model: Any, tuning: Ladder, chains: Chains
    ) -> tuple[Chains, Trace, Counts]:
        def pairs(uniform: Array, iteration: Array, temperatures: int) -> Array:
            return _swap.random_pair(uniform, temperatures)

        return iterate(self.moves(model), pairs, length, model, tuning, chains)
