"""The clean table that `epljax inspect --out` writes. Its headings leave nothing to detect."""

import json
import re
from collections.abc import Iterable

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import in_words, quote
from epljax.data._checks import checked_items
from epljax.data._covariates import text_array
from epljax.readers._draft import LISTED, Draft
from epljax.readers._grid import Grid, refuse_formulas
from epljax.readers._options import Options
from epljax.readers.layouts._counts import read_counts, read_weights
from epljax.readers.layouts._ranks import from_ranks, rank_values

HEADINGS = ("id", "count", "survey weight")
PREFIX, UNRANKED, ABSENT = "rank of ", "unranked", "absent"
# The start of its text, whatever separator a spreadsheet has saved it with.
SIGNATURE = re.compile(r'"?{}"?([,;\t|])"?{}"?\1"?{}"?\1'.format(*HEADINGS), re.IGNORECASE)


def find_clean(rows: Iterable[list[str]], options: Options) -> int | None:
    """Which of the rows holds its headings, if any does.

    An option that picks or names columns asks for the reading of an ordinary table.
    """
    for i, row in enumerate(rows if options == Options(incomplete=options.incomplete) else ()):
        names = [name.casefold() for name in row]
        if set(HEADINGS) <= set(names) and any(name.startswith(PREFIX) for name in names):
            return i
    return None


def from_clean(headings: list[str], body: Grid) -> Draft:
    """Read the table of ranks that `epljax inspect --out` writes, with its counts and weights."""
    names = [name.casefold() for name in headings]
    ids, counts, weights = map(names.index, HEADINGS)
    columns = [j for j, name in enumerate(names) if name.startswith(PREFIX)]
    items = checked_items([_name(headings[j][len(PREFIX) :]) for j in columns])
    body = body.rows(body.codes.any(axis=1))
    if not len(body):
        raise InputError("There are no rankings below the header.")
    refuse_formulas(body, [counts, weights, *columns])
    cells = body.columns(columns)
    values = rank_values(cells, lambda _, column: items[column], Options())
    values[cells.map(lambda word: word.casefold() == UNRANKED, bool)] = LISTED
    draft = from_ranks(values, items, body.where, body.lines, Options(first_rank=1))
    draft.ties = "min"
    draft.layout = "a clean table of ranks"
    if (np.isnan(values) == cells.map(lambda word: word.casefold() == ABSENT, bool)).all():
        draft.states = "fields" if np.isnan(values).any() else "keep"
    draft.counts, draft.weights = (
        read_counts(body.columns([counts])),
        read_weights(body.columns([weights])),
    )
    draft.id_name, draft.ids = (
        HEADINGS[0],
        text_array(list(map(_unescaped, body.texts(ids).tolist()))),
    )
    if ignored := [
        x for j, x in enumerate(headings) if x and j not in (ids, counts, weights, *columns)
    ]:
        draft.notes.append(f"Columns ignored: {in_words(list(map(quote, ignored)), ', ')}.")
    return draft


def _name(text: str) -> str:
    try:
        return json.loads(text) if text.startswith('"') else text
    except ValueError:
        return text


def _unescaped(text: str) -> str:
    return re.sub(r"(^|;)'", r"\1", text) if "'" in text else text
