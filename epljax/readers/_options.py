"""What the caller has said about the source."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from epljax.common._errors import Advice, Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._rankings import Incomplete, Missing, Ties
from epljax.readers import _cells

Layout = Literal[
    "orderings", "ranks", "long", "columns", "scores", "ballots", "pairs", "best-worst", "wins"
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
# Stands between the arguments of one call.
AND = Advice(", ", " ")
_CHOICES = {
    "layout": get_args(Layout),
    "best": ("high", "low"),
    "ties": get_args(Ties),
    "first_rank": (0, 1),
    "first_item": (0, 1),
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
    columns: Sequence[object] | str | None = None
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
    first_item: int | None = None
    scores: Sequence[str | int] | str | None = None
    wins: Sequence[str | int] | str | None = None
    local: Sequence[str | int] | str | None = None
    outcomes: tuple[tuple[str, str], ...] | None = None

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
        for name in ("columns", "scores", "wins", "local"):
            keys = getattr(self, name)
            if keys is not None and not hasattr(keys, "__iter__"):
                raise InputError(Argument(name), " must be a list of column names or numbers.")
            if keys is not None and not isinstance(keys, str):
                object.__setattr__(self, name, tuple(keys))
        self._settle_comparisons()
        if self.columns is not None and self.question is not None:
            raise InputError("Give either ", Argument("question"), " or ", Argument("columns"), ".")
        if self.layout == "scores" and not self.best:
            raise InputError("The direction of scores is never guessed. ", *ASK_SCORES)
        if self.best and not self.scores and self.layout not in (None, "scores", "long", "columns"):
            raise InputError(
                Argument("best"), " is for scores, not for ", Argument("layout", self.layout), "."
            )
        self._settle_ballots()

    def _settle_comparisons(self) -> None:
        """`scores`, `wins` and `outcomes` each say who won a pair, and so imply that layout."""
        given = [name for name in ("scores", "wins", "local", "outcomes") if getattr(self, name)]
        if not given:
            return
        if len(given) > 1 and given != ["local", "outcomes"]:
            raise InputError("Give either ", Argument(given[0]), " or ", Argument(given[1]), ".")
        role, layout = Argument(given[0]), "best-worst" if self.local else "pairs"
        if self.layout not in (None, layout):
            raise InputError(role, " goes with ", Argument("layout", layout), ".")
        object.__setattr__(self, "layout", layout)
        if self.columns is None and not self.local:
            sides = ["FIRST", "SECOND", *["OUTCOME"] * bool(self.outcomes)]
            raise InputError(role, " needs the columns too: ", Argument("columns", sides), ".")
        if self.scores and not self.best:
            raise InputError(
                "The direction of scores is never guessed. Pass ",
                *(Argument("best", "high"), " or ", Argument("best", "low"), "."),
            )
        if self.wins and self.counts:
            raise InputError("Give either ", Argument("wins"), " or ", Argument("counts"), ".")

    def _settle_ballots(self) -> None:
        """The layout "ballots" is `ballots=True` with the columns left to be found."""
        if self.layout == "ballots" and self.ballots is None:
            object.__setattr__(self, "ballots", True)
        if self.ballots is None:
            return
        unfit = ("scores", "pairs", "best-worst", "wins") if self.ballots else ("ballots",)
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


def call(**arguments: object) -> Message:
    """Arguments that go together, as parts of a message."""
    parts = [part for item in arguments.items() for part in (AND, Argument(*item))]
    return tuple(parts[1:])


def outcome_key(value: object) -> str:
    """What the spellings of one outcome have in common: 1, "1" and "1.0" are the same."""
    text = _cells.clean(str(value))
    return f"{_cells.number(text) + 0:g}" if _cells.is_number(text) else text.casefold()


def outcome_meanings(outcomes: Mapping[object, str] | None) -> tuple[tuple[str, str], ...] | None:
    """The argument `outcomes`, with its keys spelt by `outcome_key`."""
    if outcomes is None:
        return None
    meanings = list(outcomes.values()) if isinstance(outcomes, Mapping) else []
    if not meanings or any(meaning not in ("first", "second", "tie") for meaning in meanings):
        raise InputError(
            Argument("outcomes"),
            ' must map each value to "first", "second" or "tie", as in ',
            Argument("outcomes", {"H": "first", "A": "second", "D": "tie"}),
            ".",
        )
    return tuple((outcome_key(value), meaning) for value, meaning in outcomes.items())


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
