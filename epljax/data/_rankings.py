"""Rankings of any kind, with their counts, weights and item names."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, NoReturn, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from epljax._errors import InputError
from epljax._text import in_words
from epljax.data._checks import (
    blocks,
    checked_counts,
    checked_items,
    checked_orderings,
    checked_ranks,
    checked_weights,
)
from epljax.data._limits import check_limit
from epljax.model._groups import ABSENT, REST, grouped


class Origin(NamedTuple):
    """Where rankings came from: enough to read them again, and to join results back to them."""

    source: str = ""  # a path as it was given, or a data set's name
    sha256: str = ""
    options: tuple[tuple[str, object], ...] = ()  # the keywords of `read`, with JSON's types
    id_name: str = ""  # the heading of the column of IDs
    ids: np.ndarray | None = None  # each row's, as NumPy's StringDType
    lines: Int[np.ndarray, " row"] | None = None  # each row's place in the source, from 1


class Distinct(NamedTuple):
    """The rows that differ, in sorted order."""

    ranks: Int[np.ndarray, "distinct item"]
    present: Bool[np.ndarray, "distinct item"]
    weight: Float[np.ndarray, " distinct"]  # counts times weights, summed; it may be 0
    of_row: Int[np.ndarray, " row"]


@dataclass(frozen=True, eq=False, repr=False)
class RankingArrays:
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
        ranks: Int[np.ndarray, "row item"],
        present: Bool[np.ndarray, "row item"],
        items: tuple[str, ...],
        *,
        counts: object = None,
        weights: object = None,
        reading: str = "",
        origin: Origin = Origin(),  # noqa: B008
    ) -> Self:
        """Rankings of any kind, from the attributes of those names."""
        ranks = checked_ranks(ranks, present)
        data = cls.__new__(cls)
        vars(data).update(items=checked_items(items), reading=reading, _origin=origin)
        # Ties share their first rank and gaps are −1, so either lowers the sum.
        if ranks.sum() == ranks.size * (len(items) - 1) // 2:
            for rows in blocks(ranks):  # In place, since the table may be large.
                ranks[rows] = np.argsort(ranks[rows], axis=1)
            vars(data).update(orderings=ranks)
        else:
            vars(data).update(ranks=ranks, present=np.array(present, bool))
        data._weigh(len(ranks), counts, weights)
        return data

    @classmethod
    def _of(cls, other: "RankingArrays") -> Self:
        """The same arrays as this class."""
        data = cls.__new__(cls)
        vars(data).update(vars(other))
        return data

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
        return np.argsort(self.orderings, axis=1)

    @cached_property
    def present(self) -> Bool[np.ndarray, "row item"]:
        """Whether each item was in each row's field."""
        return np.broadcast_to(True, self.orderings.shape)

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
        return self.n_items if self.complete else int(self.present.sum(axis=1).max())

    def _distinct(self) -> Distinct:
        codes = self.orderings if self.complete else np.where(self.present, self.ranks + 2, 0)
        # Whole rows as single values sort much faster than np.unique(axis=0) does, and integers
        # faster still.
        if (base := self.n_items + 2) ** self.n_items < 2**63:
            rows = codes @ base ** np.arange(self.n_items, dtype=np.int64)[::-1]
        else:
            rows = np.ascontiguousarray(codes, ">u2").view(f"V{2 * self.n_items}").ravel()
        _, first, of_row = np.unique(rows, return_index=True, return_inverse=True)
        ranks = np.argsort(codes[first], axis=1) if self.complete else self.ranks[first]
        weight = np.bincount(of_row, self.counts * self.weights)
        return Distinct(ranks, self.present[first], weight, of_row)

    def _telling(self) -> np.ndarray:
        """Whether each row has some weight, and does not tie its whole field."""
        differ = self.present & (self.ranks < self.ranks.max(axis=1, keepdims=True))
        return differ.any(axis=1) & (self.counts * self.weights > 0)

    def _in_words(self, row: int) -> str:
        """A row as "A > B = C > (2 unranked)"."""
        if self.complete:
            return in_words([self.items[k] for k in self.orderings[row]])
        [ordering], [pattern] = grouped(self.ranks[[row]], self.present[[row]])
        starts = np.flatnonzero(np.diff(pattern, prepend=ABSENT - 1))
        runs = [
            f"({len(run)} unranked)"
            if group == REST
            else in_words([self.items[k] for k in run], " = ", 8)
            for group, run in zip(pattern[starts], np.split(ordering, starts[1:]), strict=True)
            if group != ABSENT
        ]
        return in_words(runs, width=None)

    def __repr__(self) -> str:
        details = self.reading or f"First ranking: {self._in_words(0)}"
        return f"Rankings(n={self.n}, n_items={self.n_items})\n{details}"
