"""One group of a mixture, which answers as a single fit does."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from epljax.fitting._settings import Settings
from epljax.models._posterior import BasePosterior
from epljax.models.mixture._position import Groups
from epljax.models.plain._posterior import Posterior
from epljax.parameters._position import Parameters

if TYPE_CHECKING:
    from epljax.analysis._predictive import Predictive


class GroupPosterior(Posterior):
    """The part of a group that needs no words. Its `diagnostics` are the whole mixture's."""

    def __init__(
        self, mixture: BasePosterior, groups: Groups[np.ndarray], index: int, share: np.ndarray
    ) -> None:
        own: tuple = groups.log_worth[:, :, index], groups.choice_order[:, :, index], None
        draws = mixture._record.draws._replace(position=Parameters(*own))
        super().__init__(replace(mixture._record, draws=draws, resume=None), mixture._place)
        self.diagnostics, self._number = mixture.diagnostics, index + 1
        self.share: Float[np.ndarray, "chain draw"] = share
        vars(self)["_alike"] = mixture._alike

    @cached_property
    def predictive(self) -> "Predictive":
        """The standing and other predictions for a new ranking by a member of this group."""
        return self._predictive_by_item(self.items, self._pooled)

    def _plan_given(self, order: np.ndarray, settings: Settings) -> None:
        """A group cannot be sampled apart from the others, so only its own draws are used."""
