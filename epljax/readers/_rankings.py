"""`Rankings` as users hold it: the arrays, with the constructors that read Python's tables."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from epljax.data._checks import checked_items
from epljax.data._rankings import RankingArrays
from epljax.readers._construct import construct
from epljax.readers._display import as_html
from epljax.readers._options import Incomplete, Missing, Options, Ties, missing_words, policies


class Rankings(RankingArrays):
    __doc__ = RankingArrays.__doc__

    def _repr_html_(self) -> str:
        return as_html(self)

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
    ) -> "Rankings":
        """Build from rows that list the items, best first.

        Args:
            rows: A list of rows, an array, or a pandas or polars frame. The cells are labels:
                names, or integers from 0 or from 1. The labels are sorted to number the items.
            counts: How many times each row was observed, or the name of that column.
            incomplete: "keep", "subsets", "drop" or "top", as in `epljax.read`. None and NaN are
                unranked.
            items: Every item, in the order wanted; or the names of the items that `rows` numbers.
            weights: Each row's survey weight, or the name of that column. They make a fit a
                pseudo-posterior.
            missing: Further words or numbers that mean no answer.

        >>> data = Rankings.from_orderings([["tea", "coffee"], ["coffee", "tea"]], counts=[3, 1])
        >>> data.items, data.orderings.tolist(), data.n
        (('coffee', 'tea'), [[1, 0], [0, 1]], 4)
        """
        options = Options(
            layout="orderings",
            items=None if items is None else checked_items(items),
            incomplete=policies(incomplete),
            missing=missing_words(missing),
        )
        return cls._of(construct(rows, counts, weights, options))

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
        options = Options(
            layout="ranks",
            items=None if items is None else checked_items(items),
            incomplete=policies(incomplete),
            missing=missing_words(missing),
            ties=ties,
            first_rank=first_rank,
        )
        return cls._of(construct(table, counts, weights, options))
