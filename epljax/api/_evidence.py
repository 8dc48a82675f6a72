"""The evidence for several models, each sampled to a stated standard error."""

import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np

from epljax.common._checks import positive, whole_number
from epljax.common._errors import Argument, ConvergenceWarning, InputError
from epljax.fitting._alone import over_cores
from epljax.fitting._problem import Problem
from epljax.models.plain._evidence import Evidence, estimate
from epljax.parameters._prior import MODELS
from epljax.runtime._devices import Place
from epljax.runtime._workers import Resources, Worker, run_jobs


def _named_evidence(
    name: str, problem: Problem, stream: tuple[int, ...], tolerance: float, worker: Worker
) -> tuple[str, Evidence]:
    with over_cores(problem.dtype == np.float64) as each:
        return name, estimate(problem, stream, tolerance, worker, each)


def evidences(
    entries: Mapping[str, tuple[str, Problem]],
    seed: int,
    tolerance: float,
    place: Place,
    stacklevel: int = 3,
) -> dict[str, Evidence]:
    """That of each named model and problem, with a warning for any that has not converged."""
    seed = whole_number(seed, "seed", least=0, most=2**63 - 1)
    if positive(tolerance, "tolerance").ndim:
        raise InputError(
            Argument("tolerance"), " must be one number: the standard error to aim for."
        )
    jobs, models = [], [model for model, _ in entries.values()]
    for row, (name, (model, problem)) in enumerate(entries.items()):
        # A model's stream is the same alone and in company, and a second prior gets another.
        stream = seed, MODELS.index(model), models[:row].count(model)
        jobs.append(partial(_named_evidence, name, problem, stream, max(float(tolerance), 1e-9)))
    with place.entered():
        results = dict(run_jobs(jobs, Resources.of(place)))
    for model, evidence in results.items():
        if not evidence.converged:
            why = f"its standard error is still {evidence.standard_error:.2g}"
            if evidence.standard_error <= tolerance:
                why = "its chains mixed poorly, or its search did not settle"
            warnings.warn(
                f"The evidence for the {model} model has not converged: {why}. Do not rely on "
                'it. To compare the models\' predictions instead, use compare with by="elpd".',
                ConvergenceWarning,
                stacklevel=stacklevel,
            )
    return {model: results[model] for model in entries}
