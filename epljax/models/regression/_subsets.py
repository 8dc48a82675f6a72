"""The rankings for which a condition holds, written as within a formula."""

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._covariates import Covariates
from epljax.data._rankings import Rankings
from epljax.models.regression._design import Entries
from epljax.models.regression._expressions import Factor
from epljax.models.regression._syntax import parse


def rows_where(data: Rankings, condition: str) -> Rankings:
    """Those in which it holds for every item. The items that are left in none are dropped."""
    entries = Entries(data)
    values, levels = Factor.of(parse(condition)).evaluate(entries.lookup)
    if levels is not None or not np.isin(values, (0, 1)).all():
        raise InputError(f'{quote(condition)} is no condition. Give one such as "season >= 2010".')
    if not (holds := np.bincount(entries.row, values == 0, len(data.counts)) == 0).any():
        raise InputError(f"No ranking has {quote(condition)}.")
    chosen = _without_unseen_items(data[holds])
    kept = f"Kept the {chosen.n:,} rankings of {chosen.n_items:,} items where {condition}."
    # The file and its options alone would not give these rows, but they say what its columns are.
    origin = chosen._origin._replace(options=data._origin.options)
    vars(chosen).update(reading=f"{data.reading}\n{kept}".strip(), _origin=origin)
    return chosen


def _without_unseen_items(data: Rankings) -> Rankings:
    items, ranks, present, size = data._fields
    if len(seen := np.unique(items[present])) in (1, size):
        return data
    own = data._covariates
    of_items = {name: column.take(seen) for name, column in own.items.items()}
    return Rankings._from_arrays(
        ranks,
        present,
        tuple(data.items[k] for k in seen),
        item_of=np.searchsorted(seen, items).clip(max=len(seen) - 1),
        counts=data.counts,
        weights=data.weights,
        origin=data._origin,
        covariates=Covariates(of_items, own.rankings, own.entries),
    )
