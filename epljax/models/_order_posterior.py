"""What a posterior with one choice order in each draw answers: all but a mixture's."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from epljax.analysis import _orders, _summary
from epljax.analysis._draws import Draws
from epljax.analysis._ratings import ratings
from epljax.common._checks import permutations, whole_number
from epljax.common._errors import Argument, ConvergenceWarning, InputError
from epljax.fitting._data_limits import FIXED_ORDERS
from epljax.fitting._one import quietly
from epljax.fitting._plan import Plan
from epljax.fitting._settings import Settings, checked_settings
from epljax.maths._ranks import stage_probabilities
from epljax.models._posterior import BasePosterior

if TYPE_CHECKING:
    import pandas as pd

# With fewer draws than this, each end of a 95% interval rests on under five of them.
_ENOUGH_DRAWS = 200


class Given(NamedTuple):
    """Draws of a model's real parameters, such as its log worths, given a choice order."""

    order: Int[np.ndarray, " M"]
    reals: Float[np.ndarray, "draw real"]
    separate: bool  # whether they come from a run of their own
    enough: bool  # whether that run converged, or else the fit drew the order often enough
    converged: bool  # that, and the fit too if the draws are its own

    @property
    def attrs(self) -> dict:
        """What a table of these draws says of them."""
        return {
            "choice_order": tuple((self.order + 1).tolist()),
            "draws": len(self.reals),
            "sampled_separately": self.separate,
            "converged": self.converged,
        }


class SingleOrderPosterior(BasePosterior):
    """The tables of the choice order, and the draws given any one order."""

    # The ESS of a run with the order fixed. Monte Carlo error then moves the ends of an interval
    # by about 3% of its width.
    _ess_given_order: ClassVar[int] = 400

    def top_choice_orders(self, n: int = 10) -> "pd.DataFrame":
        """The `n` most probable choice orders, with ranks counted from 1.

        `probability` is the share of the draws that have the order, and `mcse` is its Monte Carlo
        standard error.

        Incomplete rankings may leave some ranks that no ranking tells apart, such as ranks 4 to 9
        of top-3 ballots. A row then adds up all the orders that differ only among those ranks, and
        a further column, `with_sets`, shows them in braces.
        """
        import pandas as pd

        top = self._top_orders(whole_number(n, "n", least=1))
        orders = [tuple(order) for order in (top.orders + 1).tolist()]
        columns = {"choice_order": orders, "probability": top.probability, "mcse": top.mcse}
        if _orders.rank_sets(self._alike):
            columns["with_sets"] = [_orders.order_text(x, self._alike) for x in top.orders]
        return pd.DataFrame(columns, pd.RangeIndex(1, len(orders) + 1))

    def stage_probabilities(self) -> "pd.DataFrame":
        """The probability that each stage (row) allocates each rank (column), both from 1."""
        import pandas as pd

        table = stage_probabilities(self.choice_order, np.float64)
        stages, ranks = (pd.RangeIndex(1, len(table) + 1, name=x) for x in ("stage", "rank"))
        return pd.DataFrame(table, stages, ranks)

    def ratings(self, reference: str | int | None = None, scale: str = "log") -> "pd.DataFrame":
        """Each item's `rating`, best first. Only the standard and reverse models have ratings.

        A larger rating is better under both models. `lower` and `upper` bound its 90% interval.

        Args:
            reference: The name or zero-based index of an item to rate as 0, such as a control. A
                further column then has the `probability` that each item is really better than it.
                By default, 0 is the mean of the items whose standing does not rest on the prior.
            scale: On the "log" scale, the difference between two ratings is the log odds that the
                first item is ahead of the second. On the "elo" scale, 400 points are odds of 10
                to 1.
        """
        if not self._has_ratings:
            raise InputError(
                "Under this model a larger worth means picked earlier, not placed better, so "
                "there are no ratings. Use predictive.standing() and predictive.versus(), or fit "
                "with ",
                *FIXED_ORDERS,
                ".",
            )
        if not isinstance(draws := self._pooled, Draws):
            draws = self.predictive._overall._posterior
        well_known = ~self._support.table["rests_on_prior"].to_numpy()
        return ratings(draws, self.items, reference, scale, well_known)

    @property
    def _has_ratings(self) -> bool:
        return self._order_is_fixed and bool((abs(np.diff(self.choice_order[0, 0])) == 1).all())

    @cached_property
    def _merged_orders(self) -> Int[np.ndarray, "chain draw M"]:
        return _orders.canonical(self.choice_order, self._alike)

    def _top_orders(self, n: int) -> _summary.Frequent:
        ess = np.inf if self._order_is_fixed else float(self._record.verdict.ess)
        return _summary.frequent_orders(self._merged_orders, n, ess)

    @property
    def _likeliest_order(self) -> Int[np.ndarray, " M"]:
        return self._top_orders(1).orders[0]

    def _has_order(self, order: np.ndarray) -> Bool[np.ndarray, "chain draw"]:
        """The draws whose reals mean what they would under this order."""
        return (self._merged_orders == _orders.canonical(order, self._alike)).all(axis=2)

    def _plan_given(self, order: np.ndarray, settings: Settings) -> Plan | None:
        """How to sample this model with its choice order fixed; None if that cannot be done."""
        return None

    @cached_property
    def _separate(self) -> dict[tuple[int, ...], Given]:
        return {}

    def _sampled_given(self, order: np.ndarray) -> Given | None:
        """A short run on the same data, which is made once for each order."""
        if (key := tuple(order.tolist())) not in self._separate:
            ess = self._ess_given_order
            settings = checked_settings("extended", None, ess, None, None, None, self.seed)
            settings = replace(settings, ties=self._settings.ties)
            if (plan := self._plan_given(order, settings)) is None:
                return None
            run = quietly(plan, self._place)
            reals = np.concatenate(run.draws.position.reals, dtype=float)
            self._separate[key] = Given(order, reals, True, run.converged, run.converged)
        return self._separate[key]

    def _own_given(self, order: np.ndarray) -> Given:
        """Those of the fit's own draws that have the order, however few."""
        reals = self._record.draws.position.reals[self._has_order(order)].astype(float)
        enough = len(reals) >= _ENOUGH_DRAWS
        return Given(order, reals, False, enough, enough and self.converged)

    def _checked_order(self, choice_order: ArrayLike) -> Int[np.ndarray, " M"]:
        order = permutations(choice_order, "choice_order", len(self._alike))
        if order.ndim != 1:
            raise InputError(Argument("choice_order"), " must be one permutation.")
        return order

    def _given(self, choice_order: ArrayLike | None = None, *, sample: bool = True) -> Given:
        """Enough draws given an order, by default the most probable; or else a warning.

        Without `sample` they are only the fit's own, and the caller must say if they are too few.
        """
        if choice_order is None:
            choice_order = self._likeliest_order
        given = self._own_given(order := self._checked_order(choice_order))
        if given.enough or not sample or len(given.reals) == self.log_likelihood.size:
            return given
        if not len((given := self._sampled_given(order) or given).reals):
            raise InputError(
                "No draw has that choice order, and this fit cannot sample with it fixed. Take one "
                "from top_choice_orders(), less 1."
            )
        if not given.enough:
            why = f"rest on only {len(given.reals):,} draws. Extend the fit"
            if given.separate:
                why = (
                    "come from a run with that order fixed, which has not converged. Fit with "
                    f"Prior(choice_order={order.tolist()}) to see why"
                )
            text = f"The figures given the choice order {_orders.order_text(order, self._alike)}"
            warnings.warn(f"{text} {why}.", ConvergenceWarning, stacklevel=3)
        return given
