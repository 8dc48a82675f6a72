"""The built-in methods of a study, and the plan by which each fits a data set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from epljax.api._base_fit import BaseFit
from epljax.api._mixture import Mixture
from epljax.api._regression import Regression
from epljax.api._result import Fit
from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import settle
from epljax.fitting._plan import Plan
from epljax.fitting._record import Record
from epljax.fitting._settings import Settings
from epljax.models.mixture._plan import asked as asked_of_mixture
from epljax.models.plain._plan import planned
from epljax.models.regression._formula import parse_formula
from epljax.models.regression._plan import ask_regression, checked_scale
from epljax.parameters._prior import MODELS, Prior
from epljax.runtime._devices import Place
from epljax.study._maximum_likelihood import orders_to_try

POSTERIOR, MAXIMUM_LIKELIHOOD = ESTIMATORS = ("posterior", "maximum_likelihood")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A built-in way to fit a study's data. By default it samples the extended model.

    Args:
        model: "extended", "standard" or "reverse".
        prior: A prior to use in place of the cell's. If it suits only one K, give a list with one
            for each K. The standard and reverse models take only `a` from the cell's prior.
        groups: Fit a mixture of this many groups. Your scores then get a `Mixture`.
        formula: Fit this regression, as `epljax.fit_regression` does. Its covariates come with the
            rankings that `generate` returns. The prior's `a` plays no part.
        scale: The prior standard deviation of the regression's fixed coefficients.
        estimator: With "posterior", your scores get a `Fit`. With "maximum_likelihood", they get
            an `Estimate`, and the prior only says which choice orders to try.

    >>> Method(model="standard", groups=2).groups
    2
    """

    model: str = "extended"
    prior: Prior | Sequence[Prior] | None = None
    groups: int | None = None
    formula: str | None = None
    scale: float | None = None
    estimator: str = POSTERIOR

    def __post_init__(self) -> None:
        for name, known in (("model", MODELS), ("estimator", ESTIMATORS)):
            if getattr(self, name) not in known:
                raise InputError(f"{name} {getattr(self, name)!r} is unknown. Use one of {known}.")
        if self.prior is not None:
            priors = tuple(self.prior) if isinstance(self.prior, list | tuple) else (self.prior,)
            if not priors or not all(isinstance(prior, Prior) for prior in priors):
                raise InputError("prior must be an epljax.Prior, or a list with one for each K.")
            object.__setattr__(self, "prior", priors)
        if self.groups is not None:
            object.__setattr__(self, "groups", whole_number(self.groups, "groups", least=1))
            if self.estimator == MAXIMUM_LIKELIHOOD:
                raise InputError("Maximum likelihood is for single models, so leave out groups.")
        object.__setattr__(self, "scale", checked_scale(self.scale))
        if self.formula is not None:
            parse_formula(self.formula)
            if self.groups is not None or self.estimator != POSTERIOR:
                raise InputError("A regression takes neither groups nor another estimator.")
        elif self.scale is not None:
            raise InputError("scale is for a regression, so give a formula too.")


def plan_method(
    method: Method, data: Rankings, prior: Prior, settings: Settings
) -> tuple[Plan, Callable[[Record, Place], BaseFit]]:
    """The plan for one data set, and what makes a fit of its record."""
    settings = replace(settings, model=method.model)
    if method.formula is not None:
        of_orders = replace(prior, a=None)
        plan, design, _ = ask_regression(data, method.formula, method.scale, of_orders, settings)
        return plan, lambda record, place: Regression(record, place, plan, design)
    if method.groups is not None:
        return asked_of_mixture(data, prior, settings, method.groups)[0], Mixture
    fitted, model, _ = settle(data, prior, method.model)
    return planned(data, fitted, replace(settings, model=model)), Fit


def check_method(method: Method, data: Rankings, prior: Prior, settings: Settings) -> None:
    """Raise the error that the method would meet on any data of this kind."""
    planned(data, prior, replace(settings, model=method.model))
    if method.formula is not None:
        plan_method(method, data, prior, settings)
    if method.estimator == MAXIMUM_LIKELIHOOD:
        orders_to_try(data, prior, method.model)
