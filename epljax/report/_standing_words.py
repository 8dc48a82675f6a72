"""Which item is best, and how each compares with a reference: sentences and tables of text."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epljax._errors import InputError
from epljax._text import in_words, shorten
from epljax.inference._standing import Ranked, full_standing, has_ratings, is_leaderboard
from epljax.inference.mixture._plan import checked_groups
from epljax.report._fit_words import FitWords, Note, chance, counted

if TYPE_CHECKING:
    import pandas as pd

# A summary lists this many items whole. Of more, it lists the leaders.
_MOST_LISTED, _LEADERS = 24, 15
# The leader's rivals are named, up to this many, if they have this chance of being the best.
_MOST_RIVALS, _RIVAL_CHANCE = 2, 0.05
_MOST_FLAGGED_NAMED = 6
# From this probability on, an item is said to stand higher or lower than the reference.
_CLEAR = 0.95

_LEGEND = {
    "~": "Too close to the next item to say which of the two stands higher.",
    "?": "Rests on the prior: the item is in too few rankings, or no chain of wins leads both "
    "to it and from it.",
}


class Row(NamedTuple):
    name: str
    cells: list[str]
    marks: str = ""


class Table(NamedTuple):
    """Figures as text, with a row for each item, best first."""

    headings: list[str]
    rows: list[Row]

    @property
    def leaders(self) -> "Table":
        """The part that a summary has room for."""
        return self._replace(rows=self.rows[: items_listed(len(self.rows))])

    @property
    def legend(self) -> list[str]:
        """What the marks of these rows mean."""
        used = "".join(row.marks for row in self.rows)
        return [f"{mark} {meaning}" for mark, meaning in _LEGEND.items() if mark in used]


def items_listed(n_items: int) -> int:
    return n_items if n_items <= _MOST_LISTED else _LEADERS


def table_of(names: Iterable[str], columns: dict[str, list[str]], marks: list[str]) -> Table:
    cells = map(list, zip(*columns.values(), strict=True))
    return Table(list(columns), [Row(*row) for row in zip(names, cells, marks, strict=True)])


def estimates(table: "pd.DataFrame", heading: str, *columns: str) -> dict[str, list[str]]:
    """A mean and its interval, with enough digits to tell the typical interval's ends apart."""
    mean, lower, upper = (table[column] for column in columns)
    width = max(np.median(upper - lower), 1e-4)
    digits = int(np.clip(np.ceil(1 - np.log10(width)), 1, 4))
    ends = zip(lower, upper, strict=True)
    return {
        heading: [f"{value:z.{digits}f}" for value in mean],
        "90% interval": [f"{low:z.{digits}f} to {high:z.{digits}f}" for low, high in ends],
    }


def rank_ranges(table: "pd.DataFrame") -> list[str]:
    ends = zip(table["rank_lower"], table["rank_upper"], strict=True)
    return [f"{low} to {high}" if low < high else f"{low}" for low, high in ends]


@dataclass(frozen=True)
class StandingWords(FitWords, ABC):
    """The sentences of a fit whose items have one standing. `reference` names a control."""

    fit: Ranked
    reference: str | None = None
    page = "_page.html"

    @property
    @abstractmethod
    def title(self) -> str:
        """What was fitted to what."""

    @abstractmethod
    def own_notes(self) -> Iterator[tuple[str, str]]:
        """The `notes` that belong to this kind of fit."""

    def most_groups(self, wanted: int) -> int:
        """The largest number of groups, up to `wanted`, that could be fitted to these data."""
        for groups in range(wanted, 1, -1):
            with suppress(InputError):
                return checked_groups(groups, self.fit.data)
        return 1

    @property
    def same_model(self) -> str:
        """What advice must add to a call or a command to keep the model, whose default is free."""
        model = self.fit.model
        return "" if model == "extended" else self.advice(f', model="{model}"', f" --model {model}")

    @cached_property
    def standing(self) -> "pd.DataFrame":
        return full_standing(self.fit, self.reference)

    @property
    def in_listed_order(self) -> "pd.DataFrame":
        """The standing by the figure that leads. Mean ratings may swap near neighbours."""
        if self.leads_with_ratings:
            return self.standing.sort_values("rating", ascending=False, kind="stable")
        return self.standing

    @property
    def is_leaderboard(self) -> bool:
        return is_leaderboard(self.fit)

    @property
    def leads_with_ratings(self) -> bool:
        return self.is_leaderboard and has_ratings(self.fit)

    @property
    def best_sentence(self) -> str:
        best = self.standing["best"].sort_values(ascending=False, kind="stable")

        def figure(name: str) -> str:
            scarce = self.standing["rests_on_prior"][name]
            return chance(best[name]) + ", resting on the prior" * bool(scarce)

        leader, *rivals = best.index[: 1 + _MOST_RIVALS]
        verb = "is the best" if best[leader] >= _CLEAR else "is the likeliest to be the best"
        text = f"{shorten(leader)} {verb} (probability {figure(leader)})"
        named = [f"{shorten(x)} ({figure(x)})" for x in rivals if best[x] > _RIVAL_CHANCE]
        return f"{text}, then {' and '.join(named)}." if named else f"{text}."

    @property
    def position_note(self) -> str:
        text = "Each item's mean position in a new ranking"
        if field := self.standing.attrs.get("field"):
            text += f", averaged over random fields of {field} items that hold it"
        elif self.is_leaderboard:
            text += f" of all {len(self.fit.items)} items"
        return text

    @property
    def standing_note(self) -> str:
        """What the columns of `standing_table` are."""
        ranks = "Rank is the 90% interval of its place in this standing"
        if not self.is_leaderboard:
            return f"{self.position_note}, with the 90% interval of that mean. {ranks}."
        if not self.leads_with_ratings:
            return "Rank is the 90% interval of an item's place in this standing."
        origin = "the average" if self.reference is None else shorten(self.reference_name)
        return (
            f"An item's rating is the log odds that it is ahead of {origin}, with its 90% "
            f"interval. {ranks}."
        )

    @cached_property
    def standing_table(self) -> Table:
        table, columns = self.in_listed_order, dict[str, list[str]]()
        if self.leads_with_ratings:
            columns |= estimates(table, "rating", "rating", "rating_lower", "rating_upper")
        elif not self.is_leaderboard:
            columns |= estimates(table, "mean", "mean_position", "lower", "upper")
        columns |= {"rank": rank_ranges(table), "is best": list(map(chance, table["best"]))}
        if not self.is_leaderboard:
            columns["comes first"] = list(map(chance, table["first"]))
        if table["appearances"].nunique() > 1 or self.fit.data._n_stages < len(table):
            columns["rankings"] = [f"{count:,}" for count in table["appearances"]]
        # In a leaderboard nearly all neighbours are close, and the ranks say how close.
        close = table["close_to_next"] & (not self.is_leaderboard)
        flags = zip(close, table["rests_on_prior"], strict=True)
        return table_of(table.index, columns, ["~" * near + "?" * scarce for near, scarce in flags])

    @property
    def reference_name(self) -> str:
        return self.standing["reference"].iloc[0]

    @property
    def versus_sentence(self) -> str:
        if self.reference is None:
            return ""
        chances = self.standing["stands_higher"].dropna()
        higher, lower = (chances >= _CLEAR).sum(), (chances <= 1 - _CLEAR).sum()
        return (
            f"Against {shorten(self.reference_name)}, with a probability of at least {_CLEAR}: "
            f"{higher:,} higher, {lower:,} lower and {len(chances) - higher - lower:,} undecided."
        )

    @property
    def versus_note(self) -> str:
        return (
            f"Each item's chance of being ahead of {shorten(self.reference_name)} in a new "
            "ranking, with its 90% interval, and the probability that it really stands higher."
        )

    @property
    def versus_table(self) -> Table:
        table = self.in_listed_order.dropna(subset="ahead")
        columns = estimates(table, "ahead", "ahead", "ahead_lower", "ahead_upper")
        columns["stands higher"] = list(map(chance, table["stands_higher"]))
        return table_of(table.index, columns, ["?" * scarce for scarce in table["rests_on_prior"]])

    @property
    def rest_sentence(self) -> str:
        """Where the items are that a summary has no room for."""
        size = len(self.fit.items)
        if not (more := size - items_listed(size)):
            return ""
        method = "ratings()" if self.leads_with_ratings else "predictive.standing()"
        where = self.advice(f"fit.{method} lists", "--csv, --json and --report list")
        return f"… and {more:,} more. {where} them all."

    @property
    def scarcity_note(self) -> Note | None:
        table = self.fit._support.table
        names = [shorten(name) for name in table.index[table["rests_on_prior"]]]
        if not names:
            return None
        which = "every item"
        if len(names) < len(table):
            which = f"{counted(len(names), 'item')} ({in_words(names, ', ', _MOST_FLAGGED_NAMED)})"
        return Note("appearances", f"The standing of {which} rests much on the prior.")

    def cautions(self, *, predict: bool = True) -> list[Note]:
        scarcity = self.scarcity_note if predict else None
        return [*super().cautions(predict=predict), *filter(None, [scarcity])]

    def notes(self) -> Iterator[tuple[str, str]]:
        """The topic and the text of all that is said in words, for a folder of tables."""
        for note in self.convergence_note, *self.cautions(), self.check_note:
            yield note.topic, note.text
        yield "best", self.best_sentence
        yield "standing", self.standing_note
        if self.reference is not None:
            yield "reference", f"{self.versus_sentence} {self.versus_note}"
        yield from self.own_notes()
