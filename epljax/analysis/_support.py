"""How much the data say of each item, and whose standing rests on the prior instead."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import digamma, polygamma

from epljax.analysis._pairs import Pairs, pairs_that_met
from epljax.analysis._tables import Rows, fields_of, rows_of, tables
from epljax.data._rankings import Rankings

if TYPE_CHECKING:
    import pandas as pd

# A standing rests on the prior if that supplies more than this share of the precision.
_MOST_FROM_PRIOR = 0.25


def silent_rankings(data: Rankings) -> int:
    """How many rankings tie their whole field. Under every model they have probability 1."""
    if data.complete:
        return 0
    return int(data.counts @ ((data.weights > 0) & ~data._telling()))


def _information(field: np.ndarray | int) -> np.ndarray:
    """What a ranking of m equal items tells of one's log worth: 1 − (1 + 1/2 + … + 1/m) / m."""
    size = np.maximum(field, 1)
    return 1 - (digamma(size + 1) + np.euler_gamma) / size


def _unbounded(rows: Rows, weight: np.ndarray, pairs: Pairs) -> Bool[np.ndarray, " K"]:
    """The items outside the largest set in which a chain of wins leads from each to every other.

    The likelihood alone would put them infinitely far from that set (Ford, 1957), or anywhere.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    won = tables(rows, weight, pairs.n_items, pairs).ahead > 0
    winner, loser = (each[won] for each in pairs.items())
    wins = coo_array((won[won], (winner, loser)), (pairs.n_items, pairs.n_items))
    _, label = connected_components(wins, connection="strong")
    sizes = np.bincount(label)
    return (label != sizes.argmax()) | (sizes.max() == 1)


class Support:
    """The columns of the standing that describe the data. `shape` is the Gamma prior's `a`."""

    def __init__(self, data: Rankings, shape: float | Float[np.ndarray, " K"] = 1.0) -> None:
        self._data, self._shape = data, shape

    @cached_property
    def table(self) -> "pd.DataFrame":
        """Each item's `appearances`, and whether its standing `rests_on_prior`."""
        import pandas as pd

        data, unbounded = self._data, np.zeros(self._data.n_items, bool)
        counts, weight = data.counts * (data.weights > 0), data.counts * data.weights
        if data.complete:
            appearances, information = counts.sum(), weight.sum() * _information(data.n_items)
        else:
            fields = fields_of(rows := rows_of(data), data.n_items)
            sizes = fields.sum(axis=1)
            appearances = (counts @ fields).astype(np.int64)
            information = (weight * data._telling() * _information(sizes)) @ fields
            # Where every ranking holds every item, one that is always last plainly stands last.
            if sizes.min() < data.n_items:
                unbounded = _unbounded(rows, weight, pairs_that_met(fields))
        from_prior = 1 / polygamma(1, self._shape)
        scarce = from_prior > _MOST_FROM_PRIOR * (from_prior + information)
        columns = {"appearances": appearances, "rests_on_prior": scarce | unbounded}
        return pd.DataFrame(columns, pd.Index(data.items, name="item"))
