"""The errors and warnings that the library raises, which each front end words in its own way."""

import shlex
from collections.abc import Callable
from typing import NamedTuple, Self


class Argument(NamedTuple):
    """An argument that a message is about, perhaps with a value to give it.

    >>> print(Argument("min_ess"), Argument("layout", "ranks"), Argument("counts", False))
    min_ess layout="ranks" counts=False
    """

    name: str
    value: object = None

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        quote = '"' * isinstance(self.value, str)
        return f"{self.name}={quote}{self.value}{quote}"

    def as_flag(self) -> str:
        """The argument as it is typed in a shell.

        >>> print(Argument("columns", [["year", "jury"], "the song"]).as_flag())
        --columns 'year+jury,the song'
        """
        flag, value = self.name.replace("_", "-"), self.value
        if value is None or isinstance(value, bool):
            return f"--no-{flag}" if value is False else f"--{flag}"
        if isinstance(value, dict):
            parts = ("+".join(map(str, x)) if isinstance(x, list) else x for x in value.values())
            value = [f"{key}={part}" for key, part in zip(value, parts, strict=True)]
        if isinstance(value, list | tuple):
            cells = ["+".join(map(str, x)) if isinstance(x, list) else str(x) for x in value]
            cells = ['"' + x.replace('"', '""') + '"' if "," in x else x for x in cells]
            value = shlex.quote(",".join(cells))
        elif self.name in ("counts", "weights", "ids"):  # A heading of the user's.
            value = shlex.quote(str(value))
        return f"--{flag} {value}"


class Advice(NamedTuple):
    """Words that differ between the front ends by more than an argument's spelling."""

    python: str
    command: str

    def __str__(self) -> str:
        return self.python


Part = str | Argument | Advice
Message = tuple[Part, ...]


class Worded(Exception):
    """A message in parts: text, and the arguments that it names. `str` words it for Python."""

    def __init__(self, *parts: Part) -> None:
        super().__init__("".join(map(str, parts)))
        self._parts = parts

    def _worded(self, word: Callable[[Part], str]) -> str:
        return "".join(map(word, self._parts))

    def _within(self, place: str) -> Self:
        """The same message, saying where the fault lies."""
        return type(self)(f"{place}: ", *self._parts)


class InputError(Worded, ValueError):
    """Bad data, prior, setting or file. The message names the cause and the remedy."""


class ConvergenceWarning(Worded, UserWarning):
    """A fit ended before its draws could be trusted."""


class DataWarning(Worded, UserWarning):
    """The data was changed in reading, or cannot tell what was asked of it."""
