"""The evidence for a model, from a ladder that reaches the prior."""

from dataclasses import dataclass

import numpy as np

from epljax.analysis._evidence import stepping_stones
from epljax.inference._ensemble import Ensemble, TaskRunner
from epljax.inference._problem import Problem
from epljax.inference._settings import LEAST_CHAINS
from epljax.inference.warmup._layout import Layout
from epljax.inference.warmup._trial import grow_ladder, tune_untempered
from epljax.runtime._task import Job
from epljax.sampling._kernels import TunedKernel

# The default standard error: a Bayes factor is then good to about 4%.
TOLERANCE = 0.03
_LEG = 512
_LEAST_ROUND_TRIPS = 40
# A little above that of a fit, since the series sums over all the rungs.
_MOST_RHAT = 1.02
# The cap, in cell updates at the default tolerance, and in draws held for each replica.
_MOST_CELLS = 2e10
_MOST_DRAWS = 2**17


@dataclass(frozen=True)
class Evidence:
    """log Pr(data | model), with its Monte Carlo standard error."""

    value: float
    standard_error: float
    converged: bool


def estimate(problem: Problem, stream: tuple[int, ...], tolerance: float) -> Job[Evidence]:
    """Run a ladder from the posterior to the prior, until the standard error is within `tolerance`.

    The `stream` is whole numbers, such as a seed, which with the problem fix the random numbers.
    """
    model, key = problem.model, problem.make_key(*stream)
    runner = TaskRunner(TunedKernel(), width=model.widest_block)
    tuned = yield from tune_untempered(runner, model, key, Layout(2, runner.width))
    tuned = yield from grow_ladder(runner, model, key, tuned, LEAST_CHAINS, hottest=0.0)
    ensemble = Ensemble(model, runner, tuned.ladder, tuned.state)
    affordable = _MOST_CELLS * (TOLERANCE / tolerance) ** 2 / ensemble.cells
    most_legs = int(np.clip(affordable, 8 * _LEG, _MOST_DRAWS)) // _LEG
    legs: list[np.ndarray] = []
    # The temperatures as the kernels have them, rounded to their precision.
    beta = np.asarray(tuned.ladder.beta, model.dtype).astype(float)
    goal, round_trips = 2, 0.0
    while True:
        while len(legs) < goal:
            ensemble, (_, counts, log_likelihood) = yield from ensemble.advance(_LEG)
            assert log_likelihood is not None and counts.swaps is not None
            legs.append(np.swapaxes(log_likelihood, 1, 2))
            round_trips += float(counts.swaps.round_trips.sum())
        value, error, rhat = stepping_stones(beta, np.concatenate(legs, axis=2))
        # Without round trips, the error of a missed or misweighed mode would go unseen.
        trusted = rhat <= _MOST_RHAT and round_trips >= _LEAST_ROUND_TRIPS
        if (trusted and error <= tolerance) or goal >= most_legs:
            return Evidence(value, error, trusted)
        growth = np.clip(1.1 * (error / tolerance) ** 2, 1.3, 4)
        goal = min(most_legs, int(np.ceil(goal * growth)))
