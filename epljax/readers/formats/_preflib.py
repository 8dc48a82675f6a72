"""PrefLib's ordinal formats (.soc, .soi, .toc, .toi), current and legacy."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._checks import checked_items
from epljax.data._limits import check_limit
from epljax.data.tables import _cells
from epljax.data.tables._draft import Draft, from_slots
from epljax.data.tables._grid import grid_of
from epljax.data.tables._numbers import read_counts
from epljax.data.tables._packed import places_of
from epljax.readers.formats._source import Text

_TYPES = ("soc", "soi", "toc", "toi")
_FIELD = re.compile(r"\s*#\s*([A-Za-z ]+?)\s*(\d{1,9})?\s*:(.*)")
_NAME = re.compile(r"\s*(\d{1,9})\s*,(.*)")
_TOTALS = re.compile(r"\s*\d+\s*,\s*(\d+)\s*,\s*(\d+)[\s,]*")


@dataclass(frozen=True)
class Preamble:
    """What a PrefLib file says before its orders, which start after `length` lines."""

    form: str
    names: dict[int, str]
    voters: str | None
    length: int
    kind: str = ""


def find_preamble(text: Text, suffix: str) -> Preamble | None:
    """None if the text is not PrefLib. The content decides, since files get renamed."""
    lines = [(i, _cells.clean(line)) for i, line in enumerate(text.head(), start=1)]
    lines = [(i, line) for i, line in lines if line]
    named = suffix[1:] in _TYPES
    found = (_legacy(lines, named) or _current(lines, named)) if lines else None
    return found and replace(found, kind=found.kind or suffix[1:])


def _current(lines: list[tuple[int, str]], named: bool) -> Preamble | None:
    fields, names, length = {}, {}, 0
    for number, line in lines:
        if not line.startswith("#"):
            break
        length = number
        match = _FIELD.fullmatch(line)
        if match and match[1].upper() == "ALTERNATIVE NAME" and match[2]:
            names[int(match[2])] = match[3].strip()
        elif match:
            fields[match[1].upper()] = match[3].strip()
    claimed = fields.get("NUMBER ALTERNATIVES", "")
    if not names and not claimed:
        if named and any(re.match(r"\d+ ?:", line) for _, line in lines):
            raise InputError(
                'The PrefLib header is missing. Start the file with "# NUMBER ALTERNATIVES: K".'
            )
        return None
    if fields.get("DATA TYPE", "soc").lower() not in (*_TYPES, ""):
        raise InputError(
            f"PrefLib data of type {quote(fields['DATA TYPE'])} are not rankings. Use a .soc, "
            ".soi, .toc or .toi file."
        )
    if claimed and not claimed.isdecimal():
        raise InputError(f"NUMBER ALTERNATIVES is {quote(claimed)}. Give a whole number.")
    check_limit("different items", float(claimed or len(names)), "The PrefLib header")
    n_items = int(float(claimed or len(names)))
    if names and len(names) != n_items:
        raise InputError(
            f"The PrefLib header counts {n_items} alternatives but names {len(names)}. Correct it."
        )
    names = names or {k: str(k) for k in range(1, n_items + 1)}
    return Preamble(
        "PrefLib", names, fields.get("NUMBER VOTERS"), length, fields.get("DATA TYPE", "").lower()
    )


def _legacy(lines: list[tuple[int, str]], named: bool) -> Preamble | None:
    claimed = lines[0][1].rstrip(",")
    matches = [_NAME.fullmatch(line) for _, line in lines[1:]]
    if not claimed.isdecimal() or not matches or not matches[0] or int(matches[0][1]) > 1:
        return None
    if not named and re.fullmatch(r"[\d, ]*,[\d, ]*", matches[0][2]):
        return None  # A table of numbers whose first row has one cell.
    check_limit("different items", float(claimed), "The PrefLib header")
    n_items = int(float(claimed))
    names = {int(match[1]): match[2].strip(' ,"') for match in matches[:n_items] if match}
    totals = _TOTALS.fullmatch(lines[n_items + 1][1]) if len(lines) > n_items + 1 else None
    if len(names) != n_items or not totals:
        raise InputError(
            f"Line {lines[0][0]} announces {n_items} alternatives in PrefLib's legacy format, so "
            f'{n_items} lines of "number,name" and one of "voters,total,orders" must follow. '
            "Correct the header."
        )
    return Preamble("legacy PrefLib", names, totals[1], lines[n_items + 1][0])


def read_preflib(text: Text, preamble: Preamble) -> Draft:
    """Read the orders below a PrefLib header, and check their counts against its total."""
    lines = islice(text.open(), preamble.length, None)
    rows = (
        line.rstrip().replace(":", ",", 1).split(",") if line[0] != "#" else () for line in lines
    )
    grid = grid_of(rows, first=preamble.length + 1)
    grid = grid.rows(grid.codes.any(axis=1))
    if not len(grid):
        raise InputError("There are no rankings after the PrefLib header.")
    counts = read_counts(grid.columns([0]))[:, 0]
    voters = preamble.voters or ""
    if voters.isdecimal():
        check_limit("rankings", float(voters), "The PrefLib header")
        if float(voters) != counts.sum():
            raise InputError(
                f"The PrefLib header counts {float(voters):,.0f} voters, but the orders add up to "
                f"{counts.sum():,}. The file may be cut short. If not, correct the header."
            )
    orders = replace(grid, codes=grid.codes[:, 1:])
    numbers = sorted(preamble.names)
    index = {str(number): k for k, number in enumerate(numbers)} | {"": -1}
    slots = orders.map(lambda word: index.get(word.strip("{} "), -2), np.int16)
    if (slots == -2).any():
        word, place = orders.first(slots == -2)
        raise InputError(
            f"{quote(word)} on {place} is not one of the {len(numbers)} alternatives in the "
            "header. Correct the line or the header."
        )
    steps = orders.map(lambda word: min(2, word.count("{")) - min(2, word.count("}")), np.int8)
    places = np.arange(1, orders.width + 1)
    if steps.any():
        depth = np.cumsum(steps, axis=1, dtype=np.int16)
        broken = ((depth < 0) | (depth > 1)).any(axis=1) | (depth[:, -1] != 0)
        if broken.any():
            where = grid.where(int(broken.argmax()))
            raise InputError(f"The braces on {where} do not pair up. Write a tie as {{2,3}}.")
        places = places_of(depth - steps > 0)
    items = distinct_names({number: preamble.names[number] for number in numbers})
    draft = from_slots(slots, checked_items(items), grid, places)
    draft.states = "ties" if preamble.kind in ("toc", "toi") else None
    draft.counts = counts
    draft.layout += ", with counts"
    return draft


def distinct_names(names: Mapping[int, str] | Mapping[str, str]) -> list[str]:
    """Candidates' names, with the file's own key after any that is blank or shared."""
    uses = Counter(names.values())
    return [x if x and uses[x] == 1 else f"{x} ({key})".strip() for key, x in names.items()]
