"""Maximum likelihood, as a rival to the posterior: the best worths under every choice order."""

from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float, Int

from epljax.common._checks import permutations
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.maths._groups import alike_ranks, grouped
from epljax.models.plain._plan import prepare
from epljax.models.plain._point_estimates import most_probable_worths
from epljax.parameters._prior import Prior, prior_arrays
from epljax.parameters._prior_arrays import allowed_orders, order_count
from epljax.runtime._devices import Place

# The least shape that a prior may have. The mode under it stands in for the likelihood's.
_PSEUDO_COUNT = 1e-4
# The squared distance from the maximum, in standard errors, at which a search stops.
_TOLERANCE = 1e-7
_MOST_ORDERS = 40_320  # 8!


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The maximum-likelihood choice order and worths, among the orders that the prior allows.

    Each worth has a pseudo-count of 0.0001, which keeps it finite where the likelihood has no
    maximum, as when an item is always picked last.

    Attributes:
        choice_order: The zero-based rank that each stage allocates. If the data cannot tell some
            orders apart, this is one of them.
        log_worth: The log worths, scaled so that the worths sum to 1.
        log_likelihood: The log-likelihood at this estimate.
        converged: Whether the search for the worths ended under every choice order.
        data: The rankings that were fitted.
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


def as_seen(orders: Int[np.ndarray, "*order M"], data: Rankings) -> Int[np.ndarray, "*order M"]:
    """The orders with one number for all the ranks that no ranking tells apart.

    Orders that are then equal have one likelihood.
    """
    if data.complete:
        return orders
    return alike_ranks(grouped(data.ranks, data.present).pattern[:, : data._n_stages])[orders]


def orders_to_try(data: Rankings, prior: Prior, model: str) -> Int[np.ndarray, "order M"]:
    """All those that the prior allows."""
    arrays = prior_arrays(prior, model, data.items, data._n_stages)
    if order_count(arrays) > _MOST_ORDERS:
        raise InputError(
            f"Maximum likelihood tries every choice order, and at most {_MOST_ORDERS:,}. Give the "
            'method a prior that allows fewer, as choice_order = "top_or_bottom" does for up to '
            "16 items, or use the standard model."
        )
    return allowed_orders(arrays)


def maximise_likelihood(data: Rankings, prior: Prior, model: str, place: Place) -> Estimate:
    """Find the best worths under each allowed choice order, and keep the best of those."""
    orders = orders_to_try(data, prior, model)
    _, tried, stand_in = np.unique(
        as_seen(orders, data), axis=0, return_index=True, return_inverse=True
    )
    problem = prepare(data, replace(prior, a=_PSEUDO_COUNT), model, dtype=np.float64)
    found = most_probable_worths(problem, orders[tried], _TOLERANCE, place)
    best = np.nanargmax(found.log_likelihood)
    return Estimate(
        choice_order=orders[tried[best]],
        log_worth=found.log_worth[best] - np.logaddexp.reduce(found.log_worth[best]),
        log_likelihood=float(found.log_likelihood[best]),
        converged=bool(found.converged.all()),
        data=data,
        _orders=orders,
        _log_likelihoods=found.log_likelihood[stand_in.ravel()],
    )
