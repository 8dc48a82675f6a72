"""What a fit says, in sentences that the text, the page, the notebook, JSON and CSV all share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epljax._text import shorten
from epljax.analysis import _orders
from epljax.analysis._summary import Frequent, stage_probabilities
from epljax.inference._given import Given
from epljax.inference._posterior import Posterior

if TYPE_CHECKING:
    import pandas as pd

# Three checks are made, so one p-value just under the second level is only a doubt.
_FAILED, _DOUBTFUL = 0.01, 0.05
_ORDERS_SHOWN = 5
# From this probability on, a sentence states a finding with no further hedge.
_SURE = 0.8
# A gap of less than this share of the rankings is seldom of any consequence.
_SMALL_GAP = 0.02


class Note(NamedTuple):
    topic: str
    text: str
    warning: bool = False


def chance(value: float) -> str:
    """A probability that is never rounded to certainty."""
    return "< 0.001" if value < 0.0005 else "> 0.999" if value >= 0.9995 else f"{value:.3f}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def percent(share: float, digits: int = 0) -> str:
    return f"{share:.{digits}%}"


@dataclass(frozen=True)
class Words:
    """Each part is worked out when it is first asked for. `command` words advice as flags."""

    fit: Posterior
    command: bool = False
    page = "_page.html"

    def advice(self, python: str, command: str) -> str:
        return command if self.command else python

    @property
    def title(self) -> str:
        fit = self.fit
        size = f"{counted(fit.data.n, 'ranking')} of {len(fit.items)} items"
        return f"{fit.model.capitalize()} Plackett-Luce model of {size}"

    @cached_property
    def standing(self) -> "pd.DataFrame":
        return self.fit.predictive.standing()

    @property
    def standing_note(self) -> str:
        text = "Each item's mean position in a new ranking"
        if field := self.standing.attrs.get("field"):
            text += f", averaged over random fields of {field} items that hold it"
        elif self.fit.data._n_stages < len(self.fit.items):
            text += f" of all {len(self.fit.items)} items"
        return f"{text}, with the 90% interval of that mean."

    @property
    def standing_rows(self) -> list[dict[str, object]]:
        """As text, with enough digits to tell the ends of the typical interval apart."""
        table = self.standing
        width = max(np.median(table["upper"] - table["lower"]), 1e-4)
        digits = int(np.clip(np.ceil(1 - np.log10(width)), 1, 4))
        return [
            {
                "name": name,
                "mean": f"{row['mean_position']:.{digits}f}",
                "lower": f"{row['lower']:.{digits}f}",
                "upper": f"{row['upper']:.{digits}f}",
                "first": chance(row["first"]),
                "close": row["close_to_next"],
            }
            for name, row in table.iterrows()
        ]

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

    @cached_property
    def checks(self) -> "pd.DataFrame":
        return self.fit.predictive.p_values()

    @property
    def verdict(self) -> str:
        least = self.checks["p_value"].min()
        return "failed" if least < _FAILED else "doubtful" if least < _DOUBTFUL else "passed"

    def p_value(self, value: float) -> str:
        return f"{value:.3f}" if value else f"< {1 / self.checks.attrs['replicates']:.3f}"

    @property
    def check_sentence(self) -> str:
        lead = {
            "failed": "The model does not fit the data",
            "doubtful": "There is some sign that the model misses part of the data",
            "passed": "The checks find no clear sign of misfit",
        }[self.verdict]
        each = ", ".join(f"{name} {self.p_value(p)}" for name, p in self.checks["p_value"].items())
        return f"{lead} (p-values: {each})."

    @property
    def gap_sentence(self) -> str:
        item, position, observed, predicted = self.fit.predictive._observed.largest_gap()
        data, gap = self.fit.data, abs(observed - predicted)
        same_fields = data.complete or np.ptp(data.present.sum(axis=1)) == 0
        where = _orders.place(position, data._n_stages * same_fields)
        seen, expected = (percent(share, int(gap < 0.05)) for share in (observed, predicted))
        return (
            f"The largest discrepancy: {shorten(item)} takes {where} in {seen} of the rankings, "
            f"and the model predicts {expected}."
        )

    @property
    def next_step(self) -> str:
        if self.verdict == "passed":
            return ""
        _, _, observed, predicted = self.fit.predictive._observed.largest_gap()
        if self.verdict == "doubtful":
            return "The report's pictures of the discrepancies show whether they matter to you."
        text = "The intervals and probabilities of this fit are therefore too confident."
        if abs(observed - predicted) < _SMALL_GAP:
            text += " With so many rankings even small gaps show, and these may not matter."
        if self.fit._conflict:
            return f"{text} First change the prior, which is in conflict with the data."
        return f"{text} {self.remedy}"

    @property
    def remedy(self) -> str:
        groups = self.advice("epljax.fit_mixture(data, groups=2)", "--groups 2")
        if self.fit._order_is_fixed and self.fit.data._n_stages > 2:
            return f"Next, let the extended model learn the choice order, or try {groups}."
        return f"Rankers may fall into groups that disagree: next, try {groups}."

    @property
    def convergence_note(self) -> Note:
        text = " ".join(repr(self.fit.diagnostics).split())
        return Note("convergence", text, not self.fit.converged)

    @property
    def check_note(self) -> Note:
        text = " ".join(filter(None, [self.check_sentence, self.gap_sentence, self.next_step]))
        return Note("checks", text, self.verdict != "passed")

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
    def weights_note(self) -> Note | None:
        data = self.fit.data
        if (data.weights == 1).all():
            return None
        text = (
            "The rankings are weighted, so this is a pseudo-posterior: its intervals are those of "
            f"{data.counts @ data.weights:,.5g} unweighted rankings, the sum of the weights, and "
            "do not allow for the survey's design."
        )
        return Note("weights", text)

    def cautions(self, *, predict: bool = True) -> list[Note]:
        """What a reader must know before the figures. Only `predict` allows any slow work."""
        notes = [self.weights_note, self.prior_note if predict else None]
        return [*(Note("data", x, True) for x in self.fit._data_cautions), *filter(None, notes)]

    def notes(self) -> Iterator[tuple[str, str]]:
        """The topic and the text of all that is said in words, for a folder of tables."""
        for note in self.convergence_note, *self.cautions(), self.check_note:
            yield note.topic, note.text
        yield "standing", self.standing_note
        yield "choice order", f"{self.order_sentence} {self.sets_sentence}".strip()
        yield "worths", self.worth_sentence(self.fit._given())
