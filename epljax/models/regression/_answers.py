"""What a regression predicts: the standing, ratings and duels, for any field and covariates."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epljax.analysis._arguments import field_indices, item_index
from epljax.analysis._draws import BaseDraws, Draws, RowDraws
from epljax.analysis._ratings import ratings
from epljax.analysis._summary import interval
from epljax.analysis._support import Support
from epljax.analysis._versus import Versus, duel
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import FIXED_ORDERS
from epljax.models._order_posterior import SingleOrderPosterior
from epljax.models.regression._design import Design, Entries
from epljax.models.regression._new_fields import new_fields
from epljax.models.regression._plan import design_cautions
from epljax.models.regression._prediction import conditions, field_draws
from epljax.models.regression._worths import TermDraws, new_parts, row_draws

if TYPE_CHECKING:
    import pandas as pd

    from epljax.analysis._predictive import Predictive
    from epljax.analysis._row_predictive import RowPredictive

Setting = Mapping[str, object]


def two_settings(between: object) -> Sequence[Setting]:
    if not isinstance(between, tuple | list) or len(between) != 2:
        raise InputError(
            'between must be two settings, as in [{"region": "north"}, {"region": "south"}].'
        )
    return between


class PredictingPosterior(SingleOrderPosterior):
    """The predictions of a regression. A covariate that is not fixed is averaged over the data."""

    _design: Design

    @property
    @abstractmethod
    def _terms(self) -> list[TermDraws]:
        """The draws of each term's coefficients."""

    def predict(self, table: object = None, *, at: Setting | None = None) -> "Predictive":
        """The standing and all other predictions for one new field.

        A covariate that you do not give is averaged over the observed rankings. A new level of a
        varying effect is drawn from its distribution, and a walk runs on to a new time, so the
        intervals hold that doubt too. Each table prints what was fixed, what was averaged, what
        is new and what lies outside the data, and has the same in its `attrs`.

        Args:
            table: A row for each item, named by the index or a column "item", with any of the
                formula's covariates. By default the field is all the items that were ranked.
            at: Values for the whole field, such as {"region": "north"}. They replace the table's.
        """
        from epljax.analysis._predictive import Predictive

        names, (draws,), given = self._field_draws(table, [{} if at is None else at])
        return Predictive(names, draws, self.seed % 2**32, support=self._support, conditions=given)

    def ratings(
        self, reference: str | int | None = None, scale: str = "log", *, at: Setting | None = None
    ) -> "pd.DataFrame":
        """The table of `Fit.ratings`, under the standard or the reverse model.

        An item's rating is the mean of its log worth over the observed covariates, but for those
        that `at` fixes. So the difference between two is the mean log odds that one is ahead.
        """
        from epljax.analysis._conditions import noted

        if not self._has_ratings:
            raise InputError(
                "Only the standard and reverse models have ratings. Use predict().standing() and "
                "versus(), or fit with ",
                *FIXED_ORDERS,
                ".",
            )
        prediction = self.predictive._overall if at is None else self.predict(at=at)
        names = prediction._names
        well_known = ~self._support.of_items(names)["rests_on_prior"].to_numpy()
        name = None if reference is None else self.items[item_index(reference, self.items)]
        table = ratings(prediction._posterior, names, name, scale, well_known)
        return noted(table, prediction._conditions)

    def versus(
        self,
        item: str | int,
        other: str | int,
        *,
        at: Setting | None = None,
        between: Sequence[Setting] | None = None,
        field: object = None,
    ) -> "Versus | pd.DataFrame":
        """Does `item` beat `other`? With no `between`, this is `predict(field, at=at).versus`.

        With two settings of covariates, it is a table of the chance that `item` is `ahead`, with
        a 90% interval: under the "first", under the "second", and their "difference". There,
        `probability` is that the chance is over a half, or that the difference is over 0.
        """
        import pandas as pd

        from epljax.analysis._conditions import noted

        if between is None:
            is_overall = field is None and at is None
            return (self.predictive if is_overall else self.predict(field, at=at)).versus(
                item, other
            )
        if at is not None:
            raise InputError(
                "Give at or between. To fix a covariate in both settings, put it in each."
            )
        names, draws, given = self._field_draws(field, two_settings(between))
        one, two = field_indices([item, other], names).tolist()
        first, second = (duel(each, one, two, self.seed % 2**32)[0] for each in draws)
        chances = np.column_stack([first, second, second - first])
        columns = {"ahead": chances.mean(axis=0)}
        columns["lower"], columns["upper"] = interval(chances)
        columns["probability"] = (chances > [0.5, 0.5, 0]).mean(axis=0)
        settings = pd.Index(["first", "second", "difference"], name="setting")
        return noted(pd.DataFrame(columns, settings), given)

    @cached_property
    def predictive(self) -> "Predictive | RowPredictive":
        """The model checks, and the standing and the like at the observed covariates."""
        from epljax.analysis._row_predictive import RowPredictive

        if isinstance(draws := self._pooled, RowDraws):
            return RowPredictive(self.data, draws, self.seed % 2**32, averaged=self.predict)
        return self._predictive_by_item(self.data, draws)

    @property
    def _pooled_orders(self) -> np.ndarray:
        return self.choice_order.reshape(-1, self.choice_order.shape[2]).astype(np.int32)

    @property
    def _drawn(self) -> Draws:
        """All that the draws hold but their log worths."""
        orders = self._pooled_orders
        return Draws(np.zeros((len(orders), 0)), orders, place=self._place, log_tie=self._log_tie)

    @cached_property
    def _support(self) -> Support:
        return self._design.support

    @cached_property
    def _data_cautions(self) -> list[str]:
        return ["".join(map(str, caution)) for caution in design_cautions(self._design)]

    def _draws_for(self, rankings: Rankings) -> BaseDraws:
        entries, rng = Entries(rankings), np.random.default_rng(self.seed)
        parts = new_parts(self._design, self._terms, entries.lookup, len(entries.row), rng)
        return row_draws(parts, entries, self._pooled_orders, self._place, self._log_tie)

    def _field_draws(
        self, table: object, settings: Sequence[Any], most: int | None = None
    ) -> tuple[tuple[str, ...], list[Draws], dict[str, Any]]:
        """A new field's items, the draws of its model under each setting, and their conditions."""
        fields, orders = new_fields(self._design, table, settings), self._pooled_orders
        size, stages = len(fields.names), orders.shape[1]
        ranks_all = size <= stages or self._has_ratings
        if table is not None and not ranks_all:
            raise InputError(
                f"This fit cannot predict a field of {size} items: its choice order has only "
                f"{stages} ranks, as the largest field in the data had. Name at most {stages} "
                "items, or fit with ",
                *FIXED_ORDERS,
                ", which rank any number.",
            )
        draws = field_draws(self._design, self._terms, self._drawn, fields, self.seed, most)
        given = conditions(self._design, fields)
        if ranks_all:
            return fields.names, [each.with_stages(size) for each in draws], given
        return fields.names, draws, {"field": stages} | given
