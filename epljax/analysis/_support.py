"""How much the data say of each item, and whose standing rests on the prior instead."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Int
from scipy.special import digamma, polygamma

from epljax.analysis._pairs import pairs_that_met
from epljax.analysis._tables import Rows, fields_of, rows_of, tables
from epljax.data._rankings import Rankings

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array

# A standing rests on the prior if that supplies more than this share of the precision, or if it
# alone says how the item stands to more than this share of the others.
_MOST_FROM_PRIOR = 0.25
APART = -1

Groups = Int[np.ndarray, " K"]  # each item's, numbered from the largest


def silent_rankings(data: Rankings, *, ties: bool) -> int:
    """How many rankings tie their whole field, and so have probability 1 unless `ties` count."""
    if data.complete:
        return 0
    return int(data.counts @ ((data.weights > 0) & ~data._telling(ties=ties)))


def _components(start: np.ndarray, end: np.ndarray, size: int, connection: str) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(start), bool), (start, end)), (size, size))
    return connected_components(graph, connection=connection)[1]


def _largest_first(keys: Int[np.ndarray, "K key"]) -> Groups:
    _, group, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return np.argsort(-sizes, kind="stable").argsort()[group.ravel()]


def linked_groups(
    data: Rankings, terms: Sequence[np.ndarray] | None = None, *, ties: bool = False
) -> Groups:
    """The groups of items that chains of rankings link. An item compared with none is alone.

    In a regression, each of the `terms` gives every entry's level. Items that share a level are
    linked in that term, and two are in one group if every term links them.
    """
    size = data.n_items
    if data.complete or (terms is not None and not terms):
        return np.zeros(size, int)
    row, item = data._fields.take(data._telling(ties=ties)).entries()
    links = item[np.searchsorted(row, row)], item
    if terms is None:
        return _largest_first(_components(*links, size, "weak")[:, None])
    of_entry, keys = data._fields.entries()[1], []
    for level in terms:
        start, end = np.append(links[0], of_entry), np.append(links[1], size + level)
        keys.append(_components(start, end, size + level.max() + 1, "weak")[:size])
    return _largest_first(np.column_stack(keys))


def _information(field: np.ndarray | int) -> np.ndarray:
    """What a ranking of m equal items tells of one's log worth: 1 − (1 + 1/2 + … + 1/m) / m."""
    size = np.maximum(field, 1)
    return 1 - (digamma(size + 1) + np.euler_gamma) / size


def _unbounded(
    rows: Rows, weight: np.ndarray, fields: "csr_array", group: Groups
) -> Bool[np.ndarray, " K"]:
    """The items outside their group's one largest set in which wins lead from each to every other.

    The likelihood alone would put them infinitely far from that set (Ford, 1957), or anywhere.
    """
    pairs = pairs_that_met(fields)
    won = tables(rows, weight, pairs.n_items, pairs).ahead > 0
    winner, loser = (each[won] for each in pairs.items())
    label = _components(winner, loser, pairs.n_items, "strong")
    size, largest = np.bincount(label)[label], np.zeros(group.max() + 1, int)
    np.maximum.at(largest, group, size)
    in_largest = size == largest[group]
    return ~in_largest | (np.bincount(group, in_largest)[group] > size) | (size == 1)


class Support:
    """The columns of the standing that describe the data.

    Args:
        data: The fitted rankings.
        shape: The Gamma prior's `a`. None if the items have no parameters of their own, so that
            even one that was never ranked is known by its covariates.
        terms: As for `linked_groups`.
        ties: Whether a tied pair is an outcome, which links its items both ways.
    """

    def __init__(
        self,
        data: Rankings,
        shape: float | None = 1.0,
        terms: Sequence[np.ndarray] | None = None,
        *,
        ties: bool = False,
    ) -> None:
        self._data, self._shape, self._terms, self._ties = data, shape, terms, ties

    @property
    def table(self) -> "pd.DataFrame":
        """Each item's `appearances`, and whether its standing `rests_on_prior`."""
        return self._columns[["appearances", "rests_on_prior"]]

    def of_items(self, names: "Sequence[str] | pd.Index") -> "pd.DataFrame":
        """The same for a field, which may hold new items."""
        import pandas as pd

        known, new = self._columns, {"appearances": 0, "rests_on_prior": self._shape is not None}
        place = known.index.get_indexer(pd.Index(names))
        columns = {x: np.where(place < 0, new[x], known[x].to_numpy()[place]) for x in new}
        return pd.DataFrame(columns, pd.Index(names, name="item"))

    @property
    def section(self) -> "pd.Series":
        """Where each item is listed. Only those of one section can be ranked by the data.

        Most data have one section, 0, and perhaps some items `APART`. Groups that were never
        compared have one each. If the data place no items, nothing is gained by setting any apart.
        """
        return self._columns["section"]

    @cached_property
    def group(self) -> Groups:
        return linked_groups(self._data, self._terms, ties=self._ties)

    @cached_property
    def _columns(self) -> "pd.DataFrame":
        import pandas as pd

        appearances, unplaced = self._within_groups()
        sizes = np.bincount(self.group)
        has_main_group = sizes[0] >= (1 - _MOST_FROM_PRIOR) * sizes[sizes > 1].sum()
        unplaced = unplaced | (sizes[self.group] == 1) | (has_main_group & (self.group > 0))
        apart = unplaced | (np.bincount(self.group, ~unplaced)[self.group] < 2)
        if apart.all():
            apart = (sizes[self.group] == 1) & (sizes[0] > 1)
        columns = {
            "appearances": appearances,
            "rests_on_prior": unplaced | (not has_main_group),
            "section": np.where(apart, APART, self.group),
        }
        return pd.DataFrame(columns, pd.Index(self._data.items, name="item"))

    def _within_groups(self) -> tuple[np.ndarray, Bool[np.ndarray, " K"]]:
        """Each item's appearances, and whether they fail to place it even within its group."""
        data, unplaced = self._data, np.zeros(self._data.n_items, bool)
        counts, weight = data.counts * (data.weights > 0), data.counts * data.weights
        if data.complete:
            appearances, information = counts.sum(), weight.sum() * _information(data.n_items)
        else:
            fields = fields_of(rows := rows_of(data), data.n_items)
            sizes = fields.sum(axis=1)
            appearances = (counts @ fields).astype(np.int64)
            information = (weight * data._telling(ties=self._ties) * _information(sizes)) @ fields
            # Where every ranking holds every item, one that is always last plainly stands last.
            if self._shape is not None and sizes.min() < data.n_items:
                unplaced = _unbounded(rows, weight, fields, self.group)
        if self._shape is not None:
            from_prior = 1 / polygamma(1, self._shape)
            unplaced |= from_prior > _MOST_FROM_PRIOR * (from_prior + information)
        return appearances, unplaced
