"""A mixture's warm-up: search for the modes, start the chains among them, and tune."""

import math

import numpy as np

from epljax.inference._ensemble import Ensemble, Stream, Warm, advance, state_at
from epljax.inference._problem import ROUND, Problem
from epljax.inference._settings import LEAST_CHAINS, Settings
from epljax.inference.mixture._peaks import Peaks, as_climbs, as_modes, surveyed
from epljax.inference.mixture._problem import MixtureProblem
from epljax.inference.mixture._search import distinct, raced, searched
from epljax.inference.warmup import _tuning
from epljax.inference.warmup._tuned import autocorrelation_time
from epljax.model._mixture import placed, position
from epljax.runtime._task import Job, select
from epljax.sampling.mixture._iteration import MOST_JUMPS, MixtureIteration
from epljax.sampling.mixture._modes import GroupGuides
from epljax.sampling.moves._hmc import LEAPFROG_STEPS

# With fewer cells than this, a block of several chains costs little more than one.
_FEW_CELLS, _WIDTH = 2**13, 4
# Chains start in proportion to this power of the mass, so that they can disagree.
_FLATTENING = 0.1
_MOST_LEAPFROGS = 10
# A group is well determined if its log share is known this closely. If all are, the plain moves
# are needed only now and then.
_WELL_DETERMINED, _SELDOM = 0.2, 0.125
# Chains slower than this many iterations get the plain moves after all.
_SLOW = 20
# A trial, which is also the burn-in, lasts this many autocorrelation times if it can afford to.
_TRIAL_TIMES, _TRIAL_CELLS, _LONGEST_TRIAL = 8, 2e7, 1024


def _guided(ensemble: Ensemble, problem: MixtureProblem, peaks: Peaks) -> Ensemble:
    modes = as_modes(problem, peaks)
    spread = np.linalg.norm(modes.root[0, -problem.groups :], axis=1)
    # One of the groups' variances is the shift's, which is 1 shared among them.
    determined = (spread**2 - 1 / problem.groups).max() < _WELL_DETERMINED**2
    latent = problem.prior.informative and problem.prior.tie_size.max() > 1
    alike = problem.alike is not None and len(set(problem.alike.tolist())) < problem.n_stages
    return _tuning.with_shared(
        ensemble,
        modes=modes,
        jumps=min(len(peaks.log_density) // 2, MOST_JUMPS),
        plain_rate=_SELDOM if determined and not latent and not alike else 1.0,
    )


def started(problem: MixtureProblem, chains: int | None, stream: Stream, peaks: Peaks) -> Ensemble:
    width = _WIDTH if problem.likelihood.cells < _FEW_CELLS else 1
    slots = width * -(-max(chains or 2 * width, LEAST_CHAINS) // width)
    rng, modes = stream.generator(1), as_modes(problem, peaks)
    drawn = (_FLATTENING * peaks.log_mass + rng.gumbel(size=(slots, len(peaks.log_mass)))).argmax(1)
    noise = modes.root[drawn] @ rng.normal(size=(slots, problem.dimension, 1))
    points = select(peaks.point, drawn)
    guides = GroupGuides(
        modes=modes,
        adapting=np.array(True),
        leapfrogs=np.array(LEAPFROG_STEPS),
        jumps=np.array(0),
        plain_rate=np.array(1.0),
        exposure=problem.exposure,
        alike=problem.alike,
    )
    ensemble = Ensemble(
        problem=problem,
        stream=stream,
        iteration=MixtureIteration(),
        width=width,
        beta=np.ones(1),
        rung_tuning=None,  # type: ignore[arg-type]
        shared_tuning=guides,
        state=state_at(placed(points, position(points) + np.clip(noise[..., 0], -1, 1))),
    )
    return _guided(ensemble, problem, peaks)


def _adapted(ensemble: Ensemble, log_step: float) -> Job[tuple[Ensemble, float]]:
    """A round of learning the step. Shorter steps are made up for by more of them."""
    ensemble = _tuning.with_step(ensemble, log_step, adapting=True)
    ensemble, _, _ = yield from advance(ensemble, ROUND, thin=ROUND)
    [log_step] = _tuning.learnt_log_step(ensemble)
    leapfrogs = round(LEAPFROG_STEPS * math.exp(_tuning.LONGEST_LOG_STEP - log_step))
    return _tuning.with_shared(ensemble, leapfrogs=min(leapfrogs, _MOST_LEAPFROGS)), log_step


def _trial(ensemble: Ensemble, longest: float) -> Job[Warm]:
    iterations = 2 * ROUND
    while True:
        ensemble, trace, _ = yield from advance(ensemble, iterations)
        if (time := autocorrelation_time(trace)) > _SLOW:
            ensemble = _tuning.with_shared(ensemble, plain_rate=1.0)
        if time * _TRIAL_TIMES <= iterations or iterations >= longest:
            return Warm(ensemble, time)
        iterations *= 2


def warm_up(problem: Problem, settings: Settings, stream: Stream) -> Job[Warm]:
    assert isinstance(problem, MixtureProblem)
    found = yield from searched(problem, stream.generator(0))
    peaks = yield from surveyed(problem, found)
    ensemble = started(problem, settings.chains, stream, peaks)
    ensemble, log_step = yield from _adapted(ensemble, _tuning.LONGEST_LOG_STEP)
    # A chain may have strayed to a mode that the search missed.
    strays = yield from raced(problem, ensemble.state.replicas.parameters, found)
    strays = distinct(problem, distinct(problem, strays, found), as_climbs(peaks))
    peaks = yield from surveyed(problem, strays, peaks)
    ensemble, _ = yield from _adapted(_guided(ensemble, problem, peaks), log_step)
    longest = min(_TRIAL_CELLS / problem.cells, _LONGEST_TRIAL, settings.max_iterations or math.inf)
    return (yield from _trial(_tuning.frozen(ensemble), longest))
