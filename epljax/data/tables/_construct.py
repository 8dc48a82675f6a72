"""The work of `Rankings.from_orderings` and `Rankings.from_ranks`, whose names state the layout."""

from typing import Any

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._checks import checked_counts, checked_weights
from epljax.data._limits import check_limit
from epljax.data._origin import Origin
from epljax.data.tables import _positions
from epljax.data.tables._finish import finish, warn_of
from epljax.data.tables._frames import OUTER_KEYS, to_frame
from epljax.data.tables._meaning import Meaning
from epljax.data.tables._numbers import read_counts, read_weights
from epljax.data.tables._orderings import from_positions
from epljax.data.tables._ranks import FROM_ZERO, from_ranks


def construct(cls: Any, layout: str, table: object, meaning: Meaning, **multiples: Any) -> Any:
    """Every column is data, but for those that `multiples`, the counts and weights, name."""
    grid, header, labels, by_ranker = to_frame(table, ties=layout == "orderings")
    names = header[-1] if header else []
    for what, reader in (("counts", read_counts), ("weights", read_weights)):
        if isinstance(name := multiples[what], str):
            if name not in names or len(names) != grid.width:
                raise InputError(f"There is no column {quote(name)} to take the {what} from.")
            j = names.index(name)
            multiples[what] = reader(grid.columns([j]))[:, 0]
            grid, names = grid.columns(np.delete(range(grid.width), j)), names[:j] + names[j + 1 :]
    if layout == "ranks":
        check_limit("items", grid.width)
        draft = from_ranks(grid, names, meaning)
    else:
        if len(names) == grid.width and (places := _positions.places(names)):
            order = _positions.best_first(places)
            grid, names = grid.columns(order), [names[j] for j in order]
        draft = from_positions(grid, names, meaning)
    draft.counts = checked_counts(multiples["counts"], len(grid))
    if multiples["weights"] is not None:
        draft.weights = checked_weights(multiples["weights"], len(grid))
    draft.id_name, draft.ids = labels or ("", None)
    draft.notes += [OUTER_KEYS] * by_ranker
    data = finish(cls, draft, meaning, "a table", Origin())
    # In an array, ranks from 0 are what argsort gives.
    warn_of([caution for caution in draft.cautions if caution != FROM_ZERO], stacklevel=3)
    return data
