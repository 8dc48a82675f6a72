"""What a fit with one choice order says of that order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epljax.analysis import _orders
from epljax.analysis._summary import Frequent
from epljax.models._order_posterior import Given, SingleOrderPosterior
from epljax.report._fit_words import FitWords, chance, counted

_ORDERS_SHOWN = 5
# From this probability on, a sentence states a finding with no further hedge.
_SURE = 0.8


@dataclass(frozen=True)
class OrderWords(FitWords):
    """The sentences on the choice order, which a plain fit and a regression share."""

    fit: SingleOrderPosterior

    @cached_property
    def top(self) -> Frequent:
        return self.fit._top_orders(_ORDERS_SHOWN)

    @property
    def stands_out(self) -> bool:
        return self.top.stands_out

    def order_text(self, order: np.ndarray) -> str:
        return _orders.order_text(order, self.fit._alike)

    @property
    def stages(self) -> list[_orders.Stages]:
        return _orders.known_stages(self.fit.stage_probabilities().to_numpy(), self.fit._alike)

    @property
    def order_sentence(self) -> str:
        fit, order, probability = self.fit, self.top.orders[0], self.top.probability[0]
        clauses = _orders.order_clauses(order, fit._alike)
        if fit._order_is_fixed:
            return f"The choice order is fixed: the model has rankers settle {clauses}."
        if self.stands_out:
            lead = "Most probably" if probability >= _SURE else "In the likeliest of several orders"
            return f"{lead} (probability {chance(probability)}), rankers settle {clauses}."
        best_first = _orders.chance_of_best_first(fit.choice_order.reshape(-1, len(order)))
        text = "No single choice order stands out"
        if (sure := max(best_first, 1 - best_first)) < _SURE:
            return f"{text}, nor is it clear whether the better or the worse places come first."
        early, late = ("better", "worse")[:: 1 if best_first > 0.5 else -1]
        return (
            f"{text}. On the whole, rankers settle the {early} places before the {late} "
            f"(probability {chance(sure)})."
        )

    @property
    def sets_sentence(self) -> str:
        sets = " or ".join(f"{{{_orders.ranges(x)}}}" for x in _orders.rank_sets(self.fit._alike))
        return sets and (
            f"No ranking tells the ranks {sets} apart, so the data cannot say in which order "
            "they are filled."
        )

    def source_sentence(self, given: Given) -> str:
        """Where figures given an order come from, after a space; nothing if that is as usual."""
        draws = len(given.reals)
        if given.separate and not given.enough:
            return " They come from a run with this order fixed, which has not converged."
        if given.separate:
            return (
                f" The fit drew this order too seldom, so these come from {draws:,} further draws "
                "with it fixed."
            )
        return "" if given.enough else f" They rest on only {counted(draws, 'draw')}."
