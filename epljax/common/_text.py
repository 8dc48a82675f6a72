"""Users' text, shortened and made safe to print."""

import re
import unicodedata
from collections.abc import Sequence

# Controls, line and paragraph separators, and lone surrogates.
_UNPRINTABLE = {"Cc", "Zl", "Zp", "Cs"}
_BIDI_CONTROLS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: object) -> str:
    r"""Spell out the characters that a terminal would obey rather than show.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return "".join(
        ascii(char)[1:-1]
        if char in _BIDI_CONTROLS or unicodedata.category(char) in _UNPRINTABLE
        else char
        for char in str(text)
    )


def for_spreadsheet(text: str) -> str:
    r"""`text` as a cell that neither a spreadsheet nor a terminal will run.

    An apostrophe goes before whatever could start a formula. A spreadsheet may split the cell at a
    semicolon or a line break, and may trim spaces and quotation marks.

    >>> print(for_spreadsheet("=1+1"), for_spreadsheet("x; =1+1"), for_spreadsheet("a-b\t"))
    '=1+1 x;' =1+1 a-b\t
    """
    shown = "\n".join(map(printable, text.split("\n")))
    return re.sub(r"(?m)(^|;)(?=(?:[^\S\n]|\")*[=+@-])", r"\1'", shown)


def shorten(text: object, width: int = 60) -> str:
    """`text` on one line of at most about `width` characters."""
    text = str(text)
    return printable(text if len(text) <= width else text[: width - 3] + "...")


def quote(text: object) -> str:
    """`text` in quotation marks."""
    return f'"{shorten(text)}"'


def in_words(
    names: Sequence[object], separator: str = " > ", most: int = 24, width: int | None = 60
) -> str:
    """A list on one line, with its tail counted if it is long.

    >>> in_words("abcd", ", ", most=2)
    'a, b, ... (2 more)'
    """
    shown = [shorten(name, width) if width else printable(name) for name in names[:most]]
    if len(names) > most:
        shown.append(f"... ({len(names) - most:,} more)")
    return separator.join(shown)
