"""The draws of worths by item under a Gamma prior, as arrays and labelled tables."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from epljax.analysis import _orders, _summary
from epljax.analysis._conflict import in_conflict, learned_shape, suggested_shape
from epljax.analysis._draws import Draws, pooled
from epljax.analysis._positions import MANY_ITEMS
from epljax.analysis._ratings import ratings
from epljax.analysis._support import Support
from epljax.common._checks import numbers, permutations
from epljax.common._errors import Argument, InputError
from epljax.fitting._record import Record
from epljax.models._posterior import SingleOrderPosterior, read_only
from epljax.models.plain._given import ENOUGH_DRAWS, Given, sampled_given, suited_shape
from epljax.runtime._devices import Place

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

    def __init__(self, record: Record, place: Place | None = None) -> None:
        super().__init__(record, place)
        self._separate: dict[bytes, Given] = {}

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

    def ratings(self, reference: str | int | None = None, scale: str = "log") -> "pd.DataFrame":
        """Each item's `rating`, best first, under the standard or the reverse model.

        Larger is better under both. On the "log" scale, the difference between two ratings is the
        log odds that the first item is ahead of the second. On the "elo" scale, 400 points are
        odds of 10 to 1. `lower` and `upper` bound the 90% interval.

        The `reference`, an item's name or zero-based index, is rated 0. A further column then has
        the `probability` that each item is really better than it. Without one, 0 is the mean of
        the items whose standing does not rest on the prior.
        """
        if not self._has_ratings:
            raise InputError(
                "Under this model a larger worth means picked earlier, not placed better, so "
                "there are no ratings. Use predictive.standing() and predictive.versus(), or fit "
                "with ",
                Argument("model", "standard"),
                " or ",
                Argument("model", "reverse"),
                ".",
            )
        well_known = ~self._support.table["rests_on_prior"].to_numpy()
        return ratings(self._pooled, self.items, reference, scale, well_known)

    def worth_summary(
        self, choice_order: ArrayLike | None = None, level: float = 0.95
    ) -> "pd.DataFrame":
        """Each item's worth given a zero-based choice order, by default the most probable.

        If under 200 draws have that order, the worths are sampled afresh with it fixed, which
        takes some seconds. `lower` and `upper` bound a central interval of probability `level`.

        The table's `attrs` hold the `choice_order` (one-based), what a `larger_worth_means` under
        it, the number of `draws` behind the figures, and whether they were `sampled_separately`.
        """
        if numbers(level, "level").ndim or not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        return self._worth_table(self._given(choice_order), level)

    def _worth_table(self, given: Given, level: float = 0.95) -> "pd.DataFrame":
        import pandas as pd

        columns = _summary.intervals(np.exp(given.log_worth), level)
        table = pd.DataFrame(columns, pd.Index(self.items, name="item"))
        table.attrs = {
            "choice_order": tuple((given.order + 1).tolist()),
            "draws": len(given.log_worth),
            "sampled_separately": given.separate,
            "larger_worth_means": _orders.worth_meaning(given.order, self._alike),
            "level": level,
        }
        return table

    def _given(self, choice_order: ArrayLike | None = None, *, sample: bool = True) -> Given:
        """Without `sample`, only the fit's own draws are used, however few."""
        if choice_order is None:
            choice_order = self._top_orders(1).orders[0]
        order = permutations(choice_order, "choice_order", len(self._alike))
        if order.ndim != 1:
            raise InputError("choice_order must be one permutation.")
        # Unequal shapes follow the ranks, so with them the order within a set does matter.
        if self._prior_arrays.informative and sample:
            same = (self.choice_order == order).all(axis=2)
        else:
            same = (self._merged_orders == _orders.canonical(order, self._alike)).all(axis=2)
        enough = same.sum() >= ENOUGH_DRAWS
        if enough or not sample or (self._order_is_fixed and same.all()):
            return Given(order, self.log_worth[same].astype(float), False, bool(enough))
        if (key := order.tobytes()) not in self._separate:
            with self._place.entered():
                self._separate[key] = sampled_given(self._record, order)
        return self._separate[key]

    @property
    def _pooled(self) -> Draws:
        return pooled(self.log_worth, self.choice_order, place=self._place)

    @property
    def _has_ratings(self) -> bool:
        return self._order_is_fixed and self._pooled.thinned(1).from_one_end

    @cached_property
    def _support(self) -> Support:
        if learned := self._learned_shape:
            return Support(self.data, learned["median"])
        return Support(self.data, float(np.median(self._prior_arrays.shape)))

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
        if len(self.items) > MANY_ITEMS:
            return suggested_shape(log_worth)
        with self._place.entered():
            return suited_shape(self.data, log_worth, self._top_orders(1).orders[0])
