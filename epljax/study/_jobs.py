"""The jobs that a study gives the driver. No other module of the package sees the engine."""

from dataclasses import replace

import numpy as np

from epljax.api._base_fit import BaseFit
from epljax.api._mixture import Mixture
from epljax.api._regression import Regression
from epljax.api._result import Fit
from epljax.common._cores import asked_for
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.fitting._settings import Settings
from epljax.models.mixture._plan import asked as asked_of_mixture
from epljax.models.plain._evidence import Evidence, estimate
from epljax.models.plain._plan import asked, planned, prepare
from epljax.models.plain._point_estimates import find_worths
from epljax.models.regression._plan import ask_regression
from epljax.parameters._position import Parameters
from epljax.parameters._prior import Prior, prior_arrays
from epljax.parameters._prior_arrays import allowed_orders, order_count
from epljax.runtime._devices import Place
from epljax.runtime._driver import Resources
from epljax.runtime._task import Job
from epljax.study._methods import MAXIMUM_LIKELIHOOD, Estimate, Method
from epljax.study._scores import alike

# The least shape that a prior may have. The mode under it stands in for the likelihood's.
_PSEUDO_COUNT = 1e-4
# The squared distance from the maximum, in standard errors, at which a search stops.
_LIKELIHOOD_TOLERANCE = 1e-7
_MOST_ORDERS = 40_320  # 8!
# The standard error of a log evidence. Its spread between data sets is many times this.
_EVIDENCE_TOLERANCE = 0.1


def check_method(method: Method, data: Rankings, prior: Prior, settings: Settings) -> None:
    """Raise the error that the method would meet on any data of this kind."""
    planned(data, prior, settings := replace(settings, model=method.model))
    if method.formula is not None:
        ask_regression(data, method.formula, method.scale, replace(prior, a=None), settings)
    if method.estimator == MAXIMUM_LIKELIHOOD:
        _orders_to_try(data, prior, method.model)


def method_job(
    method: Method, data: Rankings, prior: Prior, settings: Settings, resources: Resources
) -> Job[BaseFit | Estimate]:
    """Fit one data set by a built-in method."""
    if method.estimator == MAXIMUM_LIKELIHOOD:
        return (yield from _maximise_likelihood(data, prior, method.model))
    settings, place = replace(settings, model=method.model), Place(resources.devices, asked_for())
    if method.formula is not None:
        of_orders = replace(prior, a=None)
        plan, design, _ = ask_regression(data, method.formula, method.scale, of_orders, settings)
        return Regression((yield from plan.job(resources)), place, plan, design)
    if method.groups is None:
        plan, _ = asked(data, prior, settings)
        return Fit((yield from plan.job(resources)), place)
    plan, _ = asked_of_mixture(data, prior, settings, method.groups)
    return Mixture((yield from plan.job(resources)), place)


def evidence_job(result: object, settings: Settings) -> Job[Evidence | None]:
    """The evidence for the model of a fit, or None if it has none: only single models do."""
    if not isinstance(result, Fit) or getattr(result, "groups", 1) > 1:
        return None
    problem = prepare(result.data, result.prior, result.model)
    stream = settings.seed, settings.dataset
    return (yield from estimate(problem, stream, _EVIDENCE_TOLERANCE))


def _orders_to_try(data: Rankings, prior: Prior, model: str) -> np.ndarray:
    arrays = prior_arrays(prior, model, data.items, data._n_stages)
    if order_count(arrays) > _MOST_ORDERS:
        raise InputError(
            f"Maximum likelihood tries every choice order, and at most {_MOST_ORDERS:,}. Give the "
            'method a prior that allows fewer, as choice_order = "top_or_bottom" does for up to '
            "16 items, or use the standard model."
        )
    return allowed_orders(arrays)


def _maximise_likelihood(data: Rankings, prior: Prior, model: str) -> Job[Estimate]:
    """Find the best worths under each allowed choice order, and keep the best of those."""
    orders = _orders_to_try(data, prior, model)
    # Orders that differ only among ranks that no ranking tells apart have one likelihood.
    same_rank = alike(data)
    patterns = orders if same_rank is None else same_rank[orders]
    _, tried, stand_in = np.unique(patterns, axis=0, return_index=True, return_inverse=True)
    problem = prepare(data, replace(prior, a=_PSEUDO_COUNT), model, dtype=np.float64)
    shape = len(tried), data.n_items
    start = Parameters(np.zeros(shape), orders[tried], np.broadcast_to(problem.prior.mode, shape))
    shapes = np.full(shape, _PSEUDO_COUNT)
    modes = yield from find_worths(problem, start, shapes, _LIKELIHOOD_TOLERANCE)
    best = np.nanargmax(modes.log_likelihood)
    return Estimate(
        choice_order=orders[tried[best]],
        log_worth=modes.position.log_worth[best],
        log_likelihood=float(modes.log_likelihood[best]),
        converged=bool(modes.converged.all()),
        data=data,
        _orders=orders,
        _log_likelihoods=modes.log_likelihood[stand_in.ravel()],
    )
