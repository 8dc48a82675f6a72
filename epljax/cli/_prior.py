"""From the text of --a, --q and --choice-order to a `Prior`."""

import math
import re
from typing import TYPE_CHECKING

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._limits import LIMITS

if TYPE_CHECKING:
    from epljax.parameters._prior import Prior

_NAMED_ORDERS = ("standard", "reverse", "standard_or_reverse", "top_or_bottom")
_DOTS = ("...", "…")
# A name may hold commas and equals signs, since only "=number," ends it.
_PAIR = re.compile(r"\s*(.+?)\s*=\s*([^=,]*?)\s*(?:,|$)")


def _cells(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip(" ()[]"))


def _number(cell: str, flag: str) -> float:
    try:
        if math.isfinite(number := float(cell)):
            return number
    except ValueError:
        pass
    raise InputError(f"{flag} takes numbers, as in 3,1,2, and {quote(cell)} is not one.")


def number_list(text: str, flag: str, size: int | None) -> list[float]:
    """Numbers between commas or spaces. Dots continue in equal steps, to an end or to `size`.

    >>> number_list("1,2,...", "--q", 4), number_list("6 4 ... 2", "--q", None)
    ([1.0, 2.0, 3.0, 4.0], [6.0, 4.0, 2.0])
    """
    cells = _cells(text)
    dots = next((place for place, cell in enumerate(cells) if cell in _DOTS), None)
    if dots is None:
        return [_number(cell, flag) for cell in cells]
    start, end = ([_number(x, flag) for x in part] for part in (cells[:dots], cells[dots + 1 :]))
    if len(start) >= 2 and len(end) <= 1 and (end or size):
        step = start[1] - start[0]
        length = (end[0] - start[0]) / step + 1 if end and step else size or 0
        if 2 <= length <= LIMITS["items"]:
            values = [start[0] + step * place for place in range(round(length))]
            stated = [*zip(start, values, strict=False), *zip(end, values[-1:], strict=False)]
            if len(values) >= len(start) and all(math.isclose(*pair) for pair in stated):
                return values
    raise InputError(
        f"{flag} cannot continue {quote(text)}. Give equal steps and the last number, as in "
        "1,2,...,20, or list every number."
    )


def _shapes(text: str, size: int) -> float | str | list[float] | dict[str, float]:
    if text.strip().lower() == "learn":
        return "learn"
    if "=" not in text:
        values = number_list(text, "--a", size)
        return values[0] if len(values) == 1 else values
    if rest := _PAIR.sub("", text).strip():
        raise InputError(f"--a has no value for {quote(rest)}. Write NAME=VALUE for every item.")
    shapes: dict[str, float] = {}
    for name, value in _PAIR.findall(text):
        if name in shapes:
            raise InputError(f"--a names {quote(name)} twice. Give each item one shape.")
        shapes[name] = _number(value, "--a")
    return shapes


def parse_choice_order(text: str, size: int | None) -> str | tuple[int, ...]:
    """A name, or a zero-based order from a one-based one."""
    if (name := text.strip().lower().replace("-", "_")) in _NAMED_ORDERS:
        return name
    if re.search(r"\d", text):
        ranks = number_list(text, "--choice-order", size)
        size = size or len(ranks)
        if sorted(ranks) == list(range(1, size + 1)):
            return tuple(int(rank) - 1 for rank in ranks)
    raise InputError(
        f"--choice-order must list each rank from 1 to {size or 'K'} once, or be standard, "
        f"reverse, standard-or-reverse or top-or-bottom; got {quote(text)}."
    )


def parse_prior(
    a: str | None, q: str | None, choice_order: str | None, size: int, n_stages: int | None = None
) -> "Prior":
    """Dots run to the number of items in `a`, and to that of the ranks in the others."""
    from epljax.parameters._prior import Prior

    ranks = n_stages or size
    return Prior(
        a=None if a is None else _shapes(a, size),
        q=None if q is None else number_list(q, "--q", ranks),
        choice_order=None if choice_order is None else parse_choice_order(choice_order, ranks),
    )
