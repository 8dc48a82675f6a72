"""The clean table that `epljax inspect --out` writes. Its headings leave nothing to find."""

import json
import re
from contextlib import suppress

import numpy as np

from epljax.data._covariates import text_array
from epljax.data.tables._draft import LISTED, Draft
from epljax.data.tables._meaning import Meaning
from epljax.data.tables._numbers import read_counts, read_weights
from epljax.data.tables._ranks import from_ranks
from epljax.readers._table import Table

HEADINGS = ("id", "count", "survey weight")
PREFIX, UNRANKED, ABSENT = "rank of ", "unranked", "absent"


def is_clean(table: Table) -> bool:
    names = [name.casefold() for name in table.headings]
    return set(HEADINGS) <= set(names) and any(name.startswith(PREFIX) for name in names)


def from_clean(table: Table) -> Draft:
    body, names = table.body, [name.casefold() for name in table.headings]
    ids, counts, weights = map(names.index, HEADINGS)
    columns = [j for j, name in enumerate(names) if name.startswith(PREFIX)]
    table.refuse_formulas([counts, weights, *columns])
    cells, items = body.columns(columns), [_name(table.headings[j][len(PREFIX) :]) for j in columns]
    draft = from_ranks(cells, items, Meaning(first_rank=1))
    draft.values[cells.map(lambda word: word.casefold() == UNRANKED, bool)] = LISTED
    draft.ties, draft.layout = "min", "a clean table of ranks"
    absent = cells.map(lambda word: word.casefold() == ABSENT, bool)
    if (np.isnan(draft.values) == absent).all():
        draft.states = "fields" if absent.any() else "keep"
    draft.counts = read_counts(body.columns([counts]))[:, 0]
    draft.weights = read_weights(body.columns([weights]))[:, 0]
    unescaped = [re.sub(r"(^|;)'", r"\1", x) if "'" in x else x for x in body.texts(ids).tolist()]
    draft.id_name, draft.ids = HEADINGS[0], text_array(unescaped)
    if ignored := [
        j for j, x in enumerate(names) if x and j not in (ids, counts, weights, *columns)
    ]:
        draft.notes.append(f"Columns ignored: {table.titles(ignored)}.")
    return draft


def _name(text: str) -> str:
    with suppress(ValueError):
        return json.loads(text) if text.startswith('"') else text
    return text
