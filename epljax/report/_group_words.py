"""What a mixture says of its groups, in sentences that all its outputs share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epljax.common._text import shorten
from epljax.models.mixture._posterior import MixturePosterior
from epljax.report._fit_words import Note, counted, percent
from epljax.report._standing_words import StandingWords
from epljax.report._tables import Table, table_of
from epljax.report._words import Words

if TYPE_CHECKING:
    import pandas as pd

# A sentence names this many items at most either way, and none for less than this many places.
_MOST_CONTRASTS, _LEAST_PLACES = 2, 0.1


def listed(parts: list[str]) -> str:
    """
    >>> listed(["1", "2", "3"])
    '1, 2 and 3'
    """
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def share_text(share: np.ndarray) -> str:
    """Of a group's draws."""
    figures = share.mean(), *np.quantile(share, [0.05, 0.95])
    mean, lower, upper = (percent(each, int(figures[2] - figures[1] < 0.1)) for each in figures)
    return f"{mean} of the rankers (90% interval {lower} to {upper})"


class Portrait(NamedTuple):
    number: int
    share: str
    words: Words
    empty: bool


@dataclass(frozen=True)
class GroupWords(StandingWords):
    fit: MixturePosterior
    page = "_groups.html"

    @property
    def title(self) -> str:
        fit = self.fit
        size = f"{counted(fit.data.n, 'ranking')} of {len(fit.items)} items"
        return f"Mixture of {counted(fit.groups, f'{fit.model} Plackett-Luce model')} for {size}"

    @cached_property
    def portraits(self) -> list[Portrait]:
        return [
            Portrait(
                index + 1,
                share_text(group.share),
                Words(group, self.command, self.reference),
                bool(empty),
            )
            for index, (group, empty) in enumerate(
                zip(self.fit._each, self.fit._empty, strict=True)
            )
        ]

    def contrast_sentence(self, number: int) -> str:
        if self.fit.groups == 1:
            return ""
        table, clauses = self.fit._contrasts.loc[number], []
        table = table[table["difference"].abs() >= _LEAST_PLACES]
        for word, clear in ("higher", table["upper"] < 0), ("lower", table["lower"] > 0):
            gaps = table["difference"][clear].abs()[:_MOST_CONTRASTS]
            if len(gaps):
                names, places = list(map(shorten, gaps.index)), [f"{gap:.1f}" for gap in gaps]
                clauses.append(f"{listed(names)} {word} (by {listed(places)} places)")
        if not clauses:
            return "No item's mean position is clearly different from that in the other groups."
        return f"Against the others, it ranks {', and '.join(clauses)}."

    def portrait_text(self, portrait: Portrait, *, predict: bool = True) -> str:
        if portrait.empty:
            return "It may be empty, so its standing and its choice order mean little."
        own, prior = portrait.words, portrait.words.fit._learned_shape
        sentences = (
            own.best_sentence if predict and self.fit.groups > 1 else "",
            self.contrast_sentence(portrait.number) if predict else "",
            "" if self.fit._order_is_fixed else own.order_sentence,
            own.prior_note.text if prior and own.prior_note else "",
        )
        return " ".join(filter(None, sentences))

    @property
    def shared_order_sentence(self) -> str:
        """What holds for the choice orders of all the groups."""
        return self.portraits[0].words.sets_sentence

    @cached_property
    def side_by_side(self) -> Table:
        """For each item, best first: where it stands among all the rankers, and in each group."""
        whole = self.placed
        groups = [portrait.words.standing.loc[whole.index] for portrait in self.portraits]
        names = ["mean_position", "lower", "upper"]
        if self.is_leaderboard:
            names = ["rating", "rating_lower", "rating_upper"]
        digits = 1 + int(np.median(groups[0][names[2]] - groups[0][names[1]]) < 0.5)

        def cells(table: "pd.DataFrame") -> list[str]:
            return [
                f"{mean:z.{digits}f} ± {(upper - lower) / 2:.{digits}f}"
                for mean, lower, upper in table[names].to_numpy()
            ]

        columns = self.places
        if not self.is_leaderboard:
            columns["all"] = cells(whole)
        columns |= {f"group {number}": cells(own) for number, own in enumerate(groups, 1)}
        return table_of(whole.index, columns, self.prior_marks)

    @property
    def side_by_side_note(self) -> str:
        figure = "Each item's rating in each group" if self.is_leaderboard else self.position_note
        return (
            f"{figure}, ± half of its 90% interval. Rank is the 90% interval of its place in the "
            "standing of all the rankers."
        )

    @property
    def _comparison(self) -> str:
        most, same = self.most_groups(self.fit.groups + 2 * self.fit.distinct), self.same_model
        return self.advice(
            f"epljax.compare_groups(data, range(1, {most + 1}){same})",
            f"epljax compare with --groups 1-{most}{same}",
        )

    @property
    def groups_note(self) -> Note | None:
        fit, found = self.fit, []
        if empty := [str(index + 1) for index in np.flatnonzero(fit._empty)]:
            whose = "its share" if len(empty) == 1 else "their shares"
            named = f"Group{'s' * (len(empty) > 1)} {listed(empty)}"
            found.append(f"{named} may be empty: {whose} cannot be told from 0.")
        found += [
            f"Groups {one + 1} and {other + 1} are alike: a ranking hardly tells which it is from."
            for one, other in fit._twins
        ]
        if not found:
            return None
        advice = (
            f"The predictions still hold, but the data may not support {fit.groups} groups. "
            f"To choose their number, run {self._comparison}."
        )
        return Note("groups", " ".join([*found, advice]), warning=True)

    @property
    def remedy(self) -> str:
        if self.most_groups(self.fit.groups + 1) <= self.fit.groups:
            return super().remedy
        return f"To see whether more groups predict better, run {self._comparison}."

    @property
    def prior_note(self) -> Note | None:
        if not self.fit._conflict:
            return None
        remedy = self.advice('Prior(a="learn")', "--a learn")
        text = (
            "The prior is in conflict with the data: the rankers of a group agree more closely "
            f"than it expects, so the predictions are too even. Fit again with {remedy}."
        )
        return Note("prior", text, warning=True)

    def cautions(self, *, predict: bool = True) -> list[Note]:
        return [*super().cautions(predict=predict), *filter(None, [self.groups_note])]

    def own_notes(self) -> Iterator[tuple[str, str]]:
        for each in self.portraits:
            yield f"group {each.number}", f"{each.share}. {self.portrait_text(each)}".strip()
        if self.shared_order_sentence:
            yield "choice order", self.shared_order_sentence
