"""The parameters that a study's data come from."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from epljax._checks import numbers, permutations
from epljax._errors import InputError


@dataclass(frozen=True, eq=False)
class Truth:
    """The parameters that generate a data set.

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
        log_worth = numbers(self.log_worth, "log_worth")
        if log_worth.ndim != 1 or log_worth.size < 2:
            raise InputError("log_worth must be a flat sequence of two or more numbers.")
        order = permutations(self.choice_order, "choice_order", len(log_worth))
        if order.ndim != 1:
            raise InputError("choice_order must be one permutation.")
        for name, array in (("choice_order", order), ("log_worth", log_worth)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def worth(self) -> Float[np.ndarray, " K"]:
        """The worths, summing to 1 like those of a `Fit`."""
        return np.exp(self.log_worth - np.logaddexp.reduce(self.log_worth))

    def _with_order(self, choice_order: Int[np.ndarray, " M"]) -> "Truth":
        """The same worths, and the choice order of a field that may be smaller than K."""
        truth = copy(self)
        vars(truth)["choice_order"] = choice_order
        return truth

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Truth)
            and np.array_equal(self.choice_order, other.choice_order)
            and np.array_equal(self.log_worth, other.log_worth)
        )
