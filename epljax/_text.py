"""Users' text, made safe to print."""

import unicodedata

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
