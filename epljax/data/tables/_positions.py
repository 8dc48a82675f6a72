"""Headings that state a position, such as "1st", "Rank 2", "Third choice" and "Worst"."""

import re
from collections.abc import Sequence

from epljax.data.tables._cells import ORDINALS, PLACE_NOUN, rank

_ORDINAL = rf"(\d{{1,4}}(?:st|nd|rd|th)|{'|'.join(ORDINALS)})"
_NAMED = {"gold": 1, "silver": 2, "bronze": 3, "best": 1, "most": 1, "top": 1, "winner": 1}
_NAMED |= {"runner up": 2, "runner-up": 2}
_NAMED |= {"worst": -1, "least": -1, "bottom": -1, "last": -1, "loser": -1}
# A word by itself counts if it is all of the heading, or all that follows a question.
_ALONE = r"(?:^|\[|[-–:] ){}(?: (?:place|choice|preferred|liked|important))?\]?$"
_FROM_LAST = re.compile(_ALONE.format(rf"{_ORDINAL} (?:to |from )?(?:last|worst|least)"))
_FROM_FIRST = re.compile(
    rf"\b{PLACE_NOUN}[ .]?#?(\d{{1,4}})\b|\b{_ORDINAL}[ -](?:{PLACE_NOUN}|most|best|favou?rite)\b|"
    + _ALONE.format(rf"(?:{_ORDINAL}|({'|'.join(_NAMED)}))")
)


def position(heading: str) -> tuple[str, int] | None:
    """The question that a heading belongs to, and its place: from 1, or from −1 for the last.

    >>> position("Mayor, 2nd choice (17)"), position("Drinks [Worst]"), position("First name")
    (('mayor', 2), ('drinks', -1), None)
    """
    text = heading[:300].casefold().replace("_", " ")
    if not (match := _FROM_LAST.search(text) or _FROM_FIRST.search(text)):
        return None
    word = next(filter(None, match.groups()))
    place = _NAMED.get(word) or int(rank(word))
    rest = re.sub(r"\(\d+\)", "", f"{text[: match.start()]} {text[match.end() :]}")
    return " ".join(re.findall(r"\w+", rest)), -place if match.re is _FROM_LAST else place


def places(headings: Sequence[str]) -> list[int] | None:
    """The place of each column, if the headings state a different one for each, from the first."""
    stated = [found[1] for found in map(position, headings) if found]
    if not stated or len(set(stated)) < len(headings):
        return None
    return [place + 1 for place in stated] if 0 in stated else stated if 1 in stated else None


def best_first(stated: Sequence[int]) -> list[int]:
    """The order of the columns that have these places."""
    return sorted(range(len(stated)), key=lambda j: (stated[j] < 0, stated[j]))
