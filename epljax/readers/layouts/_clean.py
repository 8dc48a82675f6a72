"""The clean table that `epljax inspect --out` writes. Its headings leave nothing to detect."""

import json
import re

import numpy as np

from epljax._errors import InputError
from epljax.data._checks import checked_items
from epljax.readers._draft import LISTED, Draft
from epljax.readers._grid import Grid, refuse_formulas, text_array
from epljax.readers._options import Options
from epljax.readers.layouts._counts import read_counts, read_weights
from epljax.readers.layouts._ranks import from_ranks, rank_values

HEADINGS = ("id", "count", "survey weight")
PREFIX, UNRANKED, ABSENT = "rank of ", "unranked", "absent"
# The start of its text, whatever separator a spreadsheet has saved it with.
SIGNATURE = re.compile(r'"?{}"?([,;\t|])"?{}"?\1"?{}"?\1'.format(*HEADINGS), re.IGNORECASE)


def is_clean(headings: list[str], options: Options) -> bool:
    """An option that picks or names columns asks for the reading of an ordinary table."""
    names = [name.casefold() for name in headings]
    items = names[len(HEADINGS) :]
    signed = names == [*HEADINGS, *items] and all(name.startswith(PREFIX) for name in items)
    return signed and options == Options(incomplete=options.incomplete)


def from_clean(headings: list[str], body: Grid) -> Draft:
    start = len(HEADINGS)
    items = checked_items([_name(heading[len(PREFIX) :]) for heading in headings[start:]])
    body = body.rows(body.codes.any(axis=1))
    if not len(body):
        raise InputError("There are no rankings below the header.")
    refuse_formulas(body)
    cells = body.columns(range(start, body.width))
    values = rank_values(cells, lambda _, column: items[column], Options())
    values[cells.map(lambda word: word.casefold() == UNRANKED, bool)] = LISTED
    draft = from_ranks(values, items, body.where, body.lines, Options(first_rank=1))
    draft.layout = "a clean table of ranks"
    if (np.isnan(values) == cells.map(lambda word: word.casefold() == ABSENT, bool)).all():
        draft.states = "fields" if np.isnan(values).any() else "keep"
    draft.counts, draft.weights = read_counts(body.columns([1])), read_weights(body.columns([2]))
    draft.id_name, draft.ids = (
        HEADINGS[0],
        text_array(list(map(_unescaped, body.texts(0).tolist()))),
    )
    return draft


def _name(text: str) -> str:
    try:
        return json.loads(text) if text.startswith('"') else text
    except ValueError:
        return text


def _unescaped(text: str) -> str:
    return re.sub(r"(^|;)'", r"\1", text) if "'" in text else text
