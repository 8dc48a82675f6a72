"""Which item is best, and how each compares with a reference: sentences and tables of text."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from epljax.analysis._support import APART
from epljax.common._errors import InputError
from epljax.common._text import in_words, shorten
from epljax.models._standing import Ranked, as_listed, full_standing, has_ratings, is_leaderboard
from epljax.models.mixture._plan import checked_groups
from epljax.report._fit_words import FitWords, Note, chance, counted
from epljax.report._tables import Table, estimates, table_of

if TYPE_CHECKING:
    import pandas as pd

# The leader's rivals are named, up to this many, if they have this chance of being the best.
_MOST_RIVALS, _RIVAL_CHANCE = 2, 0.05
_MOST_FLAGGED_NAMED, _MOST_SETS_NAMED = 6, 3
# From this probability on, an item is said to stand higher or lower than the reference.
_CLEAR = 0.95


def rank_ranges(table: "pd.DataFrame") -> list[str]:
    ends = zip(table["rank_lower"], table["rank_upper"], strict=True)
    return [f"{low} to {high}" if low < high else f"{low}" for low, high in ends]


@dataclass(frozen=True)
class StandingWords(FitWords, ABC):
    """The sentences of a fit whose items have one standing. `reference` names a control."""

    fit: Ranked
    reference: str | None = None
    page = "_page.html"
    has_standing = True
    odds = "log odds"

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

    @cached_property
    def in_listed_order(self) -> "pd.DataFrame":
        """Each section of the standing by the figure that leads. Ratings may swap neighbours."""
        table = self.standing
        if self.leads_with_ratings:
            table = table.sort_values("rating", ascending=False, kind="stable")
        return as_listed(self.fit, table)

    @property
    def placed(self) -> "pd.DataFrame":
        """The items that are ranked."""
        return self.in_listed_order[self.in_listed_order["section"] != APART]

    @property
    def apart(self) -> "pd.DataFrame":
        """Those that are not, since the data say too little of them."""
        return self.in_listed_order[self.in_listed_order["section"] == APART]

    @property
    def has_sets(self) -> bool:
        """Whether the items are ranked within sets that no ranking compares."""
        return self.placed["section"].nunique() > 1

    @property
    def is_leaderboard(self) -> bool:
        return is_leaderboard(self.fit)

    @property
    def leads_with_ratings(self) -> bool:
        return self.is_leaderboard and has_ratings(self.fit)

    def _best_of(self, table: "pd.DataFrame") -> str:
        best = table["best"].sort_values(ascending=False, kind="stable")
        is_marked = table["rests_on_prior"] & (not self.has_sets)

        def figure(name: str) -> str:
            return chance(best[name]) + ", resting on the prior" * bool(is_marked[name])

        leader, *rivals = best.index[: 1 + _MOST_RIVALS]
        verb = "is the best" if best[leader] >= _CLEAR else "is the likeliest to be the best"
        text = f"{shorten(leader)} {verb} (probability {figure(leader)})"
        named = [f"{shorten(x)} ({figure(x)})" for x in rivals if best[x] > _RIVAL_CHANCE]
        return f"{text}, then {' and '.join(named)}." if named else f"{text}."

    @property
    def best_sentence(self) -> str:
        if self.has_sets:
            sets = [own for _, own in self.placed.groupby("section")][:_MOST_SETS_NAMED]
            each = [f"In set {own['section'].iloc[0] + 1}, {self._best_of(own)}" for own in sets]
            lead = "No item can be called the best, since some sets of them were never compared."
            return " ".join([lead, *each])
        among = f"Of the {len(self.placed):,} items that the data place, " * (not self.apart.empty)
        return among + self._best_of(self.placed)

    @property
    def rank_note(self) -> str:
        where = "its own set" if self.has_sets else "this standing"
        return f"Rank is the 90% interval of its place in {where}"

    @property
    def position_note(self) -> str:
        text = "Each item's mean position in a new ranking"
        if field := self.standing.attrs.get("field"):
            text += f", averaged over random fields of {field} items that hold it"
        elif self.is_leaderboard:
            text += f" of all {len(self.standing)} items"
        return text

    @property
    def standing_note(self) -> str:
        """What the columns of `standing_table` are."""
        ranks = self.rank_note
        if not self.is_leaderboard:
            return f"{self.position_note}, with the 90% interval of that mean. {ranks}."
        if not self.leads_with_ratings:
            return f"{ranks}.".replace("of its", "of an item's")
        origin = "the average" if self.reference is None else shorten(self.reference_name)
        return (
            f"An item's rating is the {self.odds} that it is ahead of {origin}, with its 90% "
            f"interval. {ranks}."
        )

    def _figures(self, table: "pd.DataFrame", places: dict[str, list[str]]) -> dict[str, list[str]]:
        columns = dict[str, list[str]]()
        if self.leads_with_ratings:
            columns |= estimates(table, "rating", "rating", "rating_lower", "rating_upper")
        elif not (self.is_leaderboard and places):
            columns |= estimates(table, "mean", "mean_position", "lower", "upper")
        columns |= places
        if not self.is_leaderboard:
            columns["comes first"] = list(map(chance, table["first"]))
        whole = self.standing["appearances"]
        if whole.nunique() > 1 or self.fit.data._n_stages < len(whole):
            columns["rankings"] = [f"{count:,}" for count in table["appearances"]]
        return columns

    @property
    def places(self) -> dict[str, list[str]]:
        """The columns that say where each of the `placed` items stands among them."""
        table = self.placed
        sets = {"set": [f"{section + 1}" for section in table["section"]]} if self.has_sets else {}
        return sets | {"rank": rank_ranges(table), "is best": list(map(chance, table["best"]))}

    @property
    def prior_marks(self) -> list[str]:
        """For the `placed` items. Within its own set, an item does not rest on the prior."""
        return ["?" * (scarce and not self.has_sets) for scarce in self.placed["rests_on_prior"]]

    @cached_property
    def standing_table(self) -> Table:
        # In a leaderboard nearly all neighbours are close, and the ranks say how close.
        close = self.placed["close_to_next"] & (not self.is_leaderboard)
        marks = ["~" * near + mark for near, mark in zip(close, self.prior_marks, strict=True)]
        return table_of(self.placed.index, self._figures(self.placed, self.places), marks)

    @property
    def apart_note(self) -> str:
        return (
            f"Not ranked: {counted(len(self.apart), 'item')} whose standing rests on the prior, "
            "with too few rankings, or with no chain of wins both to and from the others."
        )

    @cached_property
    def apart_table(self) -> Table:
        table = self.apart
        if table.empty:
            return Table([], [])
        return table_of(table.index, self._figures(table, {}), [""] * len(table))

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
            f"{'pair that is decided' if self.fit._has_ties else 'ranking'}, with its 90% "
            "interval, and the probability that it really stands higher."
        )

    @property
    def versus_table(self) -> Table:
        table = self.in_listed_order.dropna(subset="ahead")
        columns = estimates(table, "ahead", "ahead", "ahead_lower", "ahead_upper")
        if "tie" in table:
            columns["tie"] = list(map(chance, table["tie"]))
        columns["stands higher"] = list(map(chance, table["stands_higher"]))
        own = self.in_listed_order["section"][self.reference_name]
        is_marked = table["section"] != own if self.has_sets else table["rests_on_prior"]
        return table_of(table.index, columns, ["?" * scarce for scarce in is_marked])

    @property
    def rest_sentence(self) -> str:
        """Where the items are that a summary has no room for."""
        table = self.standing_table
        if not (more := len(table.rows) - len(table.leaders.rows)):
            return ""
        method = "ratings()" if self.leads_with_ratings else "predictive.standing()"
        where = self.advice(f"fit.{method} lists", "--csv, --json and --report list")
        return f"… and {more:,} more. {where} them all."

    @property
    def scarcity_note(self) -> Note | None:
        table, sections = self.fit._support.table, self.fit._support.section
        is_scarce = sections == APART if sections.max() > 0 else table["rests_on_prior"]
        if not (names := [shorten(name) for name in table.index[is_scarce]]):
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
        if self.has_standing:
            yield "best", self.best_sentence
            yield "standing", self.standing_note
        if self.has_standing and self.reference is not None:
            yield "reference", f"{self.versus_sentence} {self.versus_note}"
        yield from self.own_notes()
