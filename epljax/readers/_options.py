"""What the caller has said about the source."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, get_args

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.data.tables import _cells
from epljax.data.tables._meaning import Meaning, either

Layout = Literal[
    "orderings", "ranks", "scores", "long", "columns", "ballots", "pairs", "wins", "best-worst",
    "choice",
]  # fmt: skip
OUTCOMES = ("first", "second", "tie")
# The layouts that each of these roles goes with. It implies the first.
_LAYOUTS_OF = {
    "local": ("best-worst",),
    "scores": ("pairs",),
    "wins": ("pairs",),
    "outcomes": ("pairs", "best-worst"),
    "sides": (None, "pairs", "best-worst", "choice"),
    "best": (None, "scores", "long", "columns", "pairs"),
    "ballots": ("ballots", "orderings", "ranks", "long", "columns"),
}


@dataclass
class Options(Meaning):
    """The arguments of `read` that steer a table's reading. None leaves it to the file."""

    layout: str | None = None
    columns: Any = None
    question: str | int | None = None
    counts: str | int | bool | None = None
    weights: str | int | None = None
    ids: str | int | bool | None = None
    scores: Any = None
    wins: Any = None
    local: Any = None
    outcomes: Any = None
    sides: Any = None
    picks: str | None = None
    summaries: bool | None = None
    header: bool | None = None
    first_row: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_choices(layout=get_args(Layout), picks=("items", "columns"))
        self.check_choices(header=(True, False), summaries=(True, False))
        self._check_types()
        for one, other in (
            *(("scores", "wins"), ("scores", "outcomes"), ("wins", "outcomes"), ("wins", "counts")),
            ("ballots", "best"),
        ):
            if getattr(self, one) and getattr(self, other):
                raise InputError("Give either ", Argument(one), " or ", Argument(other), ".")
        for role, layouts in _LAYOUTS_OF.items():
            if getattr(self, role) and (layout := self.layout or layouts[0]) not in layouts:
                raise InputError(
                    Argument(role), " does not go with ", Argument("layout", layout), "."
                )
            self.layout = self.layout or (layouts[0] if getattr(self, role) else None)
        if self.layout == "ballots" and self.ballots is False:
            raise InputError(
                "Ballots need their rules. Leave ", Argument("ballots", False), " out."
            )
        self.ballots = self.layout == "ballots" or self.ballots
        if (self.layout == "scores" or self.scores) and not self.best:
            never = "The direction of scores is never guessed. Pass "
            raise InputError(never, *either("best", "high", "low"), ".")
        if self.layout == "pairs" and self.best and not self.scores:
            raise InputError(
                "For pairs, ", Argument("best"), " goes with ", Argument("scores"), "."
            )

    def _check_types(self) -> None:
        for name in ("counts", "weights", "ids"):
            value = getattr(self, name)
            if value is True or not isinstance(value, str | Integral | None):
                raise InputError(Argument(name), " must be the name or number of a column.")
        row = self.first_row
        if row is not None and (row is True or not isinstance(row, Integral) or row < 1):
            raise InputError(Argument("first_row"), f" must be a number from 1, not {quote(row)}.")
        for name in ("columns", "scores", "wins", "local"):
            if (keys := getattr(self, name)) is not None and not (
                isinstance(keys, Iterable) and keys
            ):
                raise InputError(Argument(name), " must be a list of column names or numbers.")
        if self.sides is not None and not (
            isinstance(self.sides, Mapping)
            and all(isinstance(x, list | str) for x in self.sides.values())
        ):
            example = Argument("sides", {"rest": ["home_rest", "away_rest"]})
            raise InputError("Give each covariate a column for each side, as in ", example, ".")
        if self.outcomes is not None:
            said = list(self.outcomes.values()) if isinstance(self.outcomes, Mapping) else []
            if not said or any(meaning not in OUTCOMES for meaning in said):
                example = Argument("outcomes", dict(zip("HAD", OUTCOMES, strict=True)))
                raise InputError(
                    'Map each outcome to "first", "second" or "tie", as in ', example, "."
                )
            self.outcomes = {outcome_key(key): meaning for key, meaning in self.outcomes.items()}

    @property
    def column_words(self) -> set[str]:
        """The names that the caller gave the ranking's columns, in lower case."""
        keys = self.columns.split(",") if isinstance(self.columns, str) else self.columns or ()
        return {_cells.clean(key).casefold() for key in keys if isinstance(key, str)}


def outcome_key(value: object) -> str:
    """What the spellings of one outcome have in common: 1, "1" and "1.0" are the same."""
    text = _cells.clean(str(value))
    return f"{_cells.number(text) + 0:g}" if _cells.is_number(text) else text.casefold()
