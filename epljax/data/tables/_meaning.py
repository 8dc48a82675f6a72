"""What the caller has said that the cells mean."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, get_args

from epljax.common._errors import Advice, Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._checks import checked_items
from epljax.data.tables import _cells

Incomplete = Literal["keep", "subsets", "drop", "top", "top,drop"] | Sequence[str] | None
Ties = Literal["min", "dense", "average", "max"]
Missing = Iterable[str | float] | str | float | None

KEEP, SUBSETS, DROP, TOP = (Argument("incomplete", x) for x in ("keep", "subsets", "drop", "top"))
# Stands between the arguments of one call.
AND = Advice(", ", " ")


def call(**arguments: object) -> Message:
    """Arguments that go together, as parts of a message."""
    parts = [part for item in arguments.items() for part in (AND, Argument(*item))]
    return tuple(parts[1:])


def either(name: str, *values: object) -> Message:
    """The values to choose from for one argument, as parts of a message."""
    return tuple([part for value in values for part in (" or ", Argument(name, value))][1:])


@dataclass
class Meaning:
    """The arguments that `epljax.read` shares with the constructors. None says nothing."""

    items: Any = None  # becomes a tuple of names
    incomplete: Any = None  # becomes a set of words
    missing: Any = None  # becomes a set of words in lower case
    best: str | None = None
    ties: str | None = None
    first_rank: int | None = None
    first_item: int | None = None
    ballots: bool | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        self.check_choices(best=("high", "low"), ties=get_args(Ties), decimal=(".", ","))
        self.check_choices(first_rank=(0, 1), first_item=(0, 1), ballots=(True, False))
        self.items = None if self.items is None else checked_items(self.items)
        self.missing = {_cells.folded(_cells.clean(word)) for word in _as_words(self.missing)}
        said = ",".join(_as_words(self.incomplete))
        self.incomplete = set(re.findall(r"[^,+ ]+", said))
        if self.incomplete - {"drop"} not in (set(), {"keep"}, {"subsets"}, {"top"}):
            raise InputError(
                Argument("incomplete"),
                ' must be one of "keep", "subsets", "top" and "drop", or one of the first three '
                f'with "drop", as in "top,drop"; not {quote(said)}.',
            )

    def check_choices(self, **choices: tuple) -> None:
        for name, allowed in choices.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str | Integral) and value in allowed):
                listed = in_words([quote(x) if isinstance(x, str) else x for x in allowed], ", ")
                raise InputError(Argument(name), f" must be one of {listed}, not {quote(value)}.")

    @property
    def keeps(self) -> bool:
        """Whether incomplete rankings are expected, and are to be fitted as they are."""
        return bool(self.incomplete & {"keep", "subsets"} or self.ballots)

    @property
    def item_words(self) -> set[str]:
        """The caller's items in lower case. None of them is a marker, a gap or a tie."""
        return {item.casefold() for item in self.items or ()}

    def says_missing(self, text: str) -> bool:
        return bool(self.missing) and _cells.folded(text) in self.missing

    def bad_cell(self, cell: str, place: str, problem: str, *more: Any) -> InputError:
        """The error for a cell that cannot be read, and may be a word for no answer."""
        missing = Argument("missing", [*sorted(self.missing), quote(cell)[1:-1]])
        remedy = "Correct it, or if it means no answer, pass "
        return InputError(f"{quote(cell)} on {place} {problem}. {remedy}", missing, ".", *more)


def _as_words(value: object) -> list[str]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(str, value))
    return [] if value is None else [str(value)]
