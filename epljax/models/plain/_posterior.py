"""The draws of worths by item under a Gamma prior, as arrays and labelled tables."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from epljax.analysis import _orders, _summary
from epljax.analysis._conflict import in_conflict, learned_shape, suggested_shape
from epljax.analysis._draws import Draws, pooled
from epljax.analysis._positions import MANY_ITEMS
from epljax.analysis._support import Support
from epljax.common._checks import numbers
from epljax.common._errors import InputError
from epljax.fitting._plan import Plan
from epljax.fitting._settings import Settings
from epljax.models._order_posterior import Given, SingleOrderPosterior
from epljax.models._posterior import read_only
from epljax.models.plain._plan import planned
from epljax.models.plain._shape import suited_shape
from epljax.parameters._prior import Prior

if TYPE_CHECKING:
    import pandas as pd

    from epljax.analysis._predictive import Predictive

# Enough for any figure about the prior's shape.
_SHAPE_DRAWS = 2_000


def normalised_worth(log_worth: Float[np.ndarray, "*draw K"]) -> Float[np.ndarray, "*draw K"]:
    """Worths that sum to 1, in double precision."""
    worth = np.exp(log_worth, dtype=np.float64)
    return worth / worth.sum(axis=-1, keepdims=True)


class Posterior(SingleOrderPosterior):
    """What a `Fit` and a group of a mixture share: one worth for each item, and one order."""

    # A run is cheap here, so its intervals are made twice as precise.
    _ess_given_order = 2_000

    @property
    def log_worth(self) -> Float[np.ndarray, "chain draw item"]:
        """The logarithm of `worth`, which stays finite where that underflows."""
        return read_only(self._record.draws.position.log_worth)

    @property
    def worth(self) -> Float[np.ndarray, "chain draw item"]:
        """The worths, each draw summing to 1. Their meaning depends on the draw's choice order."""
        return normalised_worth(self.log_worth)

    @cached_property
    def predictive(self) -> "Predictive":
        """The standing, other predictions for a new ranking, and model checks."""
        return self._predictive_by_item(self.data, self._pooled)

    def worth_summary(
        self, choice_order: ArrayLike | None = None, level: float = 0.95
    ) -> "pd.DataFrame":
        """Each item's worth given one choice order: its `mean`, `sd`, `median` and interval.

        A large worth means picked early, so worths have a meaning only given the order. If the fit
        drew that order too seldom, the worths are sampled afresh with it fixed, which takes some
        seconds.

        Args:
            choice_order: The ranks in the order that they are filled, counted from 0. The default
                is the most probable order.
            level: The probability between `lower` and `upper`.

        Returns:
            A row for each item. The table's `attrs` hold the `choice_order` (counted from 1), what
            a `larger_worth_means` under it, the number of `draws` behind the figures, whether they
            were `sampled_separately`, and whether they have `converged`.
        """
        if numbers(level, "level").ndim or not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        return self._worth_table(self._given(choice_order), level)

    def _worth_table(self, given: Given, level: float = 0.95) -> "pd.DataFrame":
        import pandas as pd

        columns = _summary.intervals(np.exp(given.reals), level)
        table = pd.DataFrame(columns, pd.Index(self.items, name="item"))
        meaning = _orders.worth_meaning(given.order, self._alike)
        table.attrs = given.attrs | {"larger_worth_means": meaning, "level": level}
        return table

    @property
    def _likeliest_order(self) -> np.ndarray:
        """One that was drawn as it stands, if the order within a set matters."""
        order = super()._likeliest_order
        if self._has_order(order).any():
            return order
        return self.choice_order[super()._has_order(order)][0].astype(int)

    def _has_order(self, order: np.ndarray) -> np.ndarray:
        """Unequal shapes follow the ranks, so with them the order within a set does matter."""
        if self._prior_arrays.informative:
            return (self.choice_order == order).all(axis=2)
        return super()._has_order(order)

    def _given(self, choice_order: ArrayLike | None = None, *, sample: bool = True) -> Given:
        """Only the log worths, of a position that may have further reals."""
        given = super()._given(choice_order, sample=sample)
        return given._replace(reals=given.reals[:, : len(self.items)])

    def _plan_given(self, order: np.ndarray, settings: Settings) -> Plan | None:
        return planned(self.data, Prior(a=self.prior.a, choice_order=order), settings)

    @property
    def _pooled(self) -> Draws:
        draws = pooled(self.log_worth, self.choice_order, place=self._place)
        return replace(draws, log_tie=self._log_tie)

    @cached_property
    def _support(self) -> Support:
        learned = self._learned_shape
        shape = learned["median"] if learned else float(np.median(self._prior_arrays.shape))
        return Support(self.data, shape, ties=self._has_ties)

    @cached_property
    def _learned_shape(self) -> dict[str, float] | None:
        draws = self._pooled.thinned(_SHAPE_DRAWS)
        return learned_shape(draws.log_worth) if self._prior_arrays.learned else None

    @cached_property
    def _conflict(self) -> bool:
        """Whether the worths lie further apart than a prior with one fixed shape expects."""
        prior, draws = self._prior_arrays, self._pooled.thinned(_SHAPE_DRAWS)
        common = not (prior.learned or prior.informative)
        return common and in_conflict(draws.log_worth, float(prior.shape[0]))

    @cached_property
    def _suggested_shape(self) -> float:
        log_worth = self._pooled.thinned(_SHAPE_DRAWS).log_worth
        # Each search for a mode would cost K³, and a summary must stay quick.
        if len(self.items) > MANY_ITEMS or self._has_ties:
            return suggested_shape(log_worth)
        with self._place.entered():
            return suited_shape(self.data, log_worth, self._top_orders(1).orders[0])
