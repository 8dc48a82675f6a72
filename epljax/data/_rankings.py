"""Rankings of any kind, with their counts, weights and item names."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, NoReturn, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from epljax.common._errors import InputError
from epljax.common._text import in_words, quote
from epljax.data._checks import (
    blocks,
    checked_counts,
    checked_items,
    checked_orderings,
    checked_ranks,
    checked_rows,
    checked_weights,
)
from epljax.data._concatenate import concatenated
from epljax.data._covariates import Column, Covariates
from epljax.data._display import ROWS_SHOWN, as_html, ranking_in_words
from epljax.data._fields import Fields, row_keys
from epljax.data._joining import entry_columns, item_columns, ranking_columns
from epljax.data._kinds import kinds_in_words
from epljax.data._limits import check_limit
from epljax.data._origin import Origin
from epljax.data._pytree import register_as_pytree
from epljax.data.tables._construct import construct
from epljax.data.tables._meaning import Incomplete, Meaning, Missing, Ties

if TYPE_CHECKING:
    import pandas as pd


class Distinct(NamedTuple):
    """The rows that differ, in sorted order."""

    ranks: Int[np.ndarray, "distinct item"]
    present: Bool[np.ndarray, "distinct item"]
    weight: Float[np.ndarray, " distinct"]  # counts times weights, summed; it may be 0
    of_row: Int[np.ndarray, " row"]


class DistinctFields(NamedTuple):
    """`Distinct`, in the same order, with the rows kept by their fields."""

    fields: Fields
    weight: Float[np.ndarray, " distinct"]
    of_row: Int[np.ndarray, " row"]


@dataclass(frozen=True, eq=False, repr=False)
class Rankings:
    """Rankings of K items, in the order given.

    Make them with `epljax.read`, `from_orderings` or `from_ranks`. The plain constructor takes
    the attributes of complete rankings.

    Attributes:
        orderings: `orderings[i, r]` is the index in `items` of the item that row `i` puts at
            rank `r`. Both are zero-based, and rank 0 is the best. Only if `complete`.
        counts: How many times each row was observed.
        items: The item names.
        reading: How the source was read, in words. Empty if nothing had to be interpreted.
        weights: Each row's survey weight, 1 by default. A row's log-likelihood counts
            `counts * weights` times, which makes a fit a pseudo-posterior.
    """

    orderings: Int[np.ndarray, "row rank"]
    counts: Int[np.ndarray, " row"]
    items: tuple[str, ...]
    reading: str = ""
    weights: Float[np.ndarray, " row"] = field(default=None, kw_only=True)  # type: ignore[arg-type]
    _origin: Origin = field(default=Origin(), kw_only=True)
    _covariates: Covariates = field(default=Covariates(), kw_only=True)

    def __post_init__(self) -> None:
        items = checked_items(self.items)
        orderings = checked_orderings(self.orderings, len(items))
        vars(self).update(items=items, orderings=orderings)
        self._weigh(len(orderings), self.counts, self.weights)

    def _weigh(self, n_rows: int, counts: object, weights: object) -> None:
        vars(self).update(
            counts=checked_counts(counts, n_rows), weights=checked_weights(weights, n_rows)
        )
        if not (total := self.counts @ self.weights):
            raise InputError("Every weight is 0, so there are no rankings.")
        check_limit("rankings", total)

    @classmethod
    def _from_arrays(
        cls,
        ranks: Int[np.ndarray, "row column"],
        present: Bool[np.ndarray, "row column"],
        items: tuple[str, ...],
        *,
        item_of: Int[np.ndarray, "row column"] | None = None,
        counts: object = None,
        weights: object = None,
        reading: str = "",
        origin: Origin = Origin(),  # noqa: B008
        covariates: Covariates = Covariates(),  # noqa: B008
    ) -> Self:
        """Rankings of any kind, from the attributes of those names.

        The columns of `ranks` and `present` are the items, unless `item_of` gives each cell's.
        """
        ranks = checked_ranks(ranks, present)
        data = cls.__new__(cls)
        vars(data).update(
            items=checked_items(items), reading=reading, _origin=origin, _covariates=covariates
        )
        # Ties share their first rank and gaps are −1, so either lowers the sum.
        if ranks.shape[1] == len(items) and ranks.sum() == ranks.size * (len(items) - 1) // 2:
            for rows in blocks(ranks):  # In place, since the table may be large.
                order = np.argsort(ranks[rows], axis=1)
                ranks[rows] = (
                    order if item_of is None else np.take_along_axis(item_of[rows], order, 1)
                )
            vars(data).update(orderings=ranks)
        else:
            vars(data).update(
                _fields=Fields.of(ranks, np.array(present, bool), len(items), item_of)
            )
        data._weigh(len(ranks), counts, weights)
        return data

    @classmethod
    def from_orderings(
        cls,
        rows: object,
        counts: ArrayLike | None = None,
        *,
        incomplete: Incomplete = None,
        items: Sequence[str] | None = None,
        weights: ArrayLike | None = None,
        missing: Missing = None,
        first_item: Literal[0, 1] | None = None,
    ) -> "Rankings":
        """Build from rows that list the items, best first.

        Args:
            rows: A list of rows, an array, or a pandas or polars frame. The cells are labels:
                names, or integers from 0 or from 1. The labels are sorted to number the items.
                A list within a row is a tie.
            counts: How many times each row was observed, or the name of that column.
            incomplete: "keep", "subsets", "drop" or "top", as in `epljax.read`. None and NaN are
                unranked.
            items: Every item, in the order wanted; or the names of the items that `rows` numbers.
            weights: Each row's survey weight, or the name of that column. They make a fit a
                pseudo-posterior.
            missing: Further words or numbers that mean no answer.
            first_item: The number, 0 or 1, that stands for the first of `items`. Without it,
                numbers that fit both ways are taken to count from 1, with a warning.

        >>> data = Rankings.from_orderings([["tea", "coffee"], ["coffee", "tea"]], counts=[3, 1])
        >>> data.items, data.orderings.tolist(), data.n
        (('coffee', 'tea'), [[1, 0], [0, 1]], 4)
        """
        meaning = Meaning(items, incomplete, missing, first_item=first_item)
        return construct(cls, "orderings", rows, meaning, counts=counts, weights=weights)

    @classmethod
    def from_ranks(
        cls,
        table: object,
        counts: ArrayLike | None = None,
        *,
        incomplete: Incomplete = None,
        items: Sequence[str] | None = None,
        weights: ArrayLike | None = None,
        missing: Missing = None,
        ties: Ties | None = None,
        first_rank: Literal[0, 1] | None = None,
    ) -> "Rankings":
        """Build from a table with one column an item, whose cells are ranks.

        Args:
            table: A list of rows or of mappings, a mapping of columns, an array, or a pandas or
                polars frame. The best rank is 1, or 0 if the ranks run from 0 to K - 1.
            counts: How many times each row was observed, or the name of that column.
            incomplete: "keep", "subsets", "drop" or "top", as in `epljax.read`. None and NaN are
                unranked.
            items: A name for each column, or the columns' own names in the order wanted.
            weights: Each row's survey weight, or the name of that column. They make a fit a
                pseudo-posterior.
            missing: Further words or numbers that mean no answer.
            ties: How ties are numbered, as in `epljax.read`.
            first_rank: 0 if 0 is the best rank, as in `ranks`; 1 if it marks an unranked item.

        >>> Rankings.from_ranks([[2, 3, 1]], items=["tea", "coffee", "juice"]).orderings.tolist()
        [[2, 0, 1]]
        """
        meaning = Meaning(items, incomplete, missing, ties=ties, first_rank=first_rank)
        return construct(cls, "ranks", table, meaning, counts=counts, weights=weights)

    @classmethod
    def concatenate(cls, parts: Iterable["Rankings"]) -> "Rankings":
        """Join data sets, such as old results and new ones, in the order given.

        Items are matched by name, and new ones follow those of the first part. An item that a
        part lacks was not in the fields of its rankings. Counts, weights, IDs and covariates are
        kept, and a covariate that some part lacks is missing there.

        >>> old = Rankings.from_orderings(["ash > elm", "elm > ash"])
        >>> both = Rankings.concatenate([old, Rankings.from_orderings(["oak > ash"])])
        >>> both.items, both.ranks.tolist()
        (('ash', 'elm', 'oak'), [[0, 1, -1], [1, 0, -1], [1, -1, 0]])
        """
        return concatenated(cls, parts)

    def __getitem__(self, rows: "slice | ArrayLike") -> Self:
        """Some of the rows, with the items, counts, weights, IDs and covariates.

        Args:
            rows: A slice, a mask with a value for each row, or row numbers from 0. A row with a
                count is taken whole.

        >>> data = Rankings.from_orderings(["a > b", "b > a", "a > b"], counts=[3, 1, 2])
        >>> data[1:].n, data[data.counts > 1].n, data[[0, 0]].n
        (3, 5, 6)
        """
        origin = self._origin
        index = checked_rows(rows, len(self.counts), origin.ids)
        taken = f"Taken by row from a set of {self.n:,} rankings."
        chosen = self._fields.take(index)
        return self._from_arrays(
            chosen.ranks,
            chosen.present,
            self.items,
            item_of=chosen.items,
            counts=self.counts[index],
            weights=self.weights[index],
            reading=f"{taken} {self.reading.splitlines()[0]}" if self.reading else "",
            # Reading the source again would not give these rows, so it is not named.
            origin=Origin(
                id_name=origin.id_name,
                ids=None if origin.ids is None else origin.ids[index],
                lines=None if origin.lines is None else origin.lines[index],
            ),
            covariates=self._covariates.of_rows(index, self._fields),
        )

    def __iter__(self) -> NoReturn:
        raise TypeError("Rankings cannot be iterated. Use .ranks, or take rows as in data[:10].")

    @property
    def covariates(self) -> "pd.DataFrame":
        """The source's other columns, and those that `with_covariates` joined.

        The table has a row for each item in the field of each ranking. Its index is the `row` of
        the ranking, from 0, and the `item`. It is a copy: editing it changes nothing.
        """
        return self._covariates.as_frame(self._fields, self.items)

    def with_covariates(
        self,
        *,
        items: object = None,
        rankings: object = None,
        entries: Mapping[str, object] | None = None,
    ) -> Self:
        """The same rankings with further covariates. One of the same name is replaced.

        Args:
            items: A table whose index, or column "item", names the items; or a mapping of columns
                in the order of `.items`.
            rankings: A table, or a mapping of columns, with a row for each row of the data. It is
                joined by ID if its index holds the rankings' IDs, and otherwise in order.
            entries: For each name, a table with a row for each row of the data and a column for
                each item; or a column with a value for each row of `.covariates`.

        Raises:
            InputError: If a table lacks an item, or has the wrong number of rows.

        >>> data = Rankings.from_orderings(["tea > juice", "juice > tea"])
        >>> data.with_covariates(items={"price": [3, 2]}, rankings={"age": [31, 64]}).covariates
        ... # doctest: +NORMALIZE_WHITESPACE
                   price  age
        row item
        0   juice      3   31
            tea        2   31
        1   juice      3   64
            tea        2   64
        """
        added = Covariates(
            items=item_columns(items, self.items),
            rankings=ranking_columns(rankings, len(self.counts), self._origin.ids),
            entries=entry_columns(entries, self._fields, self.items),
        )
        data = copy(self)
        vars(data).update(_covariates=self._covariates.joined(added))
        return data

    def _covariate(self, name: str) -> Column:
        """A covariate's value for each entry, in the order of `_fields.entries()`.

        Raises:
            InputError: If there is none of that name, or a value is missing or infinite.
        """
        column = self._covariates.by_entry(name, self._fields)
        if (missing := column.missing()).any():
            row, item = (each[missing.argmax()] for each in self._fields.entries())
            lines = self._origin.lines
            place = "" if lines is None else f" (at {lines[row]} in the source)"
            raise InputError(
                f"The covariate {quote(name)} has no finite value for {quote(self.items[item])} in "
                f"ranking {row + 1}{place}. Entries without one: {missing.sum():,}. Fill them in "
                "with with_covariates, or leave those rankings out with data[mask]."
            )
        return column

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name == "orderings":
                raise InputError(
                    "These rankings are not all complete, so they have no orderings. Use .ranks "
                    "and .present."
                )
            raise AttributeError(f"'Rankings' object has no attribute {name!r}")

    @property
    def complete(self) -> bool:
        """Whether every row gives each of the K items a rank of its own."""
        return "orderings" in vars(self)

    @cached_property
    def ranks(self) -> Int[np.ndarray, "row item"]:
        """Ranks from 0. Tied items share their first rank; −1 is unranked or absent."""
        if "_fields" in vars(self) and not self.complete:
            return self._fields.ranks_by_item()
        return np.argsort(self.orderings, axis=1)

    @cached_property
    def present(self) -> Bool[np.ndarray, "row item"]:
        """Whether each item was in each row's field."""
        if "_fields" in vars(self) and not self.complete:
            return self._fields.present_by_item()
        return np.broadcast_to(True, self.orderings.shape)

    @cached_property
    def _fields(self) -> Fields:
        """The rows by their fields, as incomplete ones are kept. It costs by entries, not n·K."""
        return Fields.of(self.ranks, self.present, self.n_items)

    @property
    def n(self) -> int:
        """The number of rankings, repeats included."""
        return int(self.counts.sum())

    @property
    def n_items(self) -> int:
        """The number of items, K."""
        return len(self.items)

    @cached_property
    def _n_stages(self) -> int:
        """M, the largest field."""
        return self.n_items if self.complete else self._fields.width

    def _distinct(self) -> Distinct:
        fields, weight, of_row = self._distinct_fields()
        return Distinct(fields.ranks_by_item(), fields.present_by_item(), weight, of_row)

    def _distinct_fields(self) -> DistinctFields:
        keys = row_keys(self.orderings, self.n_items) if self.complete else self._fields.sort_keys()
        _, first, of_row = np.unique(keys, return_index=True, return_inverse=True)
        if self.complete:
            ranks = np.argsort(self.orderings[first], axis=1)
            fields = Fields.of(ranks, np.ones(ranks.shape, bool), self.n_items)
        else:
            fields = self._fields.take(first)
        return DistinctFields(fields, np.bincount(of_row, self.counts * self.weights), of_row)

    def _telling(self, *, ties: bool = False) -> np.ndarray:
        """Whether each row has some weight, and does not tie its whole field.

        Where `ties` are outcomes, a tied pair tells something too.
        """
        _, ranks, present, _ = self._fields
        if ranks.shape[1] == 2:  # Sums along so short an axis are slow.
            first, second = ranks.T
            tells = (first >= 0) & (second >= 0) & (ties or first != second)
        else:
            tells = (present & (ranks < ranks.max(axis=1, keepdims=True))).any(axis=1)
        return tells & (self.counts * self.weights > 0)

    def _in_words(self, row: int) -> str:
        """A row as "A > B = C > (2 unranked)"."""
        if self.complete:
            return in_words([self.items[k] for k in self.orderings[row]])
        items, ranks, present, _ = self._fields
        return ranking_in_words(ranks[row], present[row], [self.items[k] for k in items[row]])

    def __repr__(self) -> str:
        details = self.reading or f"First ranking: {self._in_words(0)}"
        return f"Rankings(n={self.n}, n_items={self.n_items})\n{details}"

    def _repr_html_(self) -> str:
        shown = range(min(len(self.counts), ROWS_SHOWN))
        table = {
            "Row": [str(i + 1) for i in shown],
            "Ranking, best first": [self._in_words(i) for i in shown],
        }
        weighted = (self.weights != 1).any()
        if weighted or (self.counts != 1).any():
            table["Count"] = [f"{self.counts[i]:,}" for i in shown]
        if weighted:
            table["Weight"] = [f"{self.weights[i]:g}" for i in shown]
        title = f"{self.n:,} ranking{'s' * (self.n != 1)} of {self.n_items} items"
        return as_html(title, kinds_in_words(self), self.reading, table, len(self.counts))


register_as_pytree(Rankings)
