"""The evidence for a model, and the comparison of the three."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epljax._checks import positive, whole_number
from epljax._errors import ConvergenceWarning, InputError
from epljax.analysis._evidence import stepping_stones
from epljax.inference._ensemble import Job, Stream, advance
from epljax.inference._prior import MODELS, Prior
from epljax.inference._problem import Problem, prepare
from epljax.inference.warmup import _tuned as _warmup
from epljax.readers._rankings import Rankings
from epljax.runtime._driver import Resources, drive
from epljax.runtime._program import find_devices

if TYPE_CHECKING:
    import pandas as pd

_CHAINS = 4
_LEG = 512
_LEAST_ROUND_TRIPS = 40
# The cap, in cell updates at the default tolerance, and in draws held for each replica.
_MOST_CELLS = 2e10
_MOST_DRAWS = 2**17
_TOLERANCE = 0.03


@dataclass(frozen=True)
class Evidence:
    """log Pr(data | model), with its Monte Carlo standard error."""

    value: float
    standard_error: float
    converged: bool


def _estimate(problem: Problem, stream: Stream, tolerance: float) -> Job[Evidence]:
    ensemble, modes = yield from _warmup.untempered(problem, stream, blocks=2)
    ensemble = yield from _warmup.tempered(ensemble, modes, _CHAINS, hottest=0.0)
    affordable = _MOST_CELLS * (_TOLERANCE / tolerance) ** 2 / (ensemble.slots * problem.cells)
    most_legs = int(np.clip(affordable, 8 * _LEG, _MOST_DRAWS)) // _LEG
    legs: list[np.ndarray] = []
    goal, round_trips = 2, 0.0
    while True:
        while len(legs) < goal:
            ensemble, trace, counts = yield from advance(ensemble, _LEG, all_rungs=True)
            legs.append(ensemble.by_rung(trace.log_likelihood))
            round_trips += float(counts.swaps.round_trips.sum())
        value, error, rhat = stepping_stones(ensemble.beta, np.concatenate(legs, axis=2))
        # Without round trips, the error of a missed or misweighed mode would go unseen.
        trusted = rhat <= 1.02 and round_trips >= _LEAST_ROUND_TRIPS
        if (trusted and error <= tolerance) or goal >= most_legs:
            return Evidence(value, error, trusted)
        growth = np.clip(1.1 * (error / tolerance) ** 2, 1.3, 4)
        goal = min(most_legs, int(np.ceil(goal * growth)))


def _evidences(
    problems: dict[str, Problem], seed: Any, tolerance: Any, device: Any
) -> dict[str, Evidence]:
    seed = whole_number(seed, "seed", least=0, most=2**63 - 1)
    if positive(tolerance, "tolerance").ndim:
        raise InputError("tolerance must be one number: the standard error to aim for.")
    jobs = [
        (model, _estimate(problem, Stream(seed, MODELS.index(model)), max(float(tolerance), 1e-9)))
        for model, problem in problems.items()
    ]
    results = dict(drive(jobs, Resources(find_devices(device))))
    for model, evidence in results.items():
        if not evidence.converged or evidence.standard_error > tolerance:
            doubt = (
                ""
                if evidence.converged
                else " Its chains mixed poorly, so even that may be too low."
            )
            warnings.warn(
                f"The evidence for the {model} model ended at its cap with a standard error of "
                f"{evidence.standard_error:.2g}.{doubt} Compare several seeds.",
                ConvergenceWarning,
                stacklevel=3,
            )
    return {model: results[model] for model in problems}


def log_evidence(
    data: Rankings,
    prior: Prior | None = None,
    model: str = "extended",
    *,
    seed: int = 0,
    tolerance: float = _TOLERANCE,
    device: Any = None,
) -> Evidence:
    """The log marginal likelihood, by stepping stones on a ladder that reaches the prior.

    It is the probability of the rankings as a sequence, with no multinomial coefficient. Sampling
    goes on until the standard error is at most `tolerance`, or warns at its cap.
    """
    return _evidences({model: prepare(data, prior, model)}, seed, tolerance, device)[model]


def compare(
    data: Rankings,
    prior: Prior | None = None,
    *,
    seed: int = 0,
    tolerance: float = _TOLERANCE,
    device: Any = None,
) -> "pd.DataFrame":
    """The evidence for the extended, standard and reverse models, side by side.

    Bayes factors are of each model against the best. `probability` takes the three as equally
    likely beforehand. The standard and reverse models use only the prior's `a`.
    """
    import pandas as pd

    problems = {"extended": prepare(data, prior, "extended")}
    worths_only = Prior(a=None if prior is None else prior.a)
    problems |= {model: prepare(data, worths_only, model) for model in MODELS[1:]}
    results = _evidences(problems, seed, tolerance, device).values()
    value, error = np.array([(each.value, each.standard_error) for each in results]).T
    best = value.argmax()
    factor = np.exp(value - value[best])
    columns = {
        "log_evidence": value,
        "standard_error": error,
        "log_bayes_factor": value - value[best],
        "log_bayes_factor_error": np.hypot(error, error[best]) * (np.arange(3) != best),
        "bayes_factor": factor,
        "probability": factor / factor.sum(),
        "converged": [each.converged for each in results],
    }
    return pd.DataFrame(columns, pd.Index(MODELS, name="model"))
