"""The evidence for a model, and the comparison of the three."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from epljax._checks import positive, whole_number
from epljax._errors import Argument, ConvergenceWarning, InputError
from epljax.inference._ensemble import Stream
from epljax.inference._evidence import TOLERANCE, Evidence, estimate
from epljax.inference._prior import MODELS, Prior
from epljax.inference._problem import Problem, prepare
from epljax.readers._rankings import Rankings
from epljax.runtime._devices import Device, find_devices
from epljax.runtime._driver import Resources, drive

if TYPE_CHECKING:
    import pandas as pd


def _evidences(
    problems: dict[str, Problem], seed: int, tolerance: float, device: Device
) -> dict[str, Evidence]:
    seed = whole_number(seed, "seed", least=0, most=2**63 - 1)
    if positive(tolerance, "tolerance").ndim:
        raise InputError(
            Argument("tolerance"), " must be one number: the standard error to aim for."
        )
    jobs = [
        (model, estimate(problem, Stream(seed, MODELS.index(model)), max(float(tolerance), 1e-9)))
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
    tolerance: float = TOLERANCE,
    device: Device = None,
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
    tolerance: float = TOLERANCE,
    device: Device = None,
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
