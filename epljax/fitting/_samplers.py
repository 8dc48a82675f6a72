"""The two samplers as users choose them, and the layout of the paper's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epljax.common._checks import numbers, permutations, positive, positive_vector, whole_number
from epljax.common._errors import InputError
from epljax.maths._permutations import library
from epljax.moves import _gibbs
from epljax.parameters._prior_arrays import PriorArrays

_MOST_TEMPERATURES = 32


@dataclass(frozen=True)
class TunedSampler:
    """The default sampler, which tunes itself in warm-up.

    Args:
        temper: True always builds a ladder of temperatures, and False never does. The default
            builds one if untempered chains, started among the modes, fail to agree.
    """

    temper: bool | None = None

    def __post_init__(self) -> None:
        if self.temper not in (None, True, False):
            raise InputError(f"temper must be True, False or None; got {self.temper!r}.")


@dataclass(frozen=True, kw_only=True)
class PaperSampler:
    """The MC³ algorithm of Johnson, Henderson and Boys (section 3.4), which adapts nothing.

    Settings given for each temperature run from the coldest, T = 1, to the hottest.

    Args:
        temperatures: Their number C, or the temperatures themselves, rising from 1.
        ratio: T[c+1] / T[c] of the geometric ladder. By default the hottest temperature is n / 2,
            or 2 if that is more, with a ratio of at most 3.
        worth_step: The standard deviation of the log-normal walk: one number, one for each
            temperature, or a (temperature, item) table. The default is 2.4 / √(a + n / T).
        proposal_probabilities: Of the random swap, Poisson swap, insertion, prior and reverse
            proposals: five numbers, or five for each temperature.
        repeats: S, the swaps or insertions in one proposal; one number or one a temperature.
        poisson_mean: t, the mean distance of the Poisson swap; one number or one a temperature.
        gibbs: Draw the choice order exactly, in place of the five proposals. For K up to 8.
        burn_in: Iterations to discard, rounded up to a multiple of 64.
        thin: Keep one iteration in this many. The default suits the measured autocorrelation.
        initial_choice_order: A zero-based start for every replica. The default is a prior draw.
        initial_worth: Likewise for the worths.
    """

    temperatures: int | Sequence[float] = 5
    ratio: float | None = None
    worth_step: ArrayLike | None = None
    proposal_probabilities: ArrayLike = (0.3, 0.3, 0.3, 0.05, 0.05)
    repeats: ArrayLike = 1
    poisson_mean: ArrayLike = 1.0
    gibbs: bool = False
    burn_in: int = 4_000
    thin: int | None = None
    initial_choice_order: ArrayLike | None = None
    initial_worth: ArrayLike | None = None

    def __post_init__(self) -> None:
        clean = _checked_ladder(self.temperatures, self.ratio)
        rungs = (
            np.size(clean["temperatures"]) if np.ndim(self.temperatures) else clean["temperatures"]
        )
        clean |= {
            "proposal_probabilities": _checked_probabilities(self.proposal_probabilities, rungs),
            "repeats": _checked_repeats(self.repeats, rungs),
            "poisson_mean": _per_rung(self.poisson_mean, "poisson_mean", rungs),
            "burn_in": whole_number(self.burn_in, "burn_in", least=0),
            "gibbs": bool(self.gibbs),
        }
        optional = {
            "worth_step": lambda value, name: _per_rung(value, name, rungs, most_axes=2),
            "thin": lambda value, name: whole_number(value, name, least=1),
            "initial_choice_order": permutations,
            "initial_worth": positive_vector,
        }
        for name, check in optional.items():
            if (value := getattr(self, name)) is not None:
                clean[name] = check(value, name)
        for name, value in clean.items():
            object.__setattr__(self, name, _tuples(value))

    def _check(self, prior: PriorArrays) -> None:
        """Refuse settings that do not suit this prior."""
        size = len(prior.shape)
        if prior.learned:
            raise InputError(
                "PaperSampler cannot learn a. Use the default sampler, or give a number."
            )
        if self.gibbs and size > _gibbs.MOST_ITEMS and prior.space != "fixed":
            raise InputError(
                f"gibbs=True weighs all K! choice orders, so K can be at most {_gibbs.MOST_ITEMS}; "
                f"here it is {size}. Leave it out."
            )
        for name, axes in (("worth_step", 2), ("initial_worth", 1), ("initial_choice_order", 1)):
            shape = np.shape(getattr(self, name))
            if len(shape) >= axes and shape[axes - 1 :] != (size,):
                raise InputError(f"{name} has shape {shape}, but there are {size} items.")
        if self.initial_choice_order is None or prior.space == "all":
            return
        order = np.array(self.initial_choice_order)
        if prior.space == "top_or_bottom":
            allowed = all(rank in (min(order[j:]), max(order[j:])) for j, rank in enumerate(order))
        else:
            allowed = bool((np.asarray(prior.table) == order).all(axis=1).any())
        if not allowed:
            raise InputError(
                "initial_choice_order is ruled out by the prior. Give one that it allows."
            )

    def _ladder(self, n: Any) -> Any:
        """The inverse temperatures for n rankings, where n may be traced."""
        if not isinstance(self.temperatures, int):
            return 1 / np.array(self.temperatures)
        xp, n = library(n), n * np.ones(())
        to_half_n = xp.maximum(2, n / 2) ** (1 / max(1, self.temperatures - 1))
        ratio = self.ratio or xp.minimum(3, to_half_n)
        return ratio ** -np.arange(self.temperatures, dtype=float)


def _tuples(value: object) -> object:
    """Plain, comparable values in place of arrays."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _checked_ladder(temperatures: object, ratio: float | None) -> dict:
    if numbers(temperatures, "temperatures").ndim == 0:
        count = whole_number(temperatures, "temperatures", least=1, most=_MOST_TEMPERATURES)
        if ratio is not None and (positive(ratio, "ratio").ndim or ratio <= 1):
            raise InputError(f"ratio must be one number above 1; got {ratio!r}.")
        return {"temperatures": count, "ratio": ratio and float(ratio)}
    if ratio is not None:
        raise InputError("Give either the temperatures themselves or their ratio, not both.")
    values = numbers(temperatures, "temperatures")
    if values.ndim > 1 or not 1 <= len(values) <= _MOST_TEMPERATURES:
        raise InputError(f"temperatures must be a flat sequence of 1 to {_MOST_TEMPERATURES}.")
    if values[0] != 1 or (np.diff(values) <= 0).any():
        raise InputError(
            f"temperatures must rise from 1, as in (1, 2, 4); got {temperatures!r}. "
            "For powers β of the likelihood, give 1 / β."
        )
    return {"temperatures": values}


def _per_rung(value: object, name: str, rungs: int, most_axes: int = 1) -> np.ndarray:
    array = positive(value, name)
    if array.ndim > most_axes or (array.ndim and len(array) != rungs):
        raise InputError(
            f"{name} must be one number, or one entry for each of {rungs} temperatures."
        )
    return array


def _checked_repeats(value: object, rungs: int) -> np.ndarray:
    array = _per_rung(value, "repeats", rungs)
    for entry in array.flat:
        whole_number(float(entry), "repeats", least=1, most=1_000)
    return array.astype(int)


def _checked_probabilities(value: object, rungs: int) -> np.ndarray:
    array = numbers(value, "proposal_probabilities")
    if array.shape not in ((5,), (rungs, 5)) or (array < 0).any() or not array.sum(-1).all():
        raise InputError(
            "proposal_probabilities must be five numbers, none negative and not all 0, "
            f"or five such for each of {rungs} temperatures."
        )
    return array


Sampler = TunedSampler | PaperSampler
SAMPLERS: dict[str, type[Sampler]] = {"tuned": TunedSampler, "paper": PaperSampler}
