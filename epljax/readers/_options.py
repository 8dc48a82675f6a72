"""What the caller has said about the source."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from epljax._errors import Argument, InputError
from epljax._text import in_words, quote
from epljax.data._rankings import Incomplete, Missing, Ties
from epljax.readers import _cells

Layout = Literal[
    "orderings", "ranks", "long", "columns", "scores", "ballots", "pairs", "best-worst"
]

KEEP, SUBSETS, DROP, TOP = (Argument("incomplete", x) for x in ("keep", "subsets", "drop", "top"))
AS_RANKS, AS_ORDERINGS, AS_BALLOTS = (
    Argument("layout", name) for name in ("ranks", "orderings", "ballots")
)
BY_COLUMN = Argument("layout", "columns")
NO_COUNTS = Argument("counts", False)
IF_NO_SUMMARY = (" If it is a ranking, pass ", Argument("summaries", False), ".")
ASK_COLUMNS = (
    "Name the ranking's columns, as in ",
    Argument("columns", ["A", "B", "C"]),
    " or ",
    Argument("columns", "2-5"),
    ".",
)
ASK_SCORES = (
    "For scores, points or times, pass ",
    Argument("layout", "scores"),
    " with ",
    Argument("best", "high"),
    " or ",
    Argument("best", "low"),
    ".",
)
_CHOICES = {
    "layout": get_args(Layout),
    "best": ("high", "low"),
    "ties": get_args(Ties),
    "first_rank": (0, 1),
    "header": (True, False),
    "summaries": (True, False),
    "ballots": (True, False),
    "decimal": (".", ","),
    "picks": ("items", "columns"),
}


@dataclass(frozen=True)
class Options:
    """The arguments of `read` that steer a table's interpretation. None leaves it to the file."""

    layout: str | None = None
    question: str | int | None = None
    columns: Sequence[str | int] | str | None = None
    counts: str | int | bool | None = None
    weights: str | int | None = None
    items: tuple[str, ...] | None = None
    header: bool | None = None
    incomplete: frozenset[str] = frozenset()
    missing: frozenset[str] = frozenset()
    best: str | None = None
    ties: str | None = None
    first_rank: int | None = None
    summaries: bool = True
    ids: str | int | bool | None = None
    ballots: bool | None = None
    first_row: int | None = None
    decimal: str | None = None
    picks: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str | Integral) and value in choices):
                listed = in_words([quote(c) if isinstance(c, str) else c for c in choices], ", ")
                raise InputError(Argument(name), f" must be one of {listed}, not {quote(value)}.")
        for name, value in (("counts", self.counts), ("weights", self.weights)):
            if value is True or not isinstance(value, str | Integral | None):
                raise InputError(
                    Argument(name),
                    f" must be the name or number of a column. To pass the {name} themselves, "
                    "use Rankings.from_orderings or Rankings.from_ranks.",
                )
        if self.ids is True or not isinstance(self.ids, str | Integral | None):
            raise InputError(Argument("ids"), " must be the name or number of a column, or False.")
        row = self.first_row
        if row is not None and (row is True or not isinstance(row, Integral) or row < 1):
            raise InputError(Argument("first_row"), f" must be a number from 1, not {quote(row)}.")
        if self.columns is not None and not hasattr(self.columns, "__iter__"):
            raise InputError(Argument("columns"), " must be a list of column names or numbers.")
        if self.columns is not None and not isinstance(self.columns, str):
            object.__setattr__(self, "columns", tuple(self.columns))
        if self.columns is not None and self.question is not None:
            raise InputError("Give either ", Argument("question"), " or ", Argument("columns"), ".")
        if self.layout == "scores" and not self.best:
            raise InputError("The direction of scores is never guessed. ", *ASK_SCORES)
        if self.best and self.layout not in (None, "scores", "long", "columns"):
            raise InputError(
                Argument("best"), " is for scores, not for ", Argument("layout", self.layout), "."
            )
        self._settle_ballots()

    def _settle_ballots(self) -> None:
        """The layout "ballots" is `ballots=True` with the columns left to be found."""
        if self.layout == "ballots" and self.ballots is None:
            object.__setattr__(self, "ballots", True)
        if self.ballots is None:
            return
        unfit = ("scores", "pairs", "best-worst") if self.ballots else ("ballots",)
        if self.layout in unfit or (self.ballots and self.best):
            other = Argument("best") if self.best else Argument("layout", self.layout)
            raise InputError("Give either ", Argument("ballots", self.ballots), " or ", other, ".")
        if self.ballots and self.layout is None:
            object.__setattr__(self, "layout", "ballots")

    @property
    def keeps(self) -> bool:
        """Whether incomplete rankings are expected, and are to be fitted as they are."""
        return bool(self.incomplete & {"keep", "subsets"}) or bool(self.ballots)

    @property
    def item_words(self) -> set[str]:
        """The caller's items in lower case. None is a marker, a comment, a gap or a tie."""
        return {item.casefold() for item in self.items or ()}

    def says_missing(self, text: str) -> bool:
        return bool(self.missing) and _cells.folded(text) in self.missing


def policies(incomplete: Incomplete) -> frozenset[str]:
    """The argument `incomplete` as a set of words."""
    if incomplete is None:
        return frozenset()
    parts = incomplete if isinstance(incomplete, list | tuple | set) else [incomplete]
    chosen = frozenset(word for part in parts for word in re.split(r"[,+ ]+", str(part)))
    if chosen - {"drop"} not in (set(), {"keep"}, {"subsets"}, {"top"}):
        raise InputError(
            Argument("incomplete"),
            ' must be one of "keep", "subsets", "top" and "drop", or one of the first three with '
            f'"drop", as in "top,drop"; not {quote(",".join(map(str, parts)))}.',
        )
    return chosen


def missing_words(missing: Missing) -> frozenset[str]:
    """The argument `missing`, spelt as `Options.says_missing` looks for it."""
    if missing is None:
        return frozenset()
    words = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    return frozenset(_cells.folded(_cells.clean(str(word))) for word in words)
