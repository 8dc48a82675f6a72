"""What the caller has said about the source."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from epljax._errors import InputError
from epljax._text import quote

Incomplete = Literal["drop", "top", "top,drop"] | Sequence[str] | None
LAYOUTS = ("orderings", "ranks", "long")


@dataclass(frozen=True)
class Options:
    """The arguments of `read` that steer a table's interpretation. None leaves it to the file."""

    layout: str | None = None
    question: str | int | None = None
    columns: Sequence[str | int] | str | None = None
    counts: str | int | bool | None = None
    items: tuple[str, ...] | None = None
    header: bool | None = None
    top: bool = False

    def __post_init__(self) -> None:
        if self.layout is not None and self.layout not in LAYOUTS:
            raise InputError(
                f'layout must be "orderings", "ranks" or "long", not {quote(self.layout)}.'
            )
        if self.counts is True or not isinstance(self.counts, str | Integral | None):
            raise InputError(
                "counts must be the name or number of a column, or False. To pass the counts "
                "themselves, use Rankings.from_orderings or Rankings.from_ranks."
            )
        if not isinstance(self.header, bool | None):
            raise InputError("header must be True, False or None.")
        if self.columns is not None and not hasattr(self.columns, "__iter__"):
            raise InputError("columns must be a list of column names or numbers.")
        if self.columns is not None and self.question is not None:
            raise InputError("Give either question= (--question) or columns= (--columns).")


def policies(incomplete: Any) -> frozenset[str]:
    """The argument `incomplete` as a subset of {"top", "drop"}."""
    if incomplete is None:
        return frozenset()
    parts = incomplete if isinstance(incomplete, list | tuple | set) else [incomplete]
    chosen = frozenset(word for part in parts for word in re.split(r"[,+ ]+", str(part)))
    if not chosen <= {"top", "drop"}:
        raise InputError(
            f'incomplete must be "drop", "top" or "top,drop", not {quote(incomplete)}.'
        )
    return chosen
