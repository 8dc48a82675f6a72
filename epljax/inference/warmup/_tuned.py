"""The default sampler's warm-up: find the modes, tune, and decide whether a ladder is needed.

The chains start spread among the modes. If they come to agree at one temperature, the moves cross
between the modes by themselves. If not, a ladder is added.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from epljax.analysis._diagnostics import draw_mixing
from epljax.inference._ensemble import Ensemble, Job, Stream, advance
from epljax.inference._problem import ROUND, Problem
from epljax.inference.warmup import _adaptation, _tuning
from epljax.inference.warmup._adaptation import Candidates
from epljax.inference.warmup._search import find_modes, is_listed, joined, select
from epljax.sampling import _tuned
from epljax.sampling._engine import State, Trace

WIDTH = 8
LEAST_CHAINS = 4
_MOST_RUNGS = 32
# The hottest rung sees this many rankings' worth of likelihood.
_HOTTEST_RANKINGS = 1.5
# A trial must last this many autocorrelation times before its estimate of them is believed.
_TRIAL_TIMES = 8


def _look(problem: Problem) -> int:
    """Iterations that show how chains behave, once they are at the modes."""
    return 2 * min(problem.round, 2 * ROUND)


def slowest_untempered(problem: Problem) -> float:
    """The autocorrelation time, in iterations, beyond which a ladder is worth its cost."""
    return 30.0 * max(problem.size, 8)


def autocorrelation_time(trace: Trace) -> float:
    mixing = draw_mixing(trace.log_likelihood, trace.log_worth, trace.choice_order)
    chains, draws = trace.log_likelihood.shape
    return chains * draws / max(mixing.least_ess, chains)


def _with_visited(
    ensemble: Ensemble, modes: Candidates, trace: Trace, effort: int = 1
) -> Candidates:
    """Add the choice orders that each chain visited most: `effort` for each anchor."""
    problem = ensemble.problem
    if problem.prior.space == "fixed":
        return modes
    chains, draws, size = trace.choice_order.shape
    orders = np.asarray(trace.choice_order).reshape(-1, size).astype(np.int32)
    _, label, count = np.unique(
        orders.view(f"V{4 * size}").ravel(), return_inverse=True, return_counts=True
    )
    # Each chain's distinct orders, the most visited first, with ties going to the likelihood.
    chain = np.arange(len(orders)) // draws
    ranked = np.lexsort((-trace.log_likelihood.ravel(), -count[label], chain))
    ranked = ranked[np.sort(np.unique((label * chains + chain)[ranked], return_index=True)[1])]
    place = np.arange(len(ranked)) - np.searchsorted(chain[ranked], chain[ranked])
    ranked = ranked[np.argsort(place, kind="stable")]
    most = effort * _adaptation.anchor_count(size)
    best = ranked[np.sort(np.unique(label[ranked], return_index=True)[1])][:most]

    prior_modes = ensemble.by_rung(ensemble.state.replicas.prior_mode)[chain[best], 0]
    log_worth = trace.log_worth.reshape(-1, size)[best]
    visited = _tuning.approximated(problem, log_worth, orders[best], prior_modes)
    return _adaptation.shortlist(joined(modes, visited))


def _trial(
    ensemble: Ensemble, modes: Candidates, longest: float | None
) -> Job[tuple[Ensemble, Candidates, float]]:
    """Run until the autocorrelation time is known, or known to be too long.

    Chains that are slow to agree are split between modes, so each longer attempt gets anchors
    from the last, and more jumps. An attempt as long as the `longest` run allowed is the last.
    """
    iterations, limit = _look(ensemble.problem), slowest_untempered(ensemble.problem)
    longest = min(longest or math.inf, 4 * limit)
    while True:
        thin = max(1, iterations // 256)
        ensemble, trace, _ = yield from advance(ensemble, iterations, thin=thin)
        time = thin * autocorrelation_time(trace)
        if time * _TRIAL_TIMES <= iterations or time > limit or iterations > longest:
            return ensemble, modes, time
        if ensemble.rungs == 1:
            modes = _with_visited(ensemble, modes, trace, effort=2)
            moves = min(int(ensemble.shared_tuning.seam_moves) + 3, _tuned.MOST_FAR_MOVES)
            ensemble = _tuning.with_shared(
                ensemble, anchors=_adaptation.anchors(modes), far_moves=moves, seam_moves=moves
            )
        iterations *= 2


def untempered(problem: Problem, stream: Stream, blocks: int) -> Job[tuple[Ensemble, Candidates]]:
    """Tuned chains at one temperature, and the modes found."""
    confusion = _adaptation.confusion(problem.orderings, problem.counts)
    shared: Any = (_adaptation.no_anchors(problem.size), True, 1, 0, confusion)
    empty: Any = (None, np.zeros(blocks * WIDTH, bool), None, 0)
    ensemble = Ensemble(
        problem, stream, _tuned.MOVES, WIDTH, np.ones(1), None, _tuned.SharedTuning(*shared),
        State(*empty),
    )  # fmt: skip
    ensemble, modes = yield from find_modes(ensemble)

    ensemble = _tuning.with_laplace_metric(ensemble, np.ones(1), modes)
    ensemble = _tuning.with_step(ensemble, _tuning.LONGEST_LOG_STEP, adapting=True)
    ensemble, trace, _ = yield from advance(ensemble, _look(problem))
    if not is_listed(problem.prior):
        modes = _with_visited(ensemble, modes, trace)
    return _tuning.frozen(_tuning.with_laplace_metric(ensemble, np.ones(1), modes)), modes


def _relaid(ensemble: Ensemble, beta: np.ndarray, chains: int, modes: Candidates) -> Ensemble:
    """Move to a ladder of another length, each rung starting from the nearest old one."""
    old_rung = np.abs(np.log(beta[:, None] + 1e-300) - np.log(ensemble.beta + 1e-300)).argmin(1)
    log_step = _tuning.learnt_log_step(ensemble)[old_rung]
    if len(beta) != ensemble.rungs:
        old_slot = np.arange(chains)[:, None] % ensemble.chains * ensemble.rungs + old_rung
        ensemble = ensemble.with_replicas(select(ensemble.state.replicas, old_slot.ravel()))
    ensemble = _tuning.with_laplace_metric(ensemble, beta, modes)
    ensemble = replace(ensemble, width=len(beta))
    return _tuning.with_step(ensemble, log_step, adapting=True)


def tempered(
    ensemble: Ensemble, modes: Candidates, chains: int, hottest: float | None = None
) -> Job[Ensemble]:
    """Build a ladder from untempered chains, doubling its rungs while most swaps fail."""
    problem = ensemble.problem
    hottest = min(0.25, _HOTTEST_RANKINGS / problem.n) if hottest is None else hottest
    beta = _adaptation.geometric_ladder(WIDTH, hottest, problem.n)
    rounds = 0
    while rounds < 4:
        ensemble = _relaid(ensemble, beta, chains, modes)
        ensemble, trace, counts = yield from advance(ensemble, problem.round << rounds + 1)
        accepted, proposed = (ensemble.by_rung(x).sum(axis=0)[:-1] for x in counts.swaps[:2])
        rejection = 1 - accepted / proposed
        grow = rounds > 0 and float(rejection.mean()) > 0.7 and len(beta) < _MOST_RUNGS
        beta = _adaptation.respaced(beta, rejection, len(beta) * (1 + grow), problem.n)
        rounds += not grow
    ensemble = _relaid(ensemble, beta, chains, _with_visited(ensemble, modes, trace))
    ensemble, _, _ = yield from advance(ensemble, 2 * problem.round, thin=ROUND)
    return _tuning.frozen(ensemble)


def warm_up(
    problem: Problem,
    stream: Stream,
    blocks: int,
    chains: int,
    temper: bool | None,
    longest: int | None,
) -> Job[tuple[Ensemble, float]]:
    """A frozen ensemble and its autocorrelation time. `chains` is for a ladder, if there is one."""
    ensemble, modes = yield from untempered(problem, stream, blocks)
    if not temper:
        ensemble, modes, time = yield from _trial(ensemble, modes, longest)
        if time <= slowest_untempered(problem) or temper is not None:
            return ensemble, time
    ensemble = _tuning.with_shared(ensemble, far_moves=1, seam_moves=1)
    ensemble = yield from tempered(ensemble, modes, chains)
    ensemble, _, time = yield from _trial(ensemble, modes, longest)
    return ensemble, time
