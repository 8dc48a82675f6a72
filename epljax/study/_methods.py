"""The built-in methods of a study, and the result of maximum likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from epljax.common._checks import permutations, whole_number
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.models.regression._formula import parse_formula
from epljax.models.regression._plan import checked_scale
from epljax.parameters._prior import MODELS, Prior

POSTERIOR, MAXIMUM_LIKELIHOOD = ESTIMATORS = ("posterior", "maximum_likelihood")


@dataclass(frozen=True, kw_only=True)
class Method:
    """One of this package's ways to fit a study's data. Its fits run in batches.

    Args:
        model: "extended", "standard" or "reverse".
        prior: By default the cell's, of which the standard and reverse models take only `a`.
            A prior that suits only one K is given as a list, with one for each K.
        groups: The number of groups, for a mixture. The scores then get a `Mixture`.
        formula: The terms of a regression, as for `epljax.fit_regression`. The covariates come
            with the rankings of `generate`, and the prior's `a` plays no part.
        scale: That of the regression's prior.
        estimator: "posterior" gives the scores a `Fit`. "maximum_likelihood" gives them an
            `Estimate`, and takes from the prior only the choice orders that it allows.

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The choice order and worths of greatest likelihood, over every order that is allowed.

    Each worth has a pseudo-count of 0.0001, which keeps it finite where the likelihood has no
    maximum, as when an item is always picked last.

    Attributes:
        choice_order: Zero-based. Of orders that the data cannot tell apart, it is any one.
        log_worth: Scaled so that the worths sum to 1.
        log_likelihood: Its greatest value.
        converged: Whether the search for the worths ended under every choice order.
        data: The rankings.
    """

    choice_order: Int[np.ndarray, " M"]
    log_worth: Float[np.ndarray, " K"]
    log_likelihood: float
    converged: bool
    data: Rankings = field(repr=False)
    _orders: Int[np.ndarray, "order M"] = field(repr=False)
    _log_likelihoods: Float[np.ndarray, " order"] = field(repr=False)

    @property
    def worth(self) -> Float[np.ndarray, " K"]:
        """The worths, summing to 1."""
        return np.exp(self.log_worth)

    def log_likelihood_given(self, choice_order: object) -> float:
        """The greatest log-likelihood under one zero-based choice order, for a likelihood ratio."""
        order = permutations(choice_order, "choice_order", len(self.choice_order))
        if order.ndim != 1 or not (same := (self._orders == order).all(axis=1)).any():
            raise InputError("choice_order must be one of the orders that the method allows.")
        return float(self._log_likelihoods[same.argmax()])
