"""Apply what warm-up has learnt to an ensemble of the default sampler."""

import math
from dataclasses import replace

import numpy as np

from epljax.inference._ensemble import Ensemble
from epljax.inference.warmup._anchors import Candidates, anchors, no_anchors, weighed
from epljax.inference.warmup._roots import roots
from epljax.model._permutations import Values, descending_order, library
from epljax.runtime._task import Job, select
from epljax.sampling._tuning import Guides, Metric, StepSize
from epljax.sampling.moves import _hmc
from epljax.sampling.moves._adjacent import most_sweeps

LONGEST_LOG_STEP = math.log(_hmc.LONGEST_STEP)


def with_shared(ensemble: Ensemble, **changes: object) -> Ensemble:
    return replace(ensemble, shared_tuning=ensemble.shared_tuning._replace(**changes))  # type: ignore[union-attr]


def first_guides(
    size: int, n_stages: int, confusion: Values | None, alike: Values | None
) -> Guides:
    return Guides(
        anchors=no_anchors(size, n_stages),
        adapting=np.array(True),
        sweeps=np.array(most_sweeps(n_stages)),
        far_moves=np.array(1),
        seam_moves=np.array(0),
        confusion=confusion,
        alike=alike,
    )


def plain_metric(mass: Values) -> Metric:
    return Metric(library(mass).diag(mass**-0.5)[None], np.zeros(1, bool))


def with_plain_metric(ensemble: Ensemble, beta: float) -> Ensemble:
    """One rung at `beta`, with a mass that bounds the curvature from above."""
    metric = plain_metric(ensemble.problem.prior.shape + beta * ensemble.problem.exposure)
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


def agreed_log_step(by_chain: Values) -> Values:
    """The median over the chains, which one odd chain cannot spoil."""
    xp = library(by_chain)
    return xp.minimum(xp.median(by_chain, axis=0), LONGEST_LOG_STEP)


def learnt_log_step(ensemble: Ensemble) -> np.ndarray:
    """For each rung."""
    assert ensemble.state.step_size is not None
    return agreed_log_step(ensemble.by_rung(ensemble.state.step_size.log_average))


def restarted(log_step: Values) -> StepSize:
    """Dual averaging, from each slot's `log_step`."""
    return StepSize(
        log_step=log_step,
        log_average=log_step,
        updates=np.ones(len(log_step), int),
        mean_error=np.zeros(len(log_step)),
        centre=log_step,
    )


def with_step(ensemble: Ensemble, log_step: np.ndarray | float, *, adapting: bool) -> Ensemble:
    """Restart dual averaging from each rung's `log_step`, or freeze it there."""
    step_size = restarted(np.resize(np.asarray(log_step, float), ensemble.slots))
    state = ensemble.state._replace(step_size=step_size)
    return with_shared(replace(ensemble, state=state), adapting=adapting)


def frozen(ensemble: Ensemble) -> Ensemble:
    return with_step(ensemble, learnt_log_step(ensemble), adapting=False)
