"""The default sampler: the model's own moves, which lean on a table of its modes.

Its search finds the modes. The chains start spread among them, and learn their step size in a few
windows of warm-up. If they come to agree, the moves cross between the modes by themselves.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epljax.engine._buffer import Buffer
from epljax.engine._convergence import MOST_DIVERGENT
from epljax.engine._iteration import Chains, Counts, Ladder, Trace, iterate, start_chains
from epljax.engine._ladder import first_ladder, space_evenly
from epljax.engine._laplace import Laplace, covariance_roots, mode_table
from epljax.engine._model import RECENT, Leads, Model
from epljax.engine._run import first_check
from epljax.engine._search import SAME_HEIGHT, Found, add_round, is_spent, nothing_found
from epljax.engine._state import Goal, Kernel, Layout, Phase, Run, Step
from epljax.maths._random import Key, subkey, to_gumbel, uniforms
from epljax.maths._trees import choose, copies, select
from epljax.moves import _swap
from epljax.moves._hmc import LEAPFROG_STEPS, LONGEST_STEP, QUARTER_TURN
from epljax.moves._move import Move, names_of
from epljax.moves._tuning import SharedTuning

# Half the chains start in proportion to this power of the mass.
_FLATTENING = 0.1
# A ladder's windows are this many times as long as the usual one.
_LADDER_WINDOWS = (1, 2, 4, 4, 4)
# A trajectory is lengthened if successive draws of some real are more alike than the first
# correlation. It aims at the second, but grows by at most this factor, and to at most this many
# quarter turns and steps.
_TOO_ALIKE, _UNLIKE_ENOUGH, _MOST_LONGER, _MOST_TURNS, _MOST_LEAPFROGS = 0.65, 0.35, 3, 12, 256
# That ignores the slowest one in so many reals, unless it is so alike that its run might be handed
# on for slowness.
_ONE_IN, _TOO_ALIKE_TO_IGNORE = 1_000, 0.88
# While trajectories diverge, the step is shortened by this factor, until it is this short.
_SHORTENING, _SHORT_STEP = 0.6, 0.03
# A trajectory falls short of its turn by at most this share of a step.
_STEP_TO_SPARE = 0.1


class Tuned(NamedTuple):
    """The tuning, with the normal approximations that its table of modes is made from."""

    ladder: Ladder
    modes: Laplace


@dataclass(frozen=True)
class TunedKernel(Kernel):
    """Local moves and jumps, at one temperature or on a ladder.

    Attributes:
        thorough: Whether to add the moves that only slow chains need, and warm up for longer.
        temperatures: The length of each chain's ladder.
        to_prior: Whether the ladder reaches β = 0, and each temperature's log-likelihood is kept.
    """

    thorough: bool = False
    temperatures: int = 1
    to_prior: bool = False

    def moves(self, model: Model) -> list[Move]:
        """The moves that it makes on this model, in order."""
        return [move for move in model.moves(self.thorough) if move.applies(model)]

    def move_names(self, model: Model) -> tuple[str, ...]:
        return names_of(self.moves(model))

    def windows(self, model: Model) -> tuple[int, ...]:
        """The iterations in each window of warm-up."""
        own = (1,) * model.windows + (2, 2) * (self.thorough and model.windows > 1)
        ladder = tuple(RECENT * x for x in _LADDER_WINDOWS * (self.temperatures > 1))
        return tuple(model.window * x for x in own) + ladder

    def leg(self, model: Model, chains: int) -> int:
        return min(model.window, super().leg(model, chains))

    def prepare(self, layout: Layout, model: Model, run: Run) -> Run:
        found = nothing_found(model) if run.found is None else run.found
        shapes = jax.eval_shape(lambda: _start_at_modes(layout, model, run.key, found.modes))
        ladder, chains = jax.tree.map(jnp.zeros_like, shapes)
        phase = jnp.where(found.leads.are_new, Phase.SEARCH, _after_round(model, found, run.goal))
        return run._replace(
            phase=phase.astype(np.int32),
            found=found,
            tuning=Tuned(ladder, found.modes),
            chains=chains,
        )

    def steps(self, layout: Layout, model: Model) -> dict[Phase, Step]:
        own = {
            Phase.SEARCH: Step(search),
            Phase.START: Step(start, (layout,)),
            Phase.TUNE: Step(tune, (layout,)),
        }
        return own | ({Phase.WIDEN: Step(widen)} if model.can_search_wider else {})

    def iterate(
        self, length: int, model: Model, tuning: Tuned, chains: Chains
    ) -> tuple[Chains, Trace, Counts]:
        def pairs(uniform: Array, iteration: Array, temperatures: int) -> Array:
            return _swap.alternating_pairs(iteration, temperatures)

        return iterate(self.moves(model), pairs, length, model, tuning.ladder, chains)

    def review(self, layout: Layout, model: Model, run: Run, draws: Trace) -> Run:
        """Search again if a chain has passed the best mode, or shorten a diverging step."""
        assert run.found is not None
        found, has_risen = _note_leads(model, run.found, draws, run.phase == Phase.HAND_ON)
        diverges = run.verdict.divergent > MOST_DIVERGENT
        shortens = diverges & (run.chains.log_step[0, 0] > math.log(_SHORT_STEP)) & ~has_risen
        shortened = run.chains._replace(log_step=run.chains.log_step + math.log(_SHORTENING))
        return run._replace(
            phase=jnp.select([has_risen, shortens], [Phase.SEARCH, Phase.TUNE], run.phase).astype(
                np.int32
            ),
            found=found,
            chains=choose(shortens, shortened, run.chains),
        )


def _note_leads(model: Model, found: Found, draws: Trace, is_slow: Array) -> tuple[Found, Array]:
    """Keep the highest draw and some others for the search. Say if that has passed every mode."""
    if model.lists_modes:
        return found, jnp.array(False)
    position, log_likelihood, *_ = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), draws)
    position = model.restored(position)
    height = log_likelihood + jax.vmap(model.log_prior)(position)
    others = np.linspace(len(height) - 1, 0, model.n_leads - 1, endpoint=False, dtype=int)
    has_risen = height.max() > found.height + SAME_HEIGHT
    leads = Leads(select(position, jnp.append(height.argmax(), others)), has_risen | is_slow)
    return found._replace(height=jnp.fmax(found.height, height.max()), leads=leads), has_risen


def _after_round(model: Model, found: Found, goal: Goal) -> Array:
    gives_up = is_spent(model, found, goal.starts_before) | (found.is_wide & ~goal.may_widen)
    goes_on = jnp.where(found.is_wide, Phase.WIDEN, Phase.SEARCH)
    return jnp.where(found.is_settled | gives_up, Phase.START, goes_on).astype(np.int32)


def search(model: Model, *, key: Key, goal: Goal, found: Found) -> dict:
    """One round of the search."""
    found = add_round(model, found, model.search(subkey(key, found.rounds), found.leads))
    return {"found": found, "phase": _after_round(model, found, goal)}


def widen(model: Model, *, key: Key, goal: Goal, found: Found) -> dict:
    """One round of the wider search."""
    found = add_round(model, found, model.search_wider(subkey(key, found.rounds)))
    return {"found": found, "phase": _after_round(model, found, goal)}


def _start_at_modes(
    layout: Layout, model: Model, key: Key, modes: Laplace
) -> tuple[Ladder, Chains]:
    """Half the chains start at a mode drawn by its mass, and half more widely.

    Not uniformly: a chain trapped in a mode known to hold no mass would call for a ladder.
    """
    kernel, dtype, table = layout.kernel, model.dtype, mode_table(model, modes)
    assert isinstance(kernel, TunedKernel)
    beta = first_ladder(kernel.temperatures, jnp.asarray(model.n), to_prior=kernel.to_prior)
    shared = SharedTuning(
        modes=table,
        adapting=jnp.array(True),
        turn=jnp.asarray(QUARTER_TURN, dtype),
        leapfrogs=jnp.int32(LEAPFROG_STEPS),
        fallback_rate=jnp.ones((), dtype) if kernel.thorough else model.fallback_rate(table),
    )
    own = copies(table.root[0], len(beta)) if len(beta) > 1 else None

    gumbel = to_gumbel(uniforms(key, (layout.chains, len(beta), model.mode_count), dtype))
    power = np.resize(np.array([1, _FLATTENING], dtype), (layout.chains, 1, 1))
    position = select(modes.position, (power * modes.log_mass + gumbel).argmax(axis=2))
    log_step = jnp.asarray(math.log(LONGEST_STEP), dtype)
    return Ladder(beta, own, shared), start_chains(position, subkey(key, 0), log_step)


def start(layout: Layout, model: Model, *, key: Key, found: Found, buffer: Buffer) -> dict:
    """Make the table of modes, start the chains among them, and begin the warm-up."""
    assert isinstance(layout.kernel, TunedKernel)
    modes = model.survey(found.modes)
    tuning, chains = _start_at_modes(layout, model, subkey(~key, found.rounds), modes)
    windows = layout.kernel.windows(model)
    return {
        "phase": jnp.int32(Phase.SAMPLE),
        "tuning": Tuned(tuning, modes),
        "chains": chains,
        "window": jnp.int32(len(windows)),
        "next_check": jnp.int32(windows[0]),
        "buffer": buffer.emptied(1),
    }


def _lengthen(turn: Array, made: Array, reals: Array) -> Array:
    """The next turn, given the draws of trajectories that `made` some part of this one.

    A turn through the angle t leaves the correlation cos(t / s) in a direction of spread s. A half
    turn only negates a real of spread 1, whose size then mixes slowly. Among thousands of those,
    that costs more than a few slow ones gain, unless they are very slow.
    """
    centred = reals - reals.mean(axis=1, keepdims=True)
    jumps = jnp.diff(centred, axis=1)
    each = 1 - (jumps**2).mean(axis=(0, 1)) / (2 * (centred**2).mean(axis=(0, 1)))
    slowest, _ = jax.lax.top_k(jnp.nan_to_num(each, nan=-1), 1 + len(each) // _ONE_IN)
    alike = jnp.where(slowest[0] > _TOO_ALIKE_TO_IGNORE, slowest[0], slowest[-1])
    factor = jnp.clip(made / turn * math.acos(_UNLIKE_ENOUGH) / jnp.arccos(alike), 1, _MOST_LONGER)
    return jnp.where(
        alike > _TOO_ALIKE, jnp.minimum(turn * factor, _MOST_TURNS * QUARTER_TURN), turn
    )


def _respace(model: Model, ladder: Ladder, modes: Laplace, counts: Counts, moves: Array) -> Ladder:
    """Even out the swaps if the ladder still `moves`, and give each temperature its own metric."""
    swaps = counts.swaps
    rejection = 1 - swaps.accepted.sum(axis=0)[:-1] / swaps.proposed.sum(axis=0)[:-1]
    beta = jnp.where(
        moves, space_evenly(ladder.beta, rejection, len(ladder.beta), model.n), ladder.beta
    )
    _, line = model.line_up(select(modes.position, np.zeros(len(beta), int)))
    precision = model.tempered_precision(select(modes.position, 0), beta)
    own = covariance_roots(model, precision, line)[0] if model.has_dense_metric else precision**-0.5
    return ladder._replace(beta=beta, own=own)


def tune(
    layout: Layout,
    model: Model,
    *,
    goal: Goal,
    tuning: Tuned,
    chains: Chains,
    window: Array,
    buffer: Buffer,
) -> dict:
    """End a window: give all the chains the step that they learnt, and revise the rest.

    After warm-up, this only restarts the draws with a step that has been shortened.
    """
    ladder, modes = tuning
    assert isinstance(layout.kernel, TunedKernel) and ladder.shared is not None
    windows, shared, left = layout.kernel.windows(model), ladder.shared, jnp.maximum(window - 1, 0)
    recent: Any = jax.tree.map(lambda x: x[:, : model.window], buffer.trace.position)
    log_step = jnp.median(chains.log_step, axis=0)  # One odd chain cannot spoil it.
    angle = 2 * jnp.arctan(jnp.exp(log_step[0]) / 2)
    refits = len(windows) - window < model.refits
    if model.refits:

        def refitted() -> tuple[Laplace, Any]:
            return (better := model.refit(modes, recent)), mode_table(model, better)

        modes, table = jax.lax.cond(refits, refitted, lambda: (modes, shared.modes))
        shared = shared._replace(modes=table)
    if model.windows > 1:
        lengthens = ~refits & (window > 0)
        longer = _lengthen(shared.turn, shared.leapfrogs * angle, recent.reals)
        shared = shared._replace(turn=jnp.where(lengthens, longer, shared.turn))
    if layout.kernel.temperatures > 1:
        ladder = _respace(model, ladder, modes, buffer.counts, left > 0)

    steps = jnp.ceil(shared.turn / angle - _STEP_TO_SPARE)
    leapfrogs = jnp.clip(steps, LEAPFROG_STEPS, _MOST_LEAPFROGS).astype(np.int32)
    chains = chains._replace(
        log_step=jnp.broadcast_to(log_step, chains.log_step.shape),
        key=jax.vmap(subkey, (0, None))(chains.key, -1 % 2**31),
        iteration=jnp.zeros_like(chains.iteration),
    )
    shared = shared._replace(adapting=left > 0, leapfrogs=leapfrogs)
    length = jnp.asarray(windows, np.int32)[-left]
    return {
        "phase": jnp.int32(Phase.SAMPLE),
        "tuning": Tuned(ladder._replace(shared=shared), modes),
        "chains": chains,
        "window": left,
        "next_check": jnp.where(left > 0, length, first_check(layout, goal)),
        "buffer": buffer.emptied(jnp.where(left > 0, 1, goal.thin)),
    }
