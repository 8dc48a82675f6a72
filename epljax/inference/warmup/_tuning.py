"""Apply what warm-up has learnt to an ensemble of the default sampler."""

from dataclasses import replace

import numpy as np

from epljax.inference._ensemble import Ensemble
from epljax.inference.warmup._anchors import Candidates, anchors, roots, weighed
from epljax.model._permutations import descending_order
from epljax.runtime._task import Job, select
from epljax.sampling._tuning import Metric, StepSize
from epljax.sampling.moves import _hmc

LONGEST_LOG_STEP = np.log(_hmc.LONGEST_STEP)


def with_shared(ensemble: Ensemble, **changes: object) -> Ensemble:
    return replace(ensemble, shared_tuning=ensemble.shared_tuning._replace(**changes))  # type: ignore[union-attr]


def with_plain_metric(ensemble: Ensemble, beta: float) -> Ensemble:
    """One rung at `beta`, with a mass that bounds the curvature from above."""
    problem = ensemble.problem
    mass = problem.prior.shape + beta * problem.count @ problem.present
    metric = Metric(np.diag(mass**-0.5)[None], np.zeros(1, bool))
    return replace(ensemble, beta=np.array([beta]), rung_tuning=metric)


def with_laplace_metric(ensemble: Ensemble, beta: np.ndarray, modes: Candidates) -> Job[Ensemble]:
    """Anchor the cold rung at `modes`, and give the hot ones the best mode's tempered metric."""
    best = select(modes, np.zeros(len(beta), int))
    line = descending_order(best.mode.log_worth)
    if len(beta) > 1:
        flattened = best.mode._replace(log_worth=best.mode.log_worth * beta[:, None] ** 0.25)
        best = yield from weighed(ensemble.problem, flattened, beta)
    metric = Metric(roots(best.precision, line)[0], beta == 1)
    return replace(with_shared(ensemble, anchors=anchors(modes)), beta=beta, rung_tuning=metric)


def learnt_log_step(ensemble: Ensemble) -> np.ndarray:
    """Each rung's log step size: the median over the chains, which one odd chain cannot spoil."""
    assert ensemble.state.step_size is not None
    learnt = np.median(ensemble.by_rung(ensemble.state.step_size.log_average), axis=0)
    return np.minimum(learnt, LONGEST_LOG_STEP)


def with_step(ensemble: Ensemble, log_step: np.ndarray | float, *, adapting: bool) -> Ensemble:
    """Restart dual averaging from each rung's `log_step`, or freeze it there."""
    start = np.resize(np.asarray(log_step, float), ensemble.slots)
    step_size = StepSize(
        log_step=start,
        log_average=start,
        updates=np.ones(len(start), int),
        mean_error=np.zeros(len(start)),
        centre=start,
    )
    state = ensemble.state._replace(step_size=step_size)
    return with_shared(replace(ensemble, state=state), adapting=adapting)


def frozen(ensemble: Ensemble) -> Ensemble:
    return with_step(ensemble, learnt_log_step(ensemble), adapting=False)
