"""What a fit says, in sentences that the text, the page, the notebook, JSON and CSV all share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epljax.analysis import _orders
from epljax.analysis._summary import Frequent, stage_probabilities
from epljax.inference._data_limits import extended_model_applies, only_pairs
from epljax.inference._given import Given
from epljax.inference._posterior import Posterior
from epljax.report._fit_words import Note, chance, counted
from epljax.report._standing_words import StandingWords

_ORDERS_SHOWN = 5
# From this probability on, a sentence states a finding with no further hedge.
_SURE = 0.8


@dataclass(frozen=True)
class Words(StandingWords):
    """The sentences of a fit with one standing, one choice order and worths by item."""

    fit: Posterior

    @property
    def title(self) -> str:
        fit = self.fit
        size = f"{counted(fit.data.n, 'ranking')} of {len(fit.items)} items"
        return f"{fit.model.capitalize()} Plackett-Luce model of {size}"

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
        return _orders.known_stages(stage_probabilities(self.fit.choice_order), self.fit._alike)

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

    def worth_sentence(self, given: Given) -> str:
        meaning = _orders.worth_meaning(given.order, self.fit._alike)
        text = f"Here a larger worth means {meaning}."
        if given.separate and not given.enough:
            text += " They come from a run with this order fixed, which has not converged."
        elif given.separate:
            text += (
                f" The fit drew this order too seldom, so these come from {len(given.log_worth):,}"
                " further draws with it fixed."
            )
        elif not given.enough:
            text += f" They rest on only {counted(len(given.log_worth), 'draw')}."
        return text

    @property
    def no_worths_sentence(self) -> str:
        remedy = self.advice("fit.worth_summary() samples", "--json, --csv and --report sample")
        return (
            "Worths have a meaning only given a choice order, and none was drawn often enough to "
            f"show them. {remedy} them given the most probable one."
        )

    @property
    def prior_note(self) -> Note | None:
        if learned := self.fit._learned_shape:
            figures = "{median:.2g}, with a 90% interval of {lower:.2g} to {upper:.2g}"
            text = f"The worths' prior shape a was learned: {figures.format(**learned)}."
            return Note("prior", f"{text} The smaller it is, the more the rankers agree.")
        if not self.fit._conflict:
            return None
        a = f"{self.fit._suggested_shape:g}"
        remedy = self.advice(f'Prior(a={a}), or Prior(a="learn")', f"--a {a}, or --a learn")
        text = (
            "The prior is in conflict with the data: rankers agree more closely than it expects, "
            f"so the predictions are too even. Fit again with {remedy}."
        )
        return Note("prior", text, warning=True)

    @property
    def remedy(self) -> str:
        fit, steps = self.fit, []
        if only_pairs(fit.data):
            return (
                "One rating for each item cannot describe these results: some items may do "
                "unusually well against particular opponents, or may have changed over time."
            )
        if fit._order_is_fixed and extended_model_applies(fit.data, fit._prior_arrays):
            steps.append("let the extended model learn the choice order")
        elif fit._has_ratings:
            other = "reverse" if fit.choice_order[0, 0, 0] == 0 else "standard"
            steps.append("try " + self.advice(f'model="{other}"', f"--model {other}"))
        if self.most_groups(2) == 2:
            same = self.same_model
            call = self.advice(f"epljax.fit_mixture(data, groups=2{same})", f"--groups 2{same}")
            steps.append(f"look for groups of rankers that disagree, with {call}")
        return f"Next, {', or '.join(steps)}." if steps else super().remedy

    def own_notes(self) -> Iterator[tuple[str, str]]:
        yield "choice order", f"{self.order_sentence} {self.sets_sentence}".strip()
        yield "worths", self.worth_sentence(self.fit._given())
