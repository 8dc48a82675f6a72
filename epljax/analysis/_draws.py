"""Posterior draws as the analyses take them, and how they are cut into chunks of bounded memory.

`Draws` hold one log worth for each item. `RowDraws` give other log worths in each row of the data,
as a regression does. Whatever concerns the observed rows takes either: their probabilities,
leave-one-out, replicated data and the model checks. A prediction for a new ranking takes `Draws`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from epljax.data._rankings import Rankings
from epljax.runtime._devices import Place

# The most numbers in one array of a chunk: 8 MB in double precision.
CHUNK_CELLS = 2**20
# An answer holds at most this many log worths, unless that leaves fewer draws than the second.
_MOST_WORTHS, _LEAST_DRAWS = 10_000_000, 1_000

Index = Int[np.ndarray, " index"]


class BaseDraws(ABC):
    """What the analyses of the observed rows ask of posterior draws.

    A *state* is one model with one choice order. A draw of a mixture is `groups` states in a run,
    whose weights are its shares and sum to 1. A regression's prediction likewise has a state for
    each context that it averages over. Any other draw is one state.
    """

    choice_order: Int[np.ndarray, "state M"]
    weight: Float[np.ndarray, " state"] | None = None
    groups: int = 1
    place: Place  # where the work on them is done
    log_tie: Float[np.ndarray, " state"] | None = None  # log ν, if a tied pair is an outcome

    @property
    @abstractmethod
    def n_items(self) -> int:
        """K."""

    @abstractmethod
    def at(self, index: Index) -> Self:
        """The draws with these numbers, in this order."""

    @abstractmethod
    def distinct_rows(self, data: Rankings, rows: Index) -> tuple[Index, Index]:
        """Merge those of `rows` that have the same probability at every draw.

        Returns the rows of `data` that are kept, and for each of `rows` its place among them.
        """

    @abstractmethod
    def of_rows(self, rows: Index) -> Self:
        """The same draws, for a data set that consists of these rows of the present one."""

    @abstractmethod
    def log_worth_in_fields(
        self, rows: Index, present: Bool[np.ndarray, "row K"]
    ) -> Float[np.ndarray, "state *row K"]:
        """The log worths as a likelihood of these rows takes them: by item, or by row and item."""

    @abstractmethod
    def log_worth_of_entries(
        self,
        state: Int[np.ndarray, "draw #each"],
        rows: Int[np.ndarray, "draw each"] | None,
        items: Int[np.ndarray, "draw each M"],
    ) -> Float[np.ndarray, "draw each M"]:
        """The log worth that each of `items` has in its row of the data, in the given state."""

    @abstractmethod
    def gaps(
        self, pair: Int[np.ndarray, "2 pair"], rows: Index, dtype: type = np.float64
    ) -> Float[np.ndarray, "state pair"]:
        """By how much the first log worth is the better, in these rows' two columns of items."""

    def _turned(self, values: Float[np.ndarray, "state any"]) -> np.ndarray:
        """Log worths, such that the larger of any two is likelier to be ahead in their pair."""
        are_in_order = (self.choice_order == 0).argmax(axis=1) < (self.choice_order == 1).argmax(1)
        return values if are_in_order.all() else np.where(are_in_order[:, None], values, -values)

    @property
    def size(self) -> int:
        """The number of draws."""
        return len(self.choice_order) // self.groups

    @property
    def n_stages(self) -> int:
        """M, the largest field that the choice orders can rank."""
        return self.choice_order.shape[1]

    @property
    def share(self) -> Float[np.ndarray, " state"]:
        return np.ones(len(self.choice_order)) if self.weight is None else self.weight

    @property
    def log_share(self) -> Float[np.ndarray, " state"]:
        return np.log(np.maximum(self.share, np.finfo(float).tiny))

    @cached_property
    def from_one_end(self) -> bool:
        """Whether every choice order is the standard or the reverse one."""
        return bool((abs(np.diff(self.choice_order.astype(int))) == 1).all())

    def mean_of_states(self, values: Float[np.ndarray, "state K"]) -> Float[np.ndarray, "draw K"]:
        """Within each draw, by their shares."""
        return (values * self.share[:, None]).reshape(self.size, self.groups, -1).sum(axis=1)

    def spaced(self, number: int) -> Self:
        """Exactly `number` evenly spaced draws, repeating some if there are too few."""
        return self.at(np.arange(number) * self.size // number)

    def thinned(self, most: int) -> Self:
        """At most `most` evenly spaced draws."""
        return self.spaced(min(most, self.size))

    def affordable(self) -> Self:
        """As many evenly spaced draws as fit in memory beside the work on them."""
        return self.thinned(max(_MOST_WORTHS // self.n_items, _LEAST_DRAWS))

    def pieces(self, cells_per_draw: int) -> Iterator[Self]:
        """The draws in turn, as many at once as fit in a chunk."""
        step = chunk_size(self.size, cells_per_draw)
        for start in range(0, self.size, step):
            yield self.at(np.arange(start, min(start + step, self.size)))

    def with_stages(self, size: int) -> Self:
        """The same models for fields of up to `size` items, whose ranks are filled in one order.

        `size` may be more than M only if the choice orders run `from_one_end`.
        """
        order = self.choice_order
        if size > self.n_stages:
            order = np.where(order[:, :1] == 0, np.arange(size), np.arange(size)[::-1])
        return replace(self, choice_order=order[order < size].reshape(-1, size))  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class Draws(BaseDraws):
    """Draws in which an item has the same log worth in every ranking."""

    log_worth: Float[np.ndarray, "state K"]
    choice_order: Int[np.ndarray, "state M"]
    weight: Float[np.ndarray, " state"] | None = None
    groups: int = 1
    place: Place = field(default_factory=Place)
    log_tie: Float[np.ndarray, " state"] | None = None

    @property
    def n_items(self) -> int:
        return self.log_worth.shape[1]

    def at(self, index: Index) -> "Draws":
        """These draws, in double precision."""
        states = (index[:, None] * self.groups + np.arange(self.groups)).ravel()
        return Draws(
            np.asarray(self.log_worth.take(states, axis=0), np.float64),
            np.asarray(self.choice_order.take(states, axis=0), np.int32),
            None if self.weight is None else np.asarray(self.weight[states], np.float64),
            self.groups,
            self.place,
            None if self.log_tie is None else np.asarray(self.log_tie[states], np.float64),
        )

    def distinct_rows(self, data: Rankings, rows: Index) -> tuple[Index, Index]:
        ranking = data._distinct_fields().of_row[rows]
        _, first, place = np.unique(ranking, return_index=True, return_inverse=True)
        return rows[first], place

    def of_rows(self, rows: Index) -> "Draws":
        return self

    def log_worth_in_fields(self, rows: Index, present: np.ndarray) -> np.ndarray:
        return self.log_worth

    def log_worth_of_entries(
        self, state: np.ndarray, rows: np.ndarray | None, items: np.ndarray
    ) -> np.ndarray:
        return self.log_worth[state[..., None], items]

    @cached_property
    def _by_item(self) -> Float[np.ndarray, "K state"]:
        """Each item's states lie together, so that one look-up fetches them all."""
        return np.ascontiguousarray(self._turned(self.log_worth).T)

    def gaps(self, pair: np.ndarray, rows: Index, dtype: type = np.float64) -> np.ndarray:
        first, second = (self._by_item.take(items, axis=0) for items in pair)
        return np.ascontiguousarray(np.subtract(first, second, out=first).T, dtype)

    def of_items(self, items: Index) -> "Draws":
        """The draws of just these items' worths, with the choice orders as they are."""
        return replace(self, log_worth=self.log_worth[:, items])

    def among(self, items: Index) -> "Draws":
        """The model of a ranking of just these items."""
        return self.of_items(items).with_stages(len(items))


@dataclass(frozen=True, eq=False)
class RowDraws(BaseDraws):
    """Draws in which the log worths differ between the rows of the data.

    All the log worths would seldom fit in memory, so a client supplies a function that makes a
    block of them. For θ[row, item] = x[row, item] · β:

    >>> x, beta = np.ones((50, 4, 3)), np.ones((1_000, 3))
    >>> def log_worth(draws, rows):
    ...     return np.einsum("dc,rkc->drk", beta[draws], x[rows])
    >>> draws = RowDraws(log_worth, choice_order=np.tile(np.arange(4), (1_000, 1)), items=4)
    >>> draws.thinned(10).log_worth(np.arange(2)).shape
    (10, 2, 4)

    Attributes:
        make_log_worth: Takes two integer arrays, either of which may hold repeats: the numbers
            of some draws, with the chains end to end, and those of some rows of the data. It
            returns their log worths as an array of shape (draw, row, item), with the items in the
            data's order. Each row may have any origin, and what an absent item holds is ignored.
            It is asked for all the rows at once unless they are very many, and for as many draws
            as make about a million numbers.
        choice_order: Each draw's, zero-based, with the chains end to end.
        items: K, the number of items.
        place: Where the likelihood is worked out.
        log_tie: Each draw's log ν, if a tied pair is an outcome.
        slots: The items of each row, as `Fields` lists them. If they are given, `make_log_worth`
            has a column for each of those, and not for each of all the items.
    """

    make_log_worth: Callable[[Index, Index], Float[np.ndarray, "draw row K"]]
    choice_order: Int[np.ndarray, "draw M"]
    items: int
    place: Place = field(default_factory=Place)
    log_tie: Float[np.ndarray, " draw"] | None = None
    slots: Int[np.ndarray, "row M"] | None = None

    @property
    def n_items(self) -> int:
        return self.items

    def log_worth(self, rows: Index) -> Float[np.ndarray, "draw row K"]:
        """The log worths in these rows of the data, at every draw."""
        made = np.asarray(self.make_log_worth(np.arange(self.size), rows), np.float64)
        if self.slots is None or self.slots.shape[1] == self.n_items:
            return made
        by_item = np.zeros((self.size, len(rows), self.n_items))
        by_item[:, np.arange(len(rows))[:, None], self.slots[rows]] = made
        return by_item

    def gaps(self, pair: np.ndarray, rows: Index, dtype: type = np.float64) -> np.ndarray:
        if self.slots is None:
            both = self.log_worth_of_entries(
                np.zeros(0), *(np.broadcast_to(x, (self.size, *x.shape)) for x in (rows, pair.T))
            )
        else:
            both = self.make_log_worth(np.arange(self.size), rows)
        return self._turned(both[..., 0] - both[..., 1]).astype(dtype)

    def at(self, index: Index) -> "RowDraws":
        return replace(
            self,
            make_log_worth=lambda draws, rows: self.make_log_worth(index[draws], rows),
            choice_order=np.asarray(self.choice_order[index], np.int32),
            log_tie=None if self.log_tie is None else self.log_tie[index],
        )

    def distinct_rows(self, data: Rankings, rows: Index) -> tuple[Index, Index]:
        """None are merged, since equal rankings may have different worths."""
        return rows, np.arange(len(rows))

    def of_rows(self, rows: Index) -> "RowDraws":
        return replace(
            self,
            make_log_worth=lambda draws, own: self.make_log_worth(draws, rows[own]),
            slots=None if self.slots is None else self.slots[rows],
        )

    def log_worth_in_fields(self, rows: Index, present: np.ndarray) -> np.ndarray:
        """The largest in each field is 0, and so is an absent item's."""
        log_worth = self.log_worth(rows)
        largest = log_worth.max(axis=2, keepdims=True, where=present, initial=-np.inf)
        return np.subtract(log_worth, largest, out=np.zeros_like(log_worth), where=present)

    def log_worth_of_entries(
        self, state: np.ndarray, rows: np.ndarray | None, items: np.ndarray
    ) -> np.ndarray:
        assert rows is not None, "Only a row of the data has worths."
        result = np.empty(items.shape)
        step = chunk_size(self.size, len(np.unique(rows)) * self.n_items)
        for start in range(0, self.size, step):
            draws = np.arange(start, min(start + step, self.size))
            needed, place = np.unique(rows[draws], return_inverse=True)
            block = self.at(draws).log_worth(needed)
            result[draws] = block[draws[:, None, None] - start, place[..., None], items[draws]]
        return result

    def in_row(self, row: int) -> Draws:
        """The draws of the model of one row, over all the items."""
        pieces = [piece.log_worth(np.array([row])) for piece in self.pieces(self.n_items)]
        return Draws(
            np.concatenate(pieces)[:, 0], self.choice_order, place=self.place, log_tie=self.log_tie
        )


def pooled(
    log_worth: Float[np.ndarray, "chain draw *group K"],
    choice_order: Int[np.ndarray, "chain draw *group M"],
    share: Float[np.ndarray, "chain draw group"] | None = None,
    place: Place | None = None,
) -> Draws:
    """The chains end to end. Only a mixture has a `share`, and an axis of groups."""
    theta, sigma = (each.reshape(-1, each.shape[-1]) for each in (log_worth, choice_order))
    if share is None:
        return Draws(theta, sigma, place=place or Place())
    weight = share / share.sum(axis=-1, keepdims=True, dtype=np.float64)
    return Draws(theta, sigma, weight.ravel(), share.shape[-1], place or Place())


def chunk_size(rows: int, cells_per_row: int) -> int:
    """Rows to a chunk. It is a power of two, so that few shapes are ever compiled."""
    affordable = 1 << (max(CHUNK_CELLS // cells_per_row, 1).bit_length() - 1)
    return min(affordable, 1 << max(rows - 1, 0).bit_length())


def chunks(size: int, *arrays: np.ndarray) -> Iterator[tuple[slice, int, list[np.ndarray]]]:
    """Yield (where, real rows, pieces). The last pieces repeat their final row up to `size`.

    >>> [(real, piece.tolist()) for _, real, (piece,) in chunks(2, np.arange(3))]
    [(2, [0, 1]), (1, [2, 2])]
    """
    rows = len(arrays[0])
    for start in range(0, rows, size):
        stop = min(start + size, rows)
        index = np.minimum(np.arange(start, start + size), stop - 1)
        yield slice(start, stop), stop - start, [array[index] for array in arrays]
