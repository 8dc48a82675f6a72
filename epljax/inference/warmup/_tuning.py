"""Apply what warm-up has learnt to an ensemble of the default sampler."""

from dataclasses import replace
from typing import Any

import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState

from epljax.inference._ensemble import Ensemble
from epljax.inference._prior_draws import item_shapes, order_log_prob
from epljax.inference._problem import Problem, cast
from epljax.inference.warmup import _adaptation
from epljax.inference.warmup._adaptation import Candidates
from epljax.sampling import _laplace
from epljax.sampling._tuned import SlotTuning
from epljax.sampling.moves import _hmc

LONGEST_LOG_STEP = np.log(_hmc.LONGEST_STEP)


def approximated(
    problem: Problem, log_worth: Any, orders: Any, prior_modes: Any, beta: Any = 1.0
) -> Candidates:
    """Laplace approximations at these choice orders, searched for from these worths."""
    shapes = item_shapes(problem.prior, orders, prior_modes)
    # Newton's method would crawl back from the long flat tail that a small shape allows.
    order = np.argsort(log_worth, axis=1)
    gaps = np.diff(np.take_along_axis(log_worth, order, axis=1), axis=1, prepend=-np.inf)
    levels = np.cumsum(np.minimum(gaps, np.log1p(problem.n + shapes.max())), axis=1, dtype=float)
    start = np.take_along_axis(levels, np.argsort(order, axis=1), axis=1)
    beta = np.broadcast_to(beta, len(orders))
    laplace = _laplace.approximate(problem.orderings, problem.counts, orders, shapes, beta, start)
    log_prior = order_log_prob(problem.prior, orders)
    return _adaptation.candidates(orders, prior_modes, log_prior, laplace)


def with_shared(ensemble: Ensemble, **changes: Any) -> Ensemble:
    shared = cast(ensemble.shared_tuning._replace(**changes), ensemble.problem.dtype)
    return replace(ensemble, shared_tuning=shared)


def with_plain_metric(ensemble: Ensemble, beta: float) -> Ensemble:
    """One rung at `beta`, with a mass that bounds the curvature from above."""
    problem = ensemble.problem
    mass = np.asarray(problem.prior.shape, float) + beta * problem.n
    own: Any = (np.diag(mass**-0.5)[None], np.zeros(1, bool))
    return replace(ensemble, beta=np.array([beta]), rung_tuning=SlotTuning(*own))


def with_laplace_metric(ensemble: Ensemble, beta: np.ndarray, modes: Candidates) -> Ensemble:
    """Anchor the cold rung at `modes`, and give the hot ones the best mode's tempered metric."""
    best = modes.select(np.zeros(len(beta), int))
    if len(beta) > 1:
        best = approximated(
            ensemble.problem, best.log_worth * beta[:, None] ** 0.25, *best[:2], beta
        )
    own: Any = (best.root, beta == 1)
    ensemble = with_shared(ensemble, anchors=_adaptation.anchors(modes))
    return replace(ensemble, beta=beta, rung_tuning=SlotTuning(*own))


def learnt_log_step(ensemble: Ensemble) -> np.ndarray:
    """Each rung's log step size: the median over the chains, which one odd chain cannot spoil."""
    learnt = np.median(ensemble.by_rung(ensemble.state.adaptation.log_step_size_avg), axis=0)
    return np.minimum(learnt, LONGEST_LOG_STEP)


def with_step(ensemble: Ensemble, log_step: Any, *, adapting: bool) -> Ensemble:
    """Restart dual averaging from each rung's `log_step`, or freeze it there."""
    start = np.resize(np.asarray(log_step, float), ensemble.slots)
    fields: tuple[Any, ...] = (start, start, np.ones(len(start), int), np.zeros(len(start)), start)
    state = ensemble.state._replace(adaptation=DualAveragingAdaptationState(*fields))
    return with_shared(replace(ensemble, state=state), adapting=adapting)


def frozen(ensemble: Ensemble) -> Ensemble:
    return with_step(ensemble, learnt_log_step(ensemble), adapting=False)
