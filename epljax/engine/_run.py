"""A fit as a pure function.

    search ─▶ start ─▶ sample ─▶ tune ─▶ sample ─▶ judge ─▶ done
      ▲ │               ▲          │      ▲         │ │
      └─┘               └──────────┘      └─────────┘ └─▶ hand on, or back to the search

A `Run` says which phase it needs next, and each phase is a pure `Step`. `complete` takes the steps
inside one program. The host takes the very same steps as programs of their own, so that they
compile side by side, and so that the runs of a batch need not wait for each other. No decision
reads the clock, so a run that is saved and resumed gives the draws of one that never stopped.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epljax.engine._buffer import (
    Buffer,
    add_leg,
    capacity,
    make_room,
    spread_draws,
    with_burn_in,
    without_burn_in,
)
from epljax.engine._convergence import Verdict, judge_mixing
from epljax.engine._iteration import Counts, Trace, no_counts
from epljax.engine._model import Model
from epljax.engine._search import Found
from epljax.engine._state import Goal, Layout, Phase, Run, Step
from epljax.maths._random import Key
from epljax.maths._trees import copies, joined

# A run that has not converged is made at least and at most so many times as long.
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 4.0
# R-hat passes once each chain is worth about this many draws. The next check aims a little higher.
_ESS_A_CHAIN, _MARGIN = 140, 1.1
_ROUND_TRIPS_A_CHAIN = 2
# A log-likelihood may be rounded by this much, in nats.
MOST_ROUNDING = 0.02
# Fewer iterations than this say too little of the autocorrelation time to hand a run on.
_LEAST_TO_JUDGE_SPEED = 128


def first_check(layout: Layout, goal: Goal) -> Array:
    """The iterations after which a run first has all its draws."""
    return goal.thin * with_burn_in(layout.draws)


def begin(
    layout: Layout,
    model: Model,
    key: Key,
    goal: Goal,
    found: Found | None = None,
    earlier: Trace | None = None,
) -> Run:
    """A run that has done nothing yet, but for any search that an earlier one hands on."""
    kernel, zero = layout.kernel, jnp.zeros((), model.dtype)
    tempered = copies(zero, kernel.temperatures) if kernel.to_prior else None
    draw = Trace(
        model.recorded(model.typical_position()),
        zero,
        tempered,
        jnp.float32(0) if model.may_diverge else None,
    )
    room = capacity(layout.draws, layout.leg, may_thin=layout.may_thin)
    counts = no_counts(layout.chains, kernel.temperatures, len(kernel.move_names(model)))
    no, none = jnp.array(False), jnp.float32(0)
    run = Run(
        phase=jnp.int32(Phase.SEARCH),
        key=key,
        goal=goal,
        found=found,
        tuning=None,
        chains=None,
        window=jnp.int32(0),
        next_check=first_check(layout, goal),
        buffer=Buffer(copies(copies(draw, room), layout.chains), counts, jnp.int32(0), goal.thin),
        earlier=earlier,
        verdict=Verdict(none, none + jnp.inf, none, no, ~no, ~no, jnp.asarray(model.is_valid)),
    )
    run = kernel.prepare(layout, model, run)
    return run._replace(phase=jnp.where(model.is_valid, run.phase, np.int32(Phase.DONE)))


def warmed_up(layout: Layout, run: Run) -> Run:
    """Let a new run sample at once, since it was given an earlier one's tuning and chains."""
    next_check = first_check(layout, jax.tree.map(np.asarray, run.goal))
    return run._replace(phase=np.int32(Phase.SAMPLE), window=np.int32(0), next_check=next_check)


def keep(leg: tuple[Trace, Counts], buffer: Buffer, window: Array, next_check: Array) -> dict:
    """Put a leg in the buffer, and see whether a window has ended or a check is due."""
    buffer = add_leg(buffer, *leg, window > 0)
    when_due = jnp.where(window > 0, Phase.TUNE, Phase.JUDGE)
    phase = jnp.where(buffer.iterations >= next_check, when_due, Phase.SAMPLE)
    return {"buffer": buffer, "phase": phase.astype(np.int32)}


def sample(
    layout: Layout,
    model: Model,
    *,
    tuning: object,
    chains: object,
    buffer: Buffer,
    window: Array,
    next_check: Array,
) -> dict:
    """Advance all the chains by one leg."""
    chains, trace, counts = layout.kernel.iterate(layout.leg, model, tuning, chains)
    return keep((trace, counts), buffer, window, next_check) | {"chains": chains}


def sample_on(
    layout: Layout,
    most: int,
    model: Model,
    *,
    tuning: object,
    chains: object,
    buffer: Buffer,
    window: Array,
    next_check: Array,
) -> dict:
    """`sample` until another phase is due, but at `most` so many times."""
    fixed: dict = {"tuning": tuning, "window": window, "next_check": next_check}
    end = buffer.iterations + most * layout.leg
    return jax.lax.while_loop(
        lambda now: (now["phase"] == Phase.SAMPLE) & (now["buffer"].iterations < end),
        lambda now: sample(layout, model, chains=now["chains"], buffer=now["buffer"], **fixed),
        {"phase": np.int32(Phase.SAMPLE), "chains": chains, "buffer": buffer},
    )


def drawn(layout: Layout, buffer: Buffer, earlier: Trace | None) -> Trace:
    """The draws that a run returns, and is judged by."""
    own = spread_draws(buffer, layout.draws, adjacent=not layout.may_thin)
    if earlier is None:
        return own
    return joined(earlier, Trace(own.position.with_prior_mode(None), own.log_likelihood), axis=1)


def _verdict(model: Model, run: Run, draws: Trace) -> Verdict:
    ess, rhat = judge_mixing(draws)
    (moves, swaps), iterations = run.buffer.counts, run.buffer.iterations
    chains, temperatures = swaps.round_trips.shape
    has_few_trips = swaps.round_trips.sum() < _ROUND_TRIPS_A_CHAIN * chains
    is_precise = abs(draws.log_likelihood).mean() * jnp.finfo(model.dtype).eps <= MOST_ROUNDING
    if model.widest_spread is not None:
        is_precise &= jnp.ptp(draws.position.reals, axis=-1).max() <= model.widest_spread
    return Verdict(
        ess=ess.astype(np.float32),
        rhat=rhat.astype(np.float32),
        divergent=moves.divergent[:, 0].sum() / (chains * iterations.astype(np.float32)),
        ladder_is_blocked=has_few_trips & (temperatures > 1 and model.order_is_free),
        search_is_settled=jnp.array(True) if run.found is None else run.found.is_settled,
        is_precise=is_precise,
        is_valid=jnp.asarray(model.is_valid),
    )


def _growth(count: int, ess: Array, wanted: Array) -> Array:
    """How much further apart so many draws must be to reach an ESS, if they were autoregressive."""

    def log_correlation(ess: Array) -> Array:
        return jnp.log(jnp.clip((count - ess) / (count + ess), 0.05, 0.999))

    return jnp.clip(log_correlation(wanted) / log_correlation(ess), _LEAST_GROWTH, _MOST_GROWTH)


def judge(
    layout: Layout,
    model: Model,
    *,
    goal: Goal,
    found: Found | None,
    chains: object,
    buffer: Buffer,
    earlier: Trace | None,
) -> dict:
    """Check the draws. Then end the run, hand it on, or plan its next check."""
    run: Any = Run._make([None] * len(Run._fields))
    run = run._replace(goal=goal, found=found, chains=chains, buffer=buffer)
    draws = drawn(layout, buffer, earlier)
    verdict, iterations = _verdict(model, run, draws), buffer.iterations
    count, apart = draws.log_likelihood.size, buffer.thin

    wanted = _MARGIN * jnp.maximum(goal.min_ess, _ESS_A_CHAIN * min(layout.chains, 4))
    target = iterations * _growth(count, verdict.ess, wanted)
    next_check = jnp.minimum(target, goal.most_iterations.astype(np.float32)).astype(np.int32)
    has_ended = verdict.has_mixed(goal.min_ess) | (iterations >= goal.most_iterations)
    if layout.may_thin:
        apart = without_burn_in(iterations) / layout.draws
    # Draws that are all but independent say nothing of how much closer they could have been.
    time = apart * (count / jnp.maximum(verdict.ess, 1) - 1)
    is_slow = (time > goal.slowest) & (iterations >= _LEAST_TO_JUDGE_SPEED)
    is_slow &= ~verdict.has_mixed(goal.min_ess)

    otherwise = jnp.where(has_ended, Phase.DONE, Phase.SAMPLE if layout.may_thin else Phase.HAND_ON)
    is_hopeless = ~verdict.is_valid | ~verdict.is_precise
    phase = jnp.where(is_hopeless, Phase.DONE, jnp.where(is_slow, Phase.HAND_ON, otherwise))
    if layout.may_thin:
        buffer = make_room(buffer, layout.draws, jnp.where(phase == Phase.SAMPLE, next_check, 0))
    run = run._replace(
        phase=phase.astype(np.int32), next_check=next_check, buffer=buffer, verdict=verdict
    )
    run = layout.kernel.review(layout, model, run, spread_draws(run.buffer, 16, adjacent=False))
    changed = "phase", "next_check", "buffer", "verdict", "found", "chains"
    return {name: getattr(run, name) for name in changed}


def steps(layout: Layout, model: Model) -> dict[Phase, Step]:
    """What a run of this layout does in each phase that it can reach."""
    common = {Phase.SAMPLE: Step(sample, (layout,)), Phase.JUDGE: Step(judge, (layout,))}
    return dict(sorted((layout.kernel.steps(layout, model) | common).items()))


def complete(layout: Layout, model: Model, run: Run, *, only_warm_up: bool = False) -> Run:
    """Take a run to its end, inside the caller's program.

    Each phase is a loop of its own. So it is compiled once, and under `vmap` it runs only while
    some lane needs it. There is no wider search here.
    """
    own: dict = {
        phase: step for phase, step in steps(layout, model).items() if phase != Phase.WIDEN
    }

    def is_unfinished(run: Run) -> Array:
        has_warmed_up = only_warm_up & (run.phase == Phase.SAMPLE) & (run.window == 0)
        return (run.phase < Phase.DONE) & ~has_warmed_up

    def while_in(phase: Phase, run: Run) -> Run:
        return jax.lax.while_loop(
            lambda run: (run.phase == phase) & is_unfinished(run),
            lambda run: own[phase].apply(model, run),
            run,
        )

    def go_round(run: Run) -> Run:
        for phase in own:
            if not (only_warm_up and phase == Phase.JUDGE):
                run = while_in(phase, run)
        return run

    return jax.lax.while_loop(is_unfinished, go_round, run)
