"""Signs that a table runs from worst to best, which would reverse every ranking unnoticed."""

import re
from collections.abc import Sequence

from epljax._errors import InputError
from epljax._text import in_words, quote
from epljax.readers._options import AS_RANKS, ASK_COLUMNS, ASK_SCORES
from epljax.readers.finding import _headings

_BEST = r"best|most|top|highest"
_WORST = r"worst|least|lowest|bottom|last|losers?|eliminated"
# The legend of a scale: "1 = least", "5 (best)", "1 being the lowest".
_LEGEND = re.compile(
    r"(?<![\w.])(\d{1,4})(?:st|nd|rd|th)?(?: ?[=(] ?| (?:being|is|as|for|means) )(?:the |your )?"
    rf"(?:(?P<best>{_BEST})|{_WORST})\b"
)
_POINTS = r"points?|pts|scores?|ratings?|stars|borda"


def _has(words: str, name: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", name.casefold()))


def _upside_down(names: Sequence[str], cells: Sequence[str], n_items: int) -> str | None:
    """The first legend that calls 1 the worst or K the best, unless another calls 1 the best."""
    texts = [*names, *(re.sub(r"(?<=\w) ?[-–:] ?", "=", cell, count=1) for cell in cells)]
    legends = [match for text in texts for match in _LEGEND.finditer(text.casefold())]
    if any(match["best"] and int(match[1]) <= 1 for match in legends):
        return None
    return next((m.string for m in legends if int(m[1]) == (n_items if m["best"] else 1)), None)


def refuse_points(header: list[list[str]], cells: Sequence[str], n_items: int) -> None:
    """Points from 1 to K look exactly like ranks, so only the words around them can tell."""
    names = [name for row in header for name in row]
    sign = _upside_down(names, list(dict.fromkeys(cells)), n_items)
    if not any(_has(r"rank\w*|order", name) for name in names):
        sign = sign or next((r[0] for r in header if all(_has(_POINTS, name) for name in r)), None)
    if sign:
        raise InputError(
            f"{quote(sign)} suggests that the highest number is the best. ",
            *ASK_SCORES,
            " If they are ranks, with 1 the best, pass ",
            AS_RANKS,
            ".",
        )


def refuse_worst_first(names: Sequence[str], numbered: bool) -> None:
    """`names` head the positions as they would be read. `numbered` says that they are a series."""
    rests = _headings.split_question(names)[1]
    stated = [] if numbered else [_headings.position(rest) for rest in rests]
    known = [position for position in stated if position is not None]
    shuffled = known != sorted(known) or bool(stated and stated[0] not in (None, 0, 1))
    worst_first = _has(_WORST, rests[0]) and not _has(_BEST, rests[0])
    if shuffled or worst_first or _upside_down(names, (), len(names)):
        raise InputError(
            f"The columns {in_words(names, ', ')} do not seem to run from best to worst. ",
            *ASK_COLUMNS,
            " List the best first.",
        )
