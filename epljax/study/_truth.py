"""The built-in truths: models with known parameters, from which a study draws its data.

Each draws its variates row by row, so a smaller n gives the first rows of a larger one. A saved
study simulates its remaining data when it resumes, so these streams must never change.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from epljax.api._simulate import checked_shares, draw_groups
from epljax.common._checks import numbers, permutations, positive
from epljax.common._errors import InputError
from epljax.data._reporting import Reporting
from epljax.study._streams import Streams

# The items in the order in which each ranker picks them, and the rank that each pick takes.
Picks = tuple[Int[np.ndarray, "row K"], Int[np.ndarray, "*row M"]]


class Source(ABC):
    """What the built-in truths share."""

    @property
    @abstractmethod
    def _size(self) -> int:
        """The number of items."""

    @abstractmethod
    def _draw(self, rng: Streams, n: int, n_stages: int) -> Picks:
        """The picks of `n` rankers in all the streams, and the choice order of a smaller field."""

    def _freeze(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __eq__(self: Any, other: object) -> bool:
        names = [each.name for each in fields(self)]
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )


def _vector(values: object, name: str) -> Float[np.ndarray, " K"]:
    vector = numbers(values, name)
    if vector.ndim != 1 or vector.size < 2:
        raise InputError(f"{name} must be a flat sequence of two or more numbers.")
    return vector


@dataclass(frozen=True, eq=False)
class Truth(Source):
    """The parameters of an Extended Plackett-Luce model.

    Attributes:
        choice_order: The zero-based rank that each stage allocates. Where a study's fields are
            smaller than K, its scores see only their ranks.
        log_worth: The log worths, on any scale.

    >>> Truth(choice_order=[1, 0], log_worth=np.log([3, 1])).worth.round(2).tolist()
    [0.75, 0.25]
    """

    choice_order: Int[np.ndarray, " K"]
    log_worth: Float[np.ndarray, " K"]

    def __post_init__(self) -> None:
        log_worth = _vector(self.log_worth, "log_worth")
        order = permutations(self.choice_order, "choice_order", len(log_worth))
        if order.ndim != 1:
            raise InputError("choice_order must be one permutation.")
        self._freeze(choice_order=order, log_worth=log_worth)

    @classmethod
    def _unchecked(cls, choice_order: np.ndarray, log_worth: np.ndarray) -> "Truth":
        """From arrays known to be sound. The choice order may be that of a field smaller than K."""
        truth = cls.__new__(cls)
        vars(truth).update(choice_order=choice_order, log_worth=log_worth)
        return truth

    @staticmethod
    def _stacked(truths: Sequence["Truth"]) -> tuple[np.ndarray, np.ndarray]:
        """The choice orders and the log worths of several."""
        return np.array([x.choice_order for x in truths]), np.array([x.log_worth for x in truths])

    @property
    def worth(self) -> Float[np.ndarray, " K"]:
        """The worths, summing to 1 like those of a `Fit`."""
        return np.exp(self.log_worth - np.logaddexp.reduce(self.log_worth))

    @property
    def _size(self) -> int:
        return self.log_worth.shape[-1]

    def _draw(self, rng: Streams, n: int, n_stages: int) -> Picks:
        picks = np.argsort(-self.log_worth - rng.gumbel(size=(n, self._size)), axis=1)
        return picks, Reporting(field=n_stages).in_field(self.choice_order)


@dataclass(frozen=True, eq=False)
class Thurstone(Source):
    """Each ranker gives the items independent normal utilities, and ranks the largest first.

    Attributes:
        mean: Each item's mean utility.
        sd: The standard deviation of the utilities: one number, or one for each item.

    >>> Thurstone([1.0, 0.5, 0.0]).sd.tolist()
    [1.0, 1.0, 1.0]
    """

    mean: Float[np.ndarray, " K"]
    sd: Float[np.ndarray, " K"] | float = 1.0

    def __post_init__(self) -> None:
        mean, sd = _vector(self.mean, "mean"), positive(self.sd, "sd")
        if sd.shape not in ((), mean.shape):
            raise InputError(f"sd must be one number, or one for each of the {len(mean)} items.")
        self._freeze(mean=mean, sd=np.full(mean.shape, sd))

    @property
    def _size(self) -> int:
        return len(self.mean)

    def _draw(self, rng: Streams, n: int, n_stages: int) -> Picks:
        utility = self.mean + self.sd * rng.standard_normal((n, self._size))
        return np.argsort(-utility, axis=1), np.arange(n_stages)


@dataclass(frozen=True, eq=False)
class Mallows(Source):
    """Pr(x) ∝ exp(−concentration · d), where d counts the pairs that x and the consensus swap.

    Attributes:
        consensus: The most probable ordering: zero-based items, best first.
        concentration: 0 makes all orderings equally likely.

    >>> Mallows([2, 0, 1], concentration=0.5).consensus.tolist()
    [2, 0, 1]
    """

    consensus: Int[np.ndarray, " K"]
    concentration: float

    def __post_init__(self) -> None:
        consensus = permutations(_vector(self.consensus, "consensus"), "consensus")
        concentration = numbers(self.concentration, "concentration")
        if concentration.ndim or concentration < 0:
            raise InputError("concentration must be one number, 0 or more.")
        self._freeze(consensus=consensus)
        object.__setattr__(self, "concentration", float(concentration))

    @property
    def _size(self) -> int:
        return len(self.consensus)

    def _draw(self, rng: Streams, n: int, n_stages: int) -> Picks:
        # The items enter in the consensus's order. Each overtakes a geometric number of those
        # before it, and these numbers sum to the distance.
        uniform = rng.random((n, self._size))
        cumulative = np.cumsum(np.exp(-self.concentration * np.arange(self._size)))
        rank = np.zeros((n, self._size), np.int32)
        for entered in range(1, self._size):
            overtaken = np.searchsorted(cumulative, uniform[:, entered] * cumulative[entered])
            rank[:, entered] = entered - overtaken
            rank[:, :entered] += rank[:, :entered] >= rank[:, [entered]]
        return self.consensus[np.argsort(rank, axis=1)], np.arange(n_stages)


@dataclass(frozen=True, eq=False)
class MixtureTruth(Source):
    """Each ranker is of one group, and each group has a truth of its own.

    Attributes:
        shares: The chance that a ranker is of each group. They are scaled to sum to 1.
        groups: A `Truth`, `Thurstone` or `Mallows` for each group.

    >>> MixtureTruth([3, 1], [Truth([0, 1], [1, 0]), Thurstone([0, 1])]).shares.tolist()
    [0.75, 0.25]
    """

    shares: Float[np.ndarray, " group"]
    groups: Sequence[Any]

    def __post_init__(self) -> None:
        groups = tuple(self.groups) if isinstance(self.groups, list | tuple) else ()
        if not groups or not all(isinstance(x, Truth | Thurstone | Mallows) for x in groups):
            raise InputError("groups must list a Truth, Thurstone or Mallows for each group.")
        if len({group._size for group in groups}) > 1:
            raise InputError("The groups of a mixture must have the same number of items.")
        self._freeze(shares=checked_shares(self.shares, groups=len(groups)))
        object.__setattr__(self, "groups", groups)

    @property
    def _size(self) -> int:
        return self.groups[0]._size

    def _draw(self, rng: Streams, n: int, n_stages: int) -> Picks:
        member = draw_groups(rng, self.shares, n)  # type: ignore[arg-type]
        picks, orders = np.empty((n, self._size), int), np.empty((n, n_stages), int)
        for index, own_rng in enumerate(rng.spawn(len(self.groups))):
            # The members of a group take the first of the rows that it draws in their stream.
            rows = member == index
            by_stream = rows.reshape(len(rng.seeds), -1)
            first = (np.arange(by_stream.shape[1]) < by_stream.sum(axis=1)[:, None]).ravel()
            own_picks, order = self.groups[index]._draw(own_rng, n, n_stages)
            picks[rows], orders[rows] = own_picks[first], order
        return picks, orders
