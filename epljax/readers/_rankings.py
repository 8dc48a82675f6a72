"""`Rankings` as users hold it: the arrays, with the constructors that read Python's tables."""

from collections.abc import Sequence
from typing import Any

from epljax.data._rankings import RankingArrays
from epljax.readers._construct import construct
from epljax.readers._options import Incomplete


class Rankings(RankingArrays):
    __doc__ = RankingArrays.__doc__

    @classmethod
    def from_orderings(
        cls,
        rows: Any,
        counts: Any = None,
        *,
        incomplete: Incomplete = None,
        items: Sequence[str] | None = None,
    ) -> "Rankings":
        """Build from rows that list the items, best first.

        Args:
            rows: A list of rows, an array, or a pandas or polars frame. The cells are labels:
                names, or integers from 0 or from 1. The labels are sorted to number the items.
            counts: How many times each row was observed, or the name of that column.
            incomplete: "drop", "top" or "top,drop", as in `epljax.read`.
            items: Every item, in the order wanted; or the names of the items that `rows` numbers.

        >>> data = Rankings.from_orderings([["tea", "coffee"], ["coffee", "tea"]], counts=[3, 1])
        >>> data.items, data.orderings.tolist(), data.n
        (('coffee', 'tea'), [[1, 0], [0, 1]], 4)
        """
        return cls._of(construct(rows, counts, "orderings", incomplete, items))

    @classmethod
    def from_ranks(
        cls,
        table: Any,
        counts: Any = None,
        *,
        incomplete: Incomplete = None,
        items: Sequence[str] | None = None,
    ) -> "Rankings":
        """Build from a table with one column an item, whose cells are ranks.

        Args:
            table: A list of rows or of mappings, a mapping of columns, an array, or a pandas or
                polars frame. The best rank is 1, or 0 if the ranks run from 0 to K - 1.
            counts: How many times each row was observed, or the name of that column.
            incomplete: "drop", "top" or "top,drop", as in `epljax.read`.
            items: A name for each column, or the columns' own names in the order wanted.

        >>> Rankings.from_ranks([[2, 3, 1]], items=["tea", "coffee", "juice"]).orderings.tolist()
        [[2, 0, 1]]
        """
        return cls._of(construct(table, counts, "ranks", incomplete, items))
