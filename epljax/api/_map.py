"""Point estimates of the worths, and choice orders listed by their likelihood at them."""

import warnings

import numpy as np
import pandas as pd
from jaxtyping import Int
from numpy.typing import ArrayLike

from epljax.common._checks import permutations
from epljax.common._errors import Argument, DataWarning, InputError
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import linking_cautions, warn_of_unreported_ties
from epljax.fitting._problem import Problem, require_rankings
from epljax.maths._permutations import modal_ordering
from epljax.models.plain._plan import prepare
from epljax.models.plain._point_estimates import Estimates, most_probable_worths
from epljax.parameters._prior import Prior, checked_prior
from epljax.parameters._prior_arrays import PriorArrays, allowed_orders

# Either limit keeps the list within 8! = 40,320 choice orders.
_MOST_ITEMS = {"all": 8, "top_or_bottom": 16}


def map_worth(
    data: Rankings, choice_order: ArrayLike | str, prior: Prior | None = None
) -> pd.DataFrame:
    """The most probable worths given one choice order: `worth` and `log_worth` by item.

    They maximise log Pr(data | λ, σ) + Σ a_k log λ_k subject to Σλ = 1. That is the posterior mode
    of the log worths, which is finite even for an item that is always picked last.

    Args:
        data: The rankings.
        choice_order: A zero-based choice order, "standard" or "reverse".
        prior: Only its `a` matters here.

    >>> data = Rankings([[0, 1], [1, 0]], [7, 1], ("tea", "coffee"))
    >>> map_worth(data, "standard")["worth"].round(3).to_dict()
    {'tea': 0.8, 'coffee': 0.2}
    """
    size = require_rankings(data)._n_stages
    if isinstance(choice_order, str):
        if choice_order not in ("standard", "reverse"):
            raise InputError(
                f'choice_order={choice_order!r} is unknown. Use "standard", "reverse" or a '
                "zero-based permutation."
            )
        choice_order = np.arange(size)[:: 1 if choice_order == "standard" else -1]
    order = permutations(choice_order, "choice_order", size)
    if order.ndim != 1:
        raise InputError("choice_order must be one permutation. See rank_choice_orders for many.")
    fixed = Prior(a=checked_prior(prior).a, choice_order=order)
    log_worth = _maximise(
        prepare(data, fixed, "extended", dtype=np.float64), order[None]
    ).log_worth[0]
    _warn_of_data(data)
    index = pd.Index(data.items, name="item")
    return pd.DataFrame({"worth": np.exp(log_worth), "log_worth": log_worth}, index)


def rank_choice_orders(data: Rankings, prior: Prior | None = None) -> pd.DataFrame:
    """List every choice order by its log-likelihood at the worths of `map_worth`, best first.

    The list shows where the posterior's modes lie, with no sampling. It ignores the orders' prior
    probabilities and the doubt about the worths, so for probabilities use `fit`.

    Args:
        data: Rankings of at most 8 items, unless the prior allows fewer orders.
        prior: Its `a` shrinks the worths, and its `choice_order` limits the list.

    Returns:
        The `choice_order` (counted from 1), its `log_likelihood`, and its `modal_ordering`, which
        is the most probable ordering by name. That is None if no ranking holds all the items.
    """
    problem = prepare(data, prior, "extended", dtype=np.float64)
    orders = _allowed_orders(problem.prior, problem.n_stages)
    best = _maximise(problem, orders)
    _warn_of_data(data)
    modes: list[tuple | None] = [None] * len(orders)
    if problem.n_stages == problem.size:
        names = np.array(data.items, object)[modal_ordering(best.log_worth, orders)]
        modes = list(map(tuple, names))
    table = pd.DataFrame(
        {
            "choice_order": list(map(tuple, (orders + 1).tolist())),
            "log_likelihood": best.log_likelihood,
            "modal_ordering": modes,
        }
    )
    table = table.sort_values("log_likelihood", ascending=False, kind="stable")
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def _warn_of_data(data: Rankings) -> None:
    warn_of_unreported_ties(data, stacklevel=4)
    for caution in linking_cautions(data):
        warnings.warn(DataWarning(*caution), stacklevel=3)


def _allowed_orders(prior: PriorArrays, n_items: int) -> Int[np.ndarray, "order K"]:
    if n_items > _MOST_ITEMS.get(prior.space, n_items):
        raise InputError(
            f"{n_items} items have too many choice orders to list; the limit is "
            f"{_MOST_ITEMS[prior.space]} items. Use epljax.fit(data).top_choice_orders(), or name "
            "the orders to compare with Prior(choice_order={order: 1, ...})."
        )
    return allowed_orders(prior)


def _maximise(problem: Problem, orders: np.ndarray) -> Estimates:
    best = most_probable_worths(problem, orders)
    if not best.converged.all():
        raise InputError(
            f"The worths were still moving when the search ended, for {(~best.converged).sum():,} "
            f"of {len(orders):,} choice orders. They lie too far apart. Give the prior a larger ",
            Argument("a"),
            ".",
        )
    return best
