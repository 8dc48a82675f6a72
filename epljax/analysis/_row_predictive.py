"""What a fit predicts when its worths differ between the rows of the data."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from epljax.analysis._arguments import field_indices
from epljax.analysis._base_predictive import BasePredictive
from epljax.analysis._draws import RowDraws
from epljax.analysis._observed import Observed
from epljax.analysis._observed_pairs import observed_beside
from epljax.analysis._predictive import Predictive, checked_seed
from epljax.analysis._probability import row_log_predictive
from epljax.analysis._versus import Versus
from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings

# Each draw costs the worths of all the rows.
_DRAWS = 2_000


class RowPredictive(BasePredictive):
    """The predictions for the observed rows, and the model checks. Get it as `fit.predictive`.

    Each row has worths of its own, and `row` gives the predictions for any one. A regression also
    has a `standing` and the like, which average over the observed covariates. Every answer
    averages over evenly spaced draws, at most 2,000 unless `using` says otherwise.
    """

    def __init__(
        self,
        data: Rankings,
        posterior: RowDraws,
        seed: int,
        draws: int = _DRAWS,
        *,
        averaged: Callable[[], Predictive] | None = None,
    ) -> None:
        # `averaged` makes the prediction for a new ranking whose covariates are as observed.
        self._averaged, self._given = averaged, {}
        self._data, self._names, self._seed = data, data.items, checked_seed(seed)
        self._posterior, self._most_draws = posterior, whole_number(draws, "draws", least=1)
        self._draws = posterior.thinned(self._most_draws)

    def __repr__(self) -> str:
        size = f"rows={len(self._data.counts)}, n_items={len(self._names)}"
        return f"RowPredictive({size}, draws={self._draws.size})"

    def using(self, *, draws: int | None = None, seed: int | None = None) -> "RowPredictive":
        """The same predictions from at most `draws` draws, or with another seed."""
        return RowPredictive(
            self._data,
            self._posterior,
            draws=self._most_draws if draws is None else draws,
            seed=self._seed if seed is None else seed,
            averaged=self._averaged,
        )

    def standing(self) -> pd.DataFrame:
        """`Predictive.standing`, averaged over the observed covariates."""
        return self._overall.standing()

    def versus(self, item: str | int, other: str | int) -> Versus:
        """`Predictive.versus`, averaged over the observed covariates."""
        return self._overall.versus(*self._named([item, other]))

    def among(self, items: Iterable[str] | Iterable[int]) -> Predictive:
        """All the predictions for a new ranking of just these items, averaged likewise."""
        return self._overall.among(self._named(items))

    def rank_probabilities(self) -> pd.DataFrame:
        """`Predictive.rank_probabilities`, averaged over the observed covariates."""
        return self._overall.rank_probabilities()

    def pairwise_probabilities(self) -> pd.DataFrame:
        """`Predictive.pairwise_probabilities`, averaged over the observed covariates."""
        return self._overall.pairwise_probabilities()

    def row(self, index: int) -> Predictive:
        """The standing and all other predictions for a new ranking like one row (from 0).

        It has that row's field and worths.
        """
        index = whole_number(index, "index", least=0, most=len(self._data.counts) - 1)
        field = self._data._fields.take(slice(index, index + 1)).entries()[1]
        if len(field) < 2:
            raise InputError(f"Row {index} holds only one item, so there is nothing to predict.")
        names, draws = tuple(self._names[k] for k in field), self._draws.in_row(index)
        return Predictive(names, draws.among(field), self._seed, self._most_draws)

    def log_probability(self) -> Float[np.ndarray, " row"]:
        """The logarithm of `probability`, for when that is too small for a float."""
        return row_log_predictive(self._draws, self._data, np.arange(len(self._data.counts)))

    def probability(self) -> Float[np.ndarray, " row"]:
        """For each row, the probability that a new ranking like it agrees with it.

        The fit has seen these rows. To judge how well it predicts, use `fit.elpd()`.
        """
        return np.exp(self.log_probability())

    def _named(self, items: object) -> list[str]:
        """An index counts all the items, and the standing only those that were ranked."""
        return [self._names[k] for k in field_indices(items, self._names)]

    @cached_property
    def _overall(self) -> Predictive:
        if self._averaged is None:
            raise InputError(
                "This model gives each row worths of its own, so it has no one standing. Use "
                "predictive.row(i) for a new ranking like one row."
            )
        return self._averaged().using(draws=self._most_draws, seed=self._seed)

    @cached_property
    def _observed(self) -> Observed:
        return observed_beside(self._data, self._draws, None, self._seed)
