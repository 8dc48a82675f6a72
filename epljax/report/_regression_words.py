"""What a regression says, in sentences and tables that all its outputs share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epljax.analysis import _orders
from epljax.common._errors import InputError
from epljax.common._text import printable, shorten
from epljax.data._covariates import FIRST_SIDE
from epljax.fitting._data_limits import extended_model_applies
from epljax.models._standing import overall
from epljax.models.regression._effects import AGAINST_AVERAGE
from epljax.models.regression._posterior import RegressionPosterior
from epljax.report._fit_words import Note, chance, counted
from epljax.report._order_words import OrderWords
from epljax.report._standing_words import StandingWords
from epljax.report._tables import Row, Table, estimates, table_of

if TYPE_CHECKING:
    import pandas as pd

# A summary lists up to this many levels of a term. Of more, it lists so many from each end.
_MOST_LEVELS, _AT_EACH_END = 12, 4
# From this probability on, an effect's direction is stated.
_CLEAR = 0.95


class TermEffects(NamedTuple):
    """The effects of one term as text, with the most helpful level first."""

    heading: str
    table: Table
    has_levels: bool
    sentence: str

    @property
    def left_out(self) -> int:
        """How many levels `brief` has no room for."""
        count = len(self.table.rows)
        return count - 2 * _AT_EACH_END if count > _MOST_LEVELS else 0

    @property
    def brief(self) -> Table:
        rows = self.table.rows
        ends = [*rows[:_AT_EACH_END], *rows[-_AT_EACH_END:]]
        return self.table._replace(rows=ends) if self.left_out else self.table


def _figures(table: "pd.DataFrame") -> dict[str, list[str]]:
    """The two effects with their intervals. A space keeps the second heading from the first."""
    position = estimates(table, "position", "position", "position_lower", "position_upper")
    first = estimates(table, "first place", "first", "first_lower", "first_upper")
    first["90% interval "] = first.pop("90% interval")
    return position | first


def _sentence(term: str, table: "pd.DataFrame") -> str:
    """The largest effect of a term whose direction is clear."""
    clear = table[(table["better"] >= _CLEAR) | (table["better"] <= 1 - _CLEAR)]
    if clear.empty:
        return f"{shorten(term)}: no clear effect on position."
    row = clear.iloc[int(np.argmax(abs(clear["position"])))]
    low, high = sorted(abs(row[["position_lower", "position_upper"]]))
    size = f"{abs(row['position']):.2f} places ({low:.2f} to {high:.2f})"
    change = f"{size} {'better' if row['position'] < 0 else 'worse'}"
    if row["contrast"].startswith(AGAINST_AVERAGE):
        when = shorten(row["contrast"].removeprefix(AGAINST_AVERAGE))
        text = f"{shorten(row.name)} is {change} than the average{when}"
    else:
        who = shorten(row.name) or "an item"
        text = f"with {shorten(row['contrast'], 100)}, {who} is {change}"
    if len(table) > 1:
        text += f"; the direction is clear for {len(clear):,} of the {len(table):,} levels"
    return f"{shorten(term)}: {text}."


@dataclass(frozen=True)
class RegressionWords(StandingWords, OrderWords):
    """The sentences of a regression."""

    fit: RegressionPosterior
    may_sample: bool = True  # the coefficients, if few draws have the most probable order
    page = "_regression.html"
    odds = "mean log odds"

    effects_note = (
        "Each is the change in an item's mean position, where below 0 is better, and in its "
        "chance of first place. It is for one item of an observed ranking, with all else as it was."
    )

    @property
    def title(self) -> str:
        size = f"{counted(self.fit.data.n, 'ranking')} of {len(self.fit.items)} items"
        return f"{self.fit.model.capitalize()} Plackett-Luce regression of {size}"

    @property
    def terms(self) -> str:
        """The formula, written out."""
        return " + ".join(coded.name for coded in self.fit._design.terms)

    @property
    def facts(self) -> dict[str, str]:
        """What the page adds to its account of the method."""
        formula = f"{self.terms}\nRegression extends the model of Johnson, Henderson and Boys."
        return {"Formula": "\n".join(map(printable, formula.rsplit("\n", 1)))}

    @cached_property
    def effects(self) -> list[TermEffects]:
        found = []
        for term, table in self.fit.effects().groupby("term", sort=False):
            term, table = str(term), table.droplevel("term").sort_values("position", kind="stable")
            heading, names = (
                f"{term}: {table['contrast'].iloc[0]}",
                [x or term for x in table.index],
            )
            if not any(table.index) and table["contrast"].iloc[0].startswith(f"{term} from "):
                heading = table["contrast"].iloc[0]
            elif table["contrast"].nunique() > 1:
                heading = f"{term}: from each level's first time to its last"
                names = [f"{level}, {contrast}" for level, contrast in table["contrast"].items()]
            columns = _figures(table) | {"better": list(map(chance, table["better"]))}
            shown = table_of(names, columns, [""] * len(names))
            found.append(TermEffects(heading, shown, any(table.index), _sentence(term, table)))
        return found

    def levels_left_out(self, more: int) -> str:
        """Where the levels are that a summary has no room for."""
        where = self.advice("fit.effects() lists", "--csv, --json and --report list")
        return f"… and {more:,} more between these. {where} them all."

    @cached_property
    def coefficients(self) -> "pd.DataFrame":
        return self.fit._coefficient_table(self.fit._given(sample=self.may_sample))

    def coefficient_table(self, most_levels: float = np.inf) -> Table:
        """Those of the terms with at most so many levels."""
        table, rows = self.coefficients, []
        sizes = table.groupby("term", sort=False)["mean"].transform("size")
        for (term, level), row in table[sizes <= most_levels].iterrows():  # type: ignore[misc]
            cells = [f"{row['mean']:#.3g}", f"{row['lower']:#.3g} to {row['upper']:#.3g}"]
            rows.append(Row(f"{term}[{level}]" if level else str(term), cells))  # type: ignore[has-type]
        return Table(["mean", "90% interval"], rows)

    @property
    def brief_coefficients(self) -> Table:
        return self.coefficient_table(_MOST_LEVELS)

    @property
    def has_coefficients(self) -> bool:
        """Whether enough draws have the most probable choice order, or others were made with it."""
        given = self.coefficients.attrs
        return given["enough"] or given["separate"] or self.fit._order_is_fixed

    @property
    def coefficients_note(self) -> str:
        if not self.has_coefficients:
            where = self.advice("fit.coefficients() samples", "--csv, --json and --report sample")
            return (
                "Coefficients have a meaning only given a choice order, and none was drawn often "
                f"enough to show them. {where} them given the most probable one."
            )
        order, given = self.top.orders[0], self.coefficients.attrs
        meaning = _orders.worth_meaning(order, self.fit._alike)
        text = (
            f"Coefficients of the log worth, given the choice order {self.order_text(order)}. "
            f"Here a larger one means {meaning}."
        )
        draws = counted(given["draws"], "draw")
        if given["separate"]:
            text += f" The fit drew this order too seldom, so they come from {draws} with it fixed."
            text += " That run has not converged." * (not given["enough"])
        return text

    @property
    def sides_remedy(self) -> str:
        if FIRST_SIDE in self.fit._design.columns:
            return self.remedy
        return f"Next, let the side matter: add {FIRST_SIDE} to the formula."

    @property
    def remedy(self) -> str:
        steps = "add a term, such as an interaction with item or a varying effect"
        if self.fit._order_is_fixed and extended_model_applies(
            self.fit.data, self.fit._prior_arrays
        ):
            steps = f"let the extended model learn the choice order, or {steps}"
        where = self.advice('epljax.compare(..., by="elpd")', "epljax compare --by elpd")
        return f"Next, {steps}. Judge the change with {where}."

    @cached_property
    def _no_standing(self) -> Note | None:
        """A term such as log(year - debut) has no value for an item before its time."""
        try:
            overall(self.fit)
        except InputError as error:
            text = (
                "There is no overall standing, since the formula cannot take every item in every "
                f"observed ranking. For one field, use fit.predict(table, at=...). {error}"
            )
            return Note("standing", text)
        return None

    @property
    def has_standing(self) -> bool:  # type: ignore[override]
        return self._no_standing is None

    @property
    def standing_note(self) -> str:
        return f"{super().standing_note} {self.standing.attrs.get('note', '')}".strip()

    def cautions(self, *, predict: bool = True) -> list[Note]:
        no_standing = self._no_standing if predict else None
        return [*super().cautions(predict=predict), *filter(None, [no_standing])]

    def own_notes(self) -> Iterator[tuple[str, str]]:
        yield "formula", self.terms
        yield "effects", self.effects_note
        yield from (("effects", each.sentence) for each in self.effects)
        yield "choice order", f"{self.order_sentence} {self.sets_sentence}".strip()
        yield "coefficients", self.coefficients_note
