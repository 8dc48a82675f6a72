"""A whole ranking in one cell, such as "A > B > C" or "A;B;C;"."""

import ast
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Int

from epljax.readers import _cells
from epljax.readers._grid import Grid, grid_of

ARROWS = ("->", "=>", ">>", "≻", "→", ">")
_SEPARATORS = (";", "|", ",")
_TIE = re.compile(r"\s*[=~∼]\s*")
_LIST = re.compile(r"\[.*\]|\(.*\)")


def arrow_in(texts: list[str]) -> str | None:
    """The arrow that most of the texts use. The bracket in "<b>" or ">50" is none."""
    for arrow in ARROWS:
        spaced = sum(f" {arrow} " in text for text in texts)
        tight = re.compile(rf"[^\s,;\t\"]\s*{arrow}\s*[^\s,;\t]")
        either = sum("<" not in text and bool(tight.search(text)) for text in texts)
        if _is_usual(max(spaced, either), texts, arrow):
            in_names = any("<" in text or text.startswith(arrow) for text in texts)
            return f" {arrow} " if spaced and in_names else arrow
    return None


def _is_usual(times: int, texts: list[str], separator: str) -> bool:
    """Whether most texts use the separator. A list of one item, or of one tie, has no need to."""
    if not times:
        return False
    labels = {x for text in texts if separator in text for x in labels_in(text, separator)}
    lone = sum(separator not in text and labels_in(text, separator)[0] in labels for text in texts)
    return times >= (len(texts) - lone) / 2


def labels_in(text: str, separator: str) -> list[str]:
    """Roughly the labels in a text, in lower case, whether or not they are tied."""
    return [side.strip() for x in text.casefold().split(separator) for side in re.split("[=~∼]", x)]


def split(text: str, separator: str) -> list[str]:
    """The labels in a cell. A list that was written as Python or JSON loses its punctuation."""
    if separator in ", " and _LIST.fullmatch(text):
        if "'" in text or '"' in text:
            try:
                return [str(part) for part in ast.literal_eval(re.sub("' '", "', '", text))]
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                pass  # Not a literal, so the brackets and quotes belong to names.
        elif not re.search(r"[\[\]()]", text[1:-1]):
            text = text[1:-1].strip()
    return text.removesuffix(separator).split(separator)


def separator_of(cells: list[str], items: Collection[str] = ()) -> str | None:
    """What separates the labels in most of these cells, if anything does.

    One that leaves just the caller's `items`, which are in lower case, needs no other evidence.
    """
    for separator in (*ARROWS, *_SEPARATORS, " ") if items else ():
        labels = {x.strip().casefold() for cell in cells for x in split(cell, separator)}
        if all(x in items for x in labels) and any(separator in cell for cell in cells):
            return separator
    if arrow := arrow_in(cells):
        return arrow
    for separator in _SEPARATORS:
        if _is_usual(
            sum(len(split(cell, separator)) > 1 for cell in cells),
            [c.removesuffix(separator) for c in cells],
            separator,
        ):
            return separator
    spaced = sum(bool(re.fullmatch(r"\[? ?\d+( \d+)+\]?|\['.*' '.*'\]", cell)) for cell in cells)
    return " " if spaced >= max(1, len(cells) / 2) else None


def evidence(cells: list[str], separator: str) -> int:
    """2 if the cells are surely rankings, 1 if they may be, and 0 if they are something else.

    The boxes ticked in a multiple-choice question are listed the same way, but never change order.
    """
    rows = [[part.strip() for part in split(cell, separator)] for cell in cells]
    rows = [row for row in rows if len(row) > 1]
    distinct = sum(len(set(row)) == len(row) for row in rows) >= len(rows) / 2
    rows = [[label.casefold() for label in row] for row in rows]
    labels = Counter(label for row in rows for label in row)
    recurring = sum(times for times in labels.values() if times > 1) >= labels.total() / 2
    if not distinct or (len(rows) > 1 and not recurring):
        return int(separator.strip() in ARROWS)
    seen: set[tuple[str, str]] = set()
    for row in rows:
        seen.update(pairwise(row))
        seen.update((a, b) for i, a in enumerate(row[:20]) for b in row[i + 1 : 20])
    if any((b, a) in seen for a, b in seen if a != b):
        return 2
    unanimous = len({tuple(row) for row in rows}) == 1 and (separator != "," or len(labels) > 2)
    return int(unanimous or separator.strip() in ARROWS)


def unpack(
    column: Grid, separator: str, items: Collection[str] = ()
) -> tuple[Grid, Int[np.ndarray, "row column"] | None]:
    """One column a label, and each label's place if there are ties such as "A > B = C"."""
    used, inverse = np.unique(column.codes[:, 0], return_inverse=True)
    texts = [column.words[code] for code in used.tolist()]
    texts = ["" if len(text) < 20 and _cells.is_missing(text) else text for text in texts]
    parts = grid_of(split(text, separator) for text in texts)
    known = set(parts.words)

    def is_tie(word: str) -> bool:
        sides = _TIE.split(word)
        # "E=mc2" is a name, unless one of its sides is an item.
        spaced = separator.strip() in ARROWS and re.search(" [=~∼] ", word)
        return len(sides) > 1 and all(sides) and bool(spaced or known.intersection(sides))

    ties = {word for word in parts.words if is_tie(word) and word.casefold() not in items}
    places = None
    if ties:
        rows = [
            [_TIE.split(word) if word in ties else [word] for word in parts.row(i)]
            for i in range(len(parts))
        ]
        parts = grid_of([side for group in row for side in group] for row in rows)
        joined = np.zeros(parts.codes.shape, bool)
        for own, row in zip(joined, rows, strict=True):
            flags = [i > 0 for group in row for i in range(len(group))]
            own[: len(flags)] = flags
        places = places_of(joined)[inverse]
    return replace(column, codes=parts.codes[inverse], words=parts.words), places


def places_of(joined: Bool[np.ndarray, "row column"]) -> Int[np.ndarray, "row column"]:
    """Places from 1, given which cells are tied with the one before."""
    index = np.arange(1, joined.shape[1] + 1, dtype=np.int16)
    return np.maximum.accumulate(~joined * index, axis=1)
