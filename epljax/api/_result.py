"""The result of a fit."""

from abc import ABCMeta
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from epljax.api._base_fit import BaseFit
from epljax.api._order_probability import log_order_probability
from epljax.fitting._plan import Plan
from epljax.fitting._settings import Settings
from epljax.models._plans import plan_of_worths
from epljax.models.plain._posterior import Posterior
from epljax.parameters._prior import Prior

if TYPE_CHECKING:
    from epljax.report._words import Words


# The metaclass lets `Mixture` register as a `Fit`. On a base class it would count as that too.
class Fit(Posterior, BaseFit, metaclass=ABCMeta):
    """The posterior of the Extended Plackett-Luce model, with a worth for each item.

    Made by `epljax.fit`, `epljax.fit_many` and `epljax.load`. It has the answers of every
    `BaseFit`, the draws of the `worth` and the `choice_order`, and tables of both.
    """

    def log_order_probability(self, order: ArrayLike) -> float:
        """The log posterior probability of one choice order, even if no draw has it.

        `top_choice_orders` counts draws, so it cannot tell a chance of 1 in 10,000 from one of 1
        in 10¹⁰. Unless most draws have the order, this divides its evidence by that of the whole
        model. The Monte Carlo error of the logarithm is usually a few hundredths.

        Args:
            order: The ranks in the order that they are filled, counted from 0. The standard order
                of five items is `range(5)`.
        """
        return log_order_probability(self._record, self._checked_order(order), self._place)

    def _plan_given(self, order: np.ndarray, settings: Settings) -> Plan:
        return plan_of_worths(self.data, Prior(a=self.prior.a, choice_order=order), settings)

    def _words(self, command: bool = False, reference: str | None = None) -> "Words":
        from epljax.report._words import Words

        return Words(self, command, reference)

    def _described(
        self, *, command: bool = False, predict: bool = True, reference: str | None = None
    ) -> str:
        from epljax.report._describe import describe

        return describe(self._words(command, reference), predict=predict)
