"""A whole ranking in one cell, such as "A > B > C" or "A;B;C;"."""

import ast
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.data.tables import _cells
from epljax.data.tables._grid import Grid, grid_of

# With spaces first, since a name such as ">50" may hold one without.
ARROWS = (" > ", "->", "=>", ">>", "≻", "→", ">")
_TIE = re.compile(r"\s*[=~∼]\s*")
_LIST = re.compile(r"\[.*\]|\(.*\)")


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


def few_of(cells: list[str]) -> list[str]:
    """As many of the first cells as are quick to look through."""
    return cells[: 1 + 100_000 // (1 + max(map(len, cells), default=0))]


def separator_of(cells: list[str], items: Collection[str] = ()) -> str | None:
    """What separates the labels in these cells, if anything does.

    One that leaves just the caller's `items`, which are in lower case, needs no other evidence.

    >>> separator_of(["Lee, M>Kay, A", "Kay, A"]), separator_of(["ash elm oak", "elm oak ash"])
    ('>', ' ')
    """
    found, cells = [], few_of(cells)
    for separator in (*ARROWS, ";", "|", ",", " "):
        rows = [[x.strip() for x in split(cell.casefold(), separator)] for cell in cells]
        labels = {x for row in rows if len(row) > 1 for x in row}
        if labels and all(x in items for row in rows for x in row):
            return separator
        # A list of one item, or of one tie, has no need of a separator.
        lone = [row[0] for row in rows if len(row) == 1 and _TIE.split(row[0])[0] not in labels]
        tight = separator == " > " and any(">" in x for x in lone)
        # Spaces also stand within names, but there the first word never comes later.
        moves = {row[0] for row in rows} & {x for row in rows for x in row[1:]}
        if labels and len(lone) <= len(rows) / 2 and not tight and (moves or separator != " "):
            # Of several marks, the separator is the one between labels that recur.
            found.append((len(labels) > sum(map(len, rows)) / 2 or separator == " ", separator))
    return min(found, key=lambda each: each[0])[1] if found else None


def unpack(
    column: Grid, items: Collection[str] = ()
) -> tuple[Grid, Int[np.ndarray, "row column"] | None]:
    """One column a label, and each label's place if there are ties such as "A > B = C"."""
    separator = separator_of(list(filter(None, column.sample(200).used_words())), items)
    if separator is None:
        cell, place = column.first(column.codes > 0)
        raise InputError(
            f"{quote(cell)} on {place} is one label, and no ranking. Separate the items by >, ; "
            "or a comma, or list them in ",
            *(Argument("items"), "."),
        )
    used = column.used_codes()
    inverse = np.searchsorted(used, column.codes[:, 0])
    texts = [column.words[code] for code in used]
    texts = ["" if len(text) < 20 and _cells.is_missing(text) else text for text in texts]
    parts = grid_of(split(text, separator) for text in texts)
    if separator == " > " and not any(re.search("^>|<", word) for word in parts.words):
        separator = ">"  # No name has one, so some lines may lack the spaces.
        if any(">" in word for word in parts.words):
            parts = grid_of(split(text, separator) for text in texts)
    known = set(parts.words)

    def is_tie(word: str) -> bool:
        sides = _TIE.split(word)
        # "E=mc2" is a name, unless one of its sides is an item.
        spaced = separator in ARROWS and re.search(" [=~∼] ", word)
        return len(sides) > 1 and all(sides) and bool(spaced or known.intersection(sides))

    ties = {x: _TIE.split(x) for x in parts.words if is_tie(x) and x.casefold() not in items}
    places = None
    if ties:
        rows = [[ties.get(word, [word]) for word in parts.row(i)] for i in range(len(parts))]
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
