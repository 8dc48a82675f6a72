"""The evidence for a model, to a stated standard error.

Bridge sampling from runs of the usual sampler is tried first. Where the posterior is too far from
any distribution that can be written down, a ladder of temperatures reaches down to the prior.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import jax
import numpy as np

from epljax.analysis._evidence import stepping_stones
from epljax.engine import _run
from epljax.engine._buffer import spread_draws
from epljax.engine._ladder import count_temperatures
from epljax.engine._state import Layout, Run
from epljax.engine._tuned import TunedKernel
from epljax.fitting import _outcome
from epljax.fitting._one import Fitter
from epljax.fitting._problem import Problem
from epljax.fitting._samplers import TunedSampler
from epljax.fitting._settings import Settings
from epljax.fitting._stages import lay_out, stages
from epljax.maths._random import subkey
from epljax.models.plain._bridge import log_evidence
from epljax.runtime._settings import neutral
from epljax.runtime._workers import Worker

# The default standard error: a Bayes factor is then good to about 4%.
TOLERANCE = 0.03
# Each run of the usual sampler reaches this ESS, and each of the ladder has this many draws.
_ESS, _LADDER_DRAWS = 1_000, 1_024
# The log of a bridge estimate is biased by about half its variance, so rough ones are not averaged.
_ROUGHEST_BRIDGE = 0.2
_LEAST_ROUND_TRIPS = 40
# A little above that of a fit, since the series sums over all the rungs.
_MOST_RHAT = 1.02
# The cap, in cell updates at the default tolerance, and in runs.
_MOST_CELLS, _RUNS = 2e10, (4, 128)


@dataclass(frozen=True)
class Evidence:
    """log Pr(data | model), with its Monte Carlo standard error.

    Attributes:
        value: The log evidence. The difference between two models' is their log Bayes factor.
        standard_error: How much `value` would vary between seeds.
        converged: Whether its chains mixed, and its error came within the tolerance.
    """

    value: float
    standard_error: float
    converged: bool


def can_be_bridged(model: Any) -> bool:
    """Whether bridge sampling has a proposal for this plain model."""
    return model.has_dense_metric and not (model.prior.latent_mode and model.prior.space == "table")


def _bridged(layout: Layout, model: Any, run: Run, number: Any) -> tuple:
    position = spread_draws(run.buffer, layout.draws, adjacent=False).position
    estimate = log_evidence(model, subkey(run.key + 1, number), position, _ESS)
    return *estimate, run.verdict.converged(run.goal.min_ess)


def _runs(fitter: Fitter, found: Any = None) -> Iterator[Run]:
    """A run, and then as many more of the same chains as are asked for."""
    run = fitter.begin(found)
    while True:
        yield (run := fitter.complete(run))
        warm = {name: getattr(run, name) for name in _outcome.WARM}
        run = _run.warmed_up(fitter.stages[0].layout, fitter.begin()._replace(**warm))


def _by_bridges(fitter: Fitter, runs: Iterator[Run], tolerance: float) -> Evidence | None:
    found = []
    for number, run in enumerate(islice(runs, _RUNS[1])):
        found.append(fitter.finish(run, _bridged, np.int32(number)))
        values, errors, converged = np.array(found, float).T
        if not errors.max() <= _ROUGHEST_BRIDGE or not converged.all():
            return None
        if (error := math.hypot(*errors) / len(errors)) <= tolerance:
            break
    return Evidence(float(values.mean()), error, error <= tolerance)


def _by_ladder(fitter: Fitter, found: Any, tolerance: float) -> Evidence:
    layout = fitter.stages[0].layout
    cells = layout.chains * layout.kernel.temperatures * layout.draws * fitter.model.cells
    most = int(np.clip(_MOST_CELLS * (TOLERANCE / tolerance) ** 2 / cells, *_RUNS))
    legs, round_trips = [], 0.0
    for run in islice(_runs(fitter, found), most):
        outcome = fitter.finish(run)
        legs.append(outcome.draws.tempered.swapaxes(1, 2))
        round_trips += float(outcome.counts.swaps.round_trips.sum())
        value, error, rhat = stepping_stones(outcome.beta.astype(float), np.concatenate(legs, 2))
        # Without round trips, the error of a missed or misweighed mode would go unseen.
        if rhat <= _MOST_RHAT and round_trips >= _LEAST_ROUND_TRIPS and error <= tolerance:
            return Evidence(value, error, bool(outcome.verdict.search_is_settled))
    return Evidence(value, error, False)


def estimate(
    problem: Problem,
    stream: tuple[int, ...],
    tolerance: float,
    worker: Worker,
    each: Callable = map,
) -> Evidence:
    """Sample until the standard error is within `tolerance`, or the work reaches its cap.

    The `stream` is whole numbers, such as a seed, which with the problem fix the random numbers.
    `each` maps a function over the blocks of chains.
    """
    settings = Settings("extended", TunedSampler(temper=False), _ESS, None, None, None, 0)
    on_cpu, found = worker.on_cpu, None
    with neutral(double=problem.dtype == np.float64):
        model = jax.device_put(problem.model, worker.device)
        usual = stages(model, settings, problem.n, on_cpu=on_cpu)
        fitter = Fitter(model, usual, problem.make_key(*stream), worker, each=each)
        if can_be_bridged(model):
            first = next(runs := _runs(fitter))
            if evidence := _by_bridges(fitter, chain([first], runs), tolerance):
                return evidence
            found = first.found
        ladder = TunedKernel(False, count_temperatures(problem.n, model.n_reals), to_prior=True)
        stage = lay_out(ladder, model, replace(settings, draws=_LADDER_DRAWS), on_cpu=on_cpu)
        return _by_ladder(replace(fitter, stages=[stage], key=~fitter.key), found, tolerance)
