"""What the fit of a model that the user wrote says, in sentences that all its outputs share."""

from collections.abc import Iterator
from dataclasses import dataclass

from epljax.analysis import _orders
from epljax.analysis._draws import Draws
from epljax.models._order_posterior import Given
from epljax.models.custom._posterior import CustomPosterior
from epljax.report._fit_words import counted
from epljax.report._order_words import OrderWords
from epljax.report._standing_words import StandingWords
from epljax.report._tables import Row, Table


@dataclass(frozen=True)
class CustomWords(StandingWords, OrderWords):
    """It has a standing unless its worths differ between the rows."""

    fit: CustomPosterior
    page = "_custom.html"

    @property
    def title(self) -> str:
        fit = self.fit
        size = f"{counted(fit.data.n, 'ranking')} of {len(fit.items):,} items"
        return f"A model of your own ({fit.model}) for {size}"

    @property
    def has_standing(self) -> bool:  # type: ignore[override]
        return isinstance(self.fit._pooled, Draws)

    def parameter_table(self, given: Given) -> Table:
        rows = [
            Row(str(name), [f"{row['mean']:#.3g}", f"{row['lower']:#.3g} to {row['upper']:#.3g}"])
            for name, row in self.fit._parameter_table(given).iterrows()
        ]
        return Table(["mean", "90% interval"], rows)

    def parameters_note(self, given: Given) -> str:
        order = f", given the choice order {self.order_text(given.order)}"
        meaning = _orders.worth_meaning(given.order, self.fit._alike)
        text = f"Parameters{order * (not self.fit._order_is_fixed)}."
        return f"{text} Here a larger log worth means {meaning}.{self.source_sentence(given)}"

    def own_notes(self) -> Iterator[tuple[str, str]]:
        yield "choice order", f"{self.order_sentence} {self.sets_sentence}".strip()
        yield "parameters", self.parameters_note(self.fit._given())
