"""What a fit says, in sentences that the text, the page, the notebook, JSON and CSV all share."""

from collections.abc import Iterator
from dataclasses import dataclass

from epljax.analysis import _orders
from epljax.fitting._data_limits import extended_model_applies, only_pairs
from epljax.models._order_posterior import Given
from epljax.models.plain._posterior import Posterior
from epljax.report._fit_words import Note, counted
from epljax.report._order_words import OrderWords
from epljax.report._standing_words import StandingWords


@dataclass(frozen=True)
class Words(StandingWords, OrderWords):
    """The sentences of a fit with one standing, one choice order and worths by item."""

    fit: Posterior

    @property
    def title(self) -> str:
        fit = self.fit
        size = f"{counted(fit.data.n, 'ranking')} of {len(fit.items)} items"
        return f"{fit.model.capitalize()} Plackett-Luce model of {size}"

    def worth_sentence(self, given: Given) -> str:
        meaning = _orders.worth_meaning(given.order, self.fit._alike)
        return f"Here a larger worth means {meaning}.{self.source_sentence(given)}"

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
